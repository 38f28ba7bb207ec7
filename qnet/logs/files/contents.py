"""What kind of thing a column holds, by the look of its first cells."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal

Kind = Literal["stamp", "date", "clock", "length", "number", "text", "empty"]

BLANKS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "\\n"}
MONTH = r"(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# Hours and minutes are parted by a point only after a date.
CLOCK = re.compile(
    r"(?:(?<!\d)\d\d?:\d\d|(?<=\d )\d\d?\.\d\d)(?P<seconds>[:.]\d\d(?P<part>[.,]\d+)?)?"
    r"(?P<half> ?[ap]\.?m\b\.?)?",
    re.IGNORECASE,
)
COMPACT = re.compile(
    r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?P<clock>[ T]?[0-2]\d(?:[0-5]\d){1,2})?"
)
_DATE = re.compile(
    rf"\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{1,4}}|\d.{{0,4}}{MONTH}.{{0,3}}\d"
    rf"|{MONTH}.{{1,3}}\d.*\d\d|^\d{{8}} ",
    re.IGNORECASE,
)
_CLOCKS = re.compile(
    r"\d+:\d\d(:\d\d([.,]\d+)?)?( ?[ap]\.?m\.?)?( ?(-|–|to) ?\d.*| ?[A-Z]{1,4})?", re.I
)
_LENGTH = re.compile(
    r"(\d[\d.,]* ?(d|h|m|s|ms|days?|hrs?|hours?|min\w*|sec\w*),? ?)+([\d:.]+)?|PT[\dHMS.]+"
)
_NUMBER = re.compile(r"[-+]?[\d.,'’\s]*\d\.?([eE][-+]?\d+)? ?%?")
_LONGEST = 80  # characters of a time


def mended(text: str) -> str:
    """UTF-8 that was once read as a code page is put back."""
    if text.isascii():
        return text
    import ftfy  # slow to import

    return ftfy.fix_encoding(text)


def kind_of(sample: Sequence[str]) -> Kind:
    """Words and zeros may stand for a time that never came, so they count only if nearly all do."""
    cells = [cell for cell in sample if cell.casefold() not in BLANKS]
    if not cells:
        return "empty"
    telling = [cell for cell in cells if re.search("[1-9]", cell)]
    telling = (telling if len(telling) > len(cells) / 50 else cells)[:: len(telling) // 100 + 1]
    kinds = Counter(map(_kind, telling))
    if kinds["number"] and all(map(COMPACT.fullmatch, telling)):
        return "stamp" if len(telling[0]) > 8 else "date"
    kind = kinds.most_common(1)[0][0]
    at_midnight = (re.search(r"[ T]0?0:00(:00(\.0+)?)?$", cell) for cell in telling)
    return "date" if kind == "stamp" and all(at_midnight) else kind


def are_bare_clocks(sample: Sequence[str]) -> bool:
    """Such as 1530 for 15:30. Twenty other numbers would not all end below 60."""
    cells = {cell for cell in sample if cell.casefold() not in BLANKS}
    if not all(re.fullmatch(r"(([01]?\d|2[0-4])?[0-5])?\d", cell) for cell in cells):
        return False
    late = [int(cell) for cell in cells if int(cell) >= 100]
    return len(late) >= 20 and len({n // 100 for n in late}) > 2 < len({n % 100 for n in late})


def is_data(row: Sequence[str]) -> bool:
    kinds = Counter(_kind(cell.strip()) for cell in row)
    return bool(kinds["stamp"] or kinds["clock"] or kinds["date"] + kinds["number"] > 1)


def _kind(cell: str) -> Kind:
    if len(cell) > _LONGEST:
        return "text"
    if _DATE.search(cell) and len(re.findall("[a-z]{2,}", cell.partition("(")[0], re.I)) < 6:
        is_bare = re.match(rf"\d|{MONTH}|(mon|tue|wed|thu|fri|sat|sun)", cell, re.IGNORECASE)
        return (
            "text"
            if not is_bare
            else "stamp"
            if CLOCK.search(cell) or cell[:8].isdigit()
            else "date"
        )
    if _NUMBER.fullmatch(cell):
        return "number"
    if COMPACT.match(cell):
        return "stamp"
    return "clock" if _CLOCKS.fullmatch(cell) else "length" if _LENGTH.fullmatch(cell) else "text"
