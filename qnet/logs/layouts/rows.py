"""A row for each visit, before cleaning: from its times, or from one of them and its lengths."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from qnet.arrays import Bools, Floats, Ints
from qnet.logs.clock import Clock
from qnet.logs.layouts.headings import NAME_ROLES, TIME_ROLES, key_of
from qnet.logs.layouts.lengths import read_lengths
from qnet.logs.layouts.sheet import Sheet, is_unreadable, numbered
from qnet.logs.layouts.times import Times
from qnet.logs.layouts.zones import on_local_clock
from qnet.logs.options import FitOptions
from qnet.logs.sums import overlapped
from qnet.spec.faults import quoted
from qnet.warning import CodedWarning

UNREADABLE = "with a time that cannot be read"


@dataclass(frozen=True, eq=False)
class Rows:
    sources: Ints  # the sheet's row behind each, or the first of them
    names: dict[str, pl.Series]  # by role
    times: Floats  # [arrival, start and end; rows], on the local clock
    clock: Clock
    faults: dict[str, Bools]  # reasons for which a row's times cannot be used
    warnings: list[CodedWarning]


def rows_of_visits(sheet: Sheet, times: Times, how: FitOptions) -> Rows:
    lengths, warnings = read_lengths(sheet, how, times.in_seconds)
    none, instants = np.full(len(sheet.lines), np.nan), dict(times.instants)
    unread = [is_unreadable(sheet.column(role), values) for role, values in lengths.items()]
    lengths = {role: np.where(each == -1, np.nan, each) for role, each in lengths.items()}
    if (
        "start" in instants
        and "wait" in lengths
        and _starts_on_arrival(sheet, how, instants, lengths)
    ):
        instants["arrival"] = instants.pop("start")
    if _holds_the_wait(sheet, lengths):
        lengths["duration"] = lengths["duration"] - np.nan_to_num(lengths["wait"])
        whole, part = (quoted(sheet.headings[role]) for role in ("duration", "wait"))
        cause = f"{whole} is never below {part}, so it was taken to include it"
        warnings.append(CodedWarning("times_assumed", cause))
    is_named = np.zeros(len(none), np.bool_)
    if "resource" in sheet.cells and "duration" in lengths:  # as the server of some service
        servers = numbered(sheet.column("resource"))
        is_named = (servers >= 0) & np.isin(servers, servers[lengths["duration"] > 0])
    arrival, start, end = _completed(instants, lengths, is_named)
    done = (
        np.fmax(end, instants["wrap"])
        if "wrap" in instants
        else end + np.nan_to_num(lengths.get("wrap", 0.0))
    )
    end = np.where(end > start, done, end)  # wrap-up keeps the server busy
    lead = np.fmax.reduce([*times.leads.values()])
    leads = np.array(
        [np.where(np.isnan(own := times.leads.get(role, none)), lead, own) for role in TIME_ROLES]
    )
    local = on_local_clock(np.array([arrival, start, end]), leads)
    return Rows(
        np.arange(len(none)),
        {role: sheet.cells[role] for role in NAME_ROLES if role in sheet.cells},
        local,
        times.clock(local),
        {UNREADABLE: np.any([times.unreadable, *unread], axis=0)},
        warnings,
    )


def _completed(
    instants: dict[str, Floats], lengths: dict[str, Floats], is_named: Bools
) -> tuple[Floats, Floats, Floats]:
    """A job with a wait and no length of service gave up, unless a server has it."""
    none = np.full(len(is_named), np.nan)
    arrival, start, end = (instants.get(role, none) for role in TIME_ROLES)
    wait, service = (lengths.get(role, none) for role in ("wait", "duration"))
    if "start" not in instants:
        if "arrival" in instants and "wait" in lengths:
            start = arrival + np.where(service > 0, np.nan_to_num(wait), wait)
        elif "end" in instants:
            start = end - np.nan_to_num(service)
        else:
            arrival, start = none, arrival
    elif "end" not in instants and "arrival" in instants:
        end = np.where(np.isnan(start), arrival + np.fmax(wait, service), end)
    if "arrival" not in instants:
        arrival = np.where(np.isnan(start), end, start) - wait
    if "duration" in lengths:
        is_unserved = np.isnan(service) & ~np.isnan(wait) & ~is_named & ("start" not in instants)
        end = np.where(np.isnan(end), np.where(is_unserved, start, start + service), end)
        start = np.where(is_unserved, np.nan, start)
    return arrival, start, end


def _starts_on_arrival(
    sheet: Sheet, how: FitOptions, instants: dict[str, Floats], lengths: dict[str, Floats]
) -> bool:
    """A call's "start" may be when it rang. Servers have one job at a time, which can tell."""
    if (
        "arrival" in instants
        or how.start
        or key_of(sheet.headings["start"], "start") not in ("start", "started", "begin")
    ):
        return False
    start, wait = instants["start"], np.nan_to_num(lengths["wait"])
    ends = (
        [instants["end"]] * 2
        if "end" in instants
        else [start + lengths["duration"] + shift for shift in (0, wait)]
    )
    if "end" in instants and np.mean(start + wait > instants["end"] + 1) > 0.01:
        return False
    if "resource" not in sheet.cells:
        return True
    servers = numbered(sheet.column("resource"))
    own, later = (
        overlapped(servers, *pair).sum() for pair in zip((start, start + wait), ends, strict=True)
    )
    return bool(later <= own)


def _holds_the_wait(sheet: Sheet, lengths: dict[str, Floats]) -> bool:
    if not {"wait", "duration"} <= lengths.keys():
        return False
    wait, whole = lengths["wait"], lengths["duration"]
    if not key_of(sheet.headings["duration"], "duration").endswith(("duration", "length", "total")):
        return False
    # Were the two apart, a long wait would often come with a short service.
    known = ~np.isnan(wait + whole)
    expected = np.sum(np.random.default_rng(0).permutation(wait[known]) > whole[known])
    return bool(expected >= 20 and np.sum(wait > whole) < 0.02 * expected)
