"""Learn a policy, and save it or the best rule as a run, whichever measures cheaper."""

import shutil
import time
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal

from qnet.api.choosing import Pair
from qnet.api.closing import plan_closing
from qnet.api.evaluation import Evaluation
from qnet.api.learning import Learning, head_start, is_trained, learners_for
from qnet.api.saved import worse_than_rule
from qnet.api.specs import SpecLike, load, load_to_optimise
from qnet.deadline import Deadline, command_began, now
from qnet.errors import InputError, NotConvergedError
from qnet.estimate import Estimate
from qnet.interruption import advising
from qnet.learn.hyperparameters import Hyperparameters
from qnet.learn.ppo.start import refuse_unsuited
from qnet.learn.ppo.warm_start import share_of_work
from qnet.learn.presets import hyperparameters_from, unheeded_settings
from qnet.learn.settings_file import read_settings
from qnet.measure.measure import Measurement
from qnet.measure.results import ClassResult, CostSplit, ProductResult, ResourceResult
from qnet.parallel.cluster import open_workers
from qnet.parallel.workers import WorkerError
from qnet.progress import Progress, silent
from qnet.runs.folder import Run, create_run, exclusively, open_run, warning_entries
from qnet.settings import option_name, settings_from
from qnet.spec.reader import Spec
from qnet.warning import CodedWarning, Warned, Warnings, with_code
from qnet.writing import WriteError

_NOT_STORED = "measurement", "costs", "classes", "products", "resources"


@dataclass(frozen=True)
class Training(Warned):
    """The costs come from fresh simulations, which played no part in choosing what was saved."""

    run: str
    learner: Literal["ppo", "index", "rule"]  # of what was saved
    average_cost: float
    half_width: float
    costs: CostSplit
    classes: dict[str, ClassResult]
    seconds: float
    iterations: int
    best_rule: str | None  # None: no rule could be measured
    best_rule_cost: float | None
    best_rule_half_width: float | None
    best_rule_options: dict[str, Any]  # those that repeat the rule
    full_search: bool  # whether that rule is the one that `compare` would find
    learned_cost: float | None  # of the learned policy, saved or not. None: it has none
    learned_half_width: float | None
    setbacks: int  # the times that the critic diverged
    warnings: Warnings
    measurement: Measurement = field(repr=False)
    products: dict[str, ProductResult] = field(default_factory=dict)
    resources: dict[str, ResourceResult] = field(default_factory=dict)
    learned_by: str = "ppo"  # the learner of the better learned policy, saved or not
    saving: Estimate | None = None  # as a share of the best rule's cost, after a full search
    target_margin: Estimate | None = None  # these two as in the measurement
    targets_met: bool | None = None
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
    began = time.monotonic() - (now() - command_began())
    if settings.get("horizon") is not None:
        raise InputError(
            "--horizon: training aims at the long run; drop it, or give --trace-length for the "
            "steps over which the critic sums"
        )
    how = settings_from(Evaluation, {"workers": workers, "precision": precision})
    from_file = {} if settings_file is None else read_settings(settings_file)
    settings = from_file | _given(settings)
    system = None if spec is None else load(spec) if resume else load_to_optimise(spec)
    if resume and from_run is not None:
        raise InputError("--resume goes on from the run's own checkpoint; drop it, or --from")
    earlier = None if from_run is None else open_run(from_run)
    run, hparams = (
        _reopen(system, name, settings) if resume else _create(system, name, settings, earlier)
    )
    advice = f"To continue: {run.resume_command}"
    # A run that is resumed only to be measured had too little time for that.
    minutes = None if is_trained(run) else hparams.minutes
    spent = curve[-1].get("seconds", 0.0) if (curve := run.read_curve()) else 0.0
    try:
        with (
            advising(f"interrupted; the work is saved. {advice}"),
            Deadline.of_command(minutes, spent),
            exclusively(run),
            open_workers(how.workers, ray) as pool,
        ):
            if precision or not resume:
                run.update(precision=how.precision)
            stored = {"seed": hparams.seed, "precision": run.record.get("precision")}
            how = settings_from(Evaluation, vars(how) | stored)
            is_strict = bool(precision) or how.precision != Evaluation.precision
            share = share_of_work(run) if run.record.get("known_rule") else 1.0
            closing = plan_closing(run.spec.network, how, share, is_strict, "ppo" in run.learners)
            learning = Learning(run, hparams, closing, pool, progress, bool(minutes))
            idle = unheeded_settings(settings, hparams, run.spec.network, run.learners)
            result = _conclude(learning, idle)
            return _stored(run, replace(result, seconds=spent + time.monotonic() - began))
    except InputError:
        if not resume and not (run.checkpoint_file.exists() or run.index_file.exists()):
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
    learners = learners_for(spec.network, hparams, earlier)
    origin: dict[str, Any] = {"learner": learners[0], "learners": learners}
    if earlier:
        origin |= head_start(earlier, spec.network, hparams, learners)
    run = create_run(name, "trained", spec, vars(hparams))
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
    asked = hyperparameters_from(stored | settings)
    for item in fields(hparams):
        if getattr(asked, item.name) != getattr(hparams, item.name):
            raise InputError(
                f"{option_name(item.name)} differs from that of {run.name}; drop it to resume"
            )
    return run, hparams


def _given(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}


def _conclude(learning: Learning, idle: Warnings) -> Training:
    run, contest = learning.run, learning.contest()
    try:
        if learning.hparams.experience == "events":
            by_rule, pair = contest.decided(learning.screened)
        else:  # the paper's algorithms keep their own result
            by_rule, pair = False, contest.measured()
        if (saved := pair.rule if by_rule else pair.learned) is None:
            raise contest.failure or AssertionError("it has a cost, or a failure")
    except NotConvergedError as error:
        if contest.learned:
            saving = f"The policy is trained and saved, so give that to {run.evaluate_command}"
            error.args = (f"{error}. {saving}",)
        raise
    rule, learned = pair.rule, pair.learned
    doubts = [with_code(each.warnings, "unsettled") for each in (saved, rule) if each]
    result = Training(
        run=run.name,
        learner="rule" if by_rule else "index" if run.learned_by == "index" else "ppo",
        average_cost=saved.average_cost,
        half_width=saved.half_width,
        costs=saved.costs,
        classes=saved.classes,
        products=saved.products,
        resources=saved.resources,
        seconds=0.0,
        iterations=run.record["iterations"],
        best_rule=rule.policy if rule else None,
        best_rule_cost=rule.average_cost if rule else None,
        best_rule_half_width=rule.half_width if rule else None,
        best_rule_options=rule.options if rule else {},
        full_search=contest.baselines.is_full,
        learned_cost=learned.average_cost if learned else None,
        learned_half_width=learned.half_width if learned else None,
        setbacks=learning.setbacks,
        warnings=(),
        measurement=saved,
        learned_by=run.learned_by,
        saving=pair.saving if contest.baselines.is_full and not by_rule else None,
        target_margin=saved.target_margin,
        targets_met=saved.targets_met,
        fallback_share=saved.fallback_share,
        settled=not any(doubts),
        stand_in=run.record["stand_in"] if run.learned_by == "ppo" else None,
    )
    verdict = next(filter(None, doubts), None) or _verdict(learning, result, pair)
    warnings = *run.warnings, *saved.warnings, *contest.baselines.warnings, *verdict, *idle
    if saved.targets_met is False:
        cause = "no rule and no learned policy meets every level, so the nearest was saved"
        cure = "add servers, or ease a target"
        warnings += (CodedWarning("level_missed", cause, cure),)
    return replace(result, warnings=tuple(dict.fromkeys(warnings)))


def _verdict(learning: Learning, result: Training, pair: Pair) -> Warnings:
    if result.learner == "rule" or pair.is_clear:
        return worse_than_rule(learning.run, vars(result))
    if learning.hardly_trained:  # which would explain a tie, and has its own cure
        return ()
    cause = f"at this precision the learned policy is no better than {result.best_rule}"
    cure = "qnet compare with a smaller --precision or --method exact may part them"
    return (CodedWarning("tied_with_rule", cause, cure),)


def _stored(run: Run, result: Training) -> Training:
    stored = {key: value for key, value in vars(result).items() if key not in _NOT_STORED}
    for key in "fallback_share", "saving", "target_margin":
        own = getattr(result, key)
        stored |= {key: own and own.value, f"{key}_half_width": own and own.half_width}
    rule = {"name": result.best_rule, "options": result.best_rule_options}
    run.update(
        learner=result.learner,
        rule=rule if result.learner == "rule" else None,
        result=stored | warning_entries(result.warnings),
    )
    run.checkpoint_file.unlink(missing_ok=True)
    return result
