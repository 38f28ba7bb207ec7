"""A fit as one HTML page."""

from functools import partial

from qnet.api.fitting import Fit
from qnet.logs.checking.verdicts import LABELS
from qnet.logs.estimates.model import Model
from qnet.report import fit_plots, fit_wording, profile
from qnet.report.figures import svg
from qnet.report.markup import Markup, note, table, tag
from qnet.report.page import page_header, section, whole_page

_MOST_CLASSES = 6  # with a plot of their waits


def fit_page(fit: Fit) -> str:
    kicker = "A spec fitted to an event log"
    header = page_header(kicker, fit.log, fit_wording.verdict(fit), fit.warnings)
    tables = [table(*each) for each in fit_wording.fitted_tables(fit)]
    return whole_page(
        f"The spec fitted to {fit.log}",
        header,
        section("The log and the simulation", _checks(fit)),
        section("Through the period", _period(fit)),
        section("How long jobs wait", _waits(fit)),
        section("What was fitted", [*map(note, fit_wording.summary(fit)), *tables]),
        section("The spec", [tag("pre", fit.text)]),
    )


def _checks(fit: Fit) -> list[Markup]:
    if not fit.checks:
        return []
    figures = []
    for figure, label in LABELS.items():
        own = [each for each in fit.checks if each.figure == figure]
        if own and figure != "mean_service_time":  # which has no simulated figure
            drawing = partial(fit_plots.draw_checks, checks=own, time_unit=fit.time_unit)
            figures.append(tag("figure", svg(drawing, f"{label}, in the log and simulated")))
    return [
        note("The spec is simulated with first come, first served. Intervals are of 95%."),
        tag("div", *figures, class_="figures"),
        table(*fit_wording.check_table(fit)),
    ]


def _period(fit: Fit) -> list[Markup]:
    if not (fit.spec and fit.period and isinstance(fit._model, Model)):
        return []
    drawing = partial(
        fit_plots.draw_period, model=fit._model, network=fit.spec.network, result=fit._simulated
    )
    picture = svg(drawing, "Arrivals, servers and waits over the period", profile.inches(3))
    return [tag("figure", picture, class_="wide scroll")]


def _waits(fit: Fit) -> list[Markup]:
    model, figures = fit._model, []
    if not isinstance(model, Model):
        return []
    checked = {each.of for each in fit.checks if each.figure == "mean_wait"}
    alone = len(model.classes) == 1 and bool(checked)
    shown = [j for j, each in model.classes.items() if each.name in checked or alone]
    for j in sorted(shown, key=lambda j: -model.classes[j].visits)[:_MOST_CLASSES]:
        drawing = partial(fit_plots.draw_waits, model=model, j=j, result=fit._simulated)
        figures.append(tag("figure", svg(drawing, f"Waits of {model.classes[j].name}")))
    return [tag("div", *figures, class_="figures")] if figures else []
