"""Results go to standard output; progress, warnings and failures go to standard error."""

import json
import math
import shlex
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import fields, is_dataclass
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from qnet.errors import QnetError
from qnet.progress import Notice
from qnet.warning import CodedWarning, unused_option

_SECONDS_BETWEEN_LINES = 10  # of progress, when it goes to a file or a pipe


def _console(stderr: bool = False) -> Console:
    """Markup is off, so that a class named [red] shows as typed."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 400
    return Console(file=stream, markup=False, highlight=False, emoji=False, width=width)


def say(text: str = "", style: str = "") -> None:
    _console().print(_encodable(text), style=style, soft_wrap=True)


def warn(warnings: Iterable[CodedWarning]) -> None:
    for warning in warnings:
        text = Text.assemble(("warning: ", "yellow"), warning)
        _console(stderr=True).print(text, soft_wrap=True)


def warn_if_idle(overwrite: bool, files: Mapping[str, object]) -> None:
    if overwrite and all(file is None for file in files.values()):
        warn([unused_option("--overwrite", f"without {' or '.join(files)}")])


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)
) -> None:
    grid = Table(box=None, header_style="bold", pad_edge=False)
    for column, heading in enumerate(headings):
        grid.add_column(heading, justify="left" if column in left else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(_encodable(cell)) for cell in row))
    _console().print(grid)


def _encodable(text: str) -> str:
    encoding = (sys.stdout.encoding or "").lower()
    return text if encoding.startswith("utf") else text.replace("±", "+/-")


def command(*words: object) -> str:
    """A qnet command that can be pasted into a shell."""
    return shlex.join(["qnet", *map(str, words)])


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """One live line in a terminal; elsewhere, a plain line now and then. A notice shows once."""
    console, shown, noticed = _console(stderr=True), time.monotonic(), set()

    def show(text: str) -> None:
        nonlocal shown
        if isinstance(text, Notice):
            if text not in noticed:
                noticed.add(text)
                console.print(text, soft_wrap=True)
        elif status:
            status.update(Text(text, no_wrap=True, overflow="ellipsis"))
        elif time.monotonic() - shown > _SECONDS_BETWEEN_LINES:
            shown = time.monotonic()
            console.print(text, soft_wrap=True)

    with console.status("starting") if console.is_terminal else nullcontext() as status:
        yield show


def print_json(result: Any) -> None:
    print(json.dumps(plain(result), allow_nan=False), flush=True)


def plain(value: Any) -> Any:
    """JSON's form of a result. An estimate `x` becomes `x` and `x_half_width`."""
    if is_dataclass(value):
        return _plain_fields(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


def _plain_fields(result: Any) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for item in fields(result):
        value = getattr(result, item.name)
        if item.name == "details":
            entries |= value
        elif "Estimate" in str(item.type):
            entries[item.name] = value and value.value
            entries[f"{item.name}_half_width"] = value and value.half_width
        elif item.repr:
            entries[item.name] = value
        if item.name == "warnings":
            entries["warning_codes"] = result.warning_codes
    return plain(entries)


def report_failure(failure: QnetError, as_json: bool) -> None:
    if as_json:
        print_json({"error": {"kind": failure.kind, "message": str(failure)}, **failure.details})
    console = _console(stderr=True)
    console.print(str(failure), style="red", soft_wrap=True)
    console.show_cursor()  # progress may have been cut short
