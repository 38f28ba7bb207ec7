"""Fit a spec to an event log, and check it against that log."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from qnet.api.fit_check import (
    Check,
    Verdict,
    causes_of,
    checks_of,
    conclusion,
    overall_verdict,
)
from qnet.errors import InputError, NotConvergedError, OverloadedError, UnstableError
from qnet.estimate import Estimate
from qnet.logs.cleaning import REPEATED, Dirt, visits_of
from qnet.logs.columns import NAME_ROLES, TIME_ROLES, of_steps
from qnet.logs.model import Model, fit_model
from qnet.logs.sheet import read_sheet
from qnet.logs.times import Order, read_times
from qnet.logs.visits import Visits
from qnet.logs.window import window_of
from qnet.logs.writing import spec_text
from qnet.progress import Progress, prefixed, silent
from qnet.settings import check_settings, setting, settings_from
from qnet.spec.reader import Spec, parse_spec
from qnet.spec.units import parse_time
from qnet.warning import CodedWarning, Warned, Warnings

if TYPE_CHECKING:
    from qnet.measure.measure import Measurement


@dataclass(frozen=True)
class _Options:
    case: str | None = None
    activity: str | None = None
    resource: str | None = None
    arrival: str | None = None
    start: str | None = None
    end: str | None = None
    dates: Order | None = setting(None, choices=get_args(Order))
    unit: str | None = None
    origin: str | None = None
    period: str | float | None = None
    preemptive: bool = setting(False)
    check: bool = setting(True)
    seed: int = setting(0, least=0)
    workers: int | None = setting(None, least=1, most=1024)

    def __post_init__(self) -> None:
        check_settings(self)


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
    rows: int
    rows_dropped: int
    dropped: dict[str, int]  # by reason, as are the mended
    mended: dict[str, int]
    columns: dict[str, str]  # by role
    time_unit: str | None
    period: float | None
    classes: dict[str, FittedClass]
    stations: dict[str, FittedStation]
    passes_check: bool
    verdict: Verdict
    checks: tuple[Check, ...]
    causes: tuple[str, ...]
    warnings: Warnings
    seconds: float
    text: str = field(repr=False)
    spec: Spec | None = field(repr=False, compare=False)  # None if `check` refuses the text
    inputs: tuple[Path, ...] = field(repr=False, compare=False)  # the files that were read
    _model: Model = field(repr=False, compare=False)  # these two are for the page
    _simulated: "Measurement | None" = field(repr=False, compare=False)


def fit(log: Any, *, progress: Progress = silent, **options: Any) -> Fit:
    """A spec from a CSV file or a data frame that has a row for each call, or step of a case."""
    started, how = time.monotonic(), settings_from(_Options, options)
    progress("reading the log")
    visits, dirt, columns, origin, warnings = _read(log, how)
    progress("fitting")
    period = _period(how.period, visits)
    window = window_of(visits, period, patterns=bool(period) or how.period is None, origin=origin)
    model = fit_model(visits, window)
    warnings += [*_of_dirt(dirt), *_of_gaps(visits, columns), *window.warnings, *model.warnings()]
    text = spec_text(model, len(dirt.usable), how.preemptive)
    spec, result, failures = _tried(text, len(visits.case), how, prefixed("checking", progress))
    checks = tuple(checks_of(model, result))
    verdict = "differs" if spec is None else overall_verdict(checks, result is not None)
    if verdict != "agrees" and result:
        failures.append(CodedWarning("fit_differs", conclusion(verdict, checks, model.time_unit)))
    lost = sum(count for reason, count in dirt.dropped.items() if reason != REPEATED)
    causes = causes_of(model, checks, lost / len(dirt.usable))
    told = [
        CodedWarning("fit_cause", each.text)
        for each in causes
        if each.grave or verdict == "differs"
    ]
    return Fit(
        rows=len(dirt.usable),
        rows_dropped=sum(dirt.dropped.values()),
        dropped=dirt.dropped,
        mended=dirt.mended,
        columns=columns,
        time_unit=model.time_unit,
        period=model.days * window.day / model.unit or None,
        classes={each.name: _class(model, j) for j, each in model.classes.items()},
        stations={each.name: _station(model, p) for p, each in model.stations.items()},
        passes_check=spec is not None,
        verdict=verdict,
        checks=checks,
        causes=tuple(each.text for each in causes),
        warnings=(*warnings, *failures, *told),
        seconds=time.monotonic() - started,
        text=text,
        spec=spec,
        inputs=(Path(log).expanduser().absolute(),) if isinstance(log, str | Path) else (),
        _model=model,
        _simulated=result,
    )


def _read(log: Any, how: _Options) -> tuple[Visits, Dirt, dict[str, str], str, list[CodedWarning]]:
    roles = (role for role in (*NAME_ROLES, *TIME_ROLES) if getattr(how, role) is not None)
    sheet = read_sheet(log, {role: str(getattr(how, role)) for role in roles})
    unit, origin = (None if each is None else str(each) for each in (how.unit, how.origin))
    times = read_times(sheet, unit, origin, how.dates)
    visits, dirt, warnings = visits_of(sheet, times)
    return visits, dirt, sheet.headings, sheet.origin, [*sheet.warnings, *times.warnings, *warnings]


def _period(given: str | float | None, visits: Visits) -> float | None:
    if given is None or str(given).casefold() == "none":
        return None
    in_seconds = visits.clock.in_seconds
    if in_seconds == str(given).strip()[-1:].isdigit():
        cure = "give it a unit, as in 8h" if in_seconds else "write a plain number, or give --unit"
        raise InputError(f"--period is {given}; {cure}")
    if not (period := parse_time(given, "--period", "second")):
        raise InputError("--period is 0; give a length of time, or none")
    return period


def _of_dirt(dirt: Dirt) -> Iterator[CodedWarning]:
    if dirt.dropped:
        share = f"{sum(dirt.dropped.values()):,} of the {len(dirt.usable):,} rows"
        yield CodedWarning(
            "rows_dropped", f"{share} could not be used: {'; '.join(dirt.told(dirt.dropped))}"
        )
    if dirt.mended:
        yield CodedWarning("rows_mended", f"some rows are odd: {'; '.join(dirt.told(dirt.mended))}")


def _of_gaps(visits: Visits, columns: dict[str, str]) -> Iterator[CodedWarning]:
    if "activity" not in columns:
        yield CodedWarning(
            "column_missing",
            "no column of activities or types was used, so there is one class; see --activity",
        )
    elif "case" not in columns and of_steps(columns["activity"]):
        yield CodedWarning(
            "column_missing",
            "no column of cases was used, so each row is a job with no route; see --case",
        )
    if np.isnan(visits.arrival[visits.first]).mean() > 0.5:
        yield (
            CodedWarning(
                "column_missing",
                "the log does not say when jobs arrived, so each is taken to arrive as its first "
                "service starts, and its first wait is not checked; --arrival names such a column",
            )
        )
    if not visits.server_names:
        pools = "one pool serves all" if visits.first.all() else "each activity has its own pool"
        yield CodedWarning(
            "column_missing",
            f"the log names no servers, so it is assumed that {pools}; --resource names a column",
        )


def _tried(
    text: str, rows: int, how: _Options, progress: Progress
) -> "tuple[Spec | None, Measurement | None, list[CodedWarning]]":
    """The spec if it passes `check`, its measurement if it has one, and what went wrong."""
    try:
        spec = parse_spec(text, "spec")
    except InputError as error:
        refusal = f"the spec does not pass qnet check, so it was not simulated: {error}"
        hint = ". Either the log's queues were growing, or it does not show all the servers"
        return (
            None,
            None,
            [CodedWarning("fit_unchecked", refusal + hint * isinstance(error, OverloadedError))],
        )
    if not how.check:
        return spec, None, list(spec.warnings)
    from qnet.api.fit_simulation import simulate  # the compiler is slow to import

    try:
        result = simulate(spec, rows, how.seed, how.workers, progress)
    except (UnstableError, NotConvergedError) as error:
        return (
            spec,
            None,
            [
                CodedWarning(
                    "fit_unchecked", f"the spec could not be simulated, so do not trust it: {error}"
                )
            ],
        )
    return spec, result, [*spec.warnings, *result.warnings]


def _class(model: Model, j: int) -> FittedClass:
    own, stream = model.classes[j], model.arrivals.streams.get(j)
    return FittedClass(
        own.visits,
        stream.rate.estimate(model.unit) if stream else None,
        {
            model.stations[p].name: FittedService(mean.estimate(1 / model.unit), mean.count)
            for p, mean in own.service.means.items()
        },
        own.patience.mean.estimate(1 / model.unit) if own.patience else None,
        {
            other.name: float(own.routes[k] / own.routes.sum())
            for k, other in model.classes.items()
            if own.routes[k]
        },
    )


def _station(model: Model, p: int) -> FittedStation:
    station = model.stations[p]
    servers, pattern = station.roster.servers.tolist(), station.roster.pattern
    whole = servers[0] if len(servers) == 1 else servers * (model.days // pattern.days)
    return FittedStation(whole, station.members)
