"""Long computations say how far they are by calling a function with a line of text."""

from collections.abc import Callable

Progress = Callable[[str], None]


class Notice(str):
    """A line that should be shown at once and left standing, unlike the routine ones."""


def silent(text: str) -> None:
    """Progress that nobody watches."""


def prefixed(prefix: str, progress: Progress) -> Progress:
    return lambda text: progress(text if isinstance(text, Notice) else f"{prefix}: {text}")


def duration(seconds: float) -> str:
    """Roughly, in the largest unit of which there are at least two."""
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60, "seconds": 1}
    name = next((name for name, unit in units.items() if seconds >= 2 * unit), "seconds")
    return f"{max(float(f'{seconds / units[name]:.2g}'), 2):,.0f} {name}"
