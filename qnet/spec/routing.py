"""The routing matrix of a spec, and the checks that every job can leave."""

import math
from typing import Any

import numpy as np

from qnet.analysis.traffic import Traffic
from qnet.arrays import Bools, Floats
from qnet.errors import suggest
from qnet.matrix import Sparse, reachable
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import listed, named, quoted
from qnet.spec.limits import MAX_VISITS

_ROUNDING = 1e-9  # a row that is this near to 1 sums to 1
_SMALL_LEAK = 1e-3


_Rows = dict[int, dict[int, float]]  # the shares above 0, by class and destination


def routing_matrix(
    document: Document,
    classes: list[str],
    arrive: Bools,
    sent: dict[str, dict[str, float]],
    steps: dict[str, dict[str, float]],
) -> Sparse:
    """`arrive` marks the classes that get jobs from outside. `sent` has the junctions' rows, and
    `steps` those of the products' steps.
    """
    given, index = document.data.get("routing"), {name: j for j, name in enumerate(classes)}
    if isinstance(given, list) and given:
        shares, rows = _from_matrix(document, given, len(classes))
    else:
        shares, rows = _from_mapping(document, given or {}, index)
    for j, path in rows.items():
        _check_row(document, path, shares[j], classes[j], classes)
    for name, row in sent.items():
        if shares.get(j := index[name]):
            cause = f"routing has a row for {quoted(name)}, which also has send_to"
            document.refuse(rows[j], f"{cause}; remove one of the two")
        shares[j], rows[j] = {index[to]: row[to] for to in row}, ("classes", name, "send_to")
    for name, row in steps.items():
        shares[index[name]] = dict(sorted((index[to], row[to]) for to in row))
        rows[index[name]] = "classes", name
    entries = ((j, k, share) for j, row in shares.items() for k, share in row.items())
    routing = Sparse.of_entries(entries, (len(classes), len(classes)))
    if document.sound("routing") and all(document.sound(*rows[index[name]]) for name in sent):
        _check_exits(document, routing, rows, classes, reachable(arrive, routing))
    return routing


def _from_mapping(
    document: Document, given: dict[str, Any], index: dict[str, int]
) -> tuple[_Rows, dict[int, KeyPath]]:
    """The shares, and where each class's row is written."""
    shares: _Rows = {}
    rows: dict[int, KeyPath] = {}
    for source, row in given.items():
        path, own = ("routing", source), {}
        if source not in index:
            _refuse_class(document, path, index)
        for target, probability in (row or {}).items():
            if target not in index:
                _refuse_class(document, (*path, target), index)
            elif probability:
                own[index[target]] = probability
        if source in index:
            shares[index[source]], rows[index[source]] = dict(sorted(own.items())), path
    return shares, rows


def _refuse_class(document: Document, path: KeyPath, classes: dict[str, int]) -> None:
    name = str(path[-1])
    cure = suggest(name, classes)
    if name.casefold() in ("exit", "out", "outside", "leave", "sink", "done", "end"):
        cure = "leave it out, since the rest of a row leaves the network"
    document.refuse(path, f"routing names {quoted(name)}, which is not a class; {cure}")


def _from_matrix(
    document: Document, given: list[Any], size: int
) -> tuple[_Rows, dict[int, KeyPath]]:
    routing: _Rows = {}
    rows: dict[int, KeyPath] = {}
    shape = f"the matrix must be {size} by {size}, with a row and a column for each class in order"
    if len(given) != size:
        document.refuse(("routing",), f"the number of rows in routing is {len(given)}; {shape}")
        return routing, rows
    for j, row in enumerate(given):
        if row is not None and len(row) == size:
            routing[j], rows[j] = {k: p for k, p in enumerate(row) if p}, ("routing", j)
        elif row is not None:
            commas = "; write a decimal point, since 0,5 is two entries" * (len(row) > size)
            complaint = f"row {j + 1} of routing has length {len(row)}"
            document.refuse(("routing", j), f"{complaint}; {shape}{commas}")
    return routing, rows


def _check_row(
    document: Document, path: KeyPath, row: dict[int, float], name: str, classes: list[str]
) -> None:
    """A row that sums to 1 but for rounding is rescaled, in place, to do so."""
    total = math.fsum(row.values())
    routes = f"class {quoted(name)} routes {total:.10g} of its jobs"
    if total > 1 + _ROUNDING:
        parts = listed([f"{classes[k]} {row[k]:.10g}" for k in row])
        document.refuse(path, f"{routes} ({parts}); a row may sum to at most 1")
    elif total >= 1 - _ROUNDING:
        row |= {k: share / total for k, share in row.items() if abs(total - 1) > 1e-15}
    elif 1 - total < _SMALL_LEAK - _ROUNDING:
        cure = "if none should, write fractions such as 1/3"
        document.warn(path, "routing_leak", f"{routes}, so {1 - total:.3g} of them leave; {cure}")


def _check_exits(
    document: Document,
    routing: Sparse,
    rows: dict[int, KeyPath],
    classes: list[str],
    entered: Bools,
) -> None:
    """Without these the traffic equations have no solution, or none that can be trusted."""
    exits = routing.sum(axis=1) < 1 - _ROUNDING / 2
    trapped, verdict = ~reachable(exits, routing.T), "can never leave"
    cure = "make a routing row of their loop sum to less than 1"
    cure += ", or lower the share of their rework" * ("products" in document.data)
    if not trapped.any():
        trapped = ~(np.abs(_visits(routing)) <= MAX_VISITS)
        verdict = f"need more services to leave than the limit of {MAX_VISITS:,.0f}"
    elif not (trapped & entered).any():
        verdict += ", and none enter: that is a closed network, which qnet does not model"
        cure = f"to open it, give a class an arrival_rate and {cure}"
    if trapped.any():
        loop = np.flatnonzero(trapped)
        document.refuse(
            rows[int(loop[0])],
            f"jobs in {named('class', [classes[j] for j in loop])} {verdict}; {cure}",
        )


def _visits(routing: Sparse) -> Floats:
    """The mean number of services that a job of each class has before it."""
    try:
        return Traffic(routing).ahead(np.ones(routing.shape[0]))
    except np.linalg.LinAlgError:
        return np.where(routing.sum(axis=1) > 0, np.inf, 1.0)
