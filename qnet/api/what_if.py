"""Measure changes to a spec in pairs with it, and rank them."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.api.evaluation import Evaluation, evaluation_on, with_notes, with_range
from qnet.api.rules import PolicyFor, Rule, held_rule, refuse_both, rule_policy, take_rule_options
from qnet.api.saved import saved_policy_for
from qnet.api.specs import SpecLike, load_to_run, refuse_any
from qnet.api.variations import Variation, Vary, variations
from qnet.deadline import Deadline
from qnet.errors import (
    DeadlockError,
    InputError,
    NotConvergedError,
    OverloadedError,
    QnetError,
    UnstableError,
)
from qnet.estimate import Estimate
from qnet.measure.differences import Differences, Figures, differences, sampled_figures
from qnet.measure.measure import Measurement
from qnet.measure.results import (
    ClassResult,
    CostSplit,
    ProductResult,
    ResourceResult,
    StationResult,
)
from qnet.measure.sampling import DEFAULT_MINUTES
from qnet.parallel.cluster import open_workers
from qnet.parallel.workers import Workers
from qnet.plan.ranges import Uncertain, groups_of, may_overtake
from qnet.plan.ranking import Ranking
from qnet.plan.scenarios import Case, measure_cases
from qnet.progress import Progress, prefixed, silent
from qnet.spec.faults import Faults, listed, quoted
from qnet.spec.overload import check_load
from qnet.spec.reader import Spec
from qnet.warning import CodedWarning, Warned, Warnings, with_code

_PRECISION = 0.003
_MEASURING_SHARE = 0.6  # of the time, where the inputs have errors to work through
_NO_OPTIONS = "method", "decisions", "truncate", "tolerance", "arrivals"
_MEASURED = (
    *("average_cost", "half_width", "average_cost_range"),
    *("costs", "classes", "stations", "products", "resources"),
)
Status = Literal["ok", "overloaded", "unstable", "deadlock", "unmeasured"]


@dataclass(frozen=True)
class Scenario:
    """Unless `status` is "ok" it has no figures, and `note` says why. Its cost has the servers'."""

    name: str
    changes: dict[str, str]  # as typed, by path
    status: Status
    spec: Spec = field(repr=False, compare=False)
    note: str | None = None
    rank: int | None = None
    average_cost: float | None = None
    half_width: float | None = None
    average_cost_range: tuple[float, float | None] | None = None
    difference: float | None = None  # of the average cost, from the base's
    difference_half_width: float | None = None
    costs: CostSplit | None = None
    classes: dict[str, ClassResult] = field(default_factory=dict)
    stations: dict[str, StationResult] = field(default_factory=dict)
    products: dict[str, ProductResult] = field(default_factory=dict)
    resources: dict[str, ResourceResult] = field(default_factory=dict)
    differences: Differences | None = None  # of every other figure
    tied_with: tuple[str, ...] = ()
    measurement: Measurement | None = field(default=None, repr=False)


@dataclass(frozen=True)
class WhatIf(Warned):
    """`scenarios` has the base first, and then the others as typed, or else by rank."""

    name: str
    policy: str
    scenarios: tuple[Scenario, ...]
    ranks_by: str
    ranking_holds: bool | None  # over the errors of the inputs; None if they have none
    seed: int
    seconds: float
    warnings: Warnings
    inputs: tuple[Path, ...] = field(default=(), repr=False, compare=False)  # files that were read


def what_if(
    spec: SpecLike | Sequence[SpecLike],
    *others: SpecLike,
    vary: Vary | None = None,
    rule: Rule | None = None,
    policy: str | Path | None = None,
    progress: Progress = silent,
    **options: Any,
) -> WhatIf:
    """`vary` maps each path to its values. `precision` is of the differences, over the base's cost.

    With one spec and nothing to vary, each station and resource gets one more, and demand 10%.
    """
    started, own = time.monotonic(), take_rule_options(options)
    refuse_both(rule, own, policy)
    for key in (key for key in _NO_OPTIONS if options.get(key) is not None):
        raise InputError(f"a what-if has no option {quoted(key)}; drop it")
    given = [*(spec if isinstance(spec, list | tuple) else [spec]), *others]
    if not given:
        raise InputError("there is no spec; give at least the base")
    specs = [load_to_run(each, finite=True) for each in given]
    precision, network = options.get("precision"), specs[0].network
    how = evaluation_on(
        network, options | {"precision": _PRECISION if precision is None else precision}
    )
    drafts = variations(specs, vary)
    for each in drafts:
        refuse_any(with_code(each.spec.warnings, "preemption_missing"))
    policy_for, inputs = saved_policy_for(policy) if policy is not None else (None, ())
    minutes = how.minutes or (None if how.length else DEFAULT_MINUTES)
    with Deadline.of_command(minutes), open_workers(how.workers, how.ray) as workers:
        study = _Study(drafts, how, workers, progress)
        study.prepare(policy_for or study.tuned(rule or "fcfs", own))
        with Deadline.of_share(_MEASURING_SHARE if study.groups else 1.0):
            measure_cases([*study.cases.values()], how, precision is not None, workers, progress)
        rows = study.rows()
        holds, doubts = study.ranking_holds()
    if len(specs) == 1 and not vary:
        rows[1:] = sorted(rows[1:], key=lambda row: row.rank or len(rows) + 1)
    return WhatIf(
        name=network.name,
        policy=next(iter(study.cases.values())).policy.name,
        scenarios=tuple(rows),
        ranks_by=study.ranks_by,
        ranking_holds=holds,
        seed=how.seed,
        seconds=time.monotonic() - started,
        warnings=(*specs[0].warnings, *_warnings(rows), *study.notes(), *doubts),
        inputs=(*filter(None, (each.path for each in specs)), *inputs),
    )


class _Study:
    """Scenarios go by their place in the list of variations."""

    def __init__(
        self, drafts: list[Variation], how: Evaluation, workers: Workers, progress: Progress
    ) -> None:
        self._drafts, self._how, self._workers, self._progress = drafts, how, workers, progress
        self.groups = groups_of((each.draft for each in drafts), how.seed)
        self.ranks_by = drafts[0].spec.network.targets.ranks_by
        if self.ranks_by == "worst share" and any(drafts[0].draft.server_costs(0.0)):
            self.ranks_by = "cost"  # which is a cost key here
        self.cases: dict[int, Case] = {}
        self._failures: dict[int, QnetError] = {}
        self._figures: dict[int, Figures] = {}
        self._uncertain: dict[int, Uncertain] = {}
        self._results: dict[int, Measurement] = {}
        self._ranking = Ranking({}, "cost")
        for i, each in enumerate(drafts if not how.horizon else ()):
            try:
                check_load(each.spec.network, Faults(each.spec.origin))
            except OverloadedError as error:
                self._failures[i] = error
        self._usable = [i for i in range(len(drafts)) if i not in self._failures]
        if not self._usable:
            first = self._failures[0]
            raise OverloadedError(f"every scenario is overloaded; {first}", first.details)

    def tuned(self, rule: Rule, options: dict[str, Any]) -> PolicyFor:
        """Once, on the base if that can keep up."""
        how, network = self._how, self._drafts[self._usable[0]].spec.network
        terms = how.seed, self._workers, self._progress, how.minutes, how.horizon
        return held_rule(rule, options, rule_policy(rule, network, options, *terms), self._workers)

    def prepare(self, policy_for: PolicyFor) -> None:
        for i in self._usable:
            name, _, draft, spec = self._drafts[i]
            try:
                policy = policy_for(spec.network)
            except (InputError, UnstableError) as error:
                if not self.cases:
                    raise
                self._failures[i] = error
                continue
            cost = np.dot(draft.server_costs(0.0), analysis_of(spec.network).mean_servers)
            self.cases[i] = Case(name, spec.network, policy, float(cost))

    def rows(self) -> list[Scenario]:
        for i, case in self.cases.items():
            if case.failure:
                self._failures[i] = case.failure
            else:
                self._results[i] = self._result(i, case)
        if not self._results:
            raise self._failures[min(self.cases)]
        entrants = {i: (own, self._figures[i]) for i, own in self._results.items()}
        self._ranking = Ranking(entrants, self.ranks_by)
        return [self._row(i) for i in range(len(self._drafts))]

    def _result(self, i: int, case: Case) -> Measurement:
        assert case.run
        _, _, draft, spec = self._drafts[i]
        report = prefixed(case.name, self._progress)
        report("working out the differences")
        result = with_notes(spec, case.policy, case.run.result())
        costs = replace(result.costs, servers=Estimate(case.fixed_cost, 0.0))
        result = replace(result, average_cost=case.cost.value, costs=costs, sampled=case.cost)
        self._figures[i] = sampled_figures(result, case.run.less_each_chain())
        case.run = None
        if not self.groups:
            return result
        terms = self.groups, self._how, self._workers, case.fixed_cost
        self._uncertain[i] = Uncertain(draft, spec.network, case.policy, *terms)
        return with_range(result, self._uncertain[i] if spec.has_errors else None, report)

    def _row(self, i: int) -> Scenario:
        name, changes, _, spec = self._drafts[i]
        if error := self._failures.get(i):
            note = str(error).replace(f"{spec.origin}: ", "").replace("\n", "; and ")
            return Scenario(name, changes, _status(error), spec, note)
        result, ranking = self._results[i], self._ranking
        row = Scenario(
            name,
            changes,
            "ok",
            spec,
            rank=ranking.order.index(i) + 1,
            tied_with=tuple(self._drafts[k].name for k in ranking.order if ranking.tied(i, k)),
            measurement=result,
            **{key: getattr(result, key) for key in _MEASURED},
        )
        if i == 0:
            return replace(row, difference=0.0, difference_half_width=0.0)
        if base := self._results.get(0):
            gap = result.cost_to_compare.minus(base.cost_to_compare)
            others = differences(result, self._figures[i], self._figures[0])
            row = replace(row, difference=gap.value, difference_half_width=gap.half_width)
            return replace(row, differences=others)
        return row

    def ranking_holds(self) -> tuple[bool | None, Warnings]:
        """Each scenario is set against the next that is clearly worse."""
        if not self.groups:
            return None, ()
        self._progress("trying the ranking over the errors of the inputs")
        order, swaps = self._ranking.order, []
        try:
            for place, i in enumerate(order):
                worse = [k for k in order[place + 1 :] if not self._ranking.tied(i, k)]
                two = (self._uncertain[k] for k in (i, *worse[:1]))
                if worse and may_overtake(self.ranks_by, *two):
                    first, second = (quoted(self._drafts[k].name) for k in (i, worse[0]))
                    swaps.append(f"{second} may beat {first}")
        except NotConvergedError as error:
            return None, (CodedWarning("no_range", f"the ranking was not tried, since {error}"),)
        cause = f"within the errors of the inputs, {listed(swaps, 4)}"
        doubt = CodedWarning("ranking_uncertain", cause, "a longer log would narrow them")
        return not swaps, (doubt,) * bool(swaps)

    def notes(self) -> Iterator[CodedWarning]:
        if rough := [case.name for case in self.cases.values() if not case.is_precise]:
            goal = f"{100 * self._how.precision:g}% of the base"
            cause = f"the time ran out before the difference was known to {goal}: {listed(rough)}"
            yield CodedWarning("out_of_time", cause, "give more --minutes")


def _status(error: QnetError) -> Status:
    kinds: dict[type, Status] = {
        OverloadedError: "overloaded",
        DeadlockError: "deadlock",
        UnstableError: "unstable",
    }
    return kinds.get(type(error), "unmeasured")


def _warnings(rows: Sequence[Scenario]) -> Warnings:
    """Each once, with the scenarios that it concerns. A kind that the base has is not repeated."""
    concerned: dict[CodedWarning, list[str]] = {}
    for row in rows:
        for warning in row.measurement.warnings if row.measurement else ():
            if warning not in row.spec.warnings or warning.code not in rows[0].spec.warning_codes:
                concerned.setdefault(warning, []).append(row.name)
    return tuple(warning.prefixed(f"{listed(names)}: ") for warning, names in concerned.items())
