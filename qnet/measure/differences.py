"""The paired difference of every figure of two measurements.

A figure's error in each chain comes from leaving that chain out (the jackknife), so one method
serves means, shares and quantiles alike.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from qnet.estimate import Estimate
from qnet.measure.pairs import Sampled
from qnet.measure.results import (
    ClassResult,
    CostSplit,
    Performance,
    ProductResult,
    ResourceResult,
    StationResult,
)

Figure = tuple[str, str, str]  # its group, the name there, and its key
Figures = dict[Figure, Sampled]
_GROUPS = "classes", "stations", "products", "resources"
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Differences:
    """A figure less the base's. None where either has none."""

    costs: CostSplit
    classes: dict[str, ClassResult]
    stations: dict[str, StationResult]
    products: dict[str, ProductResult]
    resources: dict[str, ResourceResult]


def sampled_figures(whole: Performance, less_each_chain: Iterable[Performance]) -> Figures:
    """Where the chains show no spread, as of a thing never seen, a figure has its own interval."""
    parts = [{key: own.value for key, own in _figures(each)} for each in less_each_chain]
    found = {}
    for key, own in _figures(whole):
        values = np.array([part.get(key, np.nan) for part in parts])
        if np.ptp(values) > _ROUNDING * abs(own.value):
            found[key] = Sampled(own.value, (len(values) - 1) * (values.mean() - values))
        else:
            found[key] = Sampled.unpaired(own.value, own.half_width)
    return found


def differences(result: Performance, own: Figures, base: Figures) -> Differences:
    def of(group: str, name: str, like: Any) -> Any:
        keys = ((group, name, each.name) for each in fields(like))
        known = {k[2]: own[k].minus(base[k]) if k in own and k in base else None for k in keys}
        return replace(like, **known)

    groups = (
        {name: of(group, name, like) for name, like in getattr(result, group).items()}
        for group in _GROUPS
    )
    return Differences(of("costs", "", result.costs), *groups)


def _figures(result: Performance) -> Iterator[tuple[Figure, Estimate]]:
    groups = {"costs": {"": result.costs}} | {key: getattr(result, key) for key in _GROUPS}
    for group, members in groups.items():
        for name, figures in members.items():
            yield from (((group, name, key), own) for key, own in vars(figures).items() if own)
