"""From a log's rows to visits, with a count of what was mended or left out."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from qnet.arrays import Bools, Floats, Ints
from qnet.errors import InputError
from qnet.logs.sheet import BLANKS, Sheet
from qnet.logs.steps import in_order
from qnet.logs.times import Times
from qnet.logs.visits import RARE, Visits
from qnet.spec.faults import quoted
from qnet.spec.limits import MAX_WORD
from qnet.spec.syntax import tidied
from qnet.warning import CodedWarning

REPEATED = "repeated exactly"
_LEAST_SERVICES = 10
_TIDY_CLASSES, _MOST_CLASSES = 30, 200  # beyond the first, the rare ones are merged
_MOST_SERVERS = 20_000
_MOST_OPEN = 100  # long services that are looked into


class Dirt:
    """The rows that were mended or could not be used, by reason. A row is dropped for only one."""

    def __init__(self, sheet: Sheet) -> None:
        self._lines, self._line_word = sheet.lines, sheet.line_word
        self._first_lines: dict[str, int] = {}
        self.usable = np.ones(len(sheet.lines), np.bool_)
        self.dropped: dict[str, int] = {}
        self.mended: dict[str, int] = {}

    def drop(self, reason: str, rows: Bools) -> Bools:
        rows = self._count(self.dropped, reason, rows)
        self.usable &= ~rows
        return rows

    def mend(self, reason: str, rows: Bools) -> Bools:
        return self._count(self.mended, reason, rows)

    def _count(self, counts: dict[str, int], reason: str, rows: Bools) -> Bools:
        if (rows := rows & self.usable).any():
            counts[reason] = int(rows.sum())
            self._first_lines[reason] = int(self._lines[rows][0])
        return rows

    def told(self, counts: dict[str, int]) -> Iterator[str]:
        for reason, count in counts.items():
            place = f"{self._line_word} {self._first_lines[reason]}"
            yield f"{count:,} {reason} ({'first at ' * (count > 1)}{place})"


def visits_of(sheet: Sheet, times: Times) -> tuple[Visits, Dirt, list[CodedWarning]]:
    """The visits, the count of dirt, and warnings."""
    dirt, size = Dirt(sheet), len(sheet.lines)
    arrival, start, end = (
        times.values.get(role, np.full(size, np.nan)).copy() for role in ("arrival", "start", "end")
    )
    job_class, class_names = _coded(sheet, "activity", {""})
    server, server_names = _coded(sheet, "resource", BLANKS | {"no_server"})
    case = _cases(sheet)
    void = dirt.drop("with more cells than there are headings", sheet.misshapen)
    dirt.drop("with a time that cannot be read", times.unreadable)
    dirt.drop("with a time far from all the others", _blank_strays(arrival, start, end))
    dirt.drop("left open while their server went on", _left_open(job_class, server, start, end))
    void |= dirt.drop("with no end", np.isnan(end)) & np.isnan(start)
    void |= dirt.drop(REPEATED, _repeats(case, job_class, server, arrival, start, end))
    of_case = _of_the_case(case, arrival, start, end)
    arrival[dirt.mend("with the arrival of their case, and not of their step", of_case)] = np.nan
    seen = np.fmin(arrival, np.fmin(start, end))
    _mend_times(dirt, arrival, start, end, (server < 0) & bool(server_names))
    seen = np.where(dirt.usable, np.fmin(arrival, np.fmin(start, end)), seen)
    if (case >= 0).any():
        void |= case < 0
        dirt.drop("with no case", case < 0)
    else:
        case = np.arange(size)
    opening = end <= pd.Series(seen).groupby(case).transform("min").to_numpy()
    void |= dirt.drop(
        "with neither an arrival nor a start", opening & np.isnan(np.fmin(arrival, start))
    )
    if not np.isnan(arrival).all():
        dirt.mend(
            "with no arrival, so that the wait is inferred or unknown", np.isnan(arrival) & ~of_case
        )
    job_class, class_names, warnings = _classes(sheet, dirt, job_class, class_names, start)
    if len(server_names) > _MOST_SERVERS:
        heading = quoted(sheet.headings["resource"])
        warnings.append(
            CodedWarning(
                "column_missing", f"{heading} has over {_MOST_SERVERS:,} names, so it was not used"
            )
        )
        server, server_names = np.full(size, -1), []
    if server_names:
        dirt.mend("served by nobody named, and counted all the same", (server < 0) & (start <= end))
    _refuse_if_few(sheet, dirt, start)
    for column in arrival, start, end:
        column[~dirt.usable] = np.nan
    names = tuple(class_names), tuple(server_names)
    visits = Visits(*names, times.clock, case, job_class, server, seen, arrival, start, end)
    kept = np.flatnonzero(~void & ~np.isnan(seen) & (job_class >= 0))
    return in_order(visits.only(kept)), dirt, warnings


def _coded(sheet: Sheet, role: str, blanks: set[str]) -> tuple[Ints, list[str]]:
    """Each row's place among the sorted names, or -1."""
    if role not in sheet.cells:
        return np.full(len(sheet.lines), -1), []
    codes, cells = pd.factorize(np.asarray(sheet.cells[role], object))
    typed = [_name(cell) for cell in cells]
    names = sorted({name for name in typed if name.casefold() not in blanks})
    places = {name: i for i, name in enumerate(names)}
    return np.array([*(places.get(name, -1) for name in typed), -1])[codes], names


def _name(cell: Any) -> str:
    """As a spec would read it. A data frame makes 7.0 of the 7 in a column with blanks."""
    text = f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell)
    text = re.sub("[\0-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+", " ", text)
    return unicodedata.normalize("NFC", tidied(text)).strip()[:MAX_WORD].strip()


def _cases(sheet: Sheet) -> Ints:
    if "case" not in sheet.cells:
        return np.full(len(sheet.lines), -1)
    return np.asarray(pd.factorize(sheet.column("case"))[0], np.int64)


def _blank_strays(*columns: Floats) -> Bools:
    """A date such as 1900 or 9999 stands for none, and would stretch the log over centuries."""
    if np.isnan(columns[-1]).all():
        return np.zeros(len(columns[-1]), np.bool_)
    low, high = np.nanquantile(columns[-1], [0.02, 0.98], method="nearest")
    reach = max(high - low, 100 * np.nanmedian(np.append(np.abs(columns[-1] - columns[1]), 0.0)))
    apart = _apart(np.fmin.reduce(columns))
    strays = [apart | (column < low - reach) | (column > high + reach) for column in columns]
    for column, stray in zip(columns, strays, strict=True):
        column[stray] = np.nan
    return np.any(strays, axis=0)


def _apart(times: Floats) -> Bools:
    """The few rows at either end that a gap of a quarter of the log parts from the rest."""
    known = np.sort(times[~np.isnan(times)])
    if (few := len(known) // 200) == 0:
        return np.zeros(len(times), np.bool_)
    wide = np.flatnonzero(np.diff(known) > (known[-few - 1] - known[few]) / 4)
    before, after = known[wide[wide < few]], known[wide[wide >= len(known) - few - 1] + 1]
    return (times <= before.max(initial=-np.inf)) | (times >= after.min(initial=np.inf))


def _left_open(job_class: Ints, server: Ints, start: Floats, end: Floats) -> Bools:
    """Services far longer than the rest of their class, during which their server began many more.

    Where such overlaps are common, they are how the work is done.
    """
    lengths, found = pd.Series(end - start), np.zeros(len(start), np.bool_)
    usual = lengths.groupby(job_class).transform("quantile", 0.99).to_numpy()
    for row in np.flatnonzero((lengths > 10 * usual) & (usual > 0) & (server >= 0))[:_MOST_OPEN]:
        own = server == server[row]
        within, others = own & (start > start[row]) & (end < end[row]), own & (lengths < 10 * usual)
        ends = np.sort(end[others])[:-1] > np.sort(start[others])[1:]
        found[row] = within.sum() >= 5 and ends.mean() < 0.05
    return found


def _of_the_case(case: Ints, arrival: Floats, start: Floats, end: Floats) -> Bools:
    """The later steps of each case, if nearly all repeat the time at which it was opened."""
    order, later = np.lexsort((end, np.fmin(start, end), case)), np.zeros(len(case), np.bool_)
    later[order[1:]] = (case[order[1:]] == case[order[:-1]]) & (case[order[1:]] >= 0)
    repeats = later & (arrival == pd.Series(arrival).groupby(case).transform("min").to_numpy())
    return repeats & (repeats.sum() > 0.9 * later.sum())


def _repeats(case: Ints, job_class: Ints, server: Ints, *times: Floats) -> Bools:
    """With rounded times two calls can look alike, but one server cannot spend time on both.

    Where such sure repeats are about as common as the others, those are repeats too.
    """
    alike = pd.DataFrame(dict(enumerate([case, job_class, server, *times]))).duplicated().to_numpy()
    telling = (times[2] > times[1]) & ((server >= 0) | (case >= 0))
    sure, others = (alike[rows].sum() / max(rows.sum(), 1) for rows in (telling, ~telling))
    return alike & (telling | (2 * sure > others))


def _mend_times(dirt: Dirt, arrival: Floats, start: Floats, end: Floats, unnamed: Bools) -> None:
    dirt.drop("ending before they begin", end < np.where(np.isnan(start), arrival, start))
    lengths = (end - start)[end > start]
    slack = 10 * np.median(lengths) if len(lengths) else 0.0
    dirt.drop("started long before they arrive", arrival - start > slack)
    early = dirt.mend("started before they arrive, and taken to have had no wait", start < arrival)
    arrival[early] = start[early]
    empty = unnamed & (start == end) & (start > arrival)
    start[dirt.mend("with no server and no length, and taken to have given up", empty)] = np.nan
    dirt.mend("served in no time, and counted so", start == end)


def _classes(
    sheet: Sheet, dirt: Dirt, codes: Ints, names: list[str], start: Floats
) -> tuple[Ints, list[str], list[CodedWarning]]:
    """Each row's class, or -1; the names, with the commonest first; and warnings."""
    if names:
        dirt.mend('with no activity or type, and called "unnamed"', codes < 0)
    labels, warnings = np.array([*names, "unnamed" if names else "job"], object), []
    rare = np.bincount(codes[dirt.usable] % len(labels), minlength=len(labels)) < RARE
    if len(names) > _TIDY_CLASSES and rare[:-1].sum() > 1:
        labels[rare] = "other"
        warnings.append(
            CodedWarning(
                "few_rows",
                f'{rare[:-1].sum():,} classes of under {RARE} rows were merged as "other"',
            )
        )
    merged, places = np.unique(labels, return_inverse=True)
    codes = places[codes]
    served = np.bincount(codes[dirt.usable & ~np.isnan(start)], minlength=len(merged))
    dirt.drop("of a class that was never served", served[codes] == 0)
    order = np.argsort(-served, kind="stable")[: np.count_nonzero(served)]
    if len(order) > _MOST_CLASSES:
        raise InputError(
            f"{sheet.origin}: {quoted(sheet.headings['activity'])} gives {len(order):,} classes, "
            f"past the limit of {_MOST_CLASSES}; name another column with --activity, or none"
        )
    ranks = np.full(len(merged), -1)
    ranks[order] = np.arange(len(order))
    return ranks[codes], merged[order].tolist(), warnings


def _refuse_if_few(sheet: Sheet, dirt: Dirt, start: Floats) -> None:
    if dirt.usable.mean() < 0.5:
        row = int(np.argmin(dirt.usable))
        cells = (
            f"{quoted(sheet.headings[r])} is {quoted(str(c[row]))}" for r, c in sheet.cells.items()
        )
        raise InputError(
            f"{sheet.origin}: most rows cannot be used: {'; '.join(dirt.told(dirt.dropped))}. In "
            f"the first, {', '.join(cells)}. Check the columns, and write times such as "
            "2024-03-04 09:30:00"
        )
    if (services := int(np.sum(dirt.usable & ~np.isnan(start)))) < _LEAST_SERVICES:
        raise InputError(
            f"{sheet.origin}: it has only {services} finished services, and a fit needs at least "
            f"{_LEAST_SERVICES}; export a longer stretch of time"
        )
