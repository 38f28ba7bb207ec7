"""Dataclass fields that know their range, so that a setting is checked however it is given."""

import math
import operator
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import Field, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

from qnet.errors import InputError, suggest

Settings = TypeVar("Settings")

_BOUNDS = {
    "least": (operator.ge, "at least"),
    "above": (operator.gt, "above"),
    "most": (operator.le, "at most"),
    "below": (operator.lt, "below"),
}


def setting(default: Any, choices: Sequence[str] = (), **bounds: float) -> Any:
    """A field with `choices`, or with bounds named `least`, `above`, `most` or `below`."""
    return field(default=default, metadata={"choices": choices, "bounds": bounds})


def setting_type(item: Field[Any]) -> type:
    """bool, int or float, whether or not None is allowed too."""
    types = get_args(item.type) or (item.type,)
    return bool if bool in types else int if int in types else float


def option_name(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_flags(options: dict[str, Any]) -> str:
    words = []
    for key, value in options.items():
        if isinstance(value, bool):
            words += [option_name(key)] * value
            continue
        if isinstance(value, dict):
            value = [f"{name}={count}" for name, count in value.items()]
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        words += [option_name(key), text]
    return shlex.join(words)


def whole(value: Any) -> Any:
    """A whole number in any form, such as 1e6, as an int. Anything else is left to be refused."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return int(value) if is_number and abs(value) < math.inf and value % 1 == 0 else value


def check_settings(settings: Any) -> None:
    """Refuse a value out of range, and make an int of each value that must be a whole number."""
    for item in fields(settings):
        object.__setattr__(settings, item.name, _checked(item, getattr(settings, item.name)))


def _checked(item: Field[Any], value: Any) -> Any:
    if item.metadata and setting_type(item) is int:
        value = whole(value)
    if fault := setting_fault(item, value):
        raise InputError(f"{option_name(item.name)} {fault}")
    return value


def setting_fault(item: Field[Any], value: Any) -> str | None:
    """What is wrong with a value for this field, if anything."""
    if not item.metadata or (value is None and item.default is None):
        return None
    if choices := item.metadata["choices"]:
        return None if value in choices else f'cannot be "{value}"; {suggest(str(value), choices)}'
    if setting_type(item) is bool:
        return None if isinstance(value, bool) else f"must be true or false, not {value}"
    bounds = item.metadata["bounds"]
    kind, noun = (Integral, "a whole number") if setting_type(item) is int else (Real, "a number")
    is_number = isinstance(value, kind) and not isinstance(value, bool) and abs(value) < math.inf  # type: ignore[operator]
    if is_number and all(_BOUNDS[name][0](value, bound) for name, bound in bounds.items()):
        return None
    limits = " and ".join(f"{_BOUNDS[name][1]} {bound:g}" for name, bound in bounds.items())
    hint = "; 0.03 means 3%" if item.name in ("precision", "tolerance") else ""
    return f"must be {noun}, {limits}; it is {value}{hint}"


def numbers(value: Any, count: int, option: str, each: str) -> NDArray[np.float64]:
    """An option that gives a number for each class, or for each station."""
    items = list(value) if np.iterable(value) else [value]
    sound = all(isinstance(item, Real) and 0 <= float(item) <= 1e12 for item in items)
    if len(items) != count or not sound:
        raise InputError(
            f"{option} needs a number of 0 or more for each {each}, in the order of the spec"
        )
    return np.array(items, np.float64)


def settings_from(kind: type[Settings], options: Mapping[str, Any]) -> Settings:
    """Settings from keyword options, of which None means the default."""
    known = {item.name: item for item in fields(kind)}  # type: ignore[arg-type]
    for key in (key for key in options if key not in known):
        raise InputError(f'there is no option "{key}"; {suggest(key, known)}')
    given = {key: value for key, value in options.items() if value is not None}
    return kind(**{key: _checked(known[key], value) for key, value in given.items()})
