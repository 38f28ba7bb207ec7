"""Writing files: all or nothing, and never over a file that the user has not given up."""

import os
import time
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from qnet.errors import InputError, QnetError

_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds between tries at a file that is in use
_RUN_FILES = "run.json", "spec.yaml", "curve.csv", "policy.npz", "critic.npz", "checkpoint.npz"


@dataclass(frozen=True)
class Output:
    """A file that the user asked for. It is checked before the work, and again when written."""

    option: str
    file: str | Path  # as typed
    overwrite: bool
    inputs: tuple[Path, ...]

    def write(self, content: bytes) -> None:
        write_bytes(self.checked(), content)

    def checked(self) -> Path:
        """Its real path. Raises InputError unless it may be written."""
        try:
            path = Path(self.file).expanduser().resolve()
            if fault := self._fault(path):
                raise InputError(f"{self.option}: {fault}")
            check_writable(path.parent)
        except (OSError, ValueError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"{self.option}: {self.file} cannot be written ({cause}); choose another"
            ) from None
        return path

    def _fault(self, path: Path) -> str | None:
        if not path.parent.is_dir():
            return f"there is no folder {Path(self.file).parent}; make it first"
        if path.name in _RUN_FILES and path.with_name("run.json").exists():
            return f"{self.file} is part of a run; choose another name"
        if not path.exists():
            return None
        if not path.is_file():
            return f'"{self.file}" is a folder or a device; name a file'
        if any(each.exists() and path.samefile(each) for each in self.inputs):
            return f"{self.file} is an input of this command; choose another name"
        if not self.overwrite:
            return f"{self.file} exists; choose another name, or add --overwrite"
        return None


def outputs(
    files: Mapping[str, str | Path | None], overwrite: bool, inputs: Iterable[Path] = ()
) -> dict[str, Output]:
    """Those that are given, by their options. Raises InputError unless all may be written."""
    inputs = tuple(inputs)
    given = {
        option: Output(option, file, overwrite, inputs)
        for option, file in files.items()
        if file is not None
    }
    owners: dict[Path, str] = {}
    for option, output in given.items():
        if (other := owners.setdefault(output.checked(), option)) != option:
            raise InputError(
                f"{other} and {option} both name {output.file}; give each a file of its own"
            )
    return given


def check_writable(folder: Path) -> None:
    """Raises OSError if not. On Windows, `tempfile` would try two billion names first."""
    probe = folder / f".{uuid.uuid4().hex}"
    probe.touch(exist_ok=False)
    probe.unlink()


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
