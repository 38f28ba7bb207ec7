"""Where compiled code is kept between runs.

numba's own cache misses an edit to a callee in another file, and writes beside the source. Ours is
a folder named after the release and a hash of all source that compiled code can read. It is in the
first place that is writable: $QNET_CACHE, the user's cache folder, a private temporary folder.
"""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

from qnet.version import __version__
from qnet.writing import check_writable

_KEPT_CACHES = 8
_COMPILES = re.compile(
    rb"^(?:from (?:numba|qnet\.compiled\.kernel)\b|import numba|@scores_for)", re.M
)
_IMPORT = re.compile(rb"^from qnet\.([\w.]+) import (\([^)]*|.*)", re.M)


@cache
def cache_folder() -> Path:
    from numba import __version__ as compiler

    name = f"kernels-{__version__}-{own_hash()}-{compiler}"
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


@cache
def own_hash() -> str:
    return source_hash(Path(__file__).parents[1])


def source_hash(package: Path) -> str:
    """A digest of the modules that hold compiled code, and of all that they import in turn.

    It is the same on every platform, so that the nodes of a cluster can be compared by it.
    """
    sources = {}
    for path in package.rglob("*.py"):
        name = ".".join(path.relative_to(package).with_suffix("").parts).removesuffix(".__init__")
        sources[name.encode()] = path.read_bytes().replace(b"\r\n", b"\n")
    reached, new = set[bytes](), {name for name in sources if _COMPILES.search(sources[name])}
    while new:
        reached |= new
        new = {
            other for name in new for other in _imports(sources[name])
        } & sources.keys() - reached
    return hashlib.sha256(b"".join(sources[name] for name in sorted(reached))).hexdigest()[:16]


def _imports(source: bytes) -> Iterator[bytes]:
    """A name that is imported from a package may be a module itself."""
    for module, names in _IMPORT.findall(source):
        yield from (module, *(module + b"." + name for name in re.findall(rb"\w+", names)))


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
