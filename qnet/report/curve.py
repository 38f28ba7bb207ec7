"""A run's learning curve, against levels such as the best rule and the optimum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from qnet.api.comparing import stand_in_of
from qnet.arrays import Floats
from qnet.report.canvas import BLUE, GREEN, GREY, INK, ORANGE, PALE, PINK, SKY, add_legend, short
from qnet.report.wording import cost_heading
from qnet.runs.folder import Run

CAPTION = (
    "The cost seen in training is that of a policy that still explores, on short simulations that "
    "lag behind it, so it is only a guide. Points with bars are separate measurements."
)
_RULE_LINES = ((ORANGE, "--"), (PINK, "-."), (GREY, ":"))
_WIDE_RANGE = 6  # a ratio of costs above which the axis is logarithmic


class Level(NamedTuple):
    name: str
    cost: float


class Marks(NamedTuple):
    """What a curve is drawn against."""

    rules: Sequence[Level] = ()  # the best first
    optimal: float | None = None
    kept: tuple[float, float] | None = None  # the cost of the learned policy, and its half-width


def recorded_marks(run: Run) -> Marks:
    """Those measured when the training ended."""
    result = run.result
    rule, cost, half_width = (
        result.get(k) for k in ("best_rule_cost", "learned_cost", "learned_half_width")
    )
    return Marks(
        rules=[Level(str(result.get("best_rule")), rule)] if isinstance(rule, float) else [],
        kept=(cost, half_width)
        if isinstance(cost, float) and isinstance(half_width, float)
        else None,
    )


def stand_in_remark(run: Run) -> str:
    stand_in = stand_in_of(run)
    return (
        f"The cost seen in training is that of a Markov approximation, with {stand_in}."
        if stand_in
        else ""
    )


def draw_curve(axes: Axes, run: Run, marks: Marks, title: str) -> None:
    entries = _draw_training(axes, run, marks.kept)
    highest = axes.dataLim.y1
    for place, (rule, (colour, dashes)) in enumerate(zip(marks.rules, _RULE_LINES, strict=False)):
        if (
            place == 0 or rule.cost <= highest + abs(highest) / 2
        ):  # a poor rule would flatten the curve
            line = axes.axhline(rule.cost, color=colour, linestyle=dashes)
            entries.append((line, f"{rule.name} (best rule)" if place == 0 else rule.name))
    if marks.optimal is not None:
        entries.append((axes.axhline(marks.optimal, color=GREEN), "optimal"))
    axes.autoscale()
    if 0 < _WIDE_RANGE * axes.dataLim.y0 < axes.dataLim.y1:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(axis="y", color=PALE)
    axes.set_axisbelow(True)
    ylabel = short(cost_heading(run.spec.network), 36)
    axes.set(xlabel="iteration", ylabel=ylabel, title=f"Training of {short(title)}")
    add_legend(axes, entries)


def _draw_training(
    axes: Axes, run: Run, kept: tuple[float, float] | None
) -> list[tuple[Artist, str]]:
    rows = run.read_curve()
    iterations, costs = _columns(rows, "iteration", "cost")
    (line,) = axes.plot(iterations, costs, color=SKY, marker="." if len(costs) < 20 else "")
    where = ", on a Markov approximation" if run.record.get("stand_in") else ""
    entries: list[tuple[Artist, str]] = [(line, f"seen in training{where}")]
    at, values, errors = _columns(rows, "iteration", "evaluated_cost", "evaluated_half_width")
    if at.size:
        bars = axes.errorbar(at, values, errors, fmt="o", color=BLUE, markersize=4, capsize=2)
        entries.append((bars.lines[0], "evaluated"))
    iteration = run.record.get("kept_iteration")
    if kept and run.learned_by == "index" and "ppo" in run.learners:  # the curve is then PPO's
        entries = [(artist, f"PPO, {label}") for artist, label in entries]
        entries.append((axes.axhline(kept[0], color=INK), "the learned index"))
    elif kept and isinstance(iteration, int):
        bars = axes.errorbar(
            iteration, *kept, fmt="D", color=INK, markersize=5, capsize=3, zorder=4
        )
        entries.append(
            (bars.lines[0], "the learned policy" if run.holds_rule else "the saved policy")
        )
    return entries


def _columns(rows: Sequence[dict[str, float]], *keys: str) -> Floats:
    """From the rows that have all these figures."""
    table = [[row.get(key, math.nan) for key in keys] for row in rows]
    values = np.array(table, np.float64).reshape(-1, len(keys))
    return values[np.isfinite(values).all(axis=1)].T
