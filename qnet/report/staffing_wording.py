"""A staffing in words and cells, the same in the terminal, on the page and in a table."""

import itertools
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnet.estimate import Estimate
from qnet.model.network import Network
from qnet.settings import as_flags
from qnet.spec.clock_times import clock_labels, duration_text, whole_days

if TYPE_CHECKING:
    from qnet.api.staffing import Servers, Staffing
    from qnet.measure.results import Performance

Table = tuple[list[str], list[list[str]]]


class Grid(NamedTuple):
    """The period by day and time. One that is not of whole days is a single row."""

    days: list[str]
    times: list[str]  # at which each part of a day begins, and last when the day ends
    starts: list[list[Fraction]]  # [days, parts], as shares of the period

    def of(self, servers: int | list[int]) -> list[list[int]]:
        own = np.ravel(servers).tolist()
        return [[own[int(start * len(own))] for start in day] for day in self.starts]


def grid_for(network: Network, lists: Sequence[int | list[int]]) -> Grid:
    assert network.period
    count, length = whole_days(network) or 1, network.period.length
    sizes = {np.size(own) for own in lists}
    parts = sorted({Fraction(i * count, size) % 1 for size in sizes for i in range(size)})
    starts = [[(day + part) / count for part in parts] for day in range(count)]
    labels = clock_labels(network, [length * float(start) for day in starts for start in day])
    days = [label.rpartition(" ")[0] for label in labels[:: len(parts)]]
    end = "24:00" if whole_days(network) else clock_labels(network, [length])[0]
    return Grid(days, [*(label.rpartition(" ")[2] for label in labels[: len(parts)]), end], starts)


def by_time(network: Network, servers: "Servers") -> list[tuple[str, Table]]:
    """With their titles. Times with the same numbers share a row."""
    grid = grid_for(network, [*servers.values()])
    tables: dict[str, Mapping[str, list[int]]] = {
        name: dict(zip(grid.days, grid.of(own), strict=True)) for name, own in servers.items()
    }
    if len(grid.days) == 1:
        tables = {"": {name: grid.of(own)[0] for name, own in servers.items()}}
    found = []
    for title, columns in tables.items():
        rows, first = [], 0
        for counts, same in itertools.groupby(zip(*columns.values(), strict=True)):
            last = first + len(list(same))
            cells = (str(count or "-") for count in counts)
            rows.append([f"{grid.times[first]} to {grid.times[last]}", *cells])
            first = last
        found.append((title, (["time", *columns], rows)))
    return found


def answer(result: "Staffing") -> list[str]:
    levels, network = set(result.levels.values()), result.spec.network
    is_plain = len(levels) == 1 and all(key == "service_level" for _, key in result.levels)
    goal = f"a service level of {100 * min(levels):g}%" if is_plain else "the spec's levels"
    own = {name: np.unique(servers) for name, servers in result.servers.items()}
    varies = any(len(counts) > 1 for counts in own.values())
    if not (varies or result.shifts):
        parts = ", ".join(f"{name}: {_servers(counts[0])}" for name, counts in own.items())
        sentences = [f"{parts} for {goal}{' in every interval' * bool(network.period)}."]
    else:
        size = f"{_hours(result.paid_hours)} {'paid' if result.shifts else 'server'} hours"
        size = size if result.paid_hours else f"{_servers(result.mean_servers)} on average"
        sentences = [f"{', '.join(own)}: {size}{_each(network)}, for {goal} in every interval."]
    if not result.reached:
        sentences.append("But that is not shown to be enough: see the warnings.")
    if result.shifts and result.needed_hours:
        count = sum(shift.count for shift in result.shifts)
        sentences.append(f"That is {count:,} shifts, to cover {_hours(result.needed_hours)} hours.")
    if result.overall_level:
        sentences.append(f"In all, {_percent(result.overall_level)} of jobs begin in time.")
    if (today := result.today) and today.servers != result.servers:
        level = today.overall_level and f", and gives {_percent(today.overall_level)}"
        level = ", and cannot keep up" if today.overloaded else level
        hours = (result.server_hours or 0.0) * today.mean_servers / result.mean_servers
        hours *= varies or bool(result.shifts)
        size = f"{_hours(hours)} hours on duty" if hours else ""
        sentences.append(f"Today has {size or _servers(today.mean_servers)}{level or ''}.")
    if other := result.reordering:
        rule = f"--rule {other.rule} {as_flags(other.options)}".strip()
        means = ", ".join(f"{np.mean(own):.4g} at {name}" for name, own in other.servers.items())
        saved = f"{_servers(other.servers_saved)}{' on average' * varies}"
        if other.servers_saved <= 0:
            saved = f"{other.server_cost_saved:.4g} of the servers' cost"
        sentences.append(
            f"Another order of service saves {saved} against first come, first served: it needs "
            f"{means}, with {rule}"
        )
    return sentences


def shift_table(result: "Staffing") -> Table:
    network, shifts = result.spec.network, result.shifts
    times = [time for shift in shifts for time in (shift.start, shift.start + shift.length)]
    labels = clock_labels(network, np.mod(times, network.period.length if network.period else 1))
    rows = [
        [
            start,
            end.rpartition(" ")[2],
            duration_text(own.length, network.time_unit),
            str(own.count),
        ]
        for own, start, end in zip(shifts, labels[::2], labels[1::2], strict=True)
    ]
    if len(result.servers) == 1:
        return ["shift from", "to", "length", "people"], rows
    named = [[shift.station, *row] for shift, row in zip(shifts, rows, strict=True)]
    return ["station", "shift from", "to", "length", "people"], named


def level_table(result: "Staffing") -> Table:
    today, network = result.today.measurement if result.today else None, result.spec.network
    headings, rows = ["class", "target", "asked", "the plan"], []
    for (name, key), level in result.levels.items():
        j = network.class_names.index(name)
        times = network.target_waits if key == "service_level" else network.target_lead_times
        what = "begins" if key == "service_level" else "done"
        target = f"{what} in {duration_text(times[j], network.time_unit)}"
        own = [result, *filter(None, [today])]
        rows.append([name, target, f"{100 * level:g}%", *(_share(m, name, key) for m in own)])
    return headings + ["today"] * bool(today), rows


def cost_table(result: "Staffing") -> Table:
    """The servers' cost is over the period, if there is one."""
    network, today = result.spec.network, result.today
    length = network.period.length if network.period else 1.0
    each = _each(network) or f" per {network.time_unit or 'unit of time'}"
    plans, mean = [plan for plan in (result, today) if plan], " on average" * bool(network.period)
    rows = {
        f"servers at {name}{mean}": [float(np.mean(plan.servers[name])) for plan in plans]
        for name in result.servers
    }
    if result.is_priced:
        rows[f"cost of the servers{each}"] = [length * plan.server_cost for plan in plans]
    elif result.paid_hours:  # which are in proportion to the cost
        rate = result.paid_hours / result.server_cost
        rows[f"paid hours{each}"] = [rate * plan.server_cost for plan in plans]
    cells = [
        [label, *map(_amount, values), *(_amount(values[0] - old, "+") for old in values[1:])]
        for label, values in rows.items()
    ]
    return ["", "the plan", *("today", "change") * bool(today)], cells


def _share(result: "Performance", name: str, key: str) -> str:
    return _percent(share) if (share := getattr(result.classes[name], key)) else "-"


def _each(network: Network) -> str:
    if not network.period:
        return ""
    return {1: " a day", 7: " a week"}.get(whole_days(network), " in each period")


def _servers(count: float) -> str:
    return f"{count:,.4g} server{'s' * int(count != 1)}" if count < 1e4 else f"{count:,.0f} servers"


def _hours(hours: float | None) -> str:
    return f"{round(hours or 0.0, 1):,.10g}"


def _percent(share: Estimate) -> str:
    return f"{Estimate(100 * share.value, 100 * share.half_width).brief()}%"


def _amount(value: float, sign: str = "") -> str:
    return f"{value:{sign},.0f}" if abs(value) >= 999 else f"{value:{sign}.3g}"
