"""The classes of a spec that are junctions, and the checks on them."""

from graphlib import CycleError, TopologicalSorter

from qnet.errors import suggest
from qnet.model.network import Dispatch
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import quoted
from qnet.spec.schedules import Entries

_OWN_KEYS = (
    "send_to",
    "arrival_rate",
    "arrival_distribution",
    "group_size",
    "may_reject",
    "rejection_cost",
)
_HARMLESS = "holding_cost", "waiting_cost"


def junctions_in(document: Document, classes: Entries) -> dict[str, list[str]]:
    """Each with its destinations, and before the junctions that it sends to."""
    found = {
        name: _destinations(document, name, classes)
        for name, entry in classes.items()
        if "send_to" in entry
    }
    for name in found:
        _check_keys(document, name, classes[name])
    sources: dict[str, list[str]] = {name: [] for name in found}
    for name, destinations in found.items():
        for other in filter(sources.__contains__, destinations):
            sources[other].append(name)
    try:
        return {name: found[name] for name in TopologicalSorter(sources).static_order()}
    except CycleError as error:
        circle = error.args[1]
        document.refuse(
            ("classes", circle[0], "send_to"),
            f"junctions send jobs round in a circle ({' to '.join(map(quoted, circle))}), where "
            "no time would pass; take one of them out of a send_to",
        )
        return found


def even_splits(junctions: dict[str, list[str]]) -> dict[str, dict[str, float]]:
    """Rows of routing, by which to check that every job can leave."""
    return {name: {to: 1 / len(own) for to in own} for name, own in junctions.items()}


def as_junctions(
    junctions: dict[str, list[str]], classes: Entries, places: dict[str, int]
) -> tuple[Dispatch, ...]:
    return tuple(
        Dispatch(
            name,
            tuple(places[to] for to in destinations),
            classes[name].get("may_reject", False),
            classes[name].get("rejection_cost", 0.0),
        )
        for name, destinations in junctions.items()
    )


def _destinations(document: Document, name: str, classes: Entries) -> list[str]:
    given = classes[name]["send_to"] or []
    for position, other in enumerate(given):
        if other is not None and other not in classes:
            stations = document.data.get("stations") or ()
            cure = "name the class that it serves" if other in stations else suggest(other, classes)
            complaint = (
                f"send_to of class {quoted(name)} names {quoted(other)}, which is not a class"
            )
            document.refuse(("classes", name, "send_to", position), f"{complaint}; {cure}")
    return [other for other in dict.fromkeys(given) if other in classes]


def _check_keys(document: Document, name: str, entry: dict[str, object]) -> None:
    for key in (key for key in entry if key not in _OWN_KEYS and entry[key] is not None):
        path: KeyPath = "classes", name, key
        cause = f"class {quoted(name)} has send_to, so it sends each job on at once"
        if key not in _HARMLESS:
            document.refuse(path, f"{cause}, and cannot take {key}; give that to its destinations")
        elif entry[key]:
            document.warn(
                path,
                "unused_key",
                f"{cause}, and its {key} is never paid; give it to its destinations",
            )
