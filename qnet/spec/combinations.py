"""Refuse buffers, resources and shared batches that cannot work, or that the table cannot state."""

import math

import numpy as np

from qnet.model.features.routing import routes_from
from qnet.model.holdings import holdings_of
from qnet.model.network import Network
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import named, quoted
from qnet.spec.limits import MAX_BATCH_OUTCOMES, MAX_INITIAL_JOBS

_VIA_A_STEP = "put a class at an unlimited station between the two"


def check_plant(document: Document, network: Network) -> None:
    _check_buffers(document, network)
    _check_sources(document, network)
    for classes in network.batch_families:
        _check_family(document, network, classes)
    if network.resources:
        _check_resources(document, network)
    _check_initial_jobs(document, network)
    document.faults.raise_any()


def _refuse(document: Document, network: Network, j: int, key: str, cause: str, cure: str) -> None:
    path = "classes", network.place_names[j], key
    document.refuse(path, f"{document.subject(path)} {cause}; {cure}")


def _check_buffers(document: Document, network: Network) -> None:
    for j, s in network.buffer_of.items():
        path, name = ("stations", network.station_names[s], "buffer"), network.class_names[j]
        if len(network.skills.T.row(j)) > 1:
            cause = f"other stations serve class {quoted(name)} too, so it has no one place to wait"
            cure = "give each station a class of its own, and join them with send_to"
            document.refuse(path, f"{document.subject(path)} cannot apply, as {cause}; {cure}")
        places = network.buffers[s] + network.servers[s]
        if network.least_batches[j] > places and j not in network.sources:
            cause = f"is above the {places:.0f} places at its station, so no batch could ever start"
            _refuse(document, network, j, "min_batch", cause, "lower it, or enlarge the buffer")
    shared = network.sharing_batches
    for s, j in zip(*network.activities, strict=True) if network.buffer_of else ():
        onward = [place for place, _ in routes_from(network, j) if place is not None]
        blocking = [place for place in onward if network.awaited(s, place)]
        if blocking and j in shared:
            _refuse(document, network, j, "batch_family", "cannot feed a buffer", _VIA_A_STEP)
        elif len(blocking) > 1 and network.largest_batches[j] > 1:
            _refuse(document, network, j, "batch_size", "cannot feed several buffers", _VIA_A_STEP)
        chosen = (p for p in onward if p >= network.n_classes or network.may_reject[p])
        if network.delays[j] and any(
            k in network.buffer_of for p in chosen for k in network.classes_behind(p)
        ):
            cause = (
                "cannot lead to a buffer through send_to or may_reject, as it needs its place first"
            )
            _refuse(
                document,
                network,
                j,
                "delay",
                cause,
                "make the delay a class at an unlimited station",
            )


def _check_sources(document: Document, network: Network) -> None:
    for j in range(network.n_classes, network.n_places):
        if document.data["classes"][network.place_names[j]].get("arrival_rate") == "unlimited":
            _refuse(
                document,
                network,
                j,
                "arrival_rate",
                "cannot be unlimited, as it has no service",
                "give that to each of its destinations",
            )
    for j in network.sources:
        entry = document.data["classes"][network.class_names[j]]
        for key in ("arrival_distribution", "group_size", "capacity", "may_reject", "batch_family"):
            if entry.get(key) not in (None, False, "unlimited"):
                cause = "cannot apply, as a job is always at hand there and does not arrive"
                _refuse(document, network, j, key, cause, "remove it")


def _check_family(document: Document, network: Network, classes: tuple[int, ...]) -> None:
    def service(j: int) -> dict[str, object]:
        return {
            "station": network.services.T.row(j).tolist(),
            "mean service time": network.services.T.row_values(j).astype(np.float32).tolist(),
            "service_distribution": network.service_distributions[j],
            "batch_size": network.batch_sizes[j],
            "min_batch": network.least_batches[j],
            "family": network.families[j],
        }

    first = service(classes[0])
    for j in classes:
        if differing := [key for key, own in service(j).items() if own != first[key]]:
            other = quoted(network.class_names[classes[0]])
            cause = f"is that of {other}, but their {differing[0]} differs"
            _refuse(document, network, j, "batch_family", cause, "make it the same, or part them")
        elif network.batch_sizes[j] == 1:
            _refuse(
                document,
                network,
                j,
                "batch_family",
                "has no batch to share",
                "add a batch_size, or remove it",
            )
        elif any(j in each.taken for each in network.resources):
            _refuse(
                document,
                network,
                j,
                "batch_family",
                "cannot apply where a resource is taken",
                "take the unit at an earlier class",
            )


def _check_resources(document: Document, network: Network) -> None:
    arriving, taken, *_, reached = holdings_of(network)
    alone = sorted(set(range(network.n_classes)).difference(*network.batch_families))
    for r, each in enumerate(network.resources):
        path: KeyPath = "resources", each.name
        subject = document.subject(path)
        if not any(j in reached for j in each.taken):
            cause = "can never be taken, as no job reaches a class in its from"
            document.refuse((*path, "from"), f"{subject} {cause}; name a class that jobs come to")
        if both := [network.class_names[j] for j in each.taken if j in each.until]:
            cause = f"has {quoted(both[0])} in from and in until, so no unit would be held there"
            document.refuse(
                (*path, "until"), f"{subject} {cause}; to hold it for that service, write through"
            )
        for j in (
            j
            for j in each.taken
            if r not in arriving[j][0] and network.least_batches[j] > each.units
        ):
            name = quoted(network.class_names[j])
            cause = f"can never be taken at {name}, where each job of a batch needs a unit"
            document.refuse(
                (*path, "units"), f"{subject} {cause}; give it at least that class's min_batch"
            )
        for j in (
            j for j in alone if r in arriving[j][0] and network.least_batches[j] > each.units
        ):
            cause = f"is above the units of {subject}, of which each of its jobs holds one"
            _refuse(document, network, j, "min_batch", cause, "lower it, or add units")
        mixed = (
            p
            for p, ways in enumerate(arriving)
            if r not in taken[p] and len({r in held for held in ways}) > 1
        )
        if (place := next(mixed, None)) is not None:
            name = quoted(network.place_names[place])
            cause = f"jobs reach {name} both with and without a unit of {subject}"
            cure = "make it two classes, give the unit back before it, or add it to from"
            return document.refuse(path, f"{cause}; {cure}")
    for j in range(network.n_classes):
        _check_taker(document, network, j)
    return None


def _check_taker(document: Document, network: Network, j: int) -> None:
    ways, lacking = holdings_of(network).arriving[j], holdings_of(network).taken[j]
    if network.largest_batches[j] ** (1 + len(lacking - ways[0])) > 2 * MAX_BATCH_OUTCOMES:
        _refuse(
            document,
            network,
            j,
            "batch_size",
            "is too large for a class that takes units",
            "count several items as one job",
        )
    if len(ways) == 1:
        return
    cause, cure = (
        "jobs come to it both with and without their units",
        "send the two to classes of their own",
    )
    used = {
        "abandonment_rate": network.abandonment_rates[j],
        "batch_size": network.largest_batches[j] > 1,
        "may_reject": network.may_reject[j],
    }
    for key in (key for key, is_used in used.items() if is_used):
        _refuse(document, network, j, key, f"cannot apply, as {cause}", cure)
    if len(ways) > 2 or not ways[0] < ways[1]:
        path = "classes", network.class_names[j]
        document.refuse(
            path,
            f"jobs come to {document.subject(path)} with too many different sets of units; {cure}",
        )


def _check_initial_jobs(document: Document, network: Network) -> None:
    if not (jobs := network.initial_jobs).any():
        return
    every, arriving = range(network.n_classes), holdings_of(network).arriving
    limits = [([j], network.capacities[j], "its capacity") for j in np.flatnonzero(jobs).tolist()]
    for s, name in enumerate(network.station_names):
        places = network.buffers[s] + network.servers[s]
        limits.append((network.skills.row(s).tolist(), places, f"the places at {quoted(name)}"))
    for r, each in enumerate(network.resources):
        limits.append(
            (
                [j for j in every if r in arriving[j][0]],
                each.units,
                f"the units of {quoted(each.name)}",
            )
        )
    for classes, most, what in [*limits, (list(every), MAX_INITIAL_JOBS, "the limit")]:
        if most < math.inf and (total := jobs[classes].sum()) > most:
            own = [network.class_names[j] for j in classes if jobs[j]]
            cause = f"the initial jobs of {named('class', own)} are {total:,.0f}"
            cause += f", above {what} ({most:,.0f})"
            document.refuse(("classes", own[0], "initial_jobs"), f"{cause}; give fewer")
