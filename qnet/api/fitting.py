"""Fit a spec to an event log, and check it against that log."""

import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qnet.errors import InputError, NotConvergedError, OverloadedError, UnstableError
from qnet.estimate import Estimate
from qnet.logs.checking.verdicts import (
    Check,
    Verdict,
    causes_of,
    checks_of,
    conclusion,
    overall_verdict,
    verdicts_by_figure,
)
from qnet.logs.clock import Clock
from qnet.logs.estimates.fitted import Fitted
from qnet.logs.estimates.model import Model, fit_model
from qnet.logs.estimates.report_model import fit_report, stretch_of_report
from qnet.logs.estimates.window import stretch_of, window_of
from qnet.logs.estimates.writing import spec_text
from qnet.logs.layouts.columns import Layout
from qnet.logs.layouts.intervals import Report
from qnet.logs.layouts.reading import Log, read_log
from qnet.logs.options import FitOptions
from qnet.progress import Progress, prefixed, silent
from qnet.settings import settings_from
from qnet.spec.reader import Spec, parse_spec
from qnet.spec.units import parse_time
from qnet.warning import CodedWarning, Warned, Warnings

if TYPE_CHECKING:
    from qnet.measure.measure import Measurement

_OF_A_REPORT = CodedWarning(
    "interval_report",
    "a report by interval shows demand and mean times, so the servers, the patience and the shapes "
    "are assumed, and nothing checks them",
    "put your own in the spec, or fit a log with a row for each call",
)


@dataclass(frozen=True)
class FittedService:
    mean_time: Estimate
    rows: int


@dataclass(frozen=True)
class FittedClass:
    """Its figures before rounding, in the spec's unit of time."""

    rows: int
    arrival_rate: Estimate | None  # with a period, the mean over it
    service: dict[str, FittedService]  # by station
    mean_patience: Estimate | None
    routing: dict[str, float]


@dataclass(frozen=True)
class FittedStation:
    servers: int | list[int]
    members: list[str]


@dataclass(frozen=True)
class Fit(Warned):
    log: str  # what was read
    layout: Layout
    rows: int
    rows_dropped: int
    rows_censored: int  # jobs that were still there when the log was exported
    dropped: dict[str, int]  # by reason, as are the mended
    mended: dict[str, int]
    columns: dict[str, str]  # by role
    time_unit: str | None
    period: float | None
    trend: float  # the change of demand from the log's start to its end; 0 if it shows none
    demand_cv: float  # of demand from day to day, beyond the pattern and chance
    classes: dict[str, FittedClass]
    stations: dict[str, FittedStation]
    passes_check: bool
    verdict: Verdict
    verdicts: dict[str, Verdict]  # by figure
    checks: tuple[Check, ...]
    causes: tuple[str, ...]
    warnings: Warnings
    seconds: float
    text: str = field(repr=False)
    spec: Spec | None = field(repr=False, compare=False)  # None if `check` refuses the text
    inputs: tuple[Path, ...] = field(repr=False, compare=False)  # the files that were read
    _model: Fitted = field(repr=False, compare=False)  # these two are for the page
    _simulated: "Measurement | None" = field(repr=False, compare=False)


def fit(log: Any, *, progress: Progress = silent, **options: Any) -> Fit:
    """A spec from a file or a data frame that has a row for each visit, event or interval."""
    started, how = time.monotonic(), settings_from(FitOptions, options)
    progress("reading the log")
    read = read_log(log, how)
    target = _length(how.target_wait, "--target-wait", read.content.clock)
    progress("fitting")
    model, rows = _fitted(read, how), read.unusable.rows
    text = spec_text(model, rows, how.preemptive, target)
    spec, warnings = _loaded(text)
    result, checks, causes = None, tuple[Check, ...](), []
    if isinstance(model, Model):
        if spec and how.check:
            recent = (
                spec_text(model.at_recent_demand(), rows, how.preemptive, target)
                if any(model.trends())
                else None
            )
            result, doubts = _simulated(spec, recent, len(model.visits.case), how, progress)
            warnings += doubts
        checks = tuple(checks_of(model, result, target))
        causes = causes_of(model, checks, read.unusable.lost_share)
    else:
        warnings.append(_OF_A_REPORT)
    verdict = "differs" if spec is None else overall_verdict(checks, result is not None)
    if verdict != "agrees" and result:
        warnings.append(CodedWarning("fit_differs", conclusion(verdict, checks, model.time_unit)))
    told = [each.text for each in causes if each.grave or verdict == "differs"]
    return Fit(
        log=read.origin,
        layout=read.layout,
        rows=rows,
        rows_dropped=sum(read.unusable.dropped.values()),
        rows_censored=int(model.visits.is_open.sum()) if isinstance(model, Model) else 0,
        dropped=read.unusable.dropped,
        mended=read.unusable.mended,
        columns=read.columns,
        time_unit=model.time_unit,
        period=model.days * model.window.day / model.unit or None,
        trend=model.arrivals.trend.change,
        demand_cv=model.demand_cv,
        classes={each.name: _class(model, j) for j, each in model.classes.items()},
        stations={each.name: _station(model, p) for p, each in model.stations.items()},
        passes_check=spec is not None,
        verdict=verdict,
        verdicts=verdicts_by_figure(checks),
        checks=checks,
        causes=tuple(each.text for each in causes),
        warnings=(
            *read.warnings,
            *model.window.warnings,
            *model.warnings(),
            *warnings,
            *(CodedWarning("fit_cause", text) for text in told),
        ),
        seconds=time.monotonic() - started,
        text=text,
        spec=spec,
        inputs=(Path(log).expanduser().absolute(),) if isinstance(log, str | Path) else (),
        _model=model,
        _simulated=result,
    )


def _fitted(log: Log, how: FitOptions) -> Fitted:
    content = log.content
    is_steady = how.period is not None and str(how.period).casefold() == "none"
    period = None if is_steady else _length(how.period, "--period", content.clock)
    if period == 0:
        raise InputError("--period is 0; give a length of time, or none")
    laid = partial(
        window_of, clock=content.clock, period=period, patterns=not is_steady, origin=log.origin
    )
    if isinstance(content, Report):
        return fit_report(content, laid(stretch_of_report(content)))
    return fit_model(content, laid(stretch_of(content)))


def _length(given: str | float | None, option: str, clock: Clock) -> float | None:
    """In the log's unit. The spec's is not known yet, so a plain number cannot be in that."""
    if given is None:
        return None
    if clock.in_seconds == str(given).strip()[-1:].isdigit() and str(given).strip() != "0":
        example = "8h" if option == "--period" else "20s"
        cure = (
            f"give it a unit, as in {example}"
            if clock.in_seconds
            else "write a plain number, or give --unit"
        )
        raise InputError(f"{option} is {given}; {cure}")
    return parse_time(given, option, "second")


def _loaded(text: str) -> tuple[Spec | None, list[CodedWarning]]:
    """The spec if it passes `check`, and warnings."""
    try:
        spec = parse_spec(text, "spec")
    except InputError as error:
        refusal = f"the spec does not pass qnet check, so it was not simulated: {error}"
        hint = ". Either the log's queues were growing, or it does not show all the servers"
        return None, [
            CodedWarning("fit_unchecked", refusal + hint * isinstance(error, OverloadedError))
        ]
    return spec, list(spec.warnings)


def _simulated(
    spec: Spec, recent: str | None, rows: int, how: FitOptions, progress: Progress
) -> "tuple[Measurement | None, Warnings]":
    """With a trend, the spec for the `recent` demand is simulated in its place."""
    from qnet.api.fit_simulation import simulate  # the compiler is slow to import

    try:
        system = parse_spec(recent, "spec") if recent else spec
        result = simulate(system, rows, how.seed, how.workers, prefixed("checking", progress))
    except (UnstableError, NotConvergedError, OverloadedError) as error:
        cause = f"the spec could not be simulated, so do not trust it: {error}"
        return None, (CodedWarning("fit_unchecked", cause),)
    return result, result.warnings


def _class(model: Fitted, j: int) -> FittedClass:
    own, stream = model.classes[j], model.arrivals.streams.get(j)
    return FittedClass(
        own.visits,
        stream.rate.estimate(model.unit) if stream else None,
        {
            model.stations[p].name: FittedService(mean.estimate(1 / model.unit), mean.count)
            for p, mean in own.service.means.items()
        },
        own.patience.mean.estimate(1 / model.unit)
        if own.patience and not own.patience.assumed
        else None,
        {
            other.name: float(own.routes[k] / own.routes.sum())
            for k, other in model.classes.items()
            if own.routes[k]
        },
    )


def _station(model: Fitted, p: int) -> FittedStation:
    station = model.stations[p]
    servers, pattern = station.roster.servers.tolist(), station.roster.pattern
    whole = servers[0] if len(servers) == 1 else servers * (model.days // pattern.days)
    return FittedStation(whole, station.members)
