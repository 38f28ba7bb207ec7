"""Learn a policy, save it as a run, and measure it beside the best rule."""

import shutil
from dataclasses import dataclass, field, fields, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from qnet.api.closing import Closing, plan_closing
from qnet.api.evaluation import Evaluation, assess
from qnet.api.rivals import LEAST_MINUTES, best_rule, chosen_rule, recorded_choice
from qnet.api.specs import SpecLike, load
from qnet.errors import InputError, NotConvergedError
from qnet.estimate import Estimate
from qnet.interruption import advising
from qnet.learn.hyperparameters import Hyperparameters
from qnet.learn.presets import hyperparameters_from, unheeded_settings
from qnet.learn.settings_file import read_settings
from qnet.learn.start import refuse_unsuited
from qnet.learn.stored_critic import with_control_variate
from qnet.learn.training_run import TrainingRun
from qnet.learn.warm_start import read_warm_start, share_of_work
from qnet.measure.measure import UNSETTLED, Measurement
from qnet.model.stand_in import exponential_stand_in
from qnet.parallel.cluster import open_workers
from qnet.parallel.workers import WorkerError
from qnet.progress import Progress, command_began, prefixed, silent
from qnet.runs.files import WriteError
from qnet.runs.folder import Run, create_run, exclusively, open_run
from qnet.runs.stored_policy import read_policy
from qnet.settings import names_of, option_name, overridden, settings_from
from qnet.spec.reader import Spec

_UNCOUNTED_MINUTES = 0.02  # that a measurement takes to set out, and the command to end
_POLICYS_SHARE = 0.5  # of the time that is left; the rules must be raced as well


@dataclass(frozen=True)
class Training:
    """The costs come from fresh simulations, which played no part in choosing the policy."""

    run: str
    average_cost: float
    half_width: float
    seconds: float
    iterations: int
    best_rule: str | None  # None: no rule could be measured
    best_rule_cost: float | None
    best_rule_half_width: float | None
    warnings: tuple[str, ...]
    measurement: Measurement = field(repr=False)
    best_rule_options: dict[str, Any] = field(default_factory=dict)  # those that repeat the rule
    fallback_share: Estimate | None = None  # as in the measurement
    settled: bool = True  # False: --minutes ran out first, and the costs may be far too low
    stand_in: str | None = None  # what the policy was trained on; None: the spec itself


def train(
    spec: SpecLike | None = None,
    name: str | Path | None = None,
    *,
    resume: bool = False,
    from_run: str | Path | None = None,
    settings_file: str | Path | None = None,
    workers: int | None = None,
    ray: str | None = None,
    precision: float | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> Training:
    """`settings` are `algorithm`, `seed`, `iterations`, `minutes` and the hyperparameters.
    They override those of the settings file.

    Ctrl-C saves the work and raises KeyboardInterrupt; `resume=True` continues the named run.
    `from_run` is an earlier run on a spec of the same shape, whose networks this one starts from.
    """
    began = command_began()
    how = settings_from(Evaluation, {"workers": workers, "precision": precision})
    from_file = {} if settings_file is None else read_settings(settings_file)
    settings = overridden(Hyperparameters, from_file, _given(settings))
    system = None if spec is None else load(spec)
    if resume and from_run is not None:
        raise InputError("--resume goes on from the run's own checkpoint; drop it, or --from")
    earlier = None if from_run is None else open_run(from_run)
    run, hparams = (
        _reopen(system, name, settings) if resume else _create(system, name, settings, earlier)
    )
    advice = f"To continue: {run.resume_command}"
    try:
        with (
            advising(f"interrupted; the work is saved. {advice}"),
            exclusively(run),
            open_workers(how.workers, ray) as pool,
        ):
            if precision or not resume:
                run.update(precision=how.precision)
            # A run that is resumed only to be measured had too little time for that.
            minutes = None if "kept_iteration" in run.record else hparams.minutes
            stored = {"seed": hparams.seed, "precision": run.record.get("precision")}
            how = settings_from(Evaluation, vars(how) | stored)
            is_strict = bool(precision) or how.precision != Evaluation.precision
            share = share_of_work(run) if run.record.get("known_rule") else 1.0
            closing = plan_closing(run.spec.network, how, share, is_strict)
            closing_seconds = cache(partial(closing.seconds, workers=pool.count))
            training = TrainingRun(run, hparams, pool, progress, began, closing_seconds)
            training.complete()
            idle = unheeded_settings(settings, hparams, run.spec.network)
            return _conclude(training, closing, minutes, idle)
    except InputError:
        if not resume and not run.checkpoint_file.exists():
            shutil.rmtree(run.path)  # refused before it began, so the name is free again
        raise
    except (WorkerError, WriteError) as error:
        error.args = (f"{error}. {advice}",)
        raise


def _create(
    spec: Spec | None, name: str | Path | None, settings: dict[str, Any], earlier: Run | None
) -> tuple[Run, Hyperparameters]:
    if spec is None:
        raise InputError("there is nothing to train on; give a spec, or --name RUN --resume")
    hparams = hyperparameters_from(settings)
    refuse_unsuited(spec.network, hparams)
    origin: dict[str, Any] = {}
    if earlier:
        stand_in = exponential_stand_in(spec.network).network
        has_critic = read_warm_start(earlier, spec.network, stand_in, hparams).critic is not None
        origin = {"from": str(earlier.path), "has_head_start": has_critic}
        origin["known_rule"] = recorded_choice(earlier)
    run = create_run(name, "trained", spec, hparams.as_stored())
    run.update(**origin)
    return run, hparams


def _reopen(
    spec: Spec | None, name: str | Path | None, settings: dict[str, Any]
) -> tuple[Run, Hyperparameters]:
    if name is None:
        raise InputError("--resume needs to know which run; add --name RUN")
    run = open_run(name)
    if run.record["kind"] != "trained" or "result" in run.record:
        raise InputError(f"{run.name} is finished; measure it with {run.evaluate_command}")
    if spec is not None and spec.text != run.spec.text:
        raise InputError(
            f"{spec.origin} differs from the spec of {run.name}; leave it out to resume"
        )
    hparams = hyperparameters_from(stored := run.record["settings"])
    asked = hyperparameters_from(overridden(Hyperparameters, stored, settings))
    for item in fields(hparams):
        if getattr(asked, item.name) != getattr(hparams, item.name):
            key = next((key for key in names_of(item) if key in settings), item.name)
            raise InputError(
                f"{option_name(key)} differs from that of {run.name}; drop it to resume"
            )
    return run, hparams


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}


def _conclude(
    training: TrainingRun, closing: Closing, minutes: float | None, idle: list[str]
) -> Training:
    run, workers, timed = training.run, training.workers, bool(minutes)

    def within(share: float) -> Evaluation:
        if not minutes:
            return closing.how
        left = minutes - training.seconds / 60 - _UNCOUNTED_MINUTES
        return replace(closing.how, minutes=max(share * left, LEAST_MINUTES))

    policy = with_control_variate(read_policy(run, training.network), run, training.network)
    report = prefixed("policy", training.report)
    try:
        learned = assess(run.spec, policy, within(_POLICYS_SHARE), workers, report, timed)
    except NotConvergedError as error:
        error.args = (
            f"{error}. The policy is trained and saved, so give that to {run.evaluate_command}",
        )
        raise
    known = chosen_rule(run.record.get("known_rule"), run.spec, workers)
    effort = 1.0 if timed else closing.effort
    report = prefixed("rules", training.report)
    beside = None if closing.is_strict else learned.average_cost
    rule, remarks = best_rule(run.spec, within(1), workers, report, timed, known, effort, beside)
    doubts = [*_unsettled(learned), *(_unsettled(rule) if rule else ())]
    verdict = doubts[:1] or _verdict(learned, rule, training.hardly_trained)
    warnings = [*run.record.get("warnings", ()), *learned.warnings, *remarks, *verdict, *idle]
    result = Training(
        run=run.name,
        average_cost=learned.average_cost,
        half_width=learned.half_width,
        seconds=training.seconds,
        iterations=run.record["iterations"],
        best_rule=rule.policy if rule else None,
        best_rule_cost=rule.average_cost if rule else None,
        best_rule_half_width=rule.half_width if rule else None,
        warnings=tuple(dict.fromkeys(warnings)),
        measurement=learned,
        best_rule_options=rule.options if rule else {},
        fallback_share=learned.fallback_share,
        settled=not doubts,
        stand_in=run.record["stand_in"],
    )
    stored = {key: value for key, value in vars(result).items() if key != "measurement"}
    share = result.fallback_share
    stored["fallback_share"] = share and share.value
    run.update(result=stored | {"fallback_share_half_width": share and share.half_width})
    run.checkpoint_file.unlink()
    return result


def _unsettled(measurement: Measurement) -> list[str]:
    return [warning for warning in measurement.warnings if warning.startswith(UNSETTLED)]


def _verdict(learned: Measurement, rule: Measurement | None, hardly_trained: bool) -> list[str]:
    if rule is None:
        return []
    saving, margin = rule.average_cost - learned.average_cost, rule.half_width + learned.half_width
    if saving < -margin:
        return [
            f"the learned policy is worse than {rule.policy}; use that rule, or train for longer"
        ]
    if saving <= margin and not hardly_trained:  # which would explain a tie, and has its own cure
        return [
            f"at this precision the learned policy is no better than {rule.policy}; qnet compare "
            "with a smaller --precision, or --method exact on a small system, may part them"
        ]
    return []
