"""A spec's buffers, resources, delays, sources, rewards, maintenance and shared batches."""

from typing import Any

import numpy as np

from qnet.errors import suggest
from qnet.model.network import Maintenance, Resource
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import quoted
from qnet.spec.machines import refuse_at_unlimited, refuse_preemption
from qnet.spec.products import Routes
from qnet.spec.schedules import Entries


def plant_fields(
    document: Document, classes: Entries, stations: Entries, routes: Routes
) -> dict[str, Any]:
    """Those of a Network. They mean nothing if a fault was found."""
    _check_preemption(document)
    for name, entry in stations.items():
        for key in ("buffer", "maintenance") if entry.get("servers") == "unlimited" else ():
            if entry.get(key) not in (None, "unlimited", []):
                refuse_at_unlimited(document, ("stations", name, key))

    def column(key: str) -> Any:
        return np.array([entry.get(key) or 0 for entry in classes.values()], np.float64)

    buffers = (entry.get("buffer") for entry in stations.values())
    plans = {s: _plans(document, name, entry) for s, (name, entry) in enumerate(stations.items())}
    families: dict[str, list[int]] = {}
    for j, entry in enumerate(classes.values()):
        if entry.get("batch_family"):
            families.setdefault(entry["batch_family"], []).append(j)
    given, numbers = (
        document.data.get("resources") or {},
        {name: j for j, name in enumerate(classes)},
    )
    return {
        "buffers": np.array([np.inf if size in (None, "unlimited") else size for size in buffers]),
        "resources": tuple(
            _resource(document, name, own or {}, numbers, routes) for name, own in given.items()
        ),
        "delays": column("delay"),
        "sources": tuple(
            j for j, own in enumerate(classes.values()) if own.get("arrival_rate") == "unlimited"
        ),
        "rewards": column("reward"),
        "exit_rewards": np.array([routes.rewards.get(name, 0.0) for name in classes]),
        "maintenance": {s: own for s, own in plans.items() if own},
        "batch_families": tuple(tuple(own) for own in families.values() if len(own) > 1),
        "initial_jobs": column("initial_jobs"),
    }


def plant_keys(document: Document) -> dict[KeyPath, str]:
    """Those that rule preemption out, each with what could not be taken back."""
    data, found = document.data, dict[KeyPath, str]()
    stations = data.get("stations") if isinstance(data.get("stations"), dict) else {}
    for name, entry in ((name, entry or {}) for name, entry in stations.items()):
        if isinstance(entry.get("buffer"), int):
            found["stations", name, "buffer"] = "a server's place"
        if entry.get("maintenance"):
            found["stations", name, "maintenance"] = "the job in hand"
    for name, entry in ((name, entry or {}) for name, entry in data["classes"].items()):
        if entry.get("delay"):
            found["classes", name, "delay"] = "a job on its way"
        if entry.get("arrival_rate") == "unlimited":
            found["classes", name, "arrival_rate"] = "a job's release"
    return found | {("resources", name): "a unit" for name in data.get("resources") or ()}


def _check_preemption(document: Document) -> None:
    """Buffers and resources must say so. With the others, it is enough not to ask for it."""
    said = document.data.get("preemptive")
    for path, what in plant_keys(document).items():
        if said or (
            "preemptive" not in document.data and (path[0] == "resources" or path[-1] == "buffer")
        ):
            return refuse_preemption(document, path, what)
    return None


def _plans(document: Document, station: str, entry: dict[str, Any]) -> tuple[Maintenance, ...]:
    plans = []
    for n, own in enumerate(entry.get("maintenance") or ()):
        if not document.sound(*(path := ("stations", station, "maintenance", n))):
            continue
        if ("every" in own) == ("after_jobs" in own):
            cure = 'give either "every", a time, or "after_jobs"; for both, list two stops'
            document.refuse(path, f"{document.subject(path)} must say when it is due; {cure}")
        plans.append(Maintenance(**own))
    if sum(plan.takes / plan.every for plan in plans if plan.every) >= 1:
        where = "stations", station, "maintenance"
        cure = 'check the units of "takes" and "every"'
        document.refuse(where, f"{document.subject(where)} takes all of the time; {cure}")
    return tuple(plans)


def _resource(
    document: Document, name: str, entry: dict[str, Any], numbers: dict[str, int], routes: Routes
) -> Resource:
    lists = []
    for key in "from", "through", "until":
        for position, named in enumerate(given := entry.get(key) or ()):
            if named is not None and named not in numbers:
                cure = suggest(named, numbers)
                if steps := routes.steps.get(named):
                    cure = f"name one of its steps, such as {quoted(steps[0])}"
                complaint = (
                    f"{document.subject(path := ('resources', name, key))} names {quoted(named)}"
                )
                document.refuse(
                    (*path, position), f"{complaint}, which is no class with a service; {cure}"
                )
        lists.append(tuple(numbers[named] for named in given if named in numbers))
    return Resource(name, entry.get("units") or 1, *lists)
