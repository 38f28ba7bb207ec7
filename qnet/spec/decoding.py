"""From a file to its text, however the editor saved it and whatever the locale."""

import io
from difflib import get_close_matches
from pathlib import Path

import chardet

from qnet.errors import InputError
from qnet.spec.limits import MAX_BYTES, TOO_LARGE

_ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"


def read_text(path: str | Path) -> str:
    data = read_bytes(Path(path), MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: {TOO_LARGE}")
    return decode(data, f"{path}: this is a binary file, not text; save the YAML as UTF-8")


def decode(data: bytes, refusal: str) -> str:
    """Lines end in LF."""
    found = chardet.detect(
        data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, no_match_encoding="utf-8"
    )
    if found["encoding"] is None:
        raise InputError(refusal)
    return io.TextIOWrapper(io.BytesIO(data), found["encoding"], "replace").read()


def read_bytes(path: Path, most: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file in it")
        with path.open("rb") as file:
            return file.read(most)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; {_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}); check the path") from None


def _nearest_file(path: Path) -> str:
    names = [file.name for file in path.parent.glob("*") if file.name != path.name]
    typed = path.name if path.suffix else f"{path.name}.yaml"
    if nearest := get_close_matches(typed, names, n=1, cutoff=0.7):
        return f'did you mean "{path.parent / nearest[0]}"?'
    return "check the path"
