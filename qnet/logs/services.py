"""The mean service time of a class at each pool that serves it, and the shape that they share."""

from dataclasses import dataclass

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.logs.figure import Figure
from qnet.logs.shapes import FittedShape, fit_shape
from qnet.logs.visits import RARE, Visits


@dataclass(frozen=True)
class Service:
    means: dict[int, Figure]  # by pool
    shape: FittedShape
    remark: str = ""


def uncensored(visits: Visits) -> Bools:
    """The services that would be in the log however long they took.

    Of those under way as it begins it has the longer ones, and of those at its end the shorter.
    """
    own = visits.only(visits.served)
    longest = min(np.quantile(own.service, 0.9999), np.ptp(own.start) / 5)
    return (visits.start >= own.end.min()) & (visits.start <= own.end.max() - longest)


def fit_service(times: Floats, pools: Ints, skilled: Ints, tick: float, instant: float) -> Service:
    """A time of 0 counts: where times are rounded, leaving it out would raise the mean.

    `instant` stands in for a mean of 0, which a spec cannot have.
    """
    if not times.any():
        means = dict.fromkeys(skilled.tolist(), Figure(instant, instant, len(times)))
        return Service(means, FittedShape(), "assumed: it takes no time in the log")
    overall, means, scaled, lent = _mean(times), {}, times / times.mean(), False
    for p in skilled.tolist():
        own = times[pools == p]
        if len(skilled) == 1:
            means[p] = overall
        elif len(own) >= RARE and own.any():
            means[p] = _mean(own)
            scaled[pools == p] = own / own.mean()
        else:
            means[p], lent = _rough_mean(own, overall), True
    remark = f"with under {RARE} services, assumed no faster than the rest" * lent
    if tick > overall.value / 20:  # rescaled, the pools' rounded times would fall on several grids
        return Service(means, fit_shape(times[pools == np.bincount(pools).argmax()], tick), remark)
    return Service(means, fit_shape(scaled, tick / overall.value), remark)


def _rough_mean(times: Floats, overall: Figure) -> Figure:
    """Rules prefer the fastest pool, and one that seldom serves a class must not be so by luck."""
    relative = overall.error / overall.value * np.sqrt(overall.count / max(len(times), 1))
    own = float(times.mean()) if times.any() else overall.value
    mean = own if own < overall.value * (1 - 2 * relative) else max(own, overall.value)
    return Figure(mean, mean * float(relative), len(times))


def _mean(times: Floats) -> Figure:
    spread = times.std(ddof=1) if len(times) > 2 else times.mean()
    return Figure(float(times.mean()), float(spread / np.sqrt(len(times))), len(times))
