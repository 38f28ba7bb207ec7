"""The ranked table, with an error bar in each row."""

from typing import NamedTuple

from matplotlib.ticker import MaxNLocator

from qnet.api.comparing import Comparison, Standing
from qnet.report import wording
from qnet.report.markup import Markup, tag

_FARTHEST = 1.0  # times the best rule's cost, above it; a dearer row would squeeze all the others


class Scale(NamedTuple):
    low: float
    high: float
    ticks: list[float]
    best_rule: float | None

    def at(self, cost: float) -> str:
        share = min(max((cost - self.low) / (self.high - self.low), 0.0), 1.0)
        return f"{100 * share:.2f}%"


def ranking_table(comparison: Comparison) -> Markup:
    scale = _scale(comparison)
    cost = wording.cost_heading(comparison.spec.network)
    headings = [tag("th", text) for text in ("#", "policy", cost, "saving", "tied with")]
    headings += [tag("th", text, class_="level") for text in wording.level_headings(comparison)]
    labels = (tag("text", f"{tick:g}", x=scale.at(tick), y=14) for tick in scale.ticks)
    head = tag("tr", *headings, tag("th", tag("svg", *labels), class_="bar"))
    rows = (_row(comparison, row, scale) for row in comparison.policies)
    return tag("table", tag("thead", head), tag("tbody", *rows), class_="ranking")


def _scale(comparison: Comparison) -> Scale:
    best = next(
        (r.average_cost for r in comparison.policies if r.name == comparison.best_rule), None
    )
    ends = [
        end
        for row in comparison.policies
        if row.average_cost is not None
        and not (best and row.average_cost - best > _FARTHEST * abs(best))
        for end in _interval(row)
    ]
    margin = 0.04 * (max(ends) - min(ends)) or 0.05 * abs(max(ends)) or 1.0
    low, high = min(ends) - margin, max(ends) + margin
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
    return Scale(low, high, [tick for tick in ticks if low <= tick <= high], best)


def _interval(row: Standing) -> tuple[float, float]:
    cost, half_width = row.average_cost or 0.0, row.half_width or 0.0
    return max(cost - half_width, 0.0) if cost >= 0 else cost - half_width, cost + half_width


def _row(comparison: Comparison, row: Standing, scale: Scale) -> Markup:
    cells = (
        str(row.rank or ""),
        row.name,
        wording.cost_text(row),
        wording.saving_text(comparison, row),
        wording.ties_text(comparison, row),
    )
    bar = tag("td", _error_bar(row, scale), class_="bar")
    level = [tag("td", wording.level_text(row), class_="level")] * len(
        wording.level_headings(comparison)
    )
    return tag(
        "tr",
        *(tag("td", cell) for cell in cells),
        *level,
        bar,
        class_=f"{'run' if row.rule_file else row.kind} {row.status}",
    )


def _error_bar(row: Standing, scale: Scale) -> Markup:
    if row.average_cost is None:
        return Markup()
    parts = [_upright(scale.at(tick), "grid") for tick in scale.ticks]
    if scale.best_rule is not None:
        parts.append(_upright(scale.at(scale.best_rule), "best"))
    if row.average_cost > scale.high:
        return tag("svg", *parts, tag("text", "off the scale →", x="100%", y="68%", class_="far"))
    low, high = map(scale.at, _interval(row))
    parts.append(tag("line", x1=low, x2=high, y1="50%", y2="50%", class_="error"))
    parts += [tag("line", x1=x, x2=x, y1="28%", y2="72%", class_="error") for x in (low, high)]
    parts.append(tag("circle", cx=scale.at(row.average_cost), cy="50%", r=3.5))
    return tag("svg", *parts, aria_hidden="true")


def _upright(x: str, kind: str) -> Markup:
    return tag("line", x1=x, x2=x, y1=0, y2="100%", class_=kind)
