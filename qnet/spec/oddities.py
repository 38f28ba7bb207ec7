"""Warnings about a spec that is valid, but probably not what its author meant."""

import numpy as np

from qnet.model.network import UNLIMITED, Network
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import named, quoted
from qnet.spec.routing import reachable


def warn_of_oddities(document: Document, network: Network) -> None:
    _idle_stations(document, network)
    _empty_classes(document, network)
    _costs_never_paid(document, network)
    _small_capacities(document, network)
    _unchosen_preemption(document, network)


def _idle_stations(document: Document, network: Network) -> None:
    as_list = isinstance(document.data["stations"], list)
    for s in np.flatnonzero(~network.service_rates.any(axis=1)):
        name = network.station_names[s]
        path: KeyPath = ("stations", int(s) if as_list else name)
        document.warn(path, f"station {quoted(name)} serves no class; give it one, or remove it")


def _empty_classes(document: Document, network: Network) -> None:
    for j in np.flatnonzero(~reachable(network.arrival_rates > 0, network.routing > 0)):
        name = network.class_names[j]
        cure = "give it an arrival_rate, route jobs to it, or remove it"
        document.warn(("classes", name), f"no job reaches class {quoted(name)}; {cure}")


def _costs_never_paid(document: Document, network: Network) -> None:
    unpaid = {
        ("rejection_cost", "capacity"): (network.rejection_costs > 0)
        & np.isinf(network.capacities),
        ("abandonment_cost", "abandonment_rate"): (network.abandonment_costs > 0)
        & (network.abandonment_rates == 0),
    }
    for (cost, needed), classes in unpaid.items():
        for j in np.flatnonzero(classes):
            path = ("classes", network.class_names[j], cost)
            complaint = f"{document.subject(path)} is never paid, as the class has no {needed}"
            document.warn(path, f"{complaint}; add that, or remove the cost")


def _small_capacities(document: Document, network: Network) -> None:
    """Many tools count only the waiting places. Slower stations may be meant just for overflow."""
    servers = network.servers @ (network.service_rates == network.service_rates.max(axis=0))
    for j in np.flatnonzero((network.capacities < servers) & (servers < UNLIMITED)):
        path, capacity = ("classes", network.class_names[j], "capacity"), int(network.capacities[j])
        document.warn(
            path,
            f"{document.subject(path)} is {capacity}, below its {servers[j]} servers; capacity "
            "counts the jobs in service as well as those that wait, so if you mean "
            f"{capacity} waiting place{'s' * (capacity > 1)}, write {capacity + servers[j]}",
        )


def _unchosen_preemption(document: Document, network: Network) -> None:
    """It matters where a server could leave a job: for another, to another server, or to rest."""
    reached = reachable(network.arrival_rates > 0, network.routing > 0)
    able = (network.service_rates > 0) & reached
    slower = able & (network.service_rates < network.service_rates.max(axis=0))
    chooses = (able.sum(axis=1) > (0 if network.idling else 1)) | slower.any(axis=1)
    if "preemptive" not in document.data and chooses.any():
        stations = named("station", [network.station_names[s] for s in np.flatnonzero(chooses)])
        document.faults.warn(
            None,
            f"service at {stations} can be interrupted, as the spec does not say otherwise; add "
            '"preemptive: false" if a job keeps its server to the end, or else "preemptive: true"',
        )
