"""A product's route, written out as classes and the routing among them."""

from dataclasses import dataclass, field, replace
from typing import Any

from qnet.errors import suggest
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import quoted
from qnet.spec.limits import MAX_CLASSES, MAX_SKIPPED

_EVERY_STEP = "holding_cost", "waiting_cost"  # a product's other keys are its first step's
_ROUTE_KEYS = "name", "share", "rework"


@dataclass
class Routes:
    steps: dict[str, list[str]] = field(default_factory=dict)  # by product
    onward: dict[str, dict[str, float]] = field(default_factory=dict)  # rows of routing, by step
    rewards: dict[str, float] = field(default_factory=dict)  # for leaving, by step


def with_steps(typed: Document) -> tuple[Document, Routes]:
    """The document as if each step were among the classes. A key keeps the line that it is on."""
    data, routes = typed.data or {}, Routes()
    if not data.get("products"):
        return typed, routes
    classes = dict(data.get("classes") or {})
    document = replace(typed, data=data | {"classes": classes}, lines=dict(typed.lines))
    document.nodes = dict(typed.nodes)
    document.lines.setdefault(("classes",), typed.lines["products",])
    if isinstance(data.get("routing"), list) and data["routing"]:
        cause = "routing is a matrix, which has no rows for the products' steps"
        document.refuse(("routing",), f"{cause}; write it as {{from: {{to: probability}}}}")
        document.data["routing"] = None
    origins: dict[KeyPath, list[KeyPath]] = {}
    for product, entry in data["products"].items():
        steps = [step or {} for step in (entry or {}).get("route") or ()]
        names = [step.get("name") or f"{product}_{n}" for n, step in enumerate(steps, 1)]
        for i, (name, step) in enumerate(zip(names, steps, strict=True)):
            path: KeyPath = "products", product, "route", i
            _check_name(document, path, name, classes)
            shared = _from_product(document, path, entry, step)
            classes[name] = shared | {k: v for k, v in step.items() if k not in _ROUTE_KEYS}
            origins[path] = [("classes", name)]
            for key in shared:
                origins.setdefault(("products", product, key), []).append(("classes", name, key))
        routes.steps[product] = names
        routes.rewards |= dict.fromkeys(names, (entry or {}).get("reward") or 0.0)
        routes.onward |= _onward(document, product, names, steps)
    _check_whole(document, classes, routes)
    if not (typed.sound("products") and classes):  # faults of the classes would only echo these
        document.faults.raise_any()
    for table in document.lines, document.nodes:
        _copy_places(table, origins)
    return document, routes


def _from_product(
    document: Document, path: KeyPath, entry: dict[str, Any], step: dict[str, Any]
) -> dict[str, Any]:
    """The product's keys that hold at this step. The step's own costs override them."""
    own = [
        key
        for key in entry
        if key not in ("route", "reward") and (key in _EVERY_STEP or path[-1] == 0)
    ]
    for key in (key for key in own if key in step and key not in _EVERY_STEP):
        complaint = f"{document.subject(path[:2])} and its first step both have {key}"
        document.refuse((*path, key), f"{complaint}; keep one")
    if "send_to" in step:
        cause = f"{document.subject(path)} has send_to, but the route says where its jobs go"
        cure = "for a choice of station, give its service as a mapping of station to number"
        document.refuse((*path, "send_to"), f"{cause}; {cure}")
    return {key: entry[key] for key in own if key not in step}


def _check_name(document: Document, path: KeyPath, name: str, classes: dict[str, Any]) -> None:
    if name in classes:
        complaint = f"{document.subject(path)} is named {quoted(name)}, as another class or step is"
        document.refuse(path, f'{complaint}; give it a "name" of its own')


def _check_whole(document: Document, classes: dict[str, Any], routes: Routes) -> None:
    if len(classes) > MAX_CLASSES:
        complaint = f"the classes and steps are {len(classes):,} in all"
        document.refuse(("products",), f"{complaint}; cut them to the limit of {MAX_CLASSES:,}")
    for product in routes.steps.keys() & classes.keys():
        complaint = f"product {quoted(product)} has the name of a class or a step"
        document.refuse(
            ("products", product), f"{complaint}; rename one, since it stands for its steps"
        )
    for name in routes.onward.keys() & (document.data.get("routing") or {}).keys():
        cause = f"routing has a row for {quoted(name)}, whose product's route says where it goes"
        document.refuse(("routing", name), f"{cause}; remove the row, and use share or rework")


def _onward(
    document: Document, product: str, names: list[str], steps: list[dict[str, Any]]
) -> dict[str, dict[str, float]]:
    """Backwards, with `ahead` as where a job goes if it is not reworked."""
    rows, ahead = {}, dict[str, float]()
    for i in reversed(range(len(steps))):
        path, rework = ("products", product, "route", i), steps[i].get("rework") or {}
        back, to = rework.get("share") or 0.0, rework.get("to")
        row = {name: (1 - back) * share for name, share in ahead.items()}
        if back and to in names:
            row[to] = row.get(to, 0.0) + back
        elif to is not None and to not in names:
            complaint = f"{document.subject((*path, 'rework'))} names {quoted(to)}"
            cure = suggest(to, names)
            document.refuse((*path, "rework", "to"), f"{complaint}, which is no step of it; {cure}")
        rows[names[i]] = {name: share for name, share in row.items() if share}
        taken = 1.0 if steps[i].get("share") is None else steps[i]["share"]
        if taken < 1 and i == 0:
            cause = f"{document.subject(path)} has a share, but every job enters there"
            document.refuse(
                (*path, "share"), f"{cause}; put a step before it, or make two products"
            )
        skipping = {name: (1 - taken) * share for name, share in ahead.items() if taken < 1}
        if len(ahead := {names[i]: taken} | skipping) > MAX_SKIPPED + 1:
            complaint = f"from {document.subject(path)} on, a job may skip more steps in a row"
            document.faults.stop(
                document.lines[path], f"{complaint} than the limit of {MAX_SKIPPED}; merge some"
            )
    return rows


def _copy_places(table: dict[KeyPath, Any], origins: dict[KeyPath, list[KeyPath]]) -> None:
    for path, value in list(table.items()):
        for size in 3, 4:  # under a product's key, or under a step
            for place in origins.get(path[:size], ()) if len(path) >= size else ():
                table[(*place, *path[size:])] = value
