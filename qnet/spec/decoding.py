"""From a file to its text, however the editor saved it and whatever the locale."""

import json
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from qnet.errors import InputError
from qnet.spec.faults import quoted
from qnet.spec.limits import MAX_BYTES, TOO_LARGE
from qnet.warning import CodedWarning, Warnings


class Decoded(NamedTuple):
    text: str  # lines end in LF
    warnings: Warnings


def read_text(path: str | Path) -> Decoded:
    data = _read_bytes(Path(path))
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: {TOO_LARGE}")
    return decode(data, str(path))


def decode(data: bytes, origin: str) -> Decoded:
    """UTF-8, UTF-16 or UTF-32 as the first bytes show, or else Windows-1252."""
    marked = json.detect_encoding(data)  # YAML tells its encodings apart as JSON does
    for encoding in ("utf-8", "cp1252") if marked == "utf-8" else (marked,):
        try:
            text = data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return Decoded(text, (_guess_warning(text, origin),) if encoding == "cp1252" else ())
    found = "a binary file, not text" if b"\0" in data else "binary, or in an unknown encoding"
    raise InputError(f"{origin}: this is {found}; save the YAML as UTF-8")


def _guess_warning(text: str, origin: str) -> CodedWarning:
    """Nothing marks a code page, so show the user what the guess made of their text."""
    number, line = next(pair for pair in enumerate(text.split("\n"), 1) if not pair[1].isascii())
    guess = f"this is not UTF-8, so it was read as Windows-1252: {quoted(line.strip())}"
    return CodedWarning(
        "guessed_encoding",
        f"{origin}:{number}: {guess}; if that looks wrong, save the file as UTF-8",
    )


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a YAML file in it")
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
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
