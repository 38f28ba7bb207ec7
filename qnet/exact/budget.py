"""What a computation may spend: threads and time. It also carries the progress reports."""

import ctypes
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from qnet.deadline import Deadline
from qnet.errors import NotConvergedError
from qnet.parallel.workers import usable_cpus
from qnet.progress import Progress
from qnet.settings import check_settings, setting

Result = TypeVar("Result")

DEFAULT_MINUTES = 60.0
_SECONDS_BETWEEN_REPORTS = 0.5


@dataclass(frozen=True)
class Effort:
    tolerance: float = setting(1e-3, least=1e-9, below=1)
    threads: int | None = setting(None, least=1, most=1024)
    minutes: float | None = setting(None, above=0)

    def __post_init__(self) -> None:
        check_settings(self)


class Budget:
    def __init__(self, effort: Effort, progress: Progress | None = None) -> None:
        self.tolerance = effort.tolerance
        self.threads = effort.threads or usable_cpus()
        self.minutes = effort.minutes or DEFAULT_MINUTES
        self._deadline = Deadline(60 * self.minutes)
        self.reached: dict[str, Any] = {}  # the figures to report if the computation fails
        self._progress = progress
        self._started = self._reported = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def report(self, line: str, routine: bool = False) -> None:
        """Routine lines are dropped if they come too fast to read."""
        now = time.monotonic()
        if self._progress and not (routine and now < self._reported + _SECONDS_BETWEEN_REPORTS):
            self._reported = now
            self._progress(line)

    def failure(self, message: str) -> NotConvergedError:
        if "upper" in self.reached:
            message += (
                f". The bounds reached, {self.reached['lower']:.6g} to {self.reached['upper']:.6g},"
                " hold for the last truncated model only: the true optimum may be well above both"
            )
        return NotConvergedError(message, {**self.reached, "seconds": self.seconds})

    def check_time(self) -> None:
        if self._deadline.passed:
            raise self.failure(
                "no exact answer in the time allowed; allow more --minutes or a looser --tolerance"
            )

    def wait_for(self, call: Callable[[], Result]) -> Result:
        """Make a long library call on another thread, so that Ctrl-C and the deadline get in.

        The interpreter waits for that thread before it exits. It must: shutting down would free
        memory that SuperLU is still using.
        """
        pool = ThreadPoolExecutor(1)
        future = pool.submit(call)
        pool.shutdown(wait=False)
        while not wait([future], timeout=0.2).done:
            self.check_time()
        return future.result()


def return_memory() -> None:
    """glibc keeps what threads have freed, a hundred megabytes after large factorisations."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)
