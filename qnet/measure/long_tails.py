"""The far tail of a distribution, which a run never samples in full, though it can weigh on every
queue.

A queue's mean rests on the mean square of the service times, and with a long tail much of that lies
beyond the longest time that a run draws. So the tail is cut into bands, each a quarter as likely as
the last, and a draw from a band is an episode: a service that holds a server so long, or a gap so
long between arrivals. A repair or a set-up holds a server too, and may be rare as a whole, so all
of its distribution is cut into bands. A group of arrivals counts as one service for them all.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats, Ints
from qnet.measure.allowance import LONG_GAP, LONG_SERVICE
from qnet.model.distributions import Distribution
from qnet.model.network import Network

_CHANCES = 4.0 ** -np.arange(2, 27)  # that a draw lies in a band or beyond
_SLIGHT = 1e-6  # of the mean square


class Bands(NamedTuple):
    """Each is [N]."""

    kinds: Ints
    classes: Ints
    chances: Floats  # for one draw
    times: Floats  # in means


def tail_bands(network: Network, flows: Floats, service_times: Floats, most: int) -> Bands:
    """Of more than `most`, those that add most to the variance of the work."""
    rows = np.reshape(
        [*_rows(network), *_groups(network, flows), *_outages(network, flows, service_times)],
        (-1, 4),
    ).T
    j = rows[1].astype(np.int64)
    weights = flows[j] * rows[2] * (rows[3] * service_times[j]) ** 2
    rows = rows[:, np.sort(np.argsort(-weights, kind="stable")[:most])]
    return Bands(rows[0].astype(np.int64), rows[1].astype(np.int64), rows[2], rows[3])


def _rows(network: Network) -> Iterator[tuple[float, ...]]:
    analysis = analysis_of(network)
    for j in range(network.n_classes):
        if analysis.flows[j]:
            yield from (
                (LONG_SERVICE, j, *band) for band in _bands(analysis.service_distributions[j])
            )
        if analysis.arrival_rates[j]:
            yield from ((LONG_GAP, j, *band) for band in _bands(analysis.arrival_distributions[j]))


def _groups(network: Network, flows: Floats) -> Iterator[tuple[float, ...]]:
    analysis = analysis_of(network)
    for place, size, rate in analysis.groups:
        for j, share in zip(
            analysis.split.row(place), analysis.split.row_values(place), strict=True
        ):
            if share * size > 1 and flows[j]:
                yield LONG_SERVICE, j, rate / flows[j], share * size


def _outages(network: Network, flows: Floats, service_times: Floats) -> Iterator[tuple[float, ...]]:
    """Each is laid to the class that has most work for its station."""
    works = flows * service_times
    analysis = analysis_of(network)
    for s, families in enumerate(analysis.station_families):
        failing = analysis.failure_rates[s] * analysis.availability[s] * analysis.mean_servers[s]
        outages, own = (
            [(failing, analysis.repair_times[s], analysis.repair_distributions[s])],
            network.skills.row(s),
        )
        for classes in families.values():
            others = flows[own].sum() - flows[classes].sum()
            times = analysis.setup_times[network.activities_of(s, classes)]
            outages += [
                (min(flows[k], others), time, analysis.setup_distributions[k])
                for k, time in zip(classes, times, strict=True)
            ]
        for rate, time, distribution in outages:
            if rate > 0 and time and works[own].any():
                j, chances = own[works[own].argmax()], np.append([1.0, 0.25], _CHANCES[:10])
                multiples = distribution.exceeded(chances / 2) * time / service_times[j]
                bands = zip(0.75 * chances * rate / flows[j], multiples, strict=True)
                yield from ((LONG_SERVICE, j, *band) for band in bands)


@lru_cache(64)
def _bands(distribution: Distribution) -> list[tuple[float, float]]:
    """Those that reach further than an exponential time's, which the other episodes allow for."""
    times, chances = distribution.exceeded(_CHANCES / 2), 0.75 * _CHANCES
    kept = (times > -1.01 * np.log(_CHANCES / 2)) & (
        chances * times**2 > _SLIGHT * distribution.cv**2
    )
    return list(zip(chances[kept], times[kept], strict=True))
