"""Turn a policy into a short rule, and measure it beside the policy and the best standard rule."""

import math
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from qnet.api.baselines import find_baselines, recorded_best_rule
from qnet.api.evaluation import Evaluation, assess, evaluation_on, unheeded
from qnet.api.lineup import Lineup
from qnet.api.saved import Saved, open_saved, policy_of
from qnet.api.specs import SpecLike, free_losses
from qnet.deadline import LEAST_SECONDS, Deadline, seconds_left
from qnet.errors import InputError, NotConvergedError, UnstableError
from qnet.estimate import Estimate
from qnet.explaining.proposing import Proposal
from qnet.explaining.reading import WordedList, in_words
from qnet.explaining.scoring import USUAL_TERMS, find_scores
from qnet.explaining.search import find_rule, usual_length
from qnet.measure.measure import Measurement
from qnet.parallel.cluster import open_workers
from qnet.parallel.workers import Workers
from qnet.policies.dispatching import with_dispatching
from qnet.policies.index import Index
from qnet.policies.policy import Policy
from qnet.progress import Progress, prefixed, silent
from qnet.rule_files.lines import deciders, length
from qnet.rule_files.reader import RuleFile, parse_rule
from qnet.rule_files.words import HOW_TO_READ, NO_PROOF
from qnet.rule_files.writer import rule_text, score_text, simplified
from qnet.runs.folder import Run
from qnet.runs.stored_policy import read_index, read_policy
from qnet.settings import check_settings, setting
from qnet.spec.reader import Spec
from qnet.tune.search import Search
from qnet.warning import CodedWarning, Warned, Warnings, unused_option, with_code

_NAME = "the rule"
_MOST_STEPS = 24
_STEPS_AS_ONE = 5  # all the shorter rules are measured in the events of so many full measurements
_POOR = 1.3  # times the cost of the whole rule


@dataclass(frozen=True)
class Step:
    """The rule that imitation proposes for so many lines. The last is the tuned rule itself."""

    lines: int
    status: Literal["ok", "unstable", "unmeasured"]
    average_cost: float | None = None
    half_width: float | None = None


@dataclass(frozen=True)
class Explanation(Warned):
    """The costs come from fresh simulations, which played no part in choosing the rule."""

    policy: str
    average_cost: float
    half_width: float
    policy_cost: float | None  # None for a rule file, or if it could not be measured
    policy_half_width: float | None
    best_rule: str | None  # of the standard ones
    best_rule_cost: float | None
    best_rule_half_width: float | None
    best_rule_options: dict[str, Any]
    full_search: bool  # whether that rule is the one that `compare` would find
    # The rule's savings, as shares of those two costs, from paired differences.
    saving: Estimate | None
    saving_on_policy: Estimate | None
    lines: int
    text: str  # of the rule file
    words: tuple[WordedList, ...]
    steps: tuple[Step, ...]
    settled: bool  # False: time ran out first, and a cost may be far too low
    seconds: float
    warnings: Warnings
    measurement: Measurement = field(repr=False)
    spec: Spec = field(repr=False, compare=False)
    inputs: tuple[Path, ...] = field(default=(), repr=False, compare=False)  # files that were read
    target_margin: Estimate | None = None  # these two as in the measurement
    targets_met: bool | None = None
    policy_target_margin: Estimate | None = None
    best_rule_target_margin: Estimate | None = None
    policy_measurement: Measurement | None = field(default=None, repr=False)
    best_rule_measurement: Measurement | None = field(default=None, repr=False)


@dataclass(frozen=True)
class _Length:
    lines: int | None = setting(None, least=1, most=10_000)


def explain(
    run: str | Path,
    spec: SpecLike | None = None,
    *,
    lines: int | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Explanation:
    """A rule of at most so many `lines` that does nearly as well as the run's policy.

    A rule file, with its spec, is put in words and measured as it stands. Options are as for
    `evaluate`, but the search and all measurements share `minutes`.
    """
    started, saved = (
        time.monotonic(),
        open_saved(run, spec, bool(options.get("horizon"))).to_measure(),
    )
    network, how = saved.spec.network, evaluation_on(saved.spec.network, options)
    check_settings(wanted := _Length(lines))
    if not deciders(network):
        raise InputError(
            f"no station or junction of {saved.spec.origin} has a choice, so there is no rule to "
            "find; measure it with qnet baseline fcfs"
        )
    source = None if saved.run is None else _to_imitate(saved, saved.run)
    with Deadline.of_command(how.minutes), open_workers(how.workers, how.ray) as workers:
        bench = _Bench(saved.spec, how, workers, progress)
        if saved.rule_file:
            rule_file, shorter = saved.rule_file, list[RuleFile]()
            own, teacher = bench.measure(saved.policy, 0.3), None
        else:
            rule_file, own, shorter = (
                _scored(source, wanted.lines or USUAL_TERMS, bench)
                if isinstance(source, Index)
                else _found(source or saved.policy, wanted.lines or usual_length(network), bench)
            )
            teacher = bench.attempt(saved.policy, 0.3)
        rival = None if free_losses(saved.spec) else bench.rival(saved)
        own = bench.levelled(own) or own
        teacher, rival = bench.levelled(teacher), bench.levelled(rival)
        steps = _steps(shorter, own, bench)
    count, cost = rule_file.length, own.cost_to_compare
    idle = [unused_option("--lines", "on a rule file")] * bool(lines and saved.rule_file)
    warnings = *own.warnings, *saved.policy.warnings, *bench.warnings, *idle, *unheeded(options)
    return Explanation(
        saved.policy.name,
        *(own.average_cost, own.half_width),
        *_figures(teacher),
        rival.policy if rival else None,
        *_figures(rival),
        best_rule_options=rival.options if rival else {},
        full_search=bench.is_full,
        saving=cost.saving_on(rival.cost_to_compare) if rival else None,
        saving_on_policy=cost.saving_on(teacher.cost_to_compare) if teacher else None,
        lines=count,
        text=rule_file.text,
        words=in_words(network, rule_file, how.seed),
        steps=(*steps, Step(count, "ok", own.average_cost, own.half_width)),
        settled=not with_code(warnings, "unsettled"),
        seconds=time.monotonic() - started,
        warnings=tuple(dict.fromkeys(warnings)),
        measurement=own,
        spec=saved.spec,
        inputs=saved.inputs,
        target_margin=own.target_margin,
        targets_met=own.targets_met,
        policy_target_margin=teacher.target_margin if teacher else None,
        best_rule_target_margin=rival.target_margin if rival else None,
        policy_measurement=teacher,
        best_rule_measurement=rival,
    )


def _to_imitate(saved: Saved, run: Run) -> Index | Policy:
    """Lines are found on counts of jobs alone. Where those do not show what a saved rule does, or
    what it is for, the policy that the run learned takes its place.
    """
    network = saved.spec.network
    by_counts = network.targets.in_counts and not saved.policy.queue_order
    if (run.learned_by == "index" and not run.holds_rule) or (
        not by_counts and run.index_file.exists()
    ):
        return read_index(run, network)
    if by_counts:
        return saved.policy
    if not network.targets.in_counts:
        raise InputError(
            f"{saved.spec.origin} is ranked by its targets, and this run holds no index to "
            "shorten; train with --algorithm index, or write a rule file"
        )
    if not run.policy_file.exists():
        raise InputError(
            f"{saved.policy.name} holds a rule that orders single jobs, which no rule on counts "
            "can imitate; qnet evaluate names that rule, and measures it"
        )
    return read_policy(run, network)


def _figures(result: Measurement | None) -> tuple[float | None, float | None]:
    return (result.average_cost, result.half_width) if result else (None, None)


@dataclass
class _Bench:
    """Measures one policy after another. With `minutes`, each gets a share of what is left."""

    spec: Spec
    how: Evaluation
    workers: Workers
    progress: Progress
    warnings: list[CodedWarning] = field(default_factory=list)
    is_full: bool = True  # as in `Baselines`

    def __post_init__(self) -> None:
        self._lineup = Lineup(self.spec, self.how, self.workers)

    def measure(self, policy: Policy, share: float, tentative: bool = False) -> Measurement:
        report = prefixed(f"measuring {policy.name}", self.progress)
        with Deadline.of_share(share):
            return self._lineup.assess(policy, report, tentative=tentative)

    def levelled(self, result: Measurement | None) -> Measurement | None:
        with Deadline.of_share(0.2):
            return result and self._lineup.levelled(result)

    def attempt(self, policy: Policy, share: float) -> Measurement | None:
        """Its failure only costs the comparison."""
        try:
            result = self.measure(policy, share)
        except (UnstableError, NotConvergedError, InputError) as error:
            self.warnings.append(
                CodedWarning("policy_unmeasured", f"{policy.name} could not be measured: {error}")
            )
            return None
        self._note(result)
        return result

    def rival(self, saved: Saved) -> Measurement | None:
        if policy := saved.run and recorded_best_rule(saved.run, self.spec):
            return self.attempt(policy, 0.4)
        report, how = prefixed("rules", self.progress), self.how
        with Deadline.of_share(0.7):
            minutes = how.minutes and max(seconds_left(), 1) / 60
            search = Search(
                self.spec.network, how.seed, self.workers, report, minutes, horizon=how.horizon
            )
            baselines = find_baselines(search)
            result = baselines.measure_best(how, self._lineup.assess, report)
        self.warnings += baselines.warnings
        self.is_full = baselines.is_full
        self._note(result)
        return result

    def _note(self, result: Measurement | None) -> None:
        own = (
            text for text in (result.warnings if result else ()) if text not in self.spec.warnings
        )
        self.warnings += [text.prefixed(f"{result.policy}: ") for text in own if result]


def _found(
    teacher: Policy, most: int, bench: _Bench
) -> tuple[RuleFile, Measurement, list[RuleFile]]:
    """What is measured is what was read back from the text. With the shorter rules."""
    network, how = bench.spec.network, bench.how
    search = Search(network, how.seed, bench.workers, bench.progress, how.minutes)
    findings = find_rule(search, _as_teacher(teacher), most)
    if not findings.finished:
        bench.warnings.append(
            CodedWarning(
                "search_cut_short",
                "the search ran out of time, so a better rule may exist; give more --minutes",
            )
        )
    comments = f"A rule for {network.name}.", HOW_TO_READ["station"], NO_PROOF
    failures: list[UnstableError] = []
    for rule in findings.rules:
        text = rule_text(network, simplified(network, rule), comments)
        rule_file = replace(parse_rule(text, _NAME, network), warnings=())  # the words tell all
        try:
            own = bench.measure(policy_of(rule_file, network, _NAME), 0.3, tentative=True)
        except UnstableError as error:
            failures.append(error)
            continue
        return rule_file, own, _shorter(findings.proposal, length(rule))
    raise UnstableError(
        f"every rule of at most {most} lines that was found for {teacher.name} is unstable; "
        "allow more --lines, or keep the policy",
        failures[0].details,
    )


def _scored(index: Index, most: int, bench: _Bench) -> tuple[RuleFile, Measurement, list[RuleFile]]:
    """With the scores of 1, 2, 4 terms and so on."""
    network, how = bench.spec.network, bench.how
    search = Search(network, how.seed, bench.workers, bench.progress, how.minutes)
    with Deadline.of_share(0.5):
        *shorter, score = find_scores(search, index, most)
    options = with_dispatching(network, Policy("", None), index.dispatching).options
    comments = f"A rule for {network.name}.", HOW_TO_READ["score"], NO_PROOF
    kept = [each for size, each in enumerate(shorter, 1) if each and size.bit_count() == 1]
    *files, file = (
        replace(parse_rule(score_text(each, options, comments), _NAME, network), warnings=())
        for each in (*kept, score)
    )
    try:
        return file, bench.measure(policy_of(file, network, _NAME), 0.3, tentative=True), files
    except UnstableError as error:
        cause = f"the score of {file.length} terms that was found is unstable"
        raise UnstableError(
            f"{cause}; allow more --lines, or keep the policy", error.details
        ) from None


def _as_teacher(policy: Policy) -> Policy:
    """A rule file sees a server's family only where there are set-ups."""
    dispatching = replace(
        policy.dispatching, keep_setup=policy.dispatching.keep_setup or policy.by_family
    )
    return replace(policy, decisions="greedy", by_family=False, dispatching=dispatching)


def _shorter(proposal: Proposal, count: int) -> list[RuleFile]:
    sizes = np.arange(proposal.least, count)
    if len(sizes) > _MOST_STEPS:
        sizes = np.linspace(sizes[0], sizes[-1], _MOST_STEPS).round()
    rules = (proposal.within(int(size)) for size in sizes)
    return list({length(rule): RuleFile(rule, "", ()) for rule in rules}.values())


def _steps(rules: list[RuleFile], own: Measurement, bench: _Bench) -> list[Step]:
    """From the longest down. Poor rules are slow to measure, so the first ends a long descent."""
    looser, steps = math.sqrt(max(len(rules) / _STEPS_AS_ONE, 1)), list[Step]()
    for left, rule in reversed(list(enumerate(rules))):
        minutes = max(own.seconds, 2 * LEAST_SECONDS) / 60  # an unstable one would take far longer
        precision = min(bench.how.precision * looser, 0.5)
        brief = replace(bench.how, precision=precision, minutes=minutes, per_job=False)
        with Deadline.of_share(1 / (left + 1)):
            steps.insert(0, step := _step(rule, brief, bench))
        is_poor = (
            step.average_cost is None
            or step.average_cost - own.average_cost > (_POOR - 1) * own.cost_to_compare.size
        )
        if is_poor and left > _STEPS_AS_ONE:
            break
    return steps


def _step(rule: RuleFile, how: Evaluation, bench: _Bench) -> Step:
    spec, count = bench.spec, rule.length
    spec = spec if rule.scoring.scores else replace(spec, network=spec.network.for_costs)
    policy = policy_of(rule, spec.network, f"{count} lines")
    try:
        result = assess(spec, policy, how, bench.workers, prefixed(policy.name, bench.progress))
    except UnstableError:
        return Step(count, "unstable")
    except NotConvergedError:
        return Step(count, "unmeasured")
    return Step(count, "ok", result.average_cost, result.half_width)
