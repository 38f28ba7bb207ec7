"""Decorators for compiled functions.

Kernels are compiled without numba's runtime. They cannot allocate, and in return they do no
reference counting, which would otherwise cost more than the work in a loop over tuples of arrays.
"""

import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import IndexDataCacheFile
from numba.core.types.misc import unliteral

from qnet.compiled.cache import cache_folder
from qnet.compiled.pipeline import InlineCompiler, KernelCompiler, ShortLoopsCompiler
from qnet.deadline import add_compiling
from qnet.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, and qnet's loops exist only as compiled code; unset it, or set "
        "it to 0, before qnet starts"
    )

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math: with it, code compiled afresh and code from the cache can round differently, and a
# seed would no longer fix a result.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
INLINE_OPTIONS: dict[str, Any] = {
    **OPTIONS,
    "pipeline_class": InlineCompiler,
    "forceinline": True,
    "no_cpython_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    return _cached(function, KernelCompiler)


def short_loops_kernel(function: Function) -> Function:
    """A kernel whose loops run over a few items, such as a station's activities."""
    return _cached(function, ShortLoopsCompiler)


def _cached(function: Function, compiler: type) -> Function:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder())
    try:
        compiled = numba.njit(cache=True, nogil=True, pipeline_class=compiler, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    compiled._cache._cache_file.__class__ = _CacheFile
    return compiled


class _CacheFile(IndexDataCacheFile):
    """Names compiled code by its signature.

    numba numbers it, so two processes that save different signatures at once can swap their code.
    """

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything, and is only a miss
            return super().load(key)
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}

    def save(self, key: Any, data: Any) -> None:
        name = self._data_name_pattern.format(number=zlib.crc32(repr(key).encode()))
        with suppress(OSError):  # a full disk only costs another compilation
            self._save_data(name, data)
            self._save_index({**self._load_index(), key: name})


class _CompilingTimer(event.Listener):
    """Keeps compiling off a command's clock. numba compiles in one thread at a time."""

    _depth, _began = 0, 0.0

    def on_start(self, _: event.Event) -> None:
        self._began = self._began if self._depth else time.monotonic()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            add_compiling(time.monotonic() - self._began)


event.register("numba:compile", _CompilingTimer())


def inline(function: Function) -> Function:
    """Compile a function that only kernels call, and that disappears into them."""
    compiled = numba.njit(**INLINE_OPTIONS)(function)
    typed = compiled.get_call_template
    # numba would compile it again for each constant that it is given.
    compiled.get_call_template = lambda args, kws: typed(tuple(map(unliteral, args)), kws)
    return compiled
