"""The period, interval by interval: demand, servers and load, and the waits that follow."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from qnet.analysis.load import interval_loads
from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.measure.measure import Measurement
from qnet.model.network import Network
from qnet.model.period import Period
from qnet.report.canvas import COLOURS, GREY, INK, PALE, RED, add_side_legend, short
from qnet.spec.clock_times import clock_labels, handy_unit, whole_days
from qnet.spec.units import seconds_in

LOAD_CAPTION = (
    "A station's load in an interval is its share of the work that comes then, over what the "
    "servers on shift can do. Above 1, a queue builds up."
)
WAITS_CAPTION = (
    "A job counts in the interval in which it came. Bands are 95% intervals, and a gap means that "
    "no job came."
)
MOST_LINES = 6


class Line(NamedTuple):
    """One class under one policy."""

    label: str
    result: Measurement
    job_class: str


def inches(panels: int) -> tuple[float, float]:
    return 9.0, 0.5 + 1.45 * panels


def load_panels(network: Network) -> int:
    return 1 if network.unlimited.all() else 3


def wait_panels(lines: Sequence[Line]) -> int:
    return 1 + any(line.result.classes[line.job_class].service_level for line in lines)


def draw_load(panels: Sequence[Axes], network: Network, first: Sequence[str] = ()) -> None:
    """Of too many stations, it draws the sum of the servers and the highest load.

    The `first` classes get the first colours, as they do in `draw_waits`.
    """
    period = _period(network)
    edges = np.append(period.starts, period.length)
    _draw_arrivals(panels[0], network, edges, first)
    if len(panels) > 1:
        limited = np.flatnonzero(~network.unlimited)
        servers, loads = period.interval_servers[:, limited], interval_loads(network)[:, limited]
        names = labels = [short(network.station_names[s], 18) for s in limited]
        if len(limited) > MOST_LINES:
            servers, loads = servers.sum(axis=1, keepdims=True), loads.max(axis=1, keepdims=True)
            names, labels = ["all stations"], ["the highest"]
        add_side_legend(panels[1], _steps(panels[1], edges, servers.astype(np.float64), names))
        panels[1].set_ylabel("servers on shift")
        panels[1].yaxis.set_major_locator(MaxNLocator(4, integer=True))
        _draw_loads(panels[2], edges, loads, labels)
    finish(panels, network)


def _draw_arrivals(axes: Axes, network: Network, edges: Floats, first: Sequence[str]) -> None:
    """Stacked, with the smallest classes together if there are too many."""
    rates, names = analysis_of(network).interval_rates, network.class_names
    largest = np.argsort(-network.arrival_rates, kind="stable").tolist()
    order = list(dict.fromkeys([*map(names.index, first), *largest]))
    layers = [
        (short(names[j], 18), rates[:, j], colour)
        for j, colour in zip(order[:MOST_LINES], COLOURS, strict=False)
        if rates[:, j].any()
    ]
    if rest := [j for j in order[MOST_LINES:] if rates[:, j].any()]:
        layers.append((f"{len(rest)} more", rates[:, rest].sum(axis=1), GREY))
    below, entries = np.zeros(len(rates)), list[tuple[Artist, str]]()
    for label, layer, colour in layers:
        area = axes.stairs(below + layer, edges, baseline=below, fill=True, color=colour, lw=0)
        below = below + layer
        entries.insert(0, (area, label))
    axes.set_ylabel(f"arrivals\nper {short(network.time_unit or 'unit of time', 16)}")
    add_side_legend(axes, entries)


def _draw_loads(axes: Axes, edges: Floats, loads: Floats, labels: Sequence[str]) -> None:
    entries = _steps(axes, edges, np.where(np.isfinite(loads), loads, np.nan), labels)
    axes.axhline(1, color=INK, lw=0.8, linestyle=":")
    if (stranded := np.isinf(loads).any(axis=1)).any():
        spans = list(zip(edges[:-1][stranded], np.diff(edges)[stranded], strict=True))
        across = axes.get_xaxis_transform()
        shade = axes.broken_barh(spans, (0, 1), transform=across, color=RED, alpha=0.15, lw=0)
        entries.append((shade, "work, but\nno server"))
    axes.set_ylabel("load")
    add_side_legend(axes, entries)


def _steps(
    axes: Axes, edges: Floats, columns: Floats, labels: Sequence[str]
) -> list[tuple[Artist, str]]:
    return [
        (step_line(axes, edges, values, colour), label)
        for values, label, colour in zip(columns.T, labels, COLOURS, strict=False)
    ]


def step_line(axes: Axes, edges: Floats, values: Floats, colour: str) -> Artist:
    width = 1.5 if len(values) <= 100 else 0.9
    corners = edges.repeat(2)[1:-1], values.repeat(2)
    return axes.plot(*corners, color=colour, lw=width, zorder=_on_top(colour), clip_on=False)[0]


def _on_top(colour: str) -> float:
    """The first line hides the later ones, and all hide the axes."""
    return 4 - COLOURS.index(colour) / len(COLOURS)


def draw_waits(panels: Sequence[Axes], network: Network, lines: Sequence[Line]) -> None:
    """The mean wait, and in a second panel the service level."""
    longest = max(np.nan_to_num(_series(line, "mean_wait")[1]).max() for line in lines)
    factor, unit = handy_unit(longest, network.time_unit)
    measures = [
        ("mean_wait", factor, f"mean wait ({short(unit, 12)})" if unit else "mean wait", np.inf),
        ("service_level", 100, "service level (%)", 100),
    ]
    for axes, (key, scale, label, most) in zip(panels, measures, strict=False):
        entries = []
        for line, colour in zip(lines, COLOURS, strict=False):
            edges, values, errors = _series(line, key)
            if np.isnan(values).all():
                continue
            low, high = (np.clip(scale * (values + side * errors), 0, most) for side in (-1, 1))
            band = edges.repeat(2)[1:-1], low.repeat(2), high.repeat(2)
            axes.fill_between(*band, color=colour, alpha=0.22, lw=0)
            entries.append((step_line(axes, edges, scale * values, colour), short(line.label, 18)))
        axes.set_ylabel(label)
        if entries:
            add_side_legend(axes, entries)
        if math.isfinite(most):
            axes.set_ylim(top=1.03 * most)
    finish(panels, network)


def _series(line: Line, key: str) -> tuple[Floats, Floats, Floats]:
    """The intervals' edges, and a figure with its half-width in each. NaN: it has none."""
    intervals = line.result.intervals
    end = min(intervals[-1].end, line.result.details.get("horizon", math.inf))
    figures = (getattr(each.classes[line.job_class], key) for each in intervals)
    pairs = [(each.value, each.half_width) if each else (np.nan, np.nan) for each in figures]
    values, errors = np.array(pairs).T
    return np.array([*(each.start for each in intervals), end]), values, errors


def finish(panels: Sequence[Axes], network: Network) -> None:
    for axes in panels:
        axes.set_ylim(bottom=0)
        axes.grid(color=PALE)
        axes.set_axisbelow(True)
    mark_times(panels[-1], network)


def mark_times(axes: Axes, network: Network) -> None:
    length, days = _period(network).length, whole_days(network)
    hours = length * (seconds_in(network.time_unit) or 0) / 3600
    axes.set_xlim(0, length)
    if days > 1:
        ticks = np.arange(0, days, math.ceil(days / 7)) * length / days
    elif 1 <= hours <= 24 or days:
        step = next(step for step in (0.25, 0.5, 1, 2, 3) if hours / step < 8.5)
        ticks = np.arange(0, hours + 1e-9, step) * length / hours
    else:
        unit = f" ({short(network.time_unit)})" if network.time_unit else ""
        if axes is axes.figure.axes[-1]:
            axes.set_xlabel(f"time in the period{unit}")
        return
    labels = clock_labels(network, ticks)
    axes.set_xticks(ticks, [label.removesuffix(" 00:00") for label in labels])


def _period(network: Network) -> Period:
    assert network.period is not None
    return network.period
