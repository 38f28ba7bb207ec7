"""A row for each visit, before cleaning: from its times, or from one of them and its lengths."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from qnet.arrays import Bools, Floats, Ints
from qnet.logs.clock import Clock
from qnet.logs.layouts.headings import TIME_ROLES, key_of
from qnet.logs.layouts.lengths import read_lengths
from qnet.logs.layouts.outcomes import gave_up
from qnet.logs.layouts.sheet import Sheet, by_value, is_unreadable, numbered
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
    _add_holds(instants, lengths)
    if "whole" in lengths:
        instants["end"] = instants["arrival"] + lengths.pop("whole")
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
    if "resource" in sheet.cells and lengths:  # as the server of some service
        servers = numbered(sheet.column("resource"))
        has_length = lengths["duration"] > 0 if "duration" in lengths else servers >= 0
        is_named = (servers >= 0) & np.isin(servers, servers[has_length])
    arrival, start, end = _completed(instants, lengths, is_named)
    if "abandoned" in sheet.cells:
        gone, left = _given_up(sheet, instants, lengths, arrival)
        start, end = np.where(gone, np.nan, start), np.where(np.isnan(left), end, left)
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
        sheet.names(),
        local,
        times.clock(local),
        {UNREADABLE: np.any([times.unreadable, *unread], axis=0)},
        warnings,
    )


def _add_holds(instants: dict[str, Floats], lengths: dict[str, Floats]) -> None:
    """Some systems call the wait a hold. Then those who never talked were on hold too."""
    if "hold" in lengths and "duration" in lengths:
        hold, talk = lengths.pop("hold"), lengths["duration"]
        is_wait = "wait" not in lengths and not {"arrival", "start"} <= instants.keys()
        if is_wait and 2 * np.sum(hold[~(talk > 0)] > 0) > np.sum(~(talk > 0)):
            lengths["wait"] = hold
        else:
            lengths["duration"] = talk + np.nan_to_num(hold)


def _given_up(
    sheet: Sheet, instants: dict[str, Floats], lengths: dict[str, Floats], arrival: Floats
) -> tuple[Bools, Floats]:
    """The jobs that the log says gave up, and when they left if it says that too."""
    if "abandoned" in instants:
        left = instants["abandoned"]
    elif "abandoned" in lengths:
        left = np.where(lengths["abandoned"] > 0, arrival + lengths["abandoned"], np.nan)
    else:
        heading = sheet.headings["abandoned"]
        gone = by_value(sheet.column("abandoned"), lambda text: gave_up(text, heading)) == 1
        return gone, np.full(len(gone), np.nan)
    return ~np.isnan(left), left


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
            if "end" in instants:
                arrival, start = _held_to_the_end(arrival, start, end, service, is_named)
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


def _held_to_the_end(
    arrival: Floats, start: Floats, end: Floats, service: Floats, is_named: Bools
) -> tuple[Floats, Floats]:
    """Where times and lengths both say when a job left, they may disagree.

    Each may be rounded. And if those who gave up stayed longer than they waited, all spent some
    time before the queue, as in a menu.
    """
    rest, is_empty = end - start - np.nan_to_num(service), service == 0
    if is_empty.sum() >= 10 and np.nanmedian(rest[is_empty]) > 1:
        arrival, start = (np.where(rest > 0, each + rest, each) for each in (arrival, start))
    is_empty |= np.isnan(service) & ~is_named & is_named.any() & (np.abs(end - start) <= 1)
    return arrival, np.where(is_empty & (end >= arrival), end, start)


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
