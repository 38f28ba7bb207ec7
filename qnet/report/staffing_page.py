"""A staffing as one HTML page."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from qnet.api.staffing import Staffing
from qnet.estimate import Estimate
from qnet.report import staffing_wording as wording
from qnet.report.canvas import BLUE, GREY, ORANGE, SKY, add_legend, short
from qnet.report.figures import svg
from qnet.report.markup import Markup, note, table, tag
from qnet.report.page import page_header, section, whole_page
from qnet.report.profile import mark_times
from qnet.report.what_if_wording import range_text

_INCHES = 9.0, 3.0


def staffing_page(result: Staffing) -> str:
    network, kicker = result.spec.network, f"Staffing, under {result.policy}"
    cost = f"The jobs' own cost is {Estimate(result.average_cost, result.half_width)}"
    cost += f" per {network.time_unit}." if network.time_unit else "."
    if ends := result.average_cost_range:
        cost += f" Within the errors of the spec's inputs, it is from {range_text(ends)}."
    fresh = "These are over the whole period, " if network.period else "These are "
    fresh += "from a simulation that played no part in choosing the plan. Intervals are of 95%."
    levels = [table(*wording.level_table(result)), note(fresh)]
    if result.intervals:
        levels.append(
            _figure(partial(_draw_levels, result=result), "The share in time, through the period")
        )
    return whole_page(
        f"Staffing: {network.name}",
        page_header(kicker, network.name, " ".join(wording.answer(result)), result.warnings),
        section("Cost", [table(*wording.cost_table(result)), note(cost)]),
        section("Service levels", levels),
        section("On duty", _on_duty(result)),
        section("Shifts", [table(*wording.shift_table(result))] if result.shifts else []),
    )


def _on_duty(result: Staffing) -> list[Markup]:
    if not result.spec.network.period:
        return []
    parts = [
        _figure(partial(_draw_servers, result=result, name=name), f"Servers at {name}")
        for name in result.servers
    ]
    for title, cells in wording.by_time(result.spec.network, result.servers):
        parts += [tag("h3", title)] * bool(title) + [table(*cells)]
    return parts


def _figure(drawing: partial[None], label: str) -> Markup:
    return tag("figure", svg(drawing, label, _INCHES), class_="wide scroll")


def _draw_servers(axes: Axes, result: Staffing, name: str) -> None:
    network, entries = result.spec.network, []
    assert network.period
    lines = [("the plan", result.servers[name], {"color": SKY, "fill": True, "alpha": 0.6})]
    lines += [("needed", result.needed[name], {"color": BLUE})] * bool(result.shifts)
    lines += [("today", result.today.servers[name], {"color": ORANGE})] if result.today else []
    for label, servers, style in lines:
        edges = np.linspace(0, network.period.length, np.size(servers) + 1)
        entries.append((axes.stairs(np.ravel(servers), edges, **style), label))  # type: ignore[arg-type]
    axes.set_title(f"Servers at {short(name)}", loc="left")
    axes.locator_params(axis="y", integer=True)
    mark_times(axes, network)
    add_legend(axes, entries)


def _draw_levels(axes: Axes, result: Staffing) -> None:
    """Of the busiest class, since a rare one's level in one interval is mostly noise."""
    (name, key), level = max(
        result.levels.items(), key=lambda goal: result.classes[goal[0][0]].throughput.value
    )
    entries = [(axes.axhline(100 * level, color=GREY, linestyle="--", linewidth=1), "asked")]
    today = result.today.measurement if result.today else None
    for label, own, colour in ("the plan", result, BLUE), ("today", today, ORANGE):
        if own:
            shares = (getattr(each.classes[name], key) for each in own.intervals)
            values = [100 * share.value if share else np.nan for share in shares]
            edges = [*(each.start for each in own.intervals), own.intervals[-1].end]
            entries.append((axes.stairs(values, edges, baseline=None, color=colour), label))  # type: ignore[arg-type]
    axes.set_title(f"{short(name)}: % in time", loc="left")
    mark_times(axes, result.spec.network)
    add_legend(axes, entries)
