"""The time that a command has left. A phase takes a part of it, and can never outlast it.

The clock stands still while numba compiles, so a machine's first run gives as good an answer as
any later one.
"""

import math
import time
from contextvars import ContextVar
from typing import Self

LEAST_SECONDS = 1.5  # for a measurement whose turn comes late
_GRACE_SECONDS = 4.0  # by which all such together may overrun the command's limit

# By `now`, where the process is there for one command.
process_began: ContextVar[float] = ContextVar("process_began")
_current: ContextVar["Deadline | None"] = ContextVar("deadline", default=None)
_compiling = 0.0


def now() -> float:
    return time.monotonic() - _compiling


def compiling_seconds() -> float:
    """So far, in this process and in workers that it waited for."""
    return _compiling


def add_compiling(seconds: float) -> None:
    global _compiling
    _compiling += seconds


def command_began() -> float:
    return process_began.get(now())


def seconds_left() -> float:
    """Infinite if no limit is in force. Below 0 once it has passed."""
    return current.left if (current := _current.get()) else math.inf


class Deadline:
    """So many seconds from now, or the deadline in force if that is sooner.

    It has at least `least` seconds, while the command's grace lasts. In a `with` block it is the
    one in force.
    """

    def __init__(self, seconds: float = math.inf, least: float = 0.0) -> None:
        outer, began = _current.get(), now()
        self._end = began + min(seconds, seconds_left())
        is_bounded = outer is not None and outer._latest < math.inf
        self._latest: float = (
            outer._latest if outer and is_bounded else max(self._end, began) + _GRACE_SECONDS
        )
        self._end = max(self._end, min(began + least, self._latest))

    @classmethod
    def of_command(cls, minutes: float | None, spent: float = 0.0) -> Self:
        """`spent` seconds went into it before an interruption."""
        return cls(60 * (minutes or math.inf) - spent - (now() - command_began()))

    @classmethod
    def of_share(cls, share: float) -> Self:
        """Of the time that is left."""
        return cls(share * seconds_left())

    @property
    def left(self) -> float:
        return self._end - now()

    @property
    def passed(self) -> bool:
        return self.left <= 0

    def __enter__(self) -> Self:
        self._token = _current.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _current.reset(self._token)
