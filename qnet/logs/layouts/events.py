"""A log with a row for each event. Those of a case at one activity are joined into visits."""

import numpy as np
import polars as pl

from qnet.arrays import Floats, Ints
from qnet.errors import InputError
from qnet.logs.layouts.event_words import ARRIVED, ENDED, GAVE_UP, OTHER, STARTED, event_of
from qnet.logs.layouts.rows import UNREADABLE, Rows
from qnet.logs.layouts.sheet import Sheet, distinct, numbered
from qnet.logs.layouts.times import Times
from qnet.logs.layouts.zones import on_local_clock
from qnet.spec.faults import listed, quoted
from qnet.warning import CodedWarning


def rows_of_events(sheet: Sheet, times: Times) -> Rows:
    codes, texts = distinct(sheet.cells["event"])
    meanings = [*map(event_of, texts), (OTHER, "")]
    kinds, when = np.array([kind for kind, _ in meanings])[codes], times.instants["end"]
    names = sheet.names()
    if "activity" not in names and any(rest for _, rest in meanings):
        names["activity"] = pl.Series(
            [rest or None for _, rest in meanings], dtype=pl.String
        ).gather(codes)
    _refuse_unpaired(sheet, kinds, texts)
    events = pl.DataFrame(
        {
            "job": numbered(names["case" if "case" in names else "resource"]),
            "step": numbered(names["activity"]) if "activity" in names else 0 * kinds,
            "stage": np.minimum(kinds, ENDED),
            "time": when,
            "row": np.arange(len(kinds)),
        }
    ).filter((kinds != OTHER) & ~np.isnan(when))
    rows, stages, visits = _joined(events)
    at = np.full((3, visits.max(initial=-1) + 1), -1)
    at[stages, visits] = rows
    unread = np.flatnonzero(times.unreadable & (kinds != OTHER))
    at = np.hstack([at, np.array([-1 + 0 * unread, -1 + 0 * unread, unread])])

    def picked(values: Floats) -> Floats:
        return np.where(at >= 0, values[at], np.nan)

    local = on_local_clock(picked(when), picked(times.leads["end"]))
    is_unstarted = (at[STARTED] < 0) & (at[ENDED] >= 0) & (kinds[at[ENDED]] != GAVE_UP)
    # A caller who waited and then left gave up, but a step that is only marked as done did not.
    is_unstarted &= (at[ARRIVED] < 0) | np.isin(
        codes[at[ENDED]], [i for i, text in enumerate(texts) if "complete" in text.casefold()]
    )
    first = np.where(at >= 0, at, len(kinds)).min(axis=0)
    warnings = []
    if unknown := [
        quoted(text) for text, (kind, _) in zip(texts, meanings, strict=False) if kind == OTHER
    ]:
        cause = (
            f"{np.sum(kinds == OTHER):,} events are no arrival, start or end, and were passed over"
        )
        warnings.append(CodedWarning("rows_mended", f"{cause}: {listed(unknown, 6)}"))
    return Rows(
        first,
        {role: _first_known(cells, at, role) for role, cells in names.items()},
        local,
        times.clock(local),
        {
            UNREADABLE: np.arange(len(first)) >= len(first) - len(unread),
            "with an end and no start": is_unstarted,
        },
        warnings,
    )


def _refuse_unpaired(sheet: Sheet, kinds: Ints, texts: list[str]) -> None:
    if not ((kinds == STARTED).any() and (kinds == ENDED).any()):
        raise InputError(
            f"{sheet.origin}: {quoted(sheet.headings['event'])} has only "
            f"{listed([quoted(text) for text in texts], 6)}, so the log does not show both ends of "
            'a service, to tell it from the wait before it; export the "start" and the '
            '"complete" of each step'
        )
    if not sheet.cells.keys() & {"case", "resource"}:
        raise InputError(f"{sheet.origin}: no column ties a start to its end; name it with --case")


def _joined(events: pl.DataFrame) -> tuple[Ints, Ints, Ints]:
    """Each event's row, its stage and its visit.

    Where a job has as many starts as ends at a step, its nth start goes with its nth end, even if
    they overlap. Otherwise a visit ends as soon as the stages stop rising.
    """
    step, stage = ["job", "step"], pl.col("stage")
    arrivals, starts, ends = ((stage == own).sum().over(step) for own in (ARRIVED, STARTED, ENDED))
    is_paired = (starts == ends) & ((arrivals == 0) | (arrivals == ends))
    events = (
        events.sort([*step, "stage", "time"])
        .with_columns(
            nth=pl.int_range(pl.len())
            - (pl.int_range(pl.len()) * pl.struct(*step, "stage").is_first_distinct()).cum_max()
        )
        .with_columns(when=pl.when(is_paired).then(0.0).otherwise("time"))
        .sort([*step, "when", "nth", "stage"])
    )
    job, activity, stages, rows = (events[name].to_numpy() for name in (*step, "stage", "row"))
    goes_on = (job[1:] == job[:-1]) & (activity[1:] == activity[:-1]) & (stages[1:] > stages[:-1])
    return rows, stages, np.cumsum(np.append(False, ~goes_on))[: len(rows)]


def _first_known(cells: pl.Series, at: Ints, role: str) -> pl.Series:
    """Whoever scheduled a job need not have served it."""
    known = np.append(cells.is_not_null().to_numpy(), False)
    rows = np.full(at.shape[1], len(cells))
    for stage in (ARRIVED, ENDED, STARTED)[role == "resource" :]:
        rows = np.where(known[at[stage]], at[stage], rows)
    return cells.clone().append(pl.Series([None], dtype=pl.String)).gather(rows)
