"""Worker processes that run units of work. A unit's result never depends on which worker ran it."""

import math
import os
import pickle
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Self, TypeVar

import multiprocess
from multiprocess.connection import wait

from qnet.deadline import add_compiling, compiling_seconds
from qnet.errors import QnetError

Result = TypeVar("Result")

_MOST_ON_WINDOWS = 61  # it can wait for only so many pipes at once


class WorkerError(QnetError):
    kind = "worker_died"


def usable_cpus() -> int:
    """The CPUs that this process may really use: its affinity, and its container's quota."""
    from loky import cpu_count  # slow to import, and workers never ask

    return cpu_count()


class Workers:
    """A pool, as a context manager. One worker means this process; more start when first needed."""

    are_steady = True  # with a unit for each worker, the nth always goes to the same process

    def __init__(self, count: int | None = None) -> None:
        self.count = count or usable_cpus()
        self._processes: list[Any] = []
        self._pipes: list[Any] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        for process, pipe in zip(self._processes, self._pipes, strict=True):
            process.terminate()
            process.join()
            pipe.close()
        self._processes, self._pipes = [], []

    def map(
        self, function: Callable[..., Result], units: Sequence[tuple[Any, ...]]
    ) -> list[Result]:
        """`function(*unit)` for each unit, in order. The function must be importable."""
        if self.count == 1:
            return [function(*unit) for unit in units]
        self.start(len(units))
        try:
            return self._share_out(function, units)
        except BaseException as error:
            self.close()  # the others are still busy, and would answer the next call
            if isinstance(error, EOFError | ConnectionError):
                raise WorkerError(
                    "a worker process died, most often for lack of memory; try fewer --workers"
                ) from None
            raise

    def start(self, units: int) -> None:
        """Have a process for each of so many units, up to the pool's size. Returns at once."""
        context = multiprocess.get_context("spawn")
        most = min(self.count, _MOST_ON_WINDOWS) if sys.platform == "win32" else self.count
        while self.count > 1 and len(self._processes) < min(most, units):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            with _clean_inheritance():
                process.start()
            theirs.close()
            self._processes.append(process)
            self._pipes.append(ours)

    def _share_out(self, function: Callable[..., Any], units: Sequence[Any]) -> list[Any]:
        results: list[Any] = [None] * len(units)
        left, idle = bundles(len(units), len(self._pipes))[::-1], list(self._pipes)
        running: dict[Any, slice] = {}
        compiling = dict.fromkeys(self._pipes, 0.0)
        while left or running:
            while left and idle:
                pipe, bundle = idle.pop(), left.pop()
                pipe.send_bytes(question(run_bundle, (function, units[bundle])))
                running[pipe] = bundle
            for pipe in wait(list(running)):
                results[running.pop(pipe)], seconds = result_of(pipe.recv_bytes())
                compiling[pipe] += seconds
                idle.append(pipe)
        add_compiling(max(compiling.values(), default=0.0))
        return results


def bundles(units: int, workers: int) -> list[slice]:
    """Units go in bundles, to save messages. Bundles shrink, so that workers end together."""
    found, sent = [], 0
    while sent < units:
        found.append(slice(sent, sent := sent + math.ceil((units - sent) / (2 * workers))))
    return found


def run_bundle(function: Callable[..., Result], units: Sequence[Any]) -> tuple[list[Result], float]:
    """With the seconds that went into compiling."""
    before = compiling_seconds()
    return [function(*unit) for unit in units], compiling_seconds() - before


def question(function: Callable[..., Any], unit: tuple[Any, ...]) -> bytes:
    return pickle.dumps((function, unit), protocol=5)


def answer(message: bytes) -> bytes:
    function, unit = pickle.loads(message)
    try:
        result = function(*unit)
    except Exception as error:
        return failure(error)
    return pickle.dumps((False, result), protocol=5)


def failure(error: Exception) -> bytes:
    return pickle.dumps((True, error), protocol=5)


def result_of(reply: bytes) -> Any:
    failed, result = pickle.loads(reply)
    if failed:
        raise result
    return result


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send_bytes(answer(pipe.recv_bytes()))


def _die_with_parent() -> None:
    multiprocess.parent_process().join()
    os._exit(1)


@contextmanager
def _clean_inheritance() -> Iterator[None]:
    """Keep a new process from running its parent's script again, and from hearing Ctrl-C."""
    script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    in_main_thread = threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if in_main_thread else None
    try:
        yield
    finally:
        sys.modules["__main__"] = script
        if in_main_thread:
            signal.signal(signal.SIGINT, handler or signal.SIG_DFL)
