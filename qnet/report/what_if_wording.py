"""A what-if in words and cells, the same in the terminal and on the page."""

import itertools
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from qnet.estimate import Estimate
from qnet.spec.faults import listed

if TYPE_CHECKING:
    from qnet.api.what_if import Scenario, WhatIf

LABELS = {
    "service_level": "service level",
    "on_time_share": "on time",
    "abandoned_share": "abandoned",
    "rejected_share": "rejected",
    "mean_wait": "mean wait",
    "lead_time": "lead time",
    "throughput": "throughput",
}
_SHARES = "service_level", "on_time_share", "abandoned_share", "rejected_share"
_OF_PRODUCTS = "on_time_share", "lead_time", "throughput"
_ORDERS = {
    "cost": "Scenarios are ranked by cost.",
    "levels": "Those that meet every level come first, by cost, and then the nearest to that.",
    "worst share": "Scenarios are ranked by the worst share in time, and then by cost.",
}
_ROUNDING = 1e-9


class Effect(NamedTuple):
    """What a scenario does to one figure. A share is in percent, and its change in points."""

    group: str
    owner: str
    key: str
    before: float
    after: float
    change: Estimate

    def change_in(self, row: "Scenario") -> Estimate | None:
        """Of the same figure, in another scenario."""
        return _change(row, self.group, self.owner, self.key)

    @property
    def weight(self) -> float:
        if self.key in _SHARES:
            return abs(self.change.value) / 20
        return 0.5 * abs(self.change.value) / max(abs(self.before), abs(self.after))

    @property
    def cells(self) -> tuple[str, ...]:
        unit = "%" * (self.key in _SHARES)
        before, after = (f"{float(f'{value:.3g}'):g}{unit}" for value in (self.before, self.after))
        return f"{LABELS[self.key]} of {self.owner}", before, after, signed(self.change)


def label(row: "Scenario") -> str:
    """Its name, with each path cut to what tells it apart."""
    if not row.name.startswith(tuple(f"{path}=" for path in row.changes)):
        return row.name
    paths = (re.sub(r"^(stations|classes|resources|products)\.(?!\*)", "", p) for p in row.changes)
    return ", ".join(
        f"{path}={value}" for path, value in zip(paths, row.changes.values(), strict=True)
    )


def signed(change: Estimate) -> str:
    if not change.value:
        return "0"
    text = change.as_difference()
    return text if text.startswith("-") else f"+{text}"


def difference_of(row: "Scenario") -> Estimate | None:
    if row.difference is None or not row.differences:
        return None
    return Estimate(row.difference, row.difference_half_width or 0.0)


def range_text(ends: tuple[float, float | None] | None) -> str:
    if ends is None:
        return "-"
    low, high = ends
    digits = 3 if high is None or high - low > 0.1 * abs(high) else 4
    first, last = (f"{float(f'{end or 0:.{digits}g}'):g}" for end in ends)
    return f"{first} to {'overload' if high is None else last}"


def ranking_table(result: "WhatIf") -> tuple[list[str], list[list[str]]]:
    rows = sorted(result.scenarios, key=lambda row: row.rank or len(result.scenarios) + 1)
    unit = result.scenarios[0].spec.network.time_unit
    columns = {
        "scenario": [label(row) for row in rows],
        f"cost per {unit}" if unit else "cost": [_cost(row) for row in rows],
        "difference": [signed(gap) if (gap := difference_of(row)) else "" for row in rows],
    }
    if any(row.measurement and row.measurement.worst_share for row in rows):
        columns["worst share in time"] = [_worst_share(row) for row in rows]
    if result.ranks_by == "levels":
        met = (row.measurement and row.measurement.targets_met for row in rows)
        columns["levels met"] = ["" if own is None else "yes" if own else "no" for own in met]
    if any(row.average_cost_range for row in rows):
        columns["range of the cost"] = [range_text(row.average_cost_range) for row in rows]
    return list(columns), [list(cells) for cells in zip(*columns.values(), strict=True)]


def _cost(row: "Scenario") -> str:
    if row.average_cost is None:
        return row.status
    return Estimate(row.average_cost, row.half_width or 0.0).brief()


def _worst_share(row: "Scenario") -> str:
    if not (share := row.measurement and row.measurement.worst_share):
        return ""
    shares = {n: (of.service_level, of.on_time_share) for n, of in row.classes.items()}
    name = next(name for name, own in shares.items() if share in own)
    return f"{Estimate(100 * share.value, 100 * share.half_width).brief()}% {name}"


def verdict(result: "WhatIf") -> list[str]:
    base, best = result.scenarios[0], next(row for row in result.scenarios if row.rank == 1)
    if best is base or base.name in best.tied_with:
        return ["No scenario is clearly better than the base.", *_order(result)]
    if gap := difference_of(best):
        way = "lower" if gap.value < 0 else "higher"
        size = Estimate(abs(gap.value), gap.half_width).as_difference()
        first = f"The best is {label(best)}: its cost is {size} {way} than the base's."
    else:
        first = (
            f"The best is {label(best)}. The base is {base.status}, so there are no differences."
        )
    tied = [label(row) for row in result.scenarios if row.name in best.tied_with]
    doubt = [f"The noise does not part it from {listed(tied, 4)}."] * bool(tied)
    return [first, *doubt, *_order(result)]


def _order(result: "WhatIf") -> list[str]:
    holds = "holds" if result.ranking_holds else "may change"
    errors = [f"The ranking {holds} within the errors of the inputs."]
    return [_ORDERS[result.ranks_by], *errors * (result.ranking_holds is not None)]


def notes(result: "WhatIf") -> list[str]:
    return [f"{label(row)}: {row.note}" for row in result.scenarios if row.note]


def effects(base: "Scenario", row: "Scenario") -> list[Effect]:
    """Those that are clear of the noise, the largest first."""
    return sorted(_effects(base, row), key=lambda effect: -effect.weight)


def _effects(base: "Scenario", row: "Scenario") -> Iterator[Effect]:
    steps = {j for own in row.spec.network.products.values() for j in own}
    in_routes = {row.spec.network.class_names[j] for j in steps}
    for group, keys in ("products", _OF_PRODUCTS), ("classes", (*_SHARES, "mean_wait")):
        for name, key in itertools.product(getattr(row, group), keys):
            is_repeated = name in in_routes and key == "on_time_share"
            if (change := _change(row, group, name, key)) and not is_repeated:
                own = (getattr(getattr(each, group)[name], key) for each in (base, row))
                before, after = (_scale(key) * figure.value for figure in own)
                if abs(change.value) > change.half_width + _ROUNDING * abs(before):
                    yield Effect(group, name, key, before, after, change)


def _change(row: "Scenario", group: str, name: str, key: str) -> Estimate | None:
    change = getattr(getattr(row.differences, group, {}).get(name), key, None)
    return change and Estimate(_scale(key) * change.value, _scale(key) * change.half_width)


def _scale(key: str) -> float:
    return 100.0 if key in _SHARES else 1.0
