"""Work that is put down when its station closes, and taken up again when it opens.

A closure is a stretch of the day, or a whole day, in which no service ever starts or ends. A ward
has those too, and its beds are in use all the same. So the time is taken off only where that makes
the services which span a closure like the many that do not.
"""

import numpy as np

from qnet.arrays import Bools, Floats
from qnet.logs.estimates.window import SLOTS, Window
from qnet.logs.sums import run_lengths, sums_by
from qnet.logs.visits import RARE, Visits

_OWN_ROWS = 200  # with fewer, a class has the closures of the whole log
_LONG = 8  # slots, for a closure that few events show
_MANY = 20  # events in a usual slot, with which a short one shows too
_LEAST_UNBROKEN = 0.3  # of the services


def with_pauses(visits: Visits, window: Window) -> tuple[Visits, dict[int, Bools]]:
    """With the closed slots [days, SLOTS] of each class whose work is put down in them."""
    finished, closures = visits.served & ~visits.is_open, {}
    if not window.cycles:
        return visits, {}
    paused, shared = np.zeros(len(finished)), _closed(visits.only(finished), window)
    for j in range(len(visits.class_names)):
        own = visits.only(rows := finished & (visits.job_class == j))
        closed = _closed(own, window) if _OWN_ROWS <= len(own.end) < finished.sum() else shared
        if closed.any() and _is_put_down(own, _closed_time(own, closed, window), window):
            rows = visits.served & (visits.job_class == j)
            paused[rows], closures[j] = _closed_time(visits.only(rows), closed, window), closed
    return (visits.changed(paused=paused) if closures else visits), closures


def _closed(own: Visits, window: Window) -> Bools:
    """An event on the very edge of a slot may belong to either side."""
    places = (np.append(own.start, own.end) - window.zero) / window.day * SLOTS
    slots = np.floor(places).astype(np.int64)
    by_slot = sums_by(slots[places - slots > 1e-6] % SLOTS, None, SLOTS)
    by_day = sums_by(
        (slots // SLOTS).clip(-1, len(window.exposure)) + 1, None, len(window.exposure) + 2
    )[1:-1]
    if not (by_slot.any() and by_day.any()):
        return np.zeros(window.exposure.shape, np.bool_)
    usual = np.median(by_slot[by_slot > 0.1 * by_slot.mean()])
    quiet = by_slot <= 0.01 * usual
    # Jobs start and end right up to a break. Booked work has gaps too, but comes in lumps.
    flows = np.minimum(*(sums_by(each % SLOTS, None, SLOTS) for each in np.split(slots, 2)))
    is_break, lengths = np.zeros(SLOTS, np.bool_), run_lengths(quiet)
    for slot in np.flatnonzero(quiet & ~np.roll(quiet, 1) & (usual >= _MANY)):
        after = slot + lengths[slot]
        around = np.array([slot - 2, slot - 1, after, after + 1]) % SLOTS
        is_break[np.arange(slot, after) % SLOTS] = flows[around].min() > usual / 8
    quiet &= is_break | (lengths >= _LONG)
    by_weekday = by_day.reshape(-1, 7).sum(axis=0)
    is_weekend = (by_weekday == 0) & (np.median(by_weekday) >= _MANY) & (7 in window.cycles)
    is_holiday = (by_day == 0) & (np.median(by_day[by_day > 0]) >= _MANY / 2)
    return quiet | (is_holiday | np.resize(is_weekend, len(by_day)))[:, None]


def _closed_time(own: Visits, closed: Bools, window: Window) -> Floats:
    """A week before and after the window has the same nights."""
    edges = window.zero + window.day / SLOTS * np.arange(-7 * SLOTS, closed.size + 7 * SLOTS + 1)
    nights = np.tile(closed.all(axis=0), 7)
    so_far = (
        np.append(0, np.concatenate([nights, closed.ravel(), nights]).cumsum()) * window.day / SLOTS
    )
    return (np.interp(own.end, edges, so_far) - np.interp(own.start, edges, so_far)).round(6)


def _is_put_down(own: Visits, closed: Floats, window: Window) -> bool:
    gross, spans = own.end - own.start, closed >= 0.999 * window.day / SLOTS
    if spans.sum() < 3 or np.sum(~spans) < max(_LEAST_UNBROKEN * len(spans), RARE / 2):
        return False
    net = gross - closed
    # A closing time falls in a service by its length. Fixed sessions all end at one time.
    is_alike = net[spans].mean() < 3 * (net[~spans] @ net[~spans]) / max(net[~spans].sum(), 1e-9)
    is_spread = (
        np.unique(own.end[spans] % window.day, return_counts=True)[1].max() < 0.5 * spans.sum()
    )
    return bool(
        is_alike and is_spread and gross.std() / gross.mean() > 1.1 * net.std() / net.mean()
    )
