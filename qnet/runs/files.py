"""Reading and writing a run's files. A write is all or nothing, and a read executes nothing."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from qnet.errors import InputError
from qnet.writing import write_bytes

Arrays = dict[str, Any]
_LARGEST_ARCHIVE = 8 * 2**30  # unpacked


class DamagedRunError(InputError):
    def __init__(self, path: Path | str, fault: object) -> None:
        super().__init__(
            f"{path}: the run is damaged ({fault}); restore the file or make a new run"
        )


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
