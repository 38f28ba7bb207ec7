"""The plots of a comparison, as SVG to set in the page."""

import re
from collections.abc import Sequence
from functools import partial

from qnet.api.comparing import Comparison, Standing
from qnet.api.specs import same_system
from qnet.report.canvas import Drawing, render
from qnet.report.curve import Level, Marks, draw_curve
from qnet.report.frame import Wishes, by_congestion, deciding_stations, frame_for
from qnet.report.markup import Markup, tag
from qnet.report.policy_map import caption, draw_map, policy_map
from qnet.report.watching import switching_frame
from qnet.simulate.visits import sample_visits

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
        marks, remark = Marks(rules, comparison.optimal, kept), []
        if not same_system(row.run.spec.network, comparison.spec.network):
            text = "This run was trained on other rates or costs, so the rules are not drawn."
            marks, remark = Marks(), [tag("figcaption", text)]
        drawing = partial(draw_curve, run=row.run, marks=marks, title=row.name)
        figures.append(tag("figure", _svg(drawing, f"Learning curve of {row.name}"), *remark))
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
    if not shown or network.n_classes < 2 or not deciding_stations(network):
        return []
    visits = [sample_visits(network, policy, comparison.seed) for _, policy in shown]
    stations = by_congestion(network, visits[0], deciding_stations(network))[:_MOST_STATIONS]
    parts = []
    for s in sorted(stations):
        name, figures = network.station_names[s], []
        switching = (switching_frame(network, visits[0], s, policy) for _, policy in shown)
        frame = next(filter(None, switching), None) or frame_for(network, visits[0], Wishes(name))
        for (title, policy), seen in zip(shown, visits, strict=True):
            drawing = partial(draw_map, chart=policy_map(network, policy, frame, seen), title=title)
            figures.append(tag("figure", _svg(drawing, f"Map of {name} under {title}")))
        parts += [tag("h3", name), tag("p", caption(network, frame), class_="note")]
        parts.append(tag("div", *figures, class_="figures"))
    return parts


def _svg(drawing: Drawing, label: str) -> Markup:
    """Without the prologue, the fixed size, and the ids that would repeat from plot to plot."""
    text = render(drawing, "svg", _INCHES).content.decode()
    content = text[text.index(">", text.index("<svg")) + 1 : text.rindex("</svg>")]
    content = re.sub(r'<g id="[\w.]+"|<style.*?</style>', _bare, content)
    box = f"0 0 {72 * _INCHES[0]:g} {72 * _INCHES[1]:g}"
    return tag("svg", Markup(content), viewBox=box, role="img", aria_label=label)


def _bare(match: re.Match[str]) -> str:
    return "<g" if match[0].startswith("<g") else ""
