"""From what a user hands to `what_if`, to the specs that it measures."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from qnet.errors import InputError
from qnet.spec.changes import changed
from qnet.spec.drafts import Draft
from qnet.spec.faults import quoted
from qnet.spec.reader import Spec
from qnet.spec.units import seconds_in

Vary = str | Sequence[str] | Mapping[str, Any]

MOST_SCENARIOS = 200
_MORE_DEMAND = 1.1
_VALUE = re.compile(r"(?:[^,\[{]|\[[^\]]*\]?|\{[^}]*\}?)+")  # a list's commas are its own


class Variation(NamedTuple):
    name: str
    changes: dict[str, str]  # as typed, by path
    draft: Draft
    spec: Spec


def variations(specs: Sequence[Spec], vary: Vary | None) -> list[Variation]:
    """The base first. All are read before any is measured, so that a slip fails at once."""
    base, values = Draft.of_spec(specs[0]), _values(vary)
    is_usual = not values and len(specs) == 1
    usual = list(_usual(base)) if is_usual else []
    count = len(specs) - 1 + len(usual) + (math.prod(map(len, values.values())) if values else 0)
    if count > MOST_SCENARIOS:
        cure = "choose some with --vary" if is_usual else "give fewer values, or split the study"
        raise InputError(f"that is {count:,} scenarios, past the limit of {MOST_SCENARIOS}; {cure}")
    found = [Variation("base", {}, base, specs[0])]
    for n, spec in enumerate(specs[1:], 2):
        _refuse_other_unit(specs[0], spec)
        name = spec.origin if spec.path else f"{spec.network.name} ({n})"
        found.append(Variation(name, {}, Draft.of_spec(spec), spec))
    found += [_variation(name, changes, base.edited(edits)) for name, changes, edits in usual]
    for combination in itertools.product(*values.values()) if values else ():
        draft, changes = base, dict(zip(values, combination, strict=True))
        name = ", ".join(f"{path}={value}" for path, value in changes.items())
        for path, value in changes.items():
            typed = changed(draft, path, value)
            with _in_scenario(name):
                draft = typed.reread()
        found.append(_variation(name, changes, draft))
    for name, _, draft, spec in found:
        for s in np.flatnonzero(spec.network.unlimited * draft.server_costs(0.0)):
            station = quoted(spec.network.station_names[s])
            cause = f"station {station} has a server_cost, and unlimited servers to pay"
            raise InputError(f"in the scenario {quoted(name)}: {cause}; give it a number of them")
    return found


def _variation(name: str, changes: dict[str, str], draft: Draft) -> Variation:
    with _in_scenario(name):
        return Variation(name, changes, draft, draft.spec())


@contextmanager
def _in_scenario(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in the scenario {quoted(name)}: {error}") from None


def _usual(base: Draft) -> Iterator[tuple[str, dict[str, str], Mapping[Any, float]]]:
    """A station gets its server in the hours in which it is open."""
    for kind, key in ("stations", "servers"), ("resources", "units"):
        for name, entry in (base.data.get(kind) or {}).items():
            path = kind, name, key
            paths = [own for own in base.numbers(path) if base.at(own)] if key in entry else []
            edits: dict[Any, float] = {own: base.at(own) + 1 for own in paths}
            if edits := edits if key in entry else {path: 2}:
                yield f"{name} +1", {".".join(path): "+1"}, edits
    if paths := [own for path in base.arrival_rates for own in base.numbers(path)]:
        edits = {own: _MORE_DEMAND * base.at(own) for own in paths}
        more = f"{_MORE_DEMAND - 1:+.0%}"
        yield f"demand {more}", {"demand": more}, edits


def _values(vary: Vary | None) -> dict[str, list[str]]:
    pairs: list[tuple[str, Any]] = []
    for item in [vary] if isinstance(vary, str | Mapping) else vary or ():
        if isinstance(item, Mapping):
            pairs += item.items()
        elif "=" in str(item):
            pairs.append(str(item).rpartition("=")[::2])
        else:
            cure = "write PATH=VALUE,VALUE, such as stations.ward.servers=84,88"
            raise InputError(f"--vary is {quoted(str(item))}; {cure}")
    found: dict[str, list[str]] = {}
    for typed, given in pairs:
        if isinstance(given, str):
            given = _VALUE.findall(given)
        values = [_text(value) for value in (given if np.iterable(given) else [given])]
        if (path := str(typed).strip()) in found:
            raise InputError(f"--vary {path} is given twice; put its values in one, with commas")
        if not (values and all(values)):
            raise InputError(f"--vary {path} lacks a value; write them after =, with commas")
        found[path] = values
    return found


def _text(value: Any) -> str:
    if isinstance(value, str) or not np.iterable(value):
        return str(value).strip().replace("\N{MINUS SIGN}", "-")
    return f"[{', '.join(map(_text, value))}]"


def _refuse_other_unit(base: Spec, other: Spec) -> None:
    units = [spec.network.time_unit for spec in (base, other)]
    if len({seconds_in(unit) or unit for unit in units}) > 1:
        raise InputError(
            f"{other.origin} has the time_unit {units[1] or 'none'}, and {base.origin} has "
            f"{units[0] or 'none'}, so their figures cannot be subtracted; give both the same"
        )
