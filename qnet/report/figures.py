"""The plots of a comparison, as SVG to set in the page."""

import re
from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes

from qnet.api.comparing import Comparison, Standing
from qnet.api.specs import same_system
from qnet.model.network import Network
from qnet.report import profile, waits, wording
from qnet.report.canvas import Drawing, panels, render, short
from qnet.report.curve import Level, Marks, draw_curve, recorded_marks, stand_in_remark
from qnet.report.frame import (
    Wishes,
    by_congestion,
    deciding_stations,
    frame_for,
    map_time,
    visits_at,
)
from qnet.report.markup import Markup, tag
from qnet.report.policy_map import caption, draw_map, policy_map
from qnet.report.watching import switching_frame

_INCHES = (4.4, 3.9)  # small, so that the text can be read on a phone
_MOST_STATIONS = 4


def curve_figures(comparison: Comparison) -> list[Markup]:
    rules = [
        Level(row.name, row.average_cost)
        for row in comparison.policies
        if row.kind == "rule" and row.average_cost is not None
    ]
    figures = []
    for row in comparison.policies:
        if row.run is None or not row.run.read_curve():
            continue
        kept = None if row.average_cost is None else (row.average_cost, row.half_width or 0.0)
        kept = recorded_marks(row.run).kept if row.run.holds_rule else kept
        marks, remark = Marks(rules, comparison.optimal, kept), ""
        if not same_system(row.run.spec.network, comparison.spec.network):
            text = "This run was trained on other rates or costs, so the rules are not drawn."
            marks, remark = Marks(), text
        elif wording.horizon_of(comparison):
            text = "These costs are for the long run, so those of the horizon are not drawn."
            marks, remark = Marks(), text
        remarks = filter(None, [remark, stand_in_remark(row.run)])
        drawing = partial(draw_curve, run=row.run, marks=marks, title=row.name)
        captions = [tag("figcaption", text)] if (text := " ".join(remarks)) else []
        figures.append(tag("figure", svg(drawing, f"Learning curve of {row.name}"), *captions))
    return figures


def map_figures(comparison: Comparison, rows: Sequence[Standing]) -> list[Markup]:
    """For each of the most congested stations, the policies side by side in the leader's frame."""
    network = comparison.spec.network
    shown = [
        (row.name, row.policy)
        for row in rows
        if row.policy
        and not row.policy.by_age
        and not (row.kind == "rule" and row.policy.randomised)
    ]
    time = map_time(network, Wishes())
    if not shown or network.n_classes < 2 or not (deciding := deciding_stations(network, time)):
        return []
    visits = [visits_at(network, policy, comparison.seed, time) for _, policy in shown]
    stations = by_congestion(network, visits[0], deciding)[:_MOST_STATIONS]
    parts = []
    for s in sorted(stations):
        name, figures = network.station_names[s], []
        switching = (switching_frame(network, visits[0], s, policy) for _, policy in shown)
        wishes = Wishes(name, time=time)
        frame = next(filter(None, switching), None) or frame_for(network, visits[0], wishes)
        for (title, policy), seen in zip(shown, visits, strict=True):
            drawing = partial(draw_map, chart=policy_map(network, policy, frame, seen), title=title)
            figures.append(tag("figure", svg(drawing, f"Map of {name} under {title}")))
        parts += [tag("h3", name), tag("p", caption(network, frame), class_="note")]
        parts.append(tag("div", *figures, class_="figures"))
    return parts


def load_figure(network: Network) -> Markup:
    def drawing(axes: Axes) -> None:
        profile.draw_load(panels(axes, profile.load_panels(network)), network)

    return _wide(drawing, profile.load_panels(network), "Demand, servers and load over the period")


def profile_figure(network: Network, rows: Sequence[Standing], job_class: str) -> Markup:
    lines = _lines(rows, job_class)

    def drawing(axes: Axes) -> None:
        profile.draw_waits(panels(axes, profile.wait_panels(lines)), network, lines)

    figure = _wide(drawing, profile.wait_panels(lines), f"Waits of {job_class} over the period")
    return tag("div", tag("h3", job_class), figure)


def distribution_figure(network: Network, rows: Sequence[Standing], job_class: str) -> Markup:
    lines, title = _lines(rows, job_class), short(job_class)
    drawing = partial(waits.draw_distribution, network=network, lines=lines, title=title)
    return tag("figure", svg(drawing, f"Distribution of the waits of {job_class}"))


def _lines(rows: Sequence[Standing], job_class: str) -> list[profile.Line]:
    return [profile.Line(row.name, row.measurement, job_class) for row in rows if row.measurement]


def _wide(drawing: Drawing, count: int, label: str) -> Markup:
    """On a phone it scrolls within the page."""
    picture = svg(drawing, label, profile.inches(count))
    return tag("figure", picture, class_="wide scroll")


def svg(drawing: Drawing, label: str, inches: tuple[float, float] = _INCHES) -> Markup:
    """Without the prologue, the fixed size, and the ids that would repeat from plot to plot."""
    text = render(drawing, "svg", inches).content.decode()
    content = text[text.index(">", text.index("<svg")) + 1 : text.rindex("</svg>")]
    content = re.sub(r'<g id="[\w.]+"|<style.*?</style>', _bare, content)
    box = f"0 0 {72 * inches[0]:g} {72 * inches[1]:g}"
    return tag("svg", Markup(content), viewBox=box, role="img", aria_label=label)


def _bare(match: re.Match[str]) -> str:
    return "<g" if match[0].startswith("<g") else ""
