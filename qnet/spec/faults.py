"""What is wrong with one file, gathered so that the user can mend it all in one go."""

from collections.abc import Sequence
from typing import NoReturn

from qnet.errors import InputError
from qnet.spec.limits import MAX_FAULTS
from qnet.warning import Code, CodedWarning, Warnings


class Faults:
    """Messages are `origin:line: cause; cure`, in the order of the file."""

    def __init__(self, origin: str, show_lines: bool = True) -> None:
        self.origin = origin
        self.show_lines = show_lines
        self._errors: set[tuple[int, str]] = set()
        self._warnings: set[tuple[int, CodedWarning]] = set()

    def add(self, line: int | None, message: str) -> None:
        self._errors.add(self._placed(line, message))
        if len(self._errors) >= MAX_FAULTS:
            stop = f"{self.origin}: stopped after {MAX_FAULTS} faults"
            raise InputError("\n".join([*_in_order(self._errors), stop]))

    def stop(self, line: int | None, message: str) -> NoReturn:
        """Report a fault past which nothing can be read."""
        self._errors.add(self._placed(line, message))
        raise InputError("\n".join(_in_order(self._errors))) from None

    def raise_any(self) -> None:
        if self._errors:
            raise InputError("\n".join(_in_order(self._errors)))

    def warn(self, line: int | None, code: Code, message: str) -> None:
        number, text = self._placed(line, message)
        self._warnings.add((number, CodedWarning(code, text)))

    @property
    def warnings(self) -> Warnings:
        return tuple(warning for _, warning in sorted(self._warnings))

    def twice(self, first_line: int, line: int, what: str) -> None:
        lines = f" (lines {first_line} and {line})" if first_line != line else ""
        self.add(line, f"{what} is given twice{lines * self.show_lines}; remove or rename one")

    def _placed(self, line: int | None, message: str) -> tuple[int, str]:
        place = f"{self.origin}:{line}" if line and self.show_lines else self.origin
        return line or 0, f"{place}: {message}"


def quoted(text: str) -> str:
    """The user's text for a message: on one line, short, and harmless to a terminal."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:100])
    return f'"{shown}..."' if len(text) > 100 else f'"{shown}"'


def listed(items: Sequence[str], most: int = 8) -> str:
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def named(noun: str, names: Sequence[str]) -> str:
    """Such as `class "a"` or `classes "a", "b"`."""
    plural = "" if len(names) == 1 else "es" if noun.endswith("s") else "s"
    return f"{noun}{plural} {listed([quoted(name) for name in names])}"


def _in_order(messages: set[tuple[int, str]]) -> list[str]:
    return [message for _, message in sorted(messages)]
