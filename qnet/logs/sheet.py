"""From a file or a data frame to the columns that matter, however the file was saved."""

import csv
import gzip
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qnet.arrays import Bools, Ints
from qnet.errors import InputError
from qnet.logs.columns import columns_of, recognised
from qnet.spec.decoding import decode, read_text
from qnet.warning import Warnings

MAX_BYTES, MAX_ROWS = 500_000_000, 5_000_000
BLANKS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "\\n"}
_TITLE_LINES = 100  # that may come before the headings
_CHUNK = 2000  # rows, few enough to stay in the processor's cache
_TEXT = np.dtypes.StringDType()
_SHORTEN = "export a shorter stretch of time"


@dataclass(frozen=True, eq=False)
class Sheet:
    origin: str  # what messages call it
    headings: dict[str, str]  # by role, as are the cells
    cells: dict[str, Any]  # a Series, or an array of text, which takes half the memory
    lines: Ints  # of each row in the file, or its position in a data frame
    misshapen: Bools  # it has more or fewer cells than it should
    warnings: Warnings = ()
    line_word: str = "line"
    separator: str = ""

    def column(self, role: str, step: int = 1) -> pd.Series:
        """Numbers and dates stay so. All else becomes text, and None where it is blank."""
        cells = self.cells[role][::step]
        if cells.dtype.kind in "iufM":
            return cells
        texts = (str(cell).strip() for cell in np.asarray(cells, object))
        kept = [None if len(text) < 5 and text.casefold() in BLANKS else text for text in texts]
        return pd.Series(kept, dtype=object)


def read_sheet(log: Any, chosen: Mapping[str, str]) -> Sheet:
    sheet = _from_file(log, chosen) if isinstance(log, str | Path) else _from_frame(log, chosen)
    if not len(sheet.lines):
        raise InputError(f"{sheet.origin}: there are headings but no rows; check the export")
    return sheet


def _from_frame(frame: Any, chosen: Mapping[str, str]) -> Sheet:
    if not hasattr(frame, "columns"):
        raise InputError(f"a log is a path or a data frame, and not a {type(frame).__name__}")
    if len(frame) > MAX_ROWS:
        raise InputError(f"log: it has more than the limit of {MAX_ROWS:,} rows; {_SHORTEN}")
    if isinstance(frame, pd.DataFrame) and any(frame.index.names):
        frame = frame.reset_index(drop=bool(set(frame.index.names) & set(frame.columns)))
    labels = list(getattr(frame, "column_names", frame.columns))
    found = columns_of([str(label) for label in labels], chosen, "log")
    columns = {role: frame[labels[i]] for role, i in found.items()}
    cells = {
        role: pd.Series(column if isinstance(column, pd.Series) else column.to_numpy())
        for role, column in columns.items()
    }
    return Sheet(
        "log",
        {role: str(labels[i]) for role, i in found.items()},
        {role: column.reset_index(drop=True) for role, column in cells.items()},
        np.arange(len(frame)),
        np.zeros(len(frame), np.bool_),
        line_word="row",
    )


def _from_file(path: str | Path, chosen: Mapping[str, str]) -> Sheet:
    text, warnings = _text(path)
    skipped, separator, headings = _header(text, chosen, str(path))
    found = columns_of(headings, chosen, f"{path}:{skipped}")
    width = max(i for i, heading in enumerate(headings) if heading.strip()) + 1
    cells: dict[str, list[Any]] = {role: [np.zeros(0, _TEXT)] for role in found}
    lines, misshapen = [np.zeros(0, np.int64)], [np.zeros(0, np.bool_)]
    rows = _rows(text, skipped, separator, str(path))
    while chunk := list(islice(rows, _CHUNK)):
        lines.append(np.array([line for line, _ in chunk]))
        misshapen.append(np.array([_fit_to(width, row) for _, row in chunk]))
        for role, i in found.items():
            cells[role].append(np.array([row[i] for _, row in chunk], _TEXT))
    del text  # before the chunks are copied into whole columns
    return Sheet(
        str(path),
        {role: headings[i].strip() for role, i in found.items()},
        {role: np.concatenate(cells.pop(role)) for role in found},
        np.concatenate(lines),
        np.concatenate(misshapen),
        warnings,
        separator=separator,
    )


def _fit_to(width: int, row: list[str]) -> bool:
    """Pads a short row, since some programs leave out empty cells at its end. True if too long."""
    if len(row) < width:
        row += [""] * (width - len(row))
    return len(row) > width and bool("".join(row[width:]).strip())


def _text(path: str | Path) -> tuple[str, Warnings]:
    data = _content(Path(path))
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise InputError(f"{path}: this is a workbook, a zip or a Parquet file; save it as CSV")
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + _TITLE_LINES:
        raise InputError(f"{path}: it has more than the limit of {MAX_ROWS:,} rows; {_SHORTEN}")
    try:
        text, warnings = decode(data, str(path))
    except InputError:
        cause = "this is binary, or in an unknown encoding"
        raise InputError(f"{path}: {cause}; save the log as CSV in UTF-8") from None
    if re.match(r"\s*(<\?xml|<log\b|\[?\s*\{)", text):
        raise InputError(f"{path}: this is XML or JSON; export the log as CSV")
    return text.removesuffix("\x1a"), warnings


def _content(path: Path) -> bytes:
    too_large = f"{path}: it is larger than the limit of {MAX_BYTES // 10**6} MB; {_SHORTEN}"
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a CSV file in it")
        if not path.exists():
            read_text(path)  # which names the nearest file
        if path.stat().st_size > MAX_BYTES:
            raise InputError(too_large)
        with path.open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            data = source.read(MAX_BYTES + 1)
    except (OSError, ValueError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}); check the file") from None
    if len(data) > MAX_BYTES:
        raise InputError(too_large)
    return data


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _header(text: str, chosen: Mapping[str, str], origin: str) -> tuple[int, str, list[str]]:
    """The line and the separator that give the most known headings, or else the most cells."""
    best: tuple[tuple[int, int], int, str, list[str]] | None = None
    for number, line in enumerate(islice(_lines(text), _TITLE_LINES), 1):
        for separator in ",;\t|":
            row = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
            known = len(recognised(row, chosen))
            merit = (known, 0) if known > 1 else (0, sum(bool(cell.strip()) for cell in row))
            if merit > (best[0] if best else (0, 0)):
                best = merit, number, separator, row
        if best and best[0][0] > 3:
            break
    if best is None:
        raise InputError(f"{origin}: the file is empty; check the export")
    return best[1:]


def _rows(text: str, skipped: int, separator: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    """Those that are not empty, each with its first line."""
    lines = islice(_lines(text), skipped, None)
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), skipped + 1
    unclosed = "a quote opens here, and takes in the rows after it; close it or delete it"
    try:
        for row in reader:
            after = skipped + reader.line_num + 1
            if after - line > 1 and _holds_rows(row, separator):
                raise InputError(f"{origin}:{line}: {unclosed}")
            if any(map(str.strip, row)):
                yield line, row
            line = after
    except csv.Error:
        raise InputError(f"{origin}:{line}: {unclosed}") from None


def _holds_rows(row: list[str], separator: str) -> bool:
    """A note may run over several lines, but they do not look like rows of the log."""
    later = (line for cell in row for line in cell.split("\n")[1:])
    return any(line.count(separator) > 2 and len(re.findall(r"\d", line)) > 7 for line in later)
