"""A file that a command writes, and that it does not replace unasked."""

from pathlib import Path

from qnet.errors import InputError
from qnet.report.destination import destination


def new_file(file: str, option: str, overwrite: bool) -> Path:
    if (path := destination(file, option)).exists() and not overwrite:
        raise InputError(f"{option}: {file} exists; choose another name, or add --overwrite")
    return path
