"""Warnings about a spec that is valid, but probably not what its author meant."""

import itertools
import re
from fractions import Fraction

import numpy as np

from qnet.analysis.deadlock import CURE, in_words, possible_deadlock
from qnet.analysis.network import analysis_of
from qnet.arrays import Bools, Floats
from qnet.matrix import reachable
from qnet.model.holdings import holdings_of
from qnet.model.network import UNLIMITED, Network
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import quoted
from qnet.spec.tree import Scalar

_SLOW_DRIFT = 1e-3  # of the shorter gap, each time that two streams come round
_MOST_PACES = 20  # with which a stream is compared


def warn_of_likely_slips(document: Document, network: Network) -> None:
    _idle_stations(document, network)
    _empty_classes(document, network)
    _costs_never_paid(document, network)
    _shapes_never_used(document, network)
    _waits_that_never_happen(document, network)
    _targets_like_service_levels(document, network)
    _lead_times_never_taken(document, network)
    _ends_never_reached(document, network)
    _setups_never_made(document, network)
    _cheap_refusals(document, network)
    _flat_period(document, network)
    _drifting_streams(document, network)
    _small_capacities(document, network)
    _units_never_used(document, network)
    if cycle := possible_deadlock(network):
        cause = f"the network may deadlock, if {in_words(cycle)}"
        document.faults.warn(None, "may_deadlock", f"{cause}; if it does, {CURE}")


def _idle_stations(document: Document, network: Network) -> None:
    as_list = isinstance(document.data["stations"], list)
    for s in np.flatnonzero(network.skills.sum(axis=1) == 0):
        name = network.station_names[s]
        path: KeyPath = ("stations", int(s) if as_list else name)
        document.warn(
            path, "unused_key", f"station {quoted(name)} serves no class; give it one, or remove it"
        )


def _empty_classes(document: Document, network: Network) -> None:
    for j in np.flatnonzero(~analysis_of(network).reached):
        name = network.class_names[j]
        cure = "give it an arrival_rate, route jobs to it, or remove it"
        document.warn(
            ("classes", name), "unused_key", f"no job reaches class {quoted(name)}; {cure}"
        )


def _costs_never_paid(document: Document, network: Network) -> None:
    unpaid = {
        ("rejection_cost", "capacity or may_reject"): (_refusal_costs(network) > 0)
        & ~analysis_of(network).refusing
        & ~np.pad(np.isfinite(analysis_of(network).capacities), (0, len(network.junctions))),
        ("abandonment_cost", "abandonment_rate"): (network.abandonment_costs > 0)
        & (network.abandonment_rates == 0),
    }
    for (cost, needed), classes in unpaid.items():
        for j in np.flatnonzero(classes):
            path = ("classes", network.place_names[j], cost)
            complaint = f"{document.subject(path)} is never paid, as the class has no {needed}"
            document.warn(path, "unused_key", f"{complaint}; add that, or remove the cost")


def _refusal_costs(network: Network) -> Floats:
    """[places], as typed."""
    return np.append(network.rejection_costs, [each.rejection_cost for each in network.junctions])


def _setup_times(network: Network) -> Floats:
    """[J]: the longest."""
    return network.skills.with_values(network.longest_setups).max(axis=0)


def _shapes_never_used(document: Document, network: Network) -> None:
    rates = {
        ("arrival_distribution", "arrival_rate"): network.entry_rates,
        ("group_size", "arrival_rate"): network.entry_rates,
        ("setup_distribution", "mean_setup_time"): _setup_times(network),
        ("patience_distribution", "abandonment_rate"): network.abandonment_rates,
    }
    for (shape, needed), rate in rates.items():
        for path in _given(document, network, shape, rate == 0):
            complaint = f"{document.subject(path)} is never used, as the class has no {needed}"
            document.warn(path, "unused_key", f"{complaint}; add that, or remove it")


def _waits_that_never_happen(document: Document, network: Network) -> None:
    rates = {"waiting_cost": network.waiting_costs, "abandonment_rate": network.abandonment_rates}
    for key, rate in rates.items():
        for path in _given(
            document,
            network,
            key,
            analysis_of(network).never_waits & (rate > 0) & (not analysis_of(network).holds_back),
        ):
            cause = "an unlimited station serves the class, and so no job waits"
            document.warn(
                path, "unused_key", f"{document.subject(path)} has no effect, as {cause}; remove it"
            )


def _targets_like_service_levels(document: Document, network: Network) -> None:
    """Call centres write 80/20 for 80% within 20 seconds. Over 60, it is a change of unit."""
    for path in _given(document, network, "target_wait", np.isfinite(network.target_waits)):
        typed = node.text if isinstance(node := document.nodes[path], Scalar) else ""
        if level := re.fullmatch(r"([5-9][0-9]) */ *(?!60\b)([1-9][0-9]?|1[0-9]0)( *s\w*)?", typed):
            document.warn(
                path,
                "target_as_fraction",
                f"{document.subject(path)} is {quoted(typed)}, which is read as a fraction; if you "
                f"mean {level[1]}% within {level[2]} seconds, write just the time: {level[2]} s",
            )


def _lead_times_never_taken(document: Document, network: Network) -> None:
    """No job would miss such a target, so its level would pass for met."""
    if not (has_one := np.isfinite(network.target_lead_times)).any():
        return
    analysis = analysis_of(network)
    entries, paths = analysis.entry_rates @ analysis.behind > 0, analysis.paths
    taken = reachable(entries, paths.where(~has_one[paths.rows]))
    for path in _given(document, network, "target_lead_time", analysis.reached & ~taken):
        document.warn(
            path,
            "unused_key",
            f"{document.subject(path)} has no effect, as every job keeps the target of an earlier "
            "class; remove one of them",
        )


def _ends_never_reached(document: Document, network: Network) -> None:
    for j, ends in enumerate(network.lead_time_ends):
        if not ends:
            continue
        ahead = analysis_of(network).reach_from(np.arange(network.n_classes) == j)
        for name in (network.class_names[k] for k in ends if not ahead[k]):
            path = "classes", network.class_names[j], "lead_time_ends"
            cause = f"names {quoted(name)}, to which its jobs never go on"
            document.warn(path, "unused_key", f"{document.subject(path)} {cause}; correct it")


def _given(document: Document, network: Network, key: str, classes: Bools) -> list[KeyPath]:
    """The places where any of these classes has the key."""
    names = network.place_names
    paths = (("classes", names[j], key) for j in np.flatnonzero(classes))
    return [path for path in paths if path in document.lines]


def _setups_never_made(document: Document, network: Network) -> None:
    switches = np.array([bool(families) for families in network.station_families])
    never = switches @ network.skills == 0
    asked = {
        "mean_setup_time": _setup_times(network) > 0,
        "setup_cost": network.setup_costs > 0,
    }
    for key, classes in asked.items():
        for path in _given(document, network, key, classes & never):
            cause = "no station of the class serves another family"
            cure = "if every job needs a set-up, add that to its service"
            document.warn(
                path, "unused_key", f"{document.subject(path)} has no effect, as {cause}; {cure}"
            )
    for path in _given(document, network, "batch_size", network.batch_sizes > network.capacities):
        cause = "is above the class's capacity, which counts the jobs in service too"
        document.warn(
            path,
            "unused_key",
            f"{document.subject(path)} {cause}; raise that, or no batch is ever full",
        )


def _cheap_refusals(document: Document, network: Network) -> None:
    for path in _given(
        document,
        network,
        "rejection_cost",
        analysis_of(network).refusing & (_refusal_costs(network) == 0),
    ):
        cause = "may reject at no cost, so the best policy refuses every job"
        document.warn(path, "free_refusal", f"{document.subject(path[:2])} {cause}; give it one")
    for p, junction in enumerate(network.junctions, network.n_classes):
        behind = list(network.classes_behind(p))
        cheaper = network.rejection_costs[behind].min() < junction.rejection_cost
        if cheaper and np.isfinite(network.capacities[behind]).all():
            document.warn(
                ("classes", junction.name, "rejection_cost"),
                "free_refusal",
                f"when all destinations of {quoted(junction.name)} are full, a job may be lost at "
                "one of them, at its lower rejection_cost; give them the junction's",
            )


def _flat_period(document: Document, network: Network) -> None:
    if network.period and len(network.period.breakpoints) == 1 and not network.period.demand_cv:
        document.warn(
            ("period",),
            "unused_key",
            "nothing changes over the period, which only makes the work slower; give an "
            "arrival_rate or servers as a list, or remove the period "
            "unless a rule file tests the time",
        )


def _drifting_streams(document: Document, network: Network) -> None:
    """Every chain starts with them in step, so no interval shows what a slow drift would bring."""
    paces = {"the period": 1 / network.period.length} if network.period else {}
    for j in np.flatnonzero(network.entry_rates):
        if network.arrival_distributions[j].cv > 0:
            continue
        name, rate = network.place_names[j], network.entry_rates[j]
        for other, pace in itertools.islice(paces.items(), _MOST_PACES):
            ratio = max(rate / pace, pace / rate)
            near = Fraction(ratio).limit_denominator(12)
            if 1e-12 * ratio < abs(ratio - near) < _SLOW_DRIFT / near.denominator:
                document.warn(
                    ("classes", name, "arrival_rate"),
                    "drifting_streams",
                    f"the fixed arrivals of class {quoted(name)} are nearly in step with {other} "
                    f"({ratio:.10g} to 1), and drift so slowly that simulated figures may be far "
                    "outside their intervals; write the rates as exact fractions, such as 1/3",
                )
                break
        paces[f"those of class {quoted(name)}"] = rate


def _small_capacities(document: Document, network: Network) -> None:
    """Many tools count only the waiting places. Slower stations may be meant just for overflow."""
    rates = network.services
    fastest = network.skills.where(rates.values == rates.max(axis=0)[rates.columns])
    servers = (network.servers @ fastest).astype(np.int64)
    for j in np.flatnonzero((network.capacities < servers) & (servers < UNLIMITED)):
        path, capacity = ("classes", network.class_names[j], "capacity"), int(network.capacities[j])
        document.warn(
            path,
            "small_capacity",
            f"{document.subject(path)} is {capacity}, below its {servers[j]} servers; capacity "
            "counts the jobs in service as well as those that wait, so if you mean "
            f"{capacity} waiting place{'s' * (capacity > 1)}, write {capacity + servers[j]}",
        )


def _units_never_used(document: Document, network: Network) -> None:
    for r, each in enumerate(network.resources):
        arriving, _, serving, *_ = holdings_of(network)
        idle = {
            "through": [j for j in each.through if r not in serving[j]],
            "until": [j for j in each.until if r not in arriving[j][-1]],
        }
        for key, classes in ((key, classes) for key, classes in idle.items() if classes):
            path = "resources", each.name, key
            cause = f"names {quoted(network.class_names[classes[0]])}, where no job has a unit"
            document.warn(path, "unused_key", f"{document.subject(path)} {cause}; correct it")
