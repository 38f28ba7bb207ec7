"""A spec's set-ups, batches and failures, with the checks that a schema cannot express."""

from typing import Any

import numpy as np

from qnet.errors import suggest
from qnet.matrix import Sparse
from qnet.model.features.batches import count_outcomes
from qnet.model.network import Network
from qnet.spec.distributions import distribution_at
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import listed, quoted
from qnet.spec.limits import MAX_BATCH_OUTCOMES, MAX_FAMILIES, MAX_MODES
from qnet.spec.schedules import Entries

_FAILURE, _REPAIR = "mean_time_to_failure", "mean_time_to_repair"


def machine_fields(
    document: Document, classes: Entries, stations: Entries, services: Sparse
) -> dict[str, Any]:
    """Those of a Network. They mean nothing if a fault was found."""
    names, times = list(stations), np.zeros(len(services))
    numbers = services.with_values(np.arange(len(services))).T
    for j, (name, entry) in enumerate(classes.items()):
        serving = [names[s] for s in numbers.row(j)]
        unlimited = [s for s in serving if stations[s].get("servers") == "unlimited"]
        _check_class(document, name, entry, unlimited)
        _check_least_batch(document, name, entry)
        times[numbers.row_values(j).astype(int)] = _setup_times(document, name, entry, serving)
    for name, entry in stations.items():
        _check_station(document, name, entry)
    families = tuple(
        entry.get("family") or entry.get("batch_family") or name for name, entry in classes.items()
    )
    changeovers = {
        s: _changeovers(document, name, entry, [families[j] for j in services.row(s)])
        for s, (name, entry) in enumerate(stations.items())
        if entry.get("setup_times")
    }
    return {
        "batch_sizes": np.array([entry.get("batch_size") or 1 for entry in classes.values()]),
        "least_batches": np.array([entry.get("min_batch") or 1 for entry in classes.values()]),
        "families": families,
        "changeovers": changeovers,
        "setup_times": times,
        "setup_costs": np.array([entry.get("setup_cost") or 0 for entry in classes.values()]),
        "failure_rates": np.array([1 / (e.get(_FAILURE) or np.inf) for e in stations.values()]),
        "repair_times": np.array([entry.get(_REPAIR) or 0 for entry in stations.values()]),
        "repair_distributions": tuple(
            distribution_at(document, ("stations", name, key), entry.get(key))
            for name, entry in stations.items()
            for key in ["repair_distribution"]
        ),
    }


def check_sizes(document: Document, network: Network) -> None:
    """Each size of batch, each family and each way to divide a batch is a row of the table."""
    shared = network.sharing_batches
    sizes = np.where(np.isin(range(network.n_classes), list(shared)), 1, network.largest_batches)
    for j in np.flatnonzero(sizes > 1).tolist():
        if (count := count_outcomes(network, j)) > MAX_BATCH_OUTCOMES:
            path: KeyPath = "classes", network.class_names[j], "batch_size"
            document.refuse(
                path,
                f"the batches of {document.subject(path[:2])} can divide among its routes in "
                f"{count:,} ways, past the limit of {MAX_BATCH_OUTCOMES:,}; count several items as "
                "one job, or route them all to a class at an unlimited station, and on from there",
            )
    for s, families in enumerate(network.station_families):
        modes = len(families) * sizes[network.skills.row(s)].sum()
        if len(families) > MAX_FAMILIES or modes > MAX_MODES:
            name = network.class_names[next(iter(families.values()))[0]]
            document.refuse(
                ("classes", name),
                f"station {quoted(network.station_names[s])} has {len(families)} families, and "
                f"{modes:,.0f} ways to start, past the limit of {MAX_FAMILIES} or {MAX_MODES:,}; "
                "give classes that need no set-up between them one family",
            )
    document.faults.raise_any()


def _check_class(
    document: Document, name: str, entry: dict[str, Any], unlimited: list[str]
) -> None:
    times = entry.get("mean_setup_time")
    used = {
        "mean_setup_time": any(times.values()) if isinstance(times, dict) else times,
        "setup_cost": entry.get("setup_cost"),
        "batch_size": (entry.get("batch_size") or 1) > 1,
    }
    for key in (key for key, is_used in used.items() if is_used):
        path, what = ("classes", name, key), "a batch" if key == "batch_size" else "a set-up"
        if document.data.get("preemptive", True):
            refuse_preemption(document, path, what)
        elif there := [
            s for s in unlimited if not isinstance(entry[key], dict) or entry[key].get(s)
        ]:
            cause = f"station {quoted(there[0])} is unlimited, so each job has a server of its own"
            cure = "give the station a number of servers, or remove it"
            document.refuse(path, f"{document.subject(path)} cannot apply, as {cause}; {cure}")


def refuse_preemption(document: Document, path: KeyPath, what: str) -> None:
    cure = 'add "preemptive: false" at the top level'
    if "preemptive" in document.data:
        cure = 'write "preemptive: false", or remove it'
    cause = f"needs service that is never interrupted, since {what} cannot be taken back"
    document.refuse(path, f"{document.subject(path)} {cause}; {cure}")


def refuse_at_unlimited(document: Document, path: KeyPath) -> None:
    cause = "its servers are unlimited; give it a number of them, or remove this"
    document.refuse(path, f"{document.subject(path)} cannot apply, as {cause}")


def _changeovers(
    document: Document, name: str, entry: dict[str, Any], families: list[str]
) -> dict[tuple[str, str], float]:
    """`families` are those of the station's classes."""
    path, times = ("stations", name, "setup_times"), dict[tuple[str, str], float]()
    if document.data.get("preemptive", True):
        refuse_preemption(document, path, "a set-up")
    elif entry.get("servers") == "unlimited":
        refuse_at_unlimited(document, path)
    for last, row in entry["setup_times"].items():
        for place in [(*path, last), *((*path, last, family) for family in row or ())]:
            if (family := str(place[-1])) not in families and document.sound("classes"):
                complaint = f"names {quoted(family)}, which is no family of a class that it serves"
                cure = suggest(family, dict.fromkeys(families)) if families else "remove it"
                document.refuse(place, f"{document.subject(path)} {complaint}; {cure}")
        if row and row.get(last):
            cause = "but a family needs no set-up after itself; add that time to the service"
            document.refuse(
                (*path, last, last), f"{document.subject((*path, last, last))} is given, {cause}"
            )
        times |= {(last, family): time or 0.0 for family, time in (row or {}).items()}
    return times


def _check_least_batch(document: Document, name: str, entry: dict[str, Any]) -> None:
    least, path = entry.get("min_batch") or 1, ("classes", name, "min_batch")
    for key, most in (
        ("batch_size", entry.get("batch_size", 1)),
        ("capacity", entry.get("capacity")),
    ):
        if isinstance(most, int) and least > most:
            above = f"above its {key} of {most}" if key in entry else f"but it has no {key}"
            document.refuse(
                path,
                f"{document.subject(path)} is {least}, {above}, so no batch could ever start; "
                f"lower it, or give a {key} of at least {least}",
            )


def _check_station(document: Document, name: str, entry: dict[str, Any]) -> None:
    meanings = {_FAILURE: "for which a server is up", _REPAIR: "for which a failed server is down"}
    given = [key for key in (_FAILURE, _REPAIR, "repair_distribution") if key in entry]
    if not given or not document.sound("stations", name):
        return
    path = "stations", name, given[0]
    if entry.get("servers") == "unlimited":
        refuse_at_unlimited(document, path)
    elif missing := [key for key in meanings if key not in entry]:
        cure = f"add that, the mean time {meanings[missing[0]]}, or remove this"
        document.refuse(
            path, f"{document.subject(path[:2])} has {given[0]} but no {missing[0]}; {cure}"
        )


def _setup_times(
    document: Document, name: str, entry: dict[str, Any], serving: list[str]
) -> list[float]:
    """At each station that serves the class. A number is for all of them."""
    given = entry.get("mean_setup_time") or 0.0
    if not isinstance(given, dict):
        return [given] * len(serving)
    for station in (station for station in given if serving and station not in serving):
        path = "classes", name, "mean_setup_time", station
        complaint = f"names {quoted(station)}, which does not serve the class"
        cure = f"choose from {listed([quoted(each) for each in serving])}"
        document.refuse(path, f"{document.subject(path[:3])} {complaint}; {cure}")
    return [given.get(station) or 0.0 for station in serving]
