"""Where compiled code is kept between runs.

numba's own cache misses an edit to a callee in another file, and writes beside the source. Ours is
a folder named after a hash of every source file with compiled code, in the first place that is
writable: $QNET_CACHE, the user's cache folder, a private temporary folder.
"""

import atexit
import hashlib
import os
import shutil
import tempfile
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

_KEPT_CACHES = 8
_SIGNS_OF_COMPILED_CODE = b"qnet.compiled", b"numba", b"@scores_for", b"(NamedTuple)"


@cache
def cache_folder() -> Path:
    from numba import __version__ as compiler

    name = f"kernels-{own_hash()}-{compiler}"
    for parent in _cache_parents():
        try:
            (parent / name).mkdir(parents=True, exist_ok=True)
            check_writable(parent / name)
        except OSError:
            continue
        _remove_old_caches(parent)
        return parent / name
    # Cached code is executed, so it never goes where another user could have put it first.
    private = tempfile.mkdtemp(prefix="qnet-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    os.environ["QNET_CACHE"] = private  # for the workers
    return Path(private) / name


def check_writable(folder: Path) -> None:
    """Raises OSError if not. On Windows, `tempfile` would try two billion names first."""
    probe = folder / f".{uuid.uuid4().hex}"
    probe.touch(exist_ok=False)
    probe.unlink()


@cache
def own_hash() -> str:
    return source_hash(Path(__file__).parents[1])


def source_hash(package: Path) -> str:
    """A digest of the files that can change compiled code: those that hold it, or its types.

    It is the same on every platform, so that the nodes of a cluster can be compared by it.
    """
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=lambda path: path.parts):
        source = path.read_bytes().replace(b"\r\n", b"\n")
        if any(sign in source for sign in _SIGNS_OF_COMPILED_CODE):
            digest.update(source)
    return digest.hexdigest()[:16]


def _cache_parents() -> list[Path]:
    parents = [Path(os.environ["QNET_CACHE"])] if os.environ.get("QNET_CACHE") else []
    # With no home folder, platformdirs fails or gives a path that starts with "~".
    with suppress(RuntimeError):
        if (users := platformdirs.user_cache_path("qnet", appauthor=False)).is_absolute():
            parents.append(users)
    return parents


def _remove_old_caches(parent: Path) -> None:
    try:
        folders = sorted(parent.glob("kernels-*"), key=lambda folder: folder.stat().st_mtime)
    except OSError:  # another process is removing them
        return
    for folder in folders[:-_KEPT_CACHES]:
        shutil.rmtree(folder, ignore_errors=True)
