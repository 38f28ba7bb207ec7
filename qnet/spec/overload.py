"""Refuse a network that no policy can keep up with, and warn of one that only some can.

A class with a capacity or with abandonment is self-limiting: it sheds what is not served. So the
flows lie between two bounds. At the least, such classes pass on nothing. At the most, they pass on
all that their stations could serve. Jobs that a policy may refuse are shed too.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from qnet.analysis.load import (
    ROUNDING,
    Plan,
    linked_groups,
    most_flows,
    offered_loads,
    plan_load,
)
from qnet.analysis.network import analysis_of
from qnet.analysis.resources import resource_loads
from qnet.analysis.unavoidable import is_overloaded, unavoidable_plan
from qnet.arrays import Ints
from qnet.errors import OverloadedError
from qnet.matrix import Sparse
from qnet.model.network import Network
from qnet.spec.document import Document
from qnet.spec.faults import Faults, listed, named
from qnet.spec.limits import MAX_BUSY, MAX_FAULTS

_FULL = 1 - ROUNDING


def check_load(network: Network, faults: Faults) -> None:
    if is_overloaded(network):
        plan = unavoidable_plan(network)
        raise (_refusal if plan.load >= _FULL else _too_few_units)(network, plan, faults.origin)
    if plan_load(network).load >= _FULL and not analysis_of(network).refusing.any():
        _warn_of_exposed_classes(network, faults)


def check_unlimited(document: Document, network: Network) -> None:
    """An unlimited station is simulated as a very large one, which must never be full."""
    if not network.unlimited.any():
        return
    offered = offered_loads(network, analysis_of(network).interval_flows.max(axis=0))
    room = network.skills @ np.minimum(network.capacities, 1e18)
    for s in np.flatnonzero(network.unlimited & (np.minimum(offered, room) > MAX_BUSY)):
        path = "stations", network.station_names[s], "servers"
        document.refuse(
            path,
            f"{document.subject(path[:2])} could keep {offered[s]:.3g} servers busy, past the "
            f"limit of {MAX_BUSY:,}; check that its rates and times are in one unit of time",
        )
    document.faults.raise_any()


def _warn_of_exposed_classes(network: Network, faults: Faults) -> None:
    flows = most_flows(network)
    unlimited = ~analysis_of(network).bounded & (flows > 0)
    if not unlimited.any():
        return
    has_room = plan_load(network, flows).station_loads < _FULL
    exposed = np.flatnonzero(unlimited & (has_room @ network.skills == 0))
    if len(exposed):
        classes = named("class", [network.class_names[j] for j in exposed])
        faults.warn(
            None,
            "may_be_unstable",
            f"{classes} may grow without bound under some policies, since the stations keep up "
            "only if other classes lose jobs; a capacity or an abandonment_rate rules that out",
        )


def _refusal(network: Network, plan: Plan, origin: str) -> OverloadedError:
    efforts = network.skills.with_values(plan.efforts)
    groups = itertools.islice(_overloaded_groups(network, plan, efforts), MAX_FAULTS)
    lines = [f"{origin}: {_complaint(network, stations, efforts)}" for stations in groups]
    bottleneck = [network.station_names[s] for s in plan.bottleneck]
    return OverloadedError("\n".join(lines), {"load": plan.load, "bottleneck": bottleneck})


def _too_few_units(network: Network, plan: Plan, origin: str) -> OverloadedError:
    loads = resource_loads(network, plan.flows)
    resource, load = network.resources[loads.argmax()], float(loads.max())
    enough = int(load * resource.units + ROUNDING) + 1
    return OverloadedError(
        f'{origin}: resource "{resource.name}" is overloaded (load {_figure(load)}, without the '
        f"waits in which a unit is held); it needs at least {enough:,} units",
        {"load": load, "bottleneck": [resource.name]},
    )


def _overloaded_groups(network: Network, plan: Plan, efforts: Sparse) -> Iterator[Ints]:
    """The sets of stations that are short together, the worst first."""
    left = plan.station_loads >= _FULL
    while left.any():
        level = left & (plan.station_loads >= plan.station_loads[left].max() * _FULL)
        served = level @ efforts > 0
        for own in linked_groups(network, level[efforts.rows] & served[efforts.columns]):
            yield np.unique(efforts.rows[own])
        left &= ~level


def _complaint(network: Network, stations: Ints, efforts: Sparse) -> str:
    analysis = analysis_of(network)
    parts = (
        np.bincount(stations, minlength=network.n_stations)
        @ efforts
        / analysis.mean_servers[stations].sum()
    )
    load = parts.sum()
    causes = [j for j in np.argsort(-parts, kind="stable") if parts[j] > load * ROUNDING]
    shares = listed([f"{network.class_names[j]} {_figure(parts[j])}" for j in causes])
    who = named("station", [network.station_names[s] for s in stations])
    verb, needs = ("is", "it needs") if len(stations) == 1 else ("together are", "they need")
    if load <= 1 + ROUNDING:
        cure = f"{needs} more capacity, since queues grow without bound even at a load of exactly 1"
    else:
        cure = f"{needs} {_percent(load - 1)} more capacity"
    counted = ", not counting jobs that can be lost" if analysis.may_lose_jobs else ""
    counted = " over the period" * bool(network.period) + counted
    if not network.preemptive and (analysis.mean_servers < network.servers)[stations].any():
        counted += ", without overtime"
    return f"{who} {verb} overloaded (load {_figure(load)}{counted}: {shares}); {cure}"


def _figure(load: float) -> str:
    return f"{load:.2f}" if 0.005 <= load < 1e6 else f"{load:.2g}"


def _percent(excess: float) -> str:
    """Rounded up, so that the cure is never short."""
    if excess < 0.01:
        return "up to 1%"
    return f"{math.ceil(100 * excess - 1e-6):,}%"
