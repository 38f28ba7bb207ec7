"""Change the key of a spec at a path, such as `stations.ward.servers` or `classes.*.capacity`.

A value with a sign is relative, and then changes each number there but for the zeros of a list,
which are closed hours. Any other takes the key's place, and is read as if it were typed there.
"""

import math
from collections.abc import Iterator
from typing import Any

import yaml

from qnet.errors import InputError, suggest
from qnet.spec.document import KeyPath, scalar_value
from qnet.spec.drafts import DEMAND, Draft
from qnet.spec.faults import quoted
from qnet.spec.scalars import fold_key, parse_probability
from qnet.spec.schema import Schema, load_schema

# A class has one of these two, and each is one over the other.
_TWINS = {"service_rate": "mean_service_time", "mean_service_time": "service_rate"}
_FIXED = "time_unit", "version", "name"


def changed(draft: Draft, path: str, value: str) -> Draft:
    """Raises InputError if the path leads nowhere, or a relative value cannot apply."""
    paths = list(dict.fromkeys(_paths(draft, path)))
    if not value.startswith(("+", "-")):
        return _replaced(draft, paths, value)
    values: dict[KeyPath, float] = {}
    for own in paths:
        values |= _shifted(draft, own, value, f"--vary {path}")
    if not values:
        raise InputError(
            f"--vary {path}: the spec has no number there, so {value} changes nothing; give a "
            "value with no sign"
        )
    return draft.edited(values)


def _paths(draft: Draft, text: str) -> list[KeyPath]:
    if (fold_key(text),) == DEMAND:
        if not draft.arrival_rates:
            raise InputError("--vary demand: no class has a rate of arrival; vary another key")
        return draft.arrival_rates
    found = list(_walk(draft, (), text, text))
    if "*" in text.split("."):  # it stands for those that have the key, if any does
        given = [path for path in found if _is_given(draft, path) or _default(path)]
        found = given if any(_is_given(draft, path) for path in found) else found
    if not found or any(path[0] in _FIXED for path in found):
        raise InputError(f"--vary {text}: there is nothing to vary there; name another key")
    return found


def _walk(draft: Draft, at: KeyPath, rest: str, whole: str) -> Iterator[KeyPath]:
    """A name may hold a dot, so the longest that fits is taken."""
    places, keys = _places(draft, at), _schema_at(at).get("properties", {})
    fitting = [name for name in places if f"{rest}.".startswith(f"{name}.")]
    word = max(fitting, key=len) if fitting else rest.partition(".")[0]
    spelt = [key for key in keys if fold_key(key) == fold_key(word)]
    if word == "*":
        onward = list(places.values())
    elif spelt or fitting:
        onward = [_key_of(draft, at, spelt[0]) if spelt else places[word]]
    elif at[:1] == ("routing",) and word in draft.classes and word == rest:
        onward = [(*at, word)]
    else:
        known = [*(keys or places), *DEMAND * (not at)]
        cure = suggest(word, map(str, known)) if known else "end the path before it"
        raise InputError(f"--vary {whole}: there is no {quoted(word)} there; {cure}")
    for path in onward:
        if word == rest:
            yield path
        elif path == ("classes",) or _has(draft, path):
            yield from _walk(draft, path, rest[len(word) + 1 :], whole)
        elif "*" not in whole:
            raise InputError(f"--vary {whole}: the spec has no {word} there; add it first")


def _places(draft: Draft, at: KeyPath) -> dict[str, KeyPath]:
    """The entries of a list are counted from 1."""
    if at == ("classes",):
        return draft.classes
    if isinstance(value := draft.at(at), list):
        return {str(i + 1): (*at, i) for i in range(len(value))}
    return {key: (*at, key) for key in value} if isinstance(value, dict) else {}


def _key_of(draft: Draft, at: KeyPath, key: str) -> KeyPath:
    """A step may have it from its product."""
    if at[:1] == ("products",) and len(at) == 4 and key not in draft.at(at):
        is_shared = at[3] == 0 or key in ("holding_cost", "waiting_cost")
        if is_shared and key != "reward" and key in draft.at(at[:2]):
            return *at[:2], key
    return *at, key


def _schema_at(path: KeyPath) -> Schema:
    schema = load_schema("network.schema.json")
    for key in path:
        inner = schema.get("properties", {}).get(key, schema.get("additionalProperties"))
        schema = (schema.get("items") if isinstance(key, int) else inner) or {}
    return schema


def _has(draft: Draft, path: KeyPath) -> bool:
    owner = draft.at(path[:-1])
    return isinstance(owner, list) or (owner or {}).get(path[-1]) is not None


def _twin(draft: Draft, path: KeyPath) -> KeyPath | None:
    other = *path[:-1], _TWINS.get(str(path[-1]), "")
    return other if other[-1] and _has(draft, other) else None


def _is_given(draft: Draft, path: KeyPath) -> bool:
    return _has(draft, path) or bool(_twin(draft, path))


def _default(path: KeyPath) -> float:
    """0 where it is no number."""
    default: Any = _schema_at(path).get("default")
    return float(default) if type(default) in (int, float) else 0.0


def _replaced(draft: Draft, paths: list[KeyPath], text: str) -> Draft:
    value: Any = text
    if text.startswith(("[", "{")):
        try:
            value = yaml.load(text, yaml.BaseLoader)
        except yaml.YAMLError:
            raise InputError(f"--vary: {quoted(text)} is no list; write such as [3, 5]") from None
    values: dict[KeyPath, Any] = {}
    for path in paths:
        given = _twin(draft, path) or path
        by_station = path[-1] in _TWINS and isinstance(draft.at(path[:-1]).get(given[-1]), dict)
        if by_station and value is text:
            values[path] = {own[-1]: text for own in draft.numbers(given) if draft.at(own)}
        else:
            values[path] = value
    twins = [twin for path in paths if (twin := _twin(draft, path))]
    result = draft.edited(values | dict.fromkeys(twins), keeps_errors=False)
    for twin in twins:
        del result.at(twin[:-1])[twin[-1]]
    return result


def _shifted(draft: Draft, path: KeyPath, text: str, place: str) -> dict[KeyPath, float]:
    schema, twin = _schema_at(path), _twin(draft, path)
    if twin or _has(draft, path):
        numbers = {own: draft.at(own) for own in draft.numbers(twin or path)}
    else:
        numbers = {path: _default(path)} if type(schema.get("default")) in (int, float) else {}
    values: dict[KeyPath, float] = {}
    for own, old in numbers.items():
        if not old and own != path:
            continue
        kind = schema if twin else _schema_at(own)
        new = _moved(1 / old if twin else old, text, kind, place, draft.data.get("time_unit"))
        if new < 0 or (twin and not new):
            raise InputError(f"{place}: {text} takes a number to {new:.4g}; give a smaller change")
        if old or new:
            values[own] = 1 / new if twin else new
    return values


def _moved(old: float, text: str, schema: Schema, place: str, time_unit: str | None) -> float:
    """A percentage is of the old value, and a count is rounded to the nearest."""
    sign, amount = -1 if text[0] == "-" else 1, text[1:].strip()
    if amount.endswith("%"):
        new = old * (1 + sign * parse_probability(amount, place, "a percentage"))
    elif isinstance(step := scalar_value(amount, schema, place, time_unit), int | float):
        new = old + sign * step
    else:
        raise InputError(f"{place} is {quoted(text)}; after a sign, write a number")
    return math.floor(new + 0.5) if schema.get("format") in ("integer", "limit") else new
