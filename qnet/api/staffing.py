"""Staff stations to their levels, and measure the answer on a sample that chose nothing."""

import itertools
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.analysis.unavoidable import is_overloaded
from qnet.api.evaluation import Evaluation, assess, uncertain, with_range
from qnet.api.rules import PolicyFor, Rule, held_rule, refuse_both, rule_policy, take_rule_options
from qnet.api.saved import saved_policy_for
from qnet.api.specs import SpecLike
from qnet.api.staffing_request import Lengths, Request, read_request
from qnet.arrays import Bools, Ints
from qnet.deadline import Deadline
from qnet.errors import QnetError
from qnet.estimate import Estimate
from qnet.measure.measure import Measurement, measure
from qnet.measure.sampling import least_events
from qnet.parallel.cluster import open_workers
from qnet.parallel.workers import Workers
from qnet.plan.confirming import cells_of, confirmed
from qnet.plan.doubts import close_calls, shortfalls, unseen_classes
from qnet.plan.guess import first_guess
from qnet.plan.rosters import Roster, Shifts
from qnet.plan.search import StaffingSearch
from qnet.plan.sizing import Sized, ordering_matters, reordered, size
from qnet.progress import Progress, prefixed, silent
from qnet.settings import check_settings, setting, settings_from
from qnet.spec.reader import Spec
from qnet.spec.units import seconds_in
from qnet.tune.baselines import tuned_rule
from qnet.tune.search import FINAL, Search
from qnet.warning import with_code

Servers = dict[str, int | list[int]]

_PRECISION, _PRECISION_WITH_PERIOD = 0.01, 0.02  # at a level of up to _USUAL_LEVEL
_USUAL_LEVEL = 0.9
_COST_PRECISION = 0.1  # the cost is a by-product here, and draws a warning only if it is this rough
_TUNING_SHARE = 0.1  # of the minutes, for a search for an order
_TODAY_SHARE, _TODAY_SECONDS = 0.2, 10.0  # of the answer's events, and at most


@dataclass(frozen=True)
class _Options:
    seed: int = setting(0, least=0)
    precision: float | None = setting(None, above=0, most=0.1)
    minutes: float = setting(10.0, above=0)
    workers: int | None = setting(None, least=1, most=1024)
    ray: str | None = None

    def __post_init__(self) -> None:
        check_settings(self)


@dataclass(frozen=True)
class Shift:
    station: str
    start: float  # these two in the spec's unit of time
    length: float
    count: int


@dataclass(frozen=True)
class Reordering:
    """What another order of service needs, against fcfs. It has had a fresh sample of its own."""

    rule: str
    options: dict[str, Any]
    servers: Servers
    servers_saved: float  # on average over the period, at all the stations
    server_cost_saved: float


@dataclass(frozen=True)
class Today:
    """The servers that the spec gave these stations, and how they fare under the same policy."""

    servers: Servers
    mean_servers: float
    server_cost: float
    overloaded: bool
    overall_level: Estimate | None  # None if so, or if they took too long to measure
    measurement: Measurement | None = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Staffing(Measurement):
    """The answer, and a fresh measurement of the spec with it. Sums are over the stations."""

    servers: Servers  # on duty
    target_level: float | None  # of the classes that have none of their own
    mean_servers: float  # over the period
    server_hours: float | None  # in a period, if the spec has one and its unit is one of time
    server_cost: float  # of all who are paid, per unit of time
    overall_level: Estimate | None  # of all jobs that have a target wait
    reached: bool  # each level was measured, and none is under the target
    borderline: bool  # the noise leaves open whether a server more or fewer is right
    needed: Servers  # before any shifts cover them
    needed_hours: float | None
    shifts: tuple[Shift, ...]
    rostered: Servers  # with those whom shrinkage takes
    paid_hours: float | None
    reordering: Reordering | None
    today: Today | None
    spec: Spec = field(repr=False, compare=False)  # the user's, with those servers
    levels: dict[tuple[str, str], float] = field(repr=False)  # by class and share
    is_priced: bool = field(repr=False)  # whether the spec gives any of them a server_cost
    inputs: tuple[Path, ...] = field(repr=False, compare=False)  # the files that were read


def staff(
    spec: SpecLike,
    station: str | Sequence[str] | None = None,
    *,
    service_level: float | str | None = None,
    rule: Rule | None = None,
    policy: str | Path | None = None,
    shifts: Lengths | None = None,
    shrinkage: float | str | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Staffing:
    """The cheapest servers at these stations with which every level is reached, under fcfs unless
    there is a `rule` or a `policy`. The servers that the spec gives them do not matter.
    """
    started, own = time.monotonic(), take_rule_options(options)
    refuse_both(rule, own, policy)
    how = settings_from(_Options, options)
    request = read_request(spec, station, service_level, shifts, shrinkage)
    saved, inputs = saved_policy_for(policy) if policy is not None else (None, ())
    with Deadline.of_command(how.minutes), open_workers(how.workers, how.ray) as workers:
        planner = _Planner(request, how, workers, progress)
        result = planner.under(saved) if saved else planner.under_rule(rule, own)
        terms = Evaluation(how.seed, minutes=how.minutes)
        staffed, chosen = result.spec, planner.policy_for(result.spec.network)
        ranged = with_range(result, uncertain(staffed, chosen, terms, workers), progress)
        return replace(
            result,
            average_cost_range=ranged.average_cost_range,
            warnings=ranged.warnings + request.warnings,
            today=planner.today(result),
            inputs=(*filter(None, [request.path]), *inputs),
            seconds=time.monotonic() - started,
        )


class _Planner:
    policy_for: PolicyFor  # that of the answer

    def __init__(
        self, request: Request, how: _Options, workers: Workers, progress: Progress
    ) -> None:
        self._request, self._how, self._workers, self._progress = request, how, workers, progress
        self._pools = pools = request.pools
        usual = _PRECISION_WITH_PERIOD if pools.network.period else _PRECISION
        strictness = min((1 - pools.levels.max()) / (1 - _USUAL_LEVEL), 1) ** 0.5
        self._precision, self._guess = how.precision or usual * strictness, first_guess(pools)

    def under(self, policy_for: PolicyFor) -> Staffing:
        self.policy_for = policy_for
        return self._confirmed(self._sized(policy_for))

    def under_rule(self, rule: Rule | None, options: dict[str, Any]) -> Staffing:
        """With no rule the answer is for fcfs, and an order that needs less is given beside it.

        With one that leaves options to tune, the answer is for the best of those.
        """
        first = self._tuned(rule or "fcfs", options, self._guess)
        is_open = first(self._pools.staffed(self._guess)).options.keys() - options.keys()
        if not (
            (is_open or (rule is None and not options)) and ordering_matters(self._pools).any()
        ):
            return self.under(first)
        sized = self._sized(first)
        other = reordered(sized, lambda staffing: self._tuned(rule, options, staffing))
        plain, tuned = None, None
        if rule is None:
            self.policy_for, answer = first, (plain := self._confirmed(sized))
            tuned = other and self._confirmed(other)
        else:
            self.policy_for, answer = (
                (other or sized)[0].policy_for,
                self._confirmed(other or sized),
            )
            with suppress(QnetError):
                fcfs = self._tuned("fcfs", {}, self._guess)
                plain, tuned = self._confirmed(self._sized(fcfs)), answer
        if not (plain and tuned and tuned.reached and tuned.server_cost < plain.server_cost):
            return answer
        saved = plain.mean_servers - tuned.mean_servers, plain.server_cost - tuned.server_cost
        return replace(
            answer, reordering=Reordering(tuned.policy, tuned.options, tuned.servers, *saved)
        )

    def _tuned(self, rule: Rule | None, options: dict[str, Any], staffing: Ints) -> PolicyFor:
        """For the levels. With no rule, it is the best order or rule that goes by targets."""
        network, workers = self._request.with_levels(staffing), self._workers
        terms = self._how.seed, workers, prefixed("ordering", self._progress)
        minutes = _TUNING_SHARE * self._how.minutes
        if rule is not None:
            tuned = rule_policy(rule, network, options, *terms, minutes)
            return held_rule(rule, options, tuned, workers)
        search, analysis = Search(network, *terms, minutes), analysis_of(network)
        names = ["priority", "edd", *["accumulating"] * analysis.has_target_waits]
        rules = {name: tuned_rule(name, search, {}) for name in names}
        best = search.rank(FINAL, names, rules.__getitem__)[0]
        return held_rule(best, {}, rules[best], workers)

    def _sized(self, policy_for: PolicyFor) -> Sized:
        how, precision = self._how, self._precision / 2
        terms = how.seed, self._workers, how.minutes, self._progress
        return size(StaffingSearch(self._pools, policy_for, precision, *terms), self._guess)

    def _rosters(self, need: Ints) -> list[Roster]:
        pools, shifts = self._pools, self._request.shifts
        parts = zip(pools.parts(need), pools.parts(pools.has_work), strict=True)
        none = np.zeros((0, 0), np.int64)
        return [shifts.cover(n, work) if shifts else Roster(none, n, n) for n, work in parts]

    def _on_duty(self, need: Ints) -> Ints:
        return np.concatenate([roster.on_duty for roster in self._rosters(need)])

    def _confirmed(self, sized: Sized) -> Staffing:
        (search, found), request = sized, self._request

        def measured(need: Ints, events: int, seed: int) -> Measurement:
            spec = request.staffed(self._on_duty(need))
            how = Evaluation(seed, events=events, precision=_COST_PRECISION)
            policy, report = search.policy_for(spec.network), prefixed("measuring", self._progress)
            return assess(spec, policy, how, self._workers, report)

        def mended(need: Ints, cells: Bools) -> Ints:
            """A roster may have had more on duty there than the need."""
            more = found.mended(need, cells)
            return np.where(more > need, np.maximum(more, self._on_duty(need) + 1), more)

        need, result = confirmed(search, found._replace(mended=mended), self._precision, measured)
        pools, cells = search.pools, list(cells_of(search.pools, result))
        unseen = tuple(itertools.islice(unseen_classes(pools, result), 1))
        is_short = any(cell.slack < 0 for cell in cells)
        doubts = tuple(close_calls(pools, found, need, cells))
        notes = *shortfalls(search, need, result.events, cells, self._precision), *unseen
        notes += doubts * (not (pools.varies or is_short))
        return Staffing(
            **vars(replace(result, warnings=result.warnings + notes)),
            **self._figures(need),
            target_level=request.level,
            overall_level=_overall_level(result),
            reached=not (is_short or unseen),
            borderline=bool(doubts),
            reordering=None,
            today=None,
            levels={(pools.network.class_names[j], key): own for key, j, own in pools.goals},
            is_priced=request.is_priced,
            inputs=(),
        )

    def _figures(self, need: Ints) -> dict[str, Any]:
        request, pools, rosters = self._request, self._pools, self._rosters(need)
        _, rostered, on_duty = ([*each] for each in zip(*rosters, strict=True))
        network, lengths = pools.network, request.shifts.lengths if request.shifts else ()
        block = pools.period.length / pools.blocks[0]
        hours = (seconds_in(network.time_unit) or 0) / 3600 * pools.period.length

        def hours_of(parts: list[Ints]) -> float | None:
            total = sum(hours / len(own) * own.sum() for own in parts)
            return float(total) if network.period and hours else None

        shifts = (
            Shift(name, start * block, lengths[n] * block, int(roster.counts[n, start]))
            for name, roster in zip(pools.names, rosters, strict=True)
            for start, n in np.argwhere(roster.counts.T).tolist()
        )
        return {
            "servers": request.servers(np.concatenate(on_duty)),
            "mean_servers": float(sum(own.mean() for own in on_duty)),
            "server_hours": hours_of(on_duty),
            "server_cost": float(np.dot(pools.prices, [own.mean() for own in rostered])),
            "needed": request.servers(need),
            "needed_hours": hours_of(pools.parts(need)),
            "shifts": tuple(shifts),
            "rostered": request.servers(np.concatenate(rostered)),
            "paid_hours": hours_of(rostered),
            "spec": request.staffed(np.concatenate(on_duty)),
        }

    def today(self, plan: Staffing) -> Today | None:
        """None unless the spec gives each of the stations a number of servers."""
        pools, network, lines = self._pools, self._pools.network, self._request.document.lines
        is_given = all(("stations", name, "servers") in lines for name in pools.names)
        if not is_given or network.unlimited[list(pools.stations)].any():
            return None
        period = network.period
        result: Measurement | None = None
        lists = [
            list(period.servers[s]) if period else int(network.servers[s]) for s in pools.stations
        ]
        servers: Servers = dict(zip(pools.names, lists, strict=True))
        if servers == plan.servers:
            result = plan
        elif not is_overloaded(network):
            events = max(round(_TODAY_SHARE * plan.events), least_events(network))
            how, report = (
                Evaluation(self._how.seed, events=events),
                prefixed("today", self._progress),
            )
            with suppress(QnetError), Deadline(_TODAY_SECONDS):
                own = measure(network, self.policy_for(network), how, self._workers, report)
                result = None if with_code(own.warnings, "short_run") else own
        means = analysis_of(network).mean_servers[list(pools.stations)]
        shifts = self._request.shifts or Shifts((), 0.0)
        paid = [shifts.to_roster(np.ravel(own)).mean() for own in lists]
        cost, level = float(np.dot(pools.prices, paid)), _overall_level(result) if result else None
        return Today(servers, float(means.sum()), cost, is_overloaded(network), level, result)


def _overall_level(result: Measurement) -> Estimate | None:
    """Its half-width holds however the classes' errors go together."""
    rows = [
        (of.mean_jobs.value / of.time_in_system.value / (1 - of.rejected_share.value), *level)
        for of in result.classes.values()
        if of.service_level and of.time_in_system and of.rejected_share and of.time_in_system.value
        for level in [(of.service_level.value, of.service_level.half_width)]
    ]
    if not rows:
        return None
    came, *figures = np.transpose(rows)
    return Estimate(*(float(np.average(own, weights=came)) for own in figures))
