"""Sources that are never empty: about how fast they release, and whether anything holds them back.

Time scales and first policies need flows. So each source is given a rate that takes most of the
capacity which is left, in proportion to what its own servers could do.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnet.analysis.load import ROUNDING, plan_load
from qnet.analysis.network import analysis_of
from qnet.analysis.resources import resource_loads
from qnet.analysis.unavoidable import unavoidable_plan
from qnet.arrays import Bools, Floats
from qnet.matrix import reachable
from qnet.model.network import Network
from qnet.spec.document import Document
from qnet.spec.faults import quoted

USUAL_FILL = 0.85
_LEAST_FILL, _STEPS = 0.01, 30


def with_release_rates(document: Document, network: Network) -> Network:
    if not network.sources:
        return network
    for j in network.sources:
        _check_held_back(document, network, j)
    document.faults.raise_any()
    paces = _paces(network, network.sources)
    most = _fill(network, paces, np.ones(network.n_stations, np.bool_))
    return releasing(network, USUAL_FILL * most * paces)


def releasing(network: Network, rates: Floats) -> Network:
    """With these [places] as the rates of its sources."""
    entries, period = network.entry_rates.copy(), network.period
    entries[list(network.sources)] = rates[list(network.sources)]
    if period:
        lists = (
            (entries[j],) if j in network.sources else own
            for j, own in enumerate(period.arrival_rates)
        )
        period = replace(period, arrival_rates=tuple(lists))
    return replace(network, entry_rates=entries, period=period)


def _paces(network: Network, sources: tuple[int, ...]) -> Floats:
    analysis, paces = analysis_of(network), np.zeros(network.n_places)
    rates = np.where(analysis.never_waits, 1 / analysis.remaining_work, analysis.total_rates)
    paces[list(sources)] = rates[list(sources)]
    return paces


def _fill(network: Network, paces: Floats, stations: Bools) -> float:
    """The multiple of these rates at which one of these stations, or a resource, is full."""

    def loads(multiple: float) -> Floats:
        plan = plan_load(trial := releasing(network, multiple * paces))
        return np.append(plan.station_loads[stations], resource_loads(trial, plan.flows))

    return _first_full(loads)


def _first_full(loads: Callable[[float], Floats]) -> float:
    """By the secant method, since the loads are linear in pieces."""
    low, high, before = 0.0, 1.0, loads(0.0)
    for _ in range(_STEPS):
        slopes = ((after := loads(high)) - before) / (high - low)
        if not (rising := slopes > ROUNDING).any():
            break
        guess = max(high + float(((1 - after[rising]) / slopes[rising]).min()), _LEAST_FILL)
        if abs(guess - high) < ROUNDING * high:
            break
        low, high, before = high, guess, after
    return high


def _check_held_back(document: Document, network: Network, j: int) -> None:
    """Its own servers hold it back, and so do its units, and any unbroken run of buffers."""
    analysis, path = analysis_of(network), ("classes", network.class_names[j], "arrival_rate")
    has_units, paths = any(j in each.taken for each in network.resources), analysis.paths
    cause = f"{document.subject(path[:2])} is never empty, and nothing holds it back"
    cure = "give it a resource of cards, or a buffer at each station after it"
    if analysis.never_waits[j] and not has_units:
        return document.refuse(
            path, f"{cause}, as its servers are unlimited; give it a resource of cards"
        )
    is_held = np.isfinite(analysis.longest_queues)
    chain = reachable(np.arange(network.n_classes) == j, paths.where(is_held[paths.columns]))
    holding, paces = network.skills @ chain > 0, _paces(network, (j,))
    trial = releasing(network, _fill(network, paces, holding) * paces)
    patient = np.where(chain, 0.0, network.abandonment_rates)  # new jobs never wait there
    trial = replace(trial, sources=(), buffers=np.zeros(0), abandonment_rates=patient)
    loads = unavoidable_plan(trial).station_loads
    fed = network.skills @ (analysis.reach_from(chain) & ~chain) > 0
    for s in np.flatnonzero(fed & ~holding & (loads >= 1 - 10 * ROUNDING))[:1]:
        grows = f"the queue at station {quoted(network.station_names[s])}"
        if network.idling or has_units or chain.sum() > 1:
            cause = (
                f"{document.subject(path[:2])} is never empty, so {grows} may grow without bound"
            )
            document.warn(path, "may_be_unstable", f"{cause}; {cure}")
        else:
            document.refuse(path, f"{cause}, so {grows} would grow without bound; {cure}")
    return None
