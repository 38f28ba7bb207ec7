"""A spec's targets, with the checks that a schema cannot express."""

from typing import Any

import numpy as np

from qnet.errors import suggest
from qnet.spec.document import Document
from qnet.spec.faults import quoted
from qnet.spec.schedules import Entries

_NEEDS = {
    "service_level": ("target_wait", "the wait within which service should begin"),
    **dict.fromkeys(
        ("on_time", "tardiness_cost", "lead_time_ends"),
        ("target_lead_time", "the time after its entry at which a job is due"),
    ),
}


def target_fields(document: Document, classes: Entries) -> dict[str, Any]:
    """Those of a Network. They mean nothing if a fault was found."""
    numbers = {name: j for j, name in enumerate(classes)}
    for name, entry in classes.items():
        _check_class(document, name, entry, numbers)

    def column(key: str, default: float = 0.0) -> Any:
        given = (entry.get(key) for entry in classes.values())
        return np.array([default if value is None else value for value in given], np.float64)

    entries = (
        entry
        for kind in ("classes", "products")
        for entry in (document.data.get(kind) or {}).values()
    )
    keys = (key for entry in entries for key in entry or ())
    ends = (entry.get("lead_time_ends") or () for entry in classes.values())
    return {
        "target_waits": column("target_wait", np.inf),
        "service_levels": column("service_level"),
        "target_lead_times": column("target_lead_time", np.inf),
        "on_time_levels": column("on_time"),
        "tardiness_costs": column("tardiness_cost"),
        "lead_time_ends": tuple(tuple(numbers.get(end, 0) for end in own) for own in ends),
        "priced": "cost" in document.data or any(key.endswith(("_cost", "reward")) for key in keys),
    }


def _check_class(
    document: Document, name: str, entry: dict[str, Any], classes: dict[str, int]
) -> None:
    for key, (needed, meaning) in _NEEDS.items():
        if entry.get(key) is not None and needed not in entry:
            complaint = f"class {quoted(name)} has {key} but no {needed}"
            document.refuse(("classes", name, key), f"{complaint}; add that, {meaning}")
    for key in "service_level", "on_time":
        if entry.get(key) in (0, 1):
            path = "classes", name, key
            cure = "write a share between the two, such as 80%"
            cause = (
                "which no simulation can show to be met" if entry[key] else "which sets no level"
            )
            document.refuse(path, f"{document.subject(path)} is {entry[key]:.0%}, {cause}; {cure}")
    for position, end in enumerate(entry.get("lead_time_ends") or ()):
        if end is not None and end not in classes:
            complaint = f"lead_time_ends of class {quoted(name)} names {quoted(end)}"
            document.refuse(
                ("classes", name, "lead_time_ends", position),
                f"{complaint}, which is no class with a service; {suggest(end, classes)}",
            )
