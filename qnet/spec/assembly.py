"""From a validated document to a network, with the checks that a schema cannot express."""

from statistics import fmean
from typing import Any

import numpy as np

from qnet.arrays import Bools, Floats
from qnet.errors import suggest
from qnet.matrix import Sparse
from qnet.model.distributions import Distribution
from qnet.model.network import Network
from qnet.spec.combinations import check_plant
from qnet.spec.distributions import distribution_at
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import listed, quoted
from qnet.spec.groups import group_sizes
from qnet.spec.junctions import as_junctions, even_splits, junctions_in
from qnet.spec.machines import check_sizes, machine_fields
from qnet.spec.plants import plant_fields, plant_keys
from qnet.spec.products import Routes
from qnet.spec.routing import routing_matrix
from qnet.spec.schedules import Entries, arrival_lists, period_of, server_lists
from qnet.spec.sources import with_release_rates
from qnet.spec.targets import target_fields


def assemble(document: Document, routes: Routes, default_name: str) -> Network:
    """Raises every fault found so far, in the document or here."""
    data = document.data or {}
    stations, given = _entries(data.get("stations")), _entries(data.get("classes"))
    if not given:
        document.faults.raise_any()
    junctions, names = junctions_in(document, given), list(given)
    classes = {name: entry for name, entry in given.items() if name not in junctions}
    places = classes | {name: given[name] for name in junctions}
    service_rates = _service_rates(document, classes, list(stations))
    routing = routing_matrix(
        document, names, _may_arrive(given), even_splits(junctions), routes.onward
    )
    if not _may_arrive(given).any():
        choice = listed([quoted(name) for name in names])
        document.refuse(("classes",), f"no jobs arrive; give an arrival_rate to any of {choice}")
    period = period_of(document, places, stations)
    distributions: dict[str, Any] = {
        f"{time}_distributions": _distributions(document, classes, f"{time}_distribution")
        for time in ("service", "patience", "setup")
    }
    arrival_distributions = _distributions(document, places, "arrival_distribution")
    machines = machine_fields(document, classes, stations, service_rates) if stations else {}
    targets, groups = target_fields(document, classes), group_sizes(document, places)
    plant = plant_fields(document, classes, stations, routes)
    document.faults.raise_any()
    numbers = {name: place for place, name in enumerate(places)}
    order, n = np.array([numbers[name] for name in names]), len(classes)
    routing = routing.where(order[routing.rows] < n)
    network = Network(
        name=data.get("name") or default_name,
        class_names=tuple(classes),
        station_names=tuple(stations),
        servers=np.array([max(shifts) for shifts in server_lists(stations)]),
        entry_rates=np.array([fmean(rates) for rates in arrival_lists(places)]),
        services=service_rates,
        routes=Sparse.of(
            order[routing.rows], order[routing.columns], routing.values, (n, len(places))
        ),
        holding_costs=_column(classes, "holding_cost", 1),
        capacities=_column(classes, "capacity", np.inf),
        rejection_costs=_column(classes, "rejection_cost", 0),
        abandonment_rates=_column(classes, "abandonment_rate", 0),
        abandonment_costs=_column(classes, "abandonment_cost", 0),
        quadratic=data.get("cost") == "quadratic",
        preemptive=data.get("preemptive", not plant_keys(document)),
        idling=data.get("idling", False),
        description=data.get("description") or None,
        time_unit=data.get("time_unit") or None,
        waiting_costs=_column(classes, "waiting_cost", 0),
        arrival_distributions=arrival_distributions,
        period=period,
        may_reject=_column(classes, "may_reject", False) > 0,
        junctions=as_junctions(junctions, places, numbers),
        group_sizes=groups,
        products={p: tuple(numbers[name] for name in own) for p, own in routes.steps.items()},
        **distributions,
        **machines,
        **targets,
        **plant,
    )
    check_plant(document, network)
    check_sizes(document, network)
    return with_release_rates(document, network)


def subject(path: KeyPath) -> str:
    """What a message calls the value at this path of a spec."""
    match path:
        case ("products", str(name), "route", int(position)):
            return f'step {position + 1} of product "{name}"'
        case ("products", str(name), *inner):
            in_step = inner[:1] == ["route"] and len(inner) > 1
            owner = subject(path[:4]) if in_step else f'product "{name}"'
            return subject(("classes", "", *inner[2 * in_step :])).replace('class ""', owner)
        case ("resources", str(name), *inner):
            return "".join(f'"{key}" of ' for key in inner[:1]) + f'resource "{name}"'
        case ("stations", _, "maintenance", int(), key):
            return f"{key} in {subject(path[:4])}"
        case ("classes" | "stations" as kind, str(name)):
            return f'{"class" if kind == "classes" else "station"} "{name}"'
        case ("classes" | "stations", str(), key):
            return f"{key} of {subject(path[:2])}"
        case ("classes", _, "rework", key):
            return f"{key} in {subject(path[:3])}"
        case ("classes", _, "group_size", size):
            return f"the probability of {size} in {subject(path[:3])}"
        case ("stations", _, "setup_times", last, *following):
            pair = "".join(f' to "{family}"' for family in following)
            return f'{subject(path[:3])} from "{last}"{pair}'
        case ("classes" | "stations", str(), *_, int(position)):
            return f"entry {position + 1} of {subject(path[:-1])}"
        case ("classes" | "stations", _, str(distribution), key) if distribution.endswith(
            "_distribution"
        ):
            return f"{key} in {subject(path[:3])}"
        case ("classes", _, _, station):
            return f'{subject(path[:3])} at station "{station}"'
        case ("stations", int(position)):
            return f"entry {position + 1} of stations"
        case ("routing", int(row)):
            return f"row {row + 1} of routing"
        case ("routing", int(row), int(column)):
            return f"row {row + 1}, column {column + 1} of routing"
        case ("routing", source):
            return f'routing from "{source}"'
        case ("routing", source, target):
            return f'routing from "{source}" to "{target}"'
    return str(path[-1]) if path else "the spec"


def _entries(given: list[Any] | dict[str, Any] | None) -> Entries:
    if isinstance(given, list):
        return {name: {} for name in given if name is not None}
    return {name: entry or {} for name, entry in (given or {}).items()}


def _column(entries: Entries, key: str, default: float) -> Floats:
    values = [entry.get(key, default) for entry in entries.values()]
    return np.array([np.inf if value == "unlimited" else value for value in values], np.float64)


def _distributions(document: Document, classes: Entries, key: str) -> tuple[Distribution, ...]:
    return tuple(
        distribution_at(document, ("classes", name, key), entry.get(key))
        for name, entry in classes.items()
    )


def _service_rates(document: Document, classes: Entries, stations: list[str]) -> Sparse:
    index = {name: s for s, name in enumerate(stations)}
    names_known = not any(p[:1] == ("stations",) and len(p) < 3 for p in document.faulty)
    rates = []
    for j, (name, entry) in enumerate(classes.items()):
        key = "mean_service_time" if "mean_service_time" in entry else "service_rate"
        services = _services(name, entry, key)
        if services and all(value == 0 for _, value, _ in services):
            cure = "give it a service_rate above 0 at some station"
            document.refuse(
                ("classes", name, key), f"no station serves class {quoted(name)}; {cure}"
            )
        for station, value, path in services:
            if station in index and value is not None:
                rates.append((index[station], j, value if key == "service_rate" else 1 / value))
            elif station not in index and stations and names_known:
                complaint = f"class {quoted(name)} names {quoted(station)}, which is not a station"
                document.refuse(path, f"{complaint}; {suggest(station, stations)}")
    return Sparse.of_entries(rates, (len(stations), len(classes)))


def _services(name: str, entry: dict[str, Any], key: str) -> list[tuple[str, Any, KeyPath]]:
    """Each station that serves the class, with its number and where the station is named."""
    given = entry.get(key)
    if isinstance(given, dict):
        return [(at, value, ("classes", name, key, at)) for at, value in given.items()]
    if entry.get("station") is None:
        return []
    return [(entry["station"], given, ("classes", name, "station"))]


def _may_arrive(classes: Entries) -> Bools:
    """A value that could not be read, or that has a misspelt key, may be a missing rate."""
    return np.array(
        [
            not entry or None in entry.values() or any(rate != 0 for rate in rates)
            for entry, rates in zip(classes.values(), arrival_lists(classes), strict=True)
        ]
    )
