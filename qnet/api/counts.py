"""The names and counts in a dispatcher's question."""

from collections.abc import Mapping
from numbers import Integral

from qnet.errors import InputError
from qnet.settings import whole
from qnet.spec.scalars import parse_name

_MOST_JOBS = 10**9


def entries(mapping: object, place: str) -> list[tuple[str, object]]:
    if not isinstance(mapping, Mapping):
        raise InputError(f"{place} must map names to values")
    return [(parse_name(str(key), f"{place}: a name"), value) for key, value in mapping.items()]


def count_of(value: object, place: str) -> int:
    value = whole(value)
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not 0 <= int(value) <= _MOST_JOBS
    ):
        raise InputError(
            f"{place} is {value!r}; it must be a whole number from 0 to {_MOST_JOBS:,}"
        )
    return int(value)
