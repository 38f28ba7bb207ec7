"""A report with a row for each interval and queue: the calls that came, and their mean times."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from qnet.arrays import Floats, Ints
from qnet.errors import InputError
from qnet.logs.clock import HOUR, Clock
from qnet.logs.layouts.dirt import REPEATED, Dirt
from qnet.logs.layouts.headings import words
from qnet.logs.layouts.lengths import read_lengths
from qnet.logs.layouts.names import classes_of, coded
from qnet.logs.layouts.numbers import plain_numbers
from qnet.logs.layouts.rows import UNREADABLE
from qnet.logs.layouts.sheet import Sheet, is_unreadable
from qnet.logs.layouts.times import Times
from qnet.logs.layouts.zones import on_local_clock
from qnet.logs.options import FitOptions
from qnet.warning import CodedWarning

_TOTALS = {"total", "totals", "all", "grand total", "summary"}


@dataclass(frozen=True, eq=False)
class Report:
    """Each array has an entry for a row, and NaN where the report does not say."""

    class_names: tuple[str, ...]
    clock: Clock
    length: float  # of an interval
    job_class: Ints
    start: Floats
    offered: Floats
    abandoned: Floats
    service: Floats  # the mean, with any wrap-up
    wait: Floats  # the mean
    agents: Floats


def report_of(
    sheet: Sheet, times: Times, how: FitOptions
) -> tuple[Report, Dirt, list[CodedWarning]]:
    size = len(sheet.lines)
    dirt, none = Dirt(sheet, np.arange(size)), np.full(size, np.nan)
    (start,) = on_local_clock(times.instants["arrival"][None], times.leads["arrival"][None])
    lengths, warnings = read_lengths(sheet, how, times.in_seconds)
    offered, abandoned, agents = (
        plain_numbers(sheet, [role], role == "offered")[role] if role in sheet.cells else none
        for role in ("offered", "abandoned", "agents")
    )
    if "abandoned" in sheet.cells:
        abandoned = np.nan_to_num(abandoned) * _calls_in_one(sheet, abandoned, offered)
    codes, names = coded(sheet.cells.get("activity"), size)
    is_total = np.array([*(name.casefold() in _TOTALS and len(names) > 1 for name in names), False])
    dirt.drop("of totals", is_total[codes])
    dirt.drop(UNREADABLE, np.isnan(start))
    is_odd = is_unreadable(sheet.column("offered"), offered) | (offered < 0) | (abandoned < 0)
    dirt.drop("with a count that cannot be read", is_odd)
    dirt.drop(REPEATED, ~pl.DataFrame(sheet.cells).hash_rows().is_first_distinct().to_numpy())
    service = lengths["duration"] + np.nan_to_num(lengths.get("wrap", 0.0))
    codes, names, merges = classes_of(sheet, dirt, codes, names, (offered > 0) & (service > 0))
    dirt.refuse_if_most(sheet)
    kept = dirt.usable
    steps, counts = np.unique(np.diff(np.unique(start[kept])), return_counts=True)
    if not len(steps):
        raise InputError(
            f"{sheet.origin}: it has only one interval; export a longer stretch of time"
        )
    columns = (
        start,
        np.nan_to_num(offered),
        abandoned,
        service,
        lengths.get("mean wait", none),
        agents,
    )
    report = Report(
        tuple(names),
        replace(times.clock(start), tick=0.0),  # each count is spread over its interval
        float(steps[counts.argmax()]),
        codes[kept],
        *(each[kept] for each in columns),
    )
    if report.clock.in_seconds and report.length > 2 * HOUR:
        cause = f"its intervals of {report.length / HOUR:g} hours hide any peak within them"
        cure = "to plan staff, export it by the half-hour"
        warnings.append(CodedWarning("interval_report", cause, cure))
    return report, dirt, warnings + merges


def _calls_in_one(sheet: Sheet, abandoned: Floats, offered: Floats) -> Floats | float:
    """Those who gave up may be counted, or be given as a share or a percentage of all."""
    heading, has_signs = (
        sheet.headings["abandoned"],
        sheet.cells["abandoned"].str.contains("%").any(),
    )
    if not (has_signs or "%" in heading or {*words(heading)} & {"rate", "pct", "percent"}):
        return 1.0
    return np.nan_to_num(offered) / (100 if has_signs or (abandoned > 1).any() else 1)
