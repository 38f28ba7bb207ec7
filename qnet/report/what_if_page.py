"""A what-if as one HTML page."""

from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes

from qnet.api.what_if import WhatIf
from qnet.estimate import Estimate
from qnet.report import what_if_wording as wording
from qnet.report.canvas import BLUE, GREY, short
from qnet.report.figures import svg
from qnet.report.markup import Markup, note, table, tag
from qnet.report.page import page_header, section, whole_page

_MOST_PLOTS, _MOST_BARS, _MOST_EFFECTS = 8, 30, 20
Bars = Sequence[tuple[str, Estimate]]


def what_if_page(result: WhatIf) -> str:
    kicker, base = f"What if, under {result.policy}", result.scenarios[0]
    unit = base.spec.network.time_unit
    how = "Every scenario meets the same jobs as the base, so a difference is known better than "
    how += "either cost. Intervals are of 95%." + f" The unit of time is the {unit}." * bool(unit)
    ranking = table(*wording.ranking_table(result))
    effects: list[Markup] = []
    for row in result.scenarios[1:]:
        if own := [effect.cells for effect in wording.effects(base, row)[:_MOST_EFFECTS]]:
            effects += (
                tag("h3", wording.label(row)),
                table(("figure", "base", "scenario", "change"), own),
            )
    return whole_page(
        f"What if: {result.name}",
        page_header(kicker, result.name, " ".join(wording.verdict(result)), result.warnings),
        section("The scenarios", [ranking, *map(note, wording.notes(result)), note(how)]),
        section("Differences from the base", _plots(result)),
        section("What each one changes", effects),
    )


def _plots(result: WhatIf) -> list[Markup]:
    """The cost, and then the figures that any scenario moves most."""
    base, *rows = result.scenarios
    rows = [row for row in rows if row.differences][:_MOST_BARS]
    plots = {
        "cost": [(wording.label(row), gap) for row in rows if (gap := wording.difference_of(row))]
    }
    every = (effect for row in rows for effect in wording.effects(base, row))
    for effect in sorted(every, key=lambda effect: -effect.weight):
        if len(plots) < _MOST_PLOTS:
            title = effect.cells[0] + ", in points" * effect.cells[1].endswith("%")
            plots[title] = [
                (wording.label(row), gap) for row in rows if (gap := effect.change_in(row))
            ]
    figures = [
        svg(partial(_draw, title=title, bars=bars), title, (4.4, 1.0 + 0.26 * len(bars)))
        for title, bars in plots.items()
        if bars
    ]
    return [tag("div", *(tag("figure", each) for each in figures), class_="figures")] * bool(rows)


def _draw(axes: Axes, title: str, bars: Bars) -> None:
    names, gaps = zip(*bars, strict=True)
    values, widths = [gap.value for gap in gaps], [gap.half_width for gap in gaps]
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.errorbar(values, range(len(bars)), xerr=widths, fmt="o", color=BLUE, markersize=4)
    axes.set_yticks(range(len(bars)), [short(name, 30) for name in names])
    axes.set_ylim(len(bars) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=5)
    axes.figure.suptitle(short(title, 48), fontsize=10.5)
