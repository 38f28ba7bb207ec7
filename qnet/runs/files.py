"""Reading and writing a run's files. A write is all or nothing, and a read executes nothing."""

import io
import json
import os
import time
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from qnet.errors import InputError, QnetError

Arrays = dict[str, Any]
_LARGEST_ARCHIVE = 8 * 2**30  # unpacked
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds between tries at a file that is in use


class DamagedRunError(InputError):
    def __init__(self, path: Path | str, fault: object) -> None:
        super().__init__(
            f"{path}: the run is damaged ({fault}); restore the file or make a new run"
        )


class WriteError(QnetError):
    kind = "cannot_write"
    exit_code = 2

    def __init__(self, path: Path, error: OSError) -> None:
        self.in_use = isinstance(error, PermissionError) and path.is_file()
        cure = "close any program that has it open," if self.in_use else "make room"
        super().__init__(
            f"{path}: cannot be written ({error.strerror}); {cure} or choose another place. "
            "What was saved before is unchanged"
        )


def write_bytes(path: Path, content: bytes, patient: bool = True) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    try:
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            _replace(draft, path, _PAUSES if patient else ())
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise WriteError(path, error) from None


def _replace(draft: Path, path: Path, pauses: tuple[float, ...]) -> None:
    """Windows refuses while any program reads the file, as a virus scanner does for a moment."""
    for pause in pauses:
        try:
            draft.replace(path)
            return
        except PermissionError:
            time.sleep(pause)
    draft.replace(path)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Settings from Python may be numpy's numbers or arrays."""
    text = json.dumps(content, indent=2, allow_nan=False, default=lambda value: value.tolist())
    write_bytes(path, (text + "\n").encode())


def write_arrays(path: Path, arrays: Arrays) -> None:
    """As `np.savez_compressed`, which in older versions cannot be told not to pickle."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    write_bytes(path, buffer.getvalue())


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise DamagedRunError(path, getattr(error, "strerror", None) or error) from None
    if not isinstance(content, dict):
        raise DamagedRunError(path, "it is not a JSON object")
    return content


def read_arrays(path: Path) -> Arrays:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST_ARCHIVE:
                raise ValueError("it unpacks to more than any run holds")
            return {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
            }
    except (
        OSError,
        ValueError,
        EOFError,
        RuntimeError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise DamagedRunError(path, getattr(error, "strerror", None) or error) from None


@contextmanager
def damaged_if_unfit(path: Path) -> Iterator[None]:
    """For the checks of a file's arrays, which raise ValueError."""
    try:
        yield
    except KeyError as error:
        raise DamagedRunError(path, f"{error} is missing") from None
    except (ValueError, TypeError) as error:
        raise DamagedRunError(path, error) from None
