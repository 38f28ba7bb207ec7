"""Measure a rule or a saved policy."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from qnet.api.rules import Rule, rule_policy, take_rule_options
from qnet.api.saved import open_saved
from qnet.api.specs import SpecLike, load_to_run
from qnet.compiled.random import Purpose
from qnet.deadline import Deadline
from qnet.errors import InputError, NotConvergedError
from qnet.estimate import Estimate
from qnet.exact.evaluate import exact_cost
from qnet.measure.measure import Measurement, measure
from qnet.measure.results import performance
from qnet.measure.sampling import Sampling
from qnet.model.network import Network
from qnet.parallel.cluster import open_workers
from qnet.parallel.workers import Workers
from qnet.plan.ranges import Uncertain, groups_of
from qnet.policies.policy import Decisions, Policy
from qnet.progress import Progress, silent
from qnet.settings import option_name, setting, settings_from
from qnet.spec.drafts import Draft
from qnet.spec.reader import Spec
from qnet.spec.units import parse_time
from qnet.warning import CodedWarning, Warnings, unused_option


@dataclass(frozen=True)
class Evaluation(Sampling):
    """The keyword options of everything that measures a policy."""

    method: str = setting("batch-means", choices=("batch-means", "regenerative", "exact"))
    decisions: Decisions | None = setting(None, choices=get_args(Decisions))
    workers: int | None = setting(None, least=1, most=1024)
    ray: str | None = None
    truncate: int | Sequence[int] | None = None
    tolerance: float = setting(1e-3, above=0, below=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method == "exact" and self.length:
            raise InputError("--method exact simulates nothing; drop --events and --arrivals")
        if self.method == "exact" and self.per_job:
            raise InputError("--method exact follows no jobs; drop it, or --per-job")
        if self.method != "batch-means" and self.horizon:
            raise InputError(f"--method {self.method} is for the long run; drop it, or --horizon")
        if self.method != "exact" and self.truncate is not None:
            raise InputError("--truncate is for --method exact; add that, or drop --truncate")


def evaluation_on(network: Network, options: Mapping[str, Any]) -> Evaluation:
    """A horizon may be written with a unit."""
    if isinstance(horizon := options.get("horizon"), str):
        options = {**options, "horizon": parse_time(horizon, "--horizon", network.time_unit)}
    return settings_from(Evaluation, options)


def unheeded(options: Mapping[str, Any], tunes: bool = True) -> Warnings:
    """A warning for each measuring option that was given, and that the others leave no effect.

    A call that `tunes` a rule simulates, whatever its method.
    """
    given = {key for key, value in options.items() if value is not None}
    method = options.get("method")
    idle: dict[str, str] = {}
    if method == "exact":
        keys = "precision", "batches", "warm_up", *(() if tunes else ("seed", "ray"))
        idle = dict.fromkeys(keys, "with --method exact")
    else:
        idle["tolerance"] = "without --method exact"
        if method == "regenerative" or "horizon" in given:
            idle["batches"] = (
                "with --horizon" if "horizon" in given else "with --method regenerative"
            )
        for length in given & {"events", "arrivals"}:
            idle["precision"] = f"with {option_name(length)}"
    return tuple(
        unused_option(option_name(key), reason) for key, reason in idle.items() if key in given
    )


def baseline(
    rule: Rule, spec: SpecLike, *, progress: Progress = silent, **options: Any
) -> Measurement:
    """Measure a rule or a scoring function. Takes its own options and those of `evaluate`."""
    spec = load_to_run(spec, finite=bool(options.get("horizon")))
    own = take_rule_options(options)
    how = evaluation_on(spec.network, options)
    with Deadline.of_command(how.minutes), open_workers(how.workers, how.ray) as workers:
        policy = rule_policy(
            rule, spec.network, own, how.seed, workers, progress, how.minutes, how.horizon
        )
        result = assess(spec, policy, how, workers, progress)
        result = with_range(result, uncertain(spec, policy, how, workers), progress)
    tuned = bool(policy.options.keys() - own.keys()) or "programs" in policy.details
    idle = unheeded(options, tuned) + _unheeded_decisions(spec.network, policy, how)
    return replace(result, warnings=result.warnings + idle)


def evaluate(
    run: str | Path, spec: SpecLike | None = None, *, progress: Progress = silent, **options: Any
) -> Measurement:
    """Measure a saved run's policy, on its own spec or on another of the same shape.

    Here and wherever else a run is taken, a rule file may take its place. That needs the spec.
    """
    opened = open_saved(run, spec, finite=bool(options.get("horizon"))).to_measure()
    spec, saved = opened.spec, opened.policy
    how = evaluation_on(spec.network, options)
    with Deadline.of_command(how.minutes), open_workers(how.workers, how.ray) as workers:
        result = assess(spec, saved, how, workers, progress)
        result = with_range(result, uncertain(spec, saved, how, workers), progress)
    idle = unheeded(options, tunes=False) + _unheeded_decisions(spec.network, saved, how)
    return replace(result, warnings=result.warnings + idle)


def _unheeded_decisions(network: Network, policy: Policy, how: Evaluation) -> Warnings:
    if how.decisions and not policy.randomised:
        return (unused_option("--decisions", f"with {policy.name}, which is not randomised"),)
    if how.decisions == "redrawn" and not network.preemptive:
        return (unused_option("--decisions redrawn", "without preemption: a draw is held"),)
    return ()


def assess(
    spec: Spec,
    policy: Policy,
    how: Evaluation,
    workers: Workers,
    progress: Progress = silent,
    tentative: bool = False,
    purpose: Purpose = Purpose.MEASURING,
) -> Measurement:
    policy = as_asked(policy, how)
    if how.method == "exact":
        return with_notes(spec, policy, _exact(spec.network, policy, how, progress))
    cycles = how.method == "regenerative"
    result = measure(spec.network, policy, how, workers, progress, purpose, cycles, tentative)
    return with_notes(spec, policy, result)


def uncertain(spec: Spec, policy: Policy, how: Evaluation, workers: Workers) -> Uncertain | None:
    """None if no input has an error."""
    if not spec.has_errors:
        return None
    draft, asked = Draft.of_spec(spec), as_asked(policy, how)
    return Uncertain(draft, spec.network, asked, groups_of([draft], how.seed), how, workers)


def with_range(result: Measurement, system: Uncertain | None, progress: Progress) -> Measurement:
    if system is None:
        return result
    progress("working through the errors of the inputs")
    try:
        with Deadline(system.how.seconds):
            ends = system.cost_range(result.average_cost, result.half_width)
    except NotConvergedError as error:
        doubt = CodedWarning("no_range", f"there is no range, since {error}")
        return replace(result, warnings=(*result.warnings, doubt))
    return replace(result, average_cost_range=ends)


def as_asked(policy: Policy, how: Evaluation) -> Policy:
    if how.decisions not in (None, "greedy") and not policy.randomised:
        raise InputError(f"--decisions: {policy.name} is not randomised; drop the option")
    return replace(policy, decisions=how.decisions or policy.decisions)


def with_notes(spec: Spec, policy: Policy, result: Measurement) -> Measurement:
    warnings = spec.warnings + policy.warnings + result.warnings
    details = {"preemptive": policy.interrupts(spec.network)}
    return replace(result, warnings=warnings, details=result.details | details | policy.details)


def _exact(network: Network, policy: Policy, how: Evaluation, progress: Progress) -> Measurement:
    started = time.monotonic()
    exact = exact_cost(
        network,
        policy,
        truncate=how.truncate,
        tolerance=how.tolerance,
        threads=how.workers,
        minutes=how.minutes,
        progress=progress,
    )
    details = ("truncation", "truncation_error", "boundary_probability")
    return Measurement(
        **vars(performance(exact.totals.network, exact.totals)),
        policy=policy.name,
        method="exact",
        events=0,
        seconds=time.monotonic() - started,
        warnings=tuple(exact.warnings),
        options=policy.options,
        details={key: getattr(exact, key) for key in details},
        fallback_share=Estimate(exact.fallback_share, 0.0) if policy.has_fallback else None,
    )
