"""What a station does in each state of a frame, with an outline of the states that matter."""

from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import binary_fill_holes, gaussian_filter

from qnet.arrays import Bools, Floats, Ints
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.policies.query import Oracle
from qnet.report.canvas import ALIKE, COLOURS, INK, MORE_COLOURS, PALE, add_legend, short
from qnet.report.frame import Frame, in_service
from qnet.simulate.visits import Occupation
from qnet.spec.clock_times import clock_labels, on_shift

_OUTLINED = 0.9  # of the time
_FADED = 0.35  # towards white, outside the outline
_NOTHING = -1


@dataclass(frozen=True, eq=False)
class PolicyMap:
    network: Network
    frame: Frame
    started: Ints  # [up, across, J]: the station's free servers that go to each class
    usual: Bools  # [up, across]


def policy_map(network: Network, policy: Policy, frame: Frame, visits: Occupation) -> PolicyMap:
    across, up = np.meshgrid(*frame.counts)
    queues = np.tile(frame.fixed, (across.size, 1))
    queues[:, frame.classes] = np.column_stack([across.ravel(), up.ravel()])
    busy = np.tile(frame.busy, (across.size, 1))
    with policy.own_draws(0) if policy.own_draws else nullcontext():
        jobs = queues + in_service(network, frame.busy)
        answers = Oracle(network, policy).ask(jobs, busy, frame.time)
    own = network.activity_station == frame.station
    started = np.zeros_like(queues)
    started[:, network.activity_class[own]] = np.rint(answers - busy)[:, own]
    return PolicyMap(network, frame, started.reshape(*across.shape, -1), _usual(frame, visits))


def _usual(frame: Frame, visits: Occupation) -> Bools:
    """The likeliest cells that hold the outlined share of the time; none if the frame has less."""
    across, up = (visits.queues[:, j] for j in frame.classes)
    bins = [_edges(counts) for counts in frame.counts]
    shares = np.histogram2d(up, across, bins[::-1], weights=visits.weights)[0]
    if shares.sum() < _OUTLINED:
        return np.zeros(shares.shape, bool)
    # Smoothing only orders the cells, so that noise does not fray the outline.
    density = gaussian_filter(shares, [size / 40 for size in shares.shape], mode="nearest")
    order = np.argsort(-density, axis=None)
    last = order[np.count_nonzero(shares.flat[order[:-1]].cumsum() < _OUTLINED)]
    return binary_fill_holes(density >= density.flat[last])


def _edges(counts: Ints) -> Floats:
    step = counts[1] - counts[0] if len(counts) > 1 else 1
    return np.append(counts, counts[-1] + step) - step / 2


def _is_divided(network: Network, station: int) -> bool:
    """Whether one decision spreads many servers over the classes."""
    return bool(network.preemptive and network.servers[station] > 1)


def _counted_class(network: Network, frame: Frame) -> int:
    own = np.flatnonzero(network.service_rates[frame.station]).tolist()
    return next(j for j in [*frame.classes, *own] if j in own)


def draw_map(axes: Axes, chart: PolicyMap, title: str) -> None:
    network, frame = chart.network, chart.frame
    divided = _is_divided(network, frame.station)
    entries = _paint_servers(axes, chart) if divided else _paint_choices(axes, chart)
    if chart.usual.any():
        axes.add_collection(LineCollection(_outline(chart), colors="white", linewidths=2.4))
        axes.add_collection(LineCollection(_outline(chart), colors=INK, lw=1.2, capstyle="round"))
        entries.append((Line2D([], [], color=INK), f"{_OUTLINED:.0%} of the time"))
    noun = "jobs" if network.preemptive else "jobs waiting"
    for axis, j in zip((axes.xaxis, axes.yaxis), frame.classes, strict=True):
        axis.set_label_text(f"{short(network.class_names[j])}: {noun}")
        axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.set_title(f"{short(network.station_names[frame.station], 18)} under {short(title, 22)}")
    if entries:
        add_legend(axes, entries)


def _extent(frame: Frame) -> tuple[float, float, float, float]:
    across, up = map(_edges, frame.counts)
    return across[0], across[-1], up[0], up[-1]


def _class_colours(network: Network) -> list[str]:
    """They depend on the network alone, so all maps agree. Those at one station differ."""
    able = network.service_rates > 0
    colours: list[str] = []
    for j in range(network.n_classes):
        neighbours = np.flatnonzero(able[able[:, j], :j].any(axis=0))
        near, anywhere = Counter(colours[k] for k in neighbours), Counter(colours)
        ranks = {
            c: (near[c], c in MORE_COLOURS, near[ALIKE.get(c, c)], anywhere[c])
            for c in COLOURS + MORE_COLOURS
        }
        colours.append(min(ranks, key=ranks.__getitem__))
    return colours


def _paint_choices(axes: Axes, chart: PolicyMap) -> list[tuple[Artist, str]]:
    network, frame = chart.network, chart.frame
    choices = np.where(chart.started.any(axis=2), chart.started.argmax(axis=2), _NOTHING)
    own = np.flatnonzero(network.service_rates[frame.station]).tolist()
    of_class = _class_colours(network)
    colours = {j: of_class[j] for j in own} | {_NOTHING: PALE}
    verb = "serves" if network.preemptive else "starts"
    image = np.zeros((*choices.shape, 3))
    entries: list[tuple[Artist, str]] = []
    for j, colour in colours.items():
        if (choices == j).any():
            image[choices == j] = to_rgb(colour)
            label = "stays idle" if j == _NOTHING else f"{verb} {short(network.class_names[j])}"
            entries.append((Patch(color=colour), label))
    if chart.usual.any():
        image[~chart.usual] += _FADED * (1 - image[~chart.usual])
    axes.imshow(
        image, origin="lower", extent=_extent(frame), aspect="auto", interpolation="nearest"
    )
    return entries


def _paint_servers(axes: Axes, chart: PolicyMap) -> list[tuple[Artist, str]]:
    network, frame = chart.network, chart.frame
    j, servers = _counted_class(network, frame), int(on_shift(network, frame.time)[frame.station])
    shades = [PALE, _class_colours(network)[j]]
    image = axes.imshow(
        chart.started[..., j],
        cmap=LinearSegmentedColormap.from_list("servers", shades, min(servers + 1, 256)),
        vmin=-0.5,
        vmax=servers + 0.5,
        origin="lower",
        extent=_extent(frame),
        aspect="auto",
        interpolation="nearest",
    )
    label = f"servers on {short(network.class_names[j])}"
    axes.figure.colorbar(image, ax=axes, label=label, ticks=MaxNLocator(integer=True))
    return []


def _outline(chart: PolicyMap) -> list[list[tuple[float, float]]]:
    """The sides of cells that part the usual states from the rest."""
    x, y = map(_edges, chart.frame.counts)
    inside = np.pad(chart.usual, 1)
    upright = np.argwhere(inside[1:-1, 1:] != inside[1:-1, :-1])
    level = np.argwhere(inside[1:, 1:-1] != inside[:-1, 1:-1])
    return [[(x[k], y[i]), (x[k], y[i + 1])] for i, k in upright] + [
        [(x[k], y[i]), (x[k + 1], y[i])] for i, k in level
    ]


def caption(network: Network, frame: Frame) -> str:
    """All that it takes to ask `qnet decide` about a cell."""
    station, names = network.station_names[frame.station], network.class_names
    if _is_divided(network, frame.station):
        text = f"How many servers of {station} work on {names[_counted_class(network, frame)]}."
    elif network.preemptive:
        text = f"Which class {station} serves."
    else:
        text = f"Which class a free server of {station} starts."
    if families := network.station_families[frame.station]:
        text += f" It is set up for {next(iter(families))}."
    if network.period:
        when, servers = clock_labels(network, [frame.time])[0], on_shift(network, frame.time)
        text += f" The time is {when}, with {servers[frame.station]} on shift there."
    if others := [j for j in range(network.n_classes) if j not in frame.classes]:
        present = [f"{names[j]}={frame.fixed[j]}" for j in others if frame.fixed[j]]
        rest = ", and none in the rest" if 0 < len(present) < len(others) else ""
        noun = "Jobs" if network.preemptive else "Jobs waiting"
        text += f" {noun} in other classes: {', '.join(present) or 'none'}{rest}."
    if frame.busy.any():
        activities = zip(network.activity_station, network.activity_class, frame.busy, strict=True)
        busy = (f"{network.station_names[s]}:{names[j]}={n}" for s, j, n in activities if n)
        text += f" Servers already busy: {', '.join(busy)}."
    return text
