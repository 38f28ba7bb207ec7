"""What a test may count on a given network, and how large that can be."""

import math

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.errors import InputError, suggest
from qnet.model.network import Network
from qnet.rule_files.lines import AGE_KINDS, INSTANTS, Count, Kind
from qnet.spec.faults import quoted

FUNCTIONS: tuple[Kind, ...] = "waiting", "set_up", "free", "down", *AGE_KINDS


def counts_of(kind: Kind, name: str, network: Network) -> list[Count]:
    """A product's jobs, and those that wait, are the sum over its steps."""
    is_sum = name in network.products and kind in ("jobs", "waiting")
    names = [network.class_names[j] for j in network.products[name]] if is_sum else [name]
    return [count_of(kind, own, network) for own in names]


def count_of(kind: Kind, name: str, network: Network) -> Count:
    """Raises InputError for one that this network does not have."""
    if kind in ("free", "down"):
        count = Count(kind, known(name, network.station_names, "station"))
    elif kind == "set_up" and name in network.families and name not in network.class_names:
        count = Count(kind, network.families.index(name))
    else:
        count = Count(kind, _class(name, network))
    if reason := why_not(count, network):
        raise InputError(f"{kind}({name}) {reason}")
    return count


def why_not(count: Count, network: Network) -> str | None:
    """With the cure."""
    index, able = count.index, network.service_rates > 0
    match count.kind:
        case "waiting" if network.preemptive:
            return (
                "depends on the decision itself, where service can be interrupted; count all jobs"
            )
        case "set_up" if not any(
            network.families[index] in own for own in network.station_families
        ):
            return "is for a family that some station sets up for; add mean_setup_time, or drop it"
        case "slack" if not _has_due_date(network, index):
            return "is for a job with a target_wait or a target_lead_time; add one, or use waited"
        case "down" if not network.failure_rates[index]:
            return "is for a station with a mean_time_to_failure; drop it"
        case "free" if network.unlimited[index]:
            return "is unlimited; drop it"
        case "free" if network.preemptive and able[:, able[index]].sum() > able[index].sum():
            return (
                "depends on the decision itself, since service can be interrupted and the station "
                "shares a class; count the jobs of its classes"
            )
    return None


def _has_due_date(network: Network, j: int) -> bool:
    analysis = analysis_of(network)
    return bool(min(analysis.allowances[j], analysis.target_waits[j]) < math.inf)


def largest(count: Count, network: Network) -> float:
    match count.kind:
        case "jobs" | "waiting":
            return float(network.capacities[count.index])
        case "free" | "down":
            return float(network.servers[count.index])
        case "set_up":
            return float(np.sum(network.servers[~network.unlimited]))
    return INSTANTS - 1 if network.period else math.inf


def _class(name: str, network: Network) -> int:
    if name in network.products:
        step = quoted(network.class_names[network.products[name][0]])
        raise InputError(f"{quoted(name)} is a product; name one of its steps, such as {step}")
    if name not in network.class_names and name in network.place_names:
        raise InputError(f"{quoted(name)} is a junction, and holds no jobs; add up its classes")
    if name not in network.class_names and name in network.station_names:
        raise InputError(f"{quoted(name)} is a station; add up its classes, or write free({name})")
    return known(name, (*network.class_names, *network.products), "class")


def known(name: str, names: tuple[str, ...], noun: str) -> int:
    if name not in names:
        raise InputError(f"there is no {noun} {quoted(name)}; {suggest(name[:100], names)}")
    return names.index(name)
