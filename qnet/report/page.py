"""A comparison as one HTML page. It holds no script and fetches nothing."""

from collections.abc import Callable, Sequence
from pathlib import Path

from qnet.api.comparing import Comparison, Standing
from qnet.explaining.reading import in_words
from qnet.model.network import Network
from qnet.policies.registry import RULES
from qnet.report import curve, profile, waits, wording
from qnet.report.breakdown import breakdown
from qnet.report.figures import (
    curve_figures,
    distribution_figure,
    load_figure,
    map_figures,
    profile_figure,
)
from qnet.report.markup import Markup, join, note, tag
from qnet.report.ranking import ranking_table
from qnet.report.rule_sheet import rule_sheet
from qnet.report.summary import network_summary
from qnet.settings import as_flags

_HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
    '<link rel="icon" href="data:,">'
)
_MOST_POLICIES = 4  # in a plot of waits
_OPEN_CLASSES, _MOST_CLASSES = 3, 16  # with such plots
_MEANINGS = {
    "optimal": "the best possible policy, from dynamic programming",
    **{name: entry.meaning for name, entry in RULES.items()},
}


def comparison_page(comparison: Comparison) -> str:
    network, featured = comparison.spec.network, _featured(comparison)
    timed = _with_waits(comparison, featured)
    sections = [
        _header(comparison),
        section("Ranking", _ranking(comparison)),
        *_rule_sheets(comparison),
        section("The network", network_summary(comparison.spec)),
        section("Through the period", _profiles(network, timed)),
        section("How long jobs wait", _distributions(network, timed)),
        section("Results by class and station", _results(comparison, featured)),
        section("What the policies do", _maps(comparison, featured)),
        section("Learning", _curves(comparison)),
        section("How this was made", _provenance(comparison)),
    ]
    return whole_page(f"{network.name}: policies compared", *sections)


def whole_page(title: str, *sections: Markup) -> str:
    style = Markup(Path(__file__).with_name("page.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", title), tag("style", style))
    body = tag("body", tag("main", *sections))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _featured(comparison: Comparison) -> list[Standing]:
    """The optimum, the runs and the best rule; and the runner-up, if that one would stand alone."""
    costed = [row for row in comparison.policies if row.status == "ok" and not row.same_as]
    chosen = [row for row in costed if row.kind != "rule" or row.name == comparison.best_rule]
    return chosen if len(chosen) > 1 else costed[:2]


def _with_waits(comparison: Comparison, featured: Sequence[Standing]) -> list[Standing]:
    """The optimum has no figures per job, so the runner-up may take its place."""
    known = [row for row in comparison.policies if row.measurement and row.measurement.waits]
    chosen = [row for row in known if any(row is each for each in featured)]
    distinct = [row for row in known if not row.same_as]
    return chosen[:_MOST_POLICIES] if len(chosen) > 1 else distinct[:2]


def section(title: str, parts: Sequence[Markup]) -> Markup:
    return tag("section", tag("h2", title), *parts) if parts else Markup()


def _folded(summary: str, *parts: Markup) -> Markup:
    return tag("details", tag("summary", summary), *parts)


def page_header(
    kicker: str, title: str, verdict: str, warnings: Sequence[str], description: str | None = None
) -> Markup:
    return tag(
        "header",
        tag("p", kicker, class_="kicker"),
        tag("h1", title),
        tag("p", description) if description else "",
        tag("p", verdict.replace(" ± ", "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}"), class_="verdict"),
        *(tag("p", f"Warning: {text}", class_="warning") for text in warnings),
    )


def _header(comparison: Comparison) -> Markup:
    network, verdict = comparison.spec.network, " ".join(wording.verdict(comparison))
    kicker = "Scheduling policies compared"
    return page_header(kicker, network.name, verdict, comparison.warnings, network.description)


def _ranking(comparison: Comparison) -> list[Markup]:
    dashed = ["The dashed line marks the best rule."] if comparison.best_rule else []
    lower = "A lower cost" if wording.level_headings(comparison) else "Lower"
    better = [f"{lower} is better."] * (comparison.spec.network.targets.ranks_by != "worst share")
    meanings = [
        tag("li", tag("b", row.name), f": {_MEANINGS[row.name]}")
        for row in comparison.policies
        if row.kind in ("rule", "optimal") and row.name in _MEANINGS
    ]
    if comparison.spec.network.waiting_costs.any():
        meanings.append(tag("li", "Rules count a waiting cost with the holding cost."))
    return [
        ranking_table(comparison),
        note(" ".join([*better, *dashed, *wording.legend(comparison)])),
        *map(note, wording.notes(comparison)),
        _folded("What each rule serves first", tag("ul", *meanings)),
    ]


def _rule_sheets(comparison: Comparison) -> list[Markup]:
    network, seed = comparison.spec.network, comparison.seed
    return [
        rule_sheet(tag("h2", f"{row.name}, in words"), in_words(network, row.rule_file, seed))
        for row in comparison.policies
        if row.rule_file and row.status == "ok"
    ]


def _profiles(network: Network, rows: Sequence[Standing]) -> list[Markup]:
    if network.period is None:
        return []
    parts = [note(profile.LOAD_CAPTION), load_figure(network)]
    figures = _by_class(network, rows, profile_figure, "profiles")
    return [*parts, note(profile.WAITS_CAPTION), *figures] if figures else parts


def _distributions(network: Network, rows: Sequence[Standing]) -> list[Markup]:
    figures = _by_class(network, rows, distribution_figure, "figures")
    return [note(waits.caption(network)), *figures] if figures else []


def _by_class(
    network: Network,
    rows: Sequence[Standing],
    figure: Callable[[Network, Sequence[Standing], str], Markup],
    layout: str,
) -> list[Markup]:
    """The classes that fare worst under the leader come first, and the rest are folded away."""
    leader = rows[0].measurement if rows else None
    names = waits.worst_first(network, leader) if leader else []
    figures = [figure(network, rows, name) for name in names[:_MOST_CLASSES]]
    parts = [tag("div", *figures[:_OPEN_CLASSES], class_=layout)] if figures else []
    if rest := figures[_OPEN_CLASSES:]:
        which = "The other classes" if len(names) == len(figures) else f"{len(rest)} more classes"
        parts.append(_folded(f"{which}, which fare better", tag("div", *rest, class_=layout)))
    return parts


def _results(comparison: Comparison, featured: Sequence[Standing]) -> list[Markup]:
    network = comparison.spec.network
    measured = [row for row in comparison.policies if row.measurement and not row.same_as]
    leading = [row for row in featured if row.measurement]
    return [
        tag("div", *breakdown(network, leading), class_="tables"),
        _folded("The same for every policy", join(breakdown(network, measured))),
    ]


def _maps(comparison: Comparison, featured: Sequence[Standing]) -> list[Markup]:
    text = (
        "Each map shows the decision of a congested station as two classes vary. Under that "
        "policy, the two are inside the outline for at least 90% of the time. Decisions far out "
        "in the paler part have little effect on the cost. There is no outline where a policy "
        "spends more than 10% of the time beyond the axes."
    )
    if comparison.spec.network.period:
        text += " The maps are for the start of the busiest interval, and outlines for all of it."
    figures = map_figures(comparison, featured)
    return [note(text), *figures] if figures else []


def _curves(comparison: Comparison) -> list[Markup]:
    figures = curve_figures(comparison)
    return [note(curve.CAPTION), tag("div", *figures, class_="figures")] if figures else []


def _provenance(comparison: Comparison) -> list[Markup]:
    versions = ", ".join(f"{name} {number}" for name, number in comparison.versions.items())
    originals = [row for row in comparison.policies if not row.same_as]
    events = sum(row.measurement.events for row in originals if row.measurement)
    tuned = "\n".join(f"{row.name} {as_flags(row.options)}" for row in originals if row.options)
    return [
        tag("pre", wording.command(comparison)),
        note(f"Seed {comparison.seed}; {events:,} events measured; {comparison.seconds:.0f} s."),
        note(f"Versions: {versions}."),
        *([_folded("The tuned rules, for qnet baseline", tag("pre", tuned))] if tuned else []),
        _folded("The spec", tag("pre", comparison.spec.text)),
    ]
