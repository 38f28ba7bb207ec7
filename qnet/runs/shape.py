"""Whether a policy made for one network can run another.

Rates, costs, the shapes of times, and the length and lists of a period may differ freely.
"""

from collections.abc import Iterable

import numpy as np

from qnet.analysis.load import plan_load, usable_servers
from qnet.model.features import table_of
from qnet.model.network import Network


def shape_differences(made_for: Network, other: Network, same_sizes: bool) -> list[str]:
    """`same_sizes`: the numbers of servers and places must match too, as they must for a table."""
    ours, theirs = _shape(made_for, same_sizes), _shape(other, same_sizes)
    differences = [
        f"{aspect}: {ours[aspect]} in the run, but {theirs[aspect]} in the spec"
        for aspect in ours
        if ours[aspect] != theirs[aspect]
    ]
    renamed = made_for.class_names != other.class_names
    return differences[:1] if renamed else differences  # the rest would follow from the names


def _shape(network: Network, sizes: bool) -> dict[str, str]:
    classes, stations = network.class_names, network.station_names
    activities = zip(network.activity_station, network.activity_class, strict=True)
    pools, limited = (
        np.flatnonzero((network.servers > 1) & ~network.unlimited),
        np.isfinite(network.capacities),
    )
    table = table_of(network)
    places: dict[int | None, str] = dict(enumerate(network.place_names))
    places[None] = "refusal"
    positions = sorted({slot for line in table.lines.values() for slot in line.positions})
    return {
        "classes": _listed(classes),
        "stations": _listed(stations),
        "who serves what": _listed(f"{stations[s]}:{classes[j]}" for s, j in activities),
        "pools": _listed(stations[s] + f" ({network.servers[s]})" * sizes for s in pools),
        "unlimited stations": _listed(stations[s] for s in np.flatnonzero(network.unlimited)),
        "period": _period(network, sizes),
        "classes with a capacity": _listed(
            classes[j] + f" ({network.capacities[j]:.0f})" * sizes for j in np.flatnonzero(limited)
        ),
        "batches": _listed(
            f"{name} ({size:.0f})"
            for name, size in zip(classes, network.largest_batches, strict=True)
            if size > 1
        ),
        "modes of the servers": _listed(
            table.slots[m.slot].name for m in table.modes if m.slot in table.added
        ),
        "junctions": _listed(
            f"{table.slots[slot].name} to {' or '.join(places[o.place] for o in options)}"
            for slot, _, options in table.junctions
        ),
        "buffers": _listed(
            stations[s] + f" ({network.buffers[s]:.0f})" * sizes for s in table.rooms
        ),
        "resources": _listed(
            f"{each.name}"
            + f" ({each.units})" * sizes
            + f" from {_listed(classes[j] for j in each.taken)}"
            for each in network.resources
        ),
        "sources that are never empty": _listed(classes[j] for j in network.sources),
        "other parts of the state": _listed(
            table.slots[n].name for n in (*table.parked, *table.passing.values(), *positions)
        ),
        "preemptive": str(network.preemptive).lower(),
        "idling": str(network.idling).lower(),
    }


def _period(network: Network, sizes: bool) -> str:
    if network.period is None:
        return "none"
    shifts = zip(network.station_names, network.period.servers, strict=True)
    varying = [f"{name} {list(servers)}" for name, servers in shifts if len(set(servers)) > 1]
    return f"one with the shifts {_listed(varying)}" if sizes and varying else "one"


def _listed(names: Iterable[str]) -> str:
    return ", ".join(names) or "none"


def is_far_from(own: Network, other: Network) -> bool:
    """Whether a pool or a capacity has grown by half, or the slack has halved."""
    grown = usable_servers(other) > 1.5 * usable_servers(own)
    if grown.any() or (other.capacities > 1.5 * own.capacities).any():
        return True
    load, other_load = plan_load(own).load, plan_load(other).load
    return other_load - load > max((1 - load) / 2, 0.01)
