"""A fit in words and tables, for the terminal and the page alike."""

from collections.abc import Iterator

import numpy as np

from qnet.api.fitting import Fit, FittedClass, FittedStation
from qnet.estimate import Estimate
from qnet.logs.checking.verdicts import LABELS, shown
from qnet.logs.clock import DAY
from qnet.logs.estimates.model import Model
from qnet.spec.faults import listed, quoted

Table = tuple[list[str], list[list[str]]]  # headings and rows
_LAYOUTS = {"visits": "", "events": " of events", "intervals": " of intervals"}
_VERDICTS = {
    "agrees": "The simulated spec agrees with the log.",
    "differs": "The spec does not reproduce the log. Do not act on its figures as they are.",
    "unclear": "The log cannot show whether the spec fits it.",
    "unchecked": "The spec was not simulated, so nothing shows that it fits the log.",
}
_PHRASES = {
    "agrees": "The spec agrees with the log on {}.",
    "differs": "It differs on {}, so do not act on that.",
    "unclear": "The log is too short to tell for {}.",
}


def verdict(fit: Fit) -> str:
    """Utilisation is no test by itself, since the servers were fitted to the work."""
    sound = {figure for figure, own in fit.verdicts.items() if own == "agrees"} - {"utilization"}
    if fit.verdict in ("agrees", "unchecked") or not sound:
        return _VERDICTS[fit.verdict]
    labels = LABELS | {"abandoned_share": "abandonment"}
    sentences = [
        phrase.format(listed(names))
        for kind, phrase in _PHRASES.items()
        if (names := [labels[figure] for figure, own in fit.verdicts.items() if own == kind])
    ]
    parts = {
        each.of
        for each in fit.checks
        if each.verdict == "differs" and fit.verdicts[each.figure] != "differs"
    }
    if names := sorted(filter(None, parts)):
        which = listed([quoted(name) for name in names], 4)
        sentences.append(f"That is over all jobs: some figures of {which} differ.")
    return " ".join(sentences)


def summary(fit: Fit) -> Iterator[str]:
    model = fit._model
    clock, window = model.clock, model.window
    seen = (
        model.visits.seen if isinstance(model, Model) else np.array([model.began, window.end - 1])
    )
    dates = f", from {clock.date(seen.min())} to {clock.date(seen.max())}" if clock.dated else ""
    rows = f"{fit.rows:,} rows{_LAYOUTS[fit.layout]}"
    yield f"{fit.log}: {rows}{dates}; {fit.rows_dropped:,} could not be used"
    if fit.rows_censored:
        yield f"jobs still there at its end, which count as far as it goes: {fit.rows_censored:,}"
    if isinstance(model, Model) and model.outside:
        yield (
            f"{model.outside:,} rows near its start and end were left out of the rates, because "
            "the log cuts those jobs off"
        )
    yield "columns: " + ", ".join(f"{role} {quoted(name)}" for role, name in fit.columns.items())
    pattern, by_day = model.arrivals.pattern, clock.in_seconds and window.day == DAY
    if pattern.size > 1:
        cycle = ("week" if pattern.days == 7 else "day") if by_day else "period"
        found = f"arrivals follow the {cycle}, in {pattern.size} parts"
    else:
        found = "arrivals show no pattern" if window.cycles else "arrivals are taken as steady"
    if trends := list(model.trends()):
        found = "; ".join([*trends, *[found] * (pattern.size > 1), "the rates are the latest"])
    yield found + (f"; times and rates are by the {fit.time_unit}" if fit.time_unit else "")


def fitted_tables(fit: Fit) -> list[Table]:
    classes = [_class_row(name, each) for name, each in fit.classes.items()]
    headings = ["class", "rows", "arrival rate", "mean service", "mean patience"]
    kept = 5 if any(each.mean_patience for each in fit.classes.values()) else 4
    stations = [_station_row(fit, name, each) for name, each in fit.stations.items()]
    return [
        (headings[:kept], [row[:kept] for row in classes]),
        (["station", "names", "on duty", "serves"], stations),
    ]


def check_table(fit: Fit) -> Table:
    rows = [
        [LABELS[each.figure], each.of or "all jobs", *shown(each, fit.time_unit), each.verdict]
        for each in fit.checks
    ]
    return ["figure", "of", "log", "simulated", "gap", ""], rows


def _class_row(name: str, own: FittedClass) -> list[str]:
    means = sorted({each.mean_time for each in own.service.values()}, key=lambda mean: mean.value)
    service = (
        _cell(means[0]) if len(means) == 1 else f"{means[0].value:.3g} to {means[-1].value:.3g}"
    )
    return [name, f"{own.rows:,}", _cell(own.arrival_rate), service, _cell(own.mean_patience)]


def _station_row(fit: Fit, name: str, own: FittedStation) -> list[str]:
    servers = own.servers
    on_duty = str(servers) if isinstance(servers, int) else f"{min(servers)} to {max(servers)}"
    serves = [job_class for job_class, each in fit.classes.items() if name in each.service]
    return [name, str(len(own.members) or "-"), on_duty, listed(serves, 4)]


def _cell(estimate: Estimate | None) -> str:
    return "-" if estimate is None else str(estimate)
