"""The failures that a user can meet. Each message names the place, the cause and the cure."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class QnetError(Exception):
    """A failure to show without a traceback. `details` holds figures worth reporting with it."""

    kind = "error"
    exit_code = 3

    def __init__(self, message: str, details: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.details = details or {}


class InputError(QnetError):
    """A spec, option, state or run that cannot be used."""

    kind = "bad_input"
    exit_code = 2


class OverloadedError(InputError):
    """No policy can keep up with the arrivals."""

    kind = "overloaded"


class UnstableError(QnetError):
    """The queues grow without bound under this policy, so it has no average cost."""

    kind = "unstable"


class DeadlockError(UnstableError):
    """Jobs wait for one another in a circle, so they never move again."""

    kind = "deadlock"


class NotConvergedError(QnetError):
    """A computation ended before its answer could be trusted."""

    kind = "not_converged"


class OutOfTimeError(NotConvergedError):
    """A simulation needs longer than it has. A caller that goes on may warn of the `cause`."""

    def __init__(self, cause: str, cure: str, details: dict[str, Any] | None = None) -> None:
        super().__init__(f"{cause}; {cure}", details)
        self.cause, self.cure = cause, cure

    def __reduce__(self) -> tuple[Any, ...]:
        return OutOfTimeError, (self.cause, self.cure, self.details)


class OutOfMemoryError(QnetError):
    """How the command reports a MemoryError."""

    kind = "out_of_memory"


class InterruptedWork(QnetError):
    """How the command reports Ctrl-C. In Python it stays a KeyboardInterrupt."""

    kind = "interrupted"
    exit_code = 130


def suggest(name: str, valid: Iterable[str]) -> str:
    """The cure for a name that does not exist: the nearest valid one, or else some valid ones."""
    names = list(valid)
    folded = {candidate.casefold(): candidate for candidate in names}
    if nearest := get_close_matches(name.casefold(), folded, n=1, cutoff=0.5):
        return f'did you mean "{folded[nearest[0]]}"?'
    return "choose from " + ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
