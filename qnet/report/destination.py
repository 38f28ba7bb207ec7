"""Where a result is written. It is checked before the long work that makes the result."""

from pathlib import Path

from qnet.compiled.cache import check_writable
from qnet.errors import InputError

_RUN_FILES = "run.json", "spec.yaml", "curve.csv", "policy.npz", "critic.npz", "checkpoint.npz"


def destination(file: str | Path, option: str) -> Path:
    """The real path of a file that can be written, and that is no part of a run."""
    try:
        path = Path(file).expanduser().resolve()
        if path.exists() and not path.is_file():
            raise InputError(f'{option}: "{file}" is a folder or a device; name a file')
        if not path.parent.is_dir():
            raise InputError(f"{option}: there is no folder {Path(file).parent}; make it first")
        if path.name in _RUN_FILES and path.with_name("run.json").exists():
            raise InputError(f"{option}: {file} is part of a run; choose another name")
        check_writable(path.parent)
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{option}: {file} cannot be written ({cause}); choose another") from None
    return path


def report_files(
    spec: str, html: str | Path | None, csv: str | Path | None
) -> tuple[Path | None, Path | None]:
    page = None if html is None else destination(html, "--html")
    sheet = None if csv is None else destination(csv, "--csv")
    if page and page == sheet:
        raise InputError(f"--html and --csv both name {csv}; give each a file of its own")
    for option, path in (("--html", page), ("--csv", sheet)):
        if path == Path(spec).resolve():
            raise InputError(f"{option}: {spec} is the spec itself; choose another name")
    return page, sheet
