"""A training run, from its first iteration to the policy that is kept, saved as it goes.

It has a *round* on each approximation, which takes an equal share of it and has the whole schedule
of learning rates. A Markov spec is its own approximation.
"""

import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qnet.analysis.network import analysis_of
from qnet.approximation import Approximation, exponential_approximation, phased_approximation
from qnet.compiled.random import Purpose
from qnet.deadline import command_began, now, seconds_left
from qnet.errors import InputError, NotConvergedError, OutOfTimeError, UnstableError
from qnet.estimate import Estimate
from qnet.learn.hyperparameters import Hyperparameters
from qnet.learn.neural.fitting_process import start as start_fitting
from qnet.learn.ppo.divergence import Watch, strain
from qnet.learn.ppo.prior import with_gates
from qnet.learn.ppo.start import no_critic, prepare
from qnet.learn.ppo.stored_critic import write_critic
from qnet.learn.ppo.trainer import Trainer
from qnet.learn.ppo.warm_start import BEGINS_AT, read_warm_start, share_of_work
from qnet.learn.presets import PRESETS
from qnet.learn.stages import STAGES, Stages, ends_a_stage, screened_costs
from qnet.learn.stopping import has_levelled_off
from qnet.measure.measure import measure
from qnet.measure.sampling import Sampling
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.neural import Actor, neural_policy
from qnet.progress import Progress
from qnet.runs.files import DamagedRunError, read_arrays, write_arrays
from qnet.runs.folder import Run, open_run, warning_entries
from qnet.runs.stored_policy import write_actor
from qnet.runs.upgrade import upgraded_checkpoint
from qnet.warning import CodedWarning

_SECONDS_BETWEEN_CHECKPOINTS = 10
_GATES_AT, _LATEST_GATES = 0.25, 0.5  # of the first round
# Once the cost has levelled off the schedule runs so much faster: until the rates fall, and after.
_HASTE = 4, 2
_CLOSING_SHARE = 0.25  # of --minutes: the most that is kept for measuring
_CHECKING_SHARE = 0.05  # of --minutes: the most for one screen, or one point of the curve
_MOST_SETBACKS = 3  # after which it stops at its last good state
_LEAST_PACES = 3  # iterations before a time is foretold, since the first one compiles
_HARDLY = 0.1  # of the iterations that a run gets by default


def stand_ins_for(network: Network) -> list[Approximation]:
    """Shapes hardly change which class to serve, but they do change when to rest."""
    phased = phased_approximation(network) if network.idling else None
    return [exponential_approximation(network), *([phased] if phased else [])]


class TrainingRun:
    def __init__(
        self,
        run: Run,
        hparams: Hyperparameters,
        workers: Workers,
        report: Progress,
        closing_seconds: Callable[[float], float],
    ) -> None:
        """`closing_seconds` are those of the work that follows, given the seconds of an event."""
        self._closing_seconds, self._is_level = closing_seconds, False
        self.run, self.hparams, self.workers, self.report = run, hparams, workers, report
        self.network = run.spec.network
        self.curve: list[dict[str, float]] = []
        self._stand_ins, self._round = stand_ins_for(self.network), 0
        self._rounds, self._began = len(self._stand_ins), command_began()
        self._length = hparams.length_on(self._stand_ins[0].network)
        self.share = share_of_work(run)
        if not (hparams.iterations or hparams.minutes):
            self._length = math.ceil(self._length * self._rounds * self.share)
        self._checking_minutes = _CHECKING_SHARE * (hparams.minutes or math.inf)
        self._stages = Stages(run, hparams, self._checking_minutes, report, self._rounds)
        self.hardly_trained, self.setbacks = False, 0
        self.screened: Estimate | None = None  # the cost of the policy that is kept

    @property
    def seconds(self) -> float:
        """Since the run began, less compiling and any time for which it stood interrupted."""
        return now() - self._began

    def complete(self) -> None:
        """Train, and leave the chosen policy in the run. Whatever stops it, the work is saved."""
        try:
            trainer, progress = self._begin()
        except OutOfTimeError as error:
            if self.hparams.experience != "events":  # the paper's algorithms take no rule
                raise InputError(f"--minutes is too short: {error}") from None
            self.hardly_trained, cause = True, f"no policy was learned, since {error.cause}"
            self._doubt(CodedWarning("hardly_trained", cause, error.cure))
            self.run.update(iterations=0, stand_in=None)
            return
        for stage in self.run.stages():
            if stage > trainer.iteration:  # written after the checkpoint that it resumes from
                self.run.stage_file(stage).unlink()
        good = self._snapshot(trainer, progress)
        saved = self.seconds
        paces: deque[float] = deque(maxlen=200)  # seconds an iteration
        try:
            while progress < 1:
                began = self.seconds
                row = trainer.iterate(self._scheduled(progress))
                row |= self._watched(trainer, row)
                row |= self._evaluated(trainer) | {"seconds": self.seconds}
                row |= {"round": self._round + 1} if self._rounds > 1 else {}
                before, progress = progress, self._next_progress(trainer, progress, began)
                progress = 1.0 if trainer.setbacks > _MOST_SETBACKS else progress
                if ends_a_stage(before, progress):
                    row |= self._stages.add(trainer, progress)
                    self._is_level = self._is_level or self._has_levelled_off()
                    if self.hparams.experience == "events" and not self._round:
                        write_critic(self.run, trainer.value_function())
                watched = trainer
                if before * self._rounds < _GATES_AT <= progress * self._rounds < _LATEST_GATES:
                    trainer = self._with_gates(trainer)
                if self._round + 1 <= progress * self._rounds < self._rounds:
                    trainer = self._in_next_round(trainer)
                    progress = 1.0 if trainer is watched else progress
                if trainer is not watched:
                    self._watch = Watch(trainer.checkpoint(), trainer.checkpoint())
                self.curve.append(row)
                if progress >= 1:
                    self._stages.look_back(self.curve, trainer)
                good = self._snapshot(trainer, progress)
                if self.seconds > saved + _SECONDS_BETWEEN_CHECKPOINTS:
                    self._save(*good)
                    saved = self.seconds
                paces.append(self.seconds - began)
                self._show(trainer, progress, paces)
        finally:
            self._save(*good)
        self._doubt_length(trainer.iteration)
        self._doubt_setbacks(trainer.setbacks)
        kept = self._stages.keep_best(self.curve, trainer.iteration)
        self.screened = screened_costs(self.curve).get(kept)
        its_row = next((row for row in self.curve if row["iteration"] == kept), {})
        stand_in = self._stand_ins[int(its_row.get("round", 1)) - 1].description
        self.run.update(iterations=trainer.iteration, kept_iteration=kept, stand_in=stand_in)

    def _watched(self, trainer: Trainer, row: dict[str, float]) -> dict[str, float]:
        """Sets the trainer back if it has diverged. Returns what that adds to the row."""
        if self.hparams.experience != "events":  # the paper's algorithms are run as published
            if not trainer.is_finite:
                raise NotConvergedError(
                    f"training diverged at iteration {trainer.iteration}: a weight is no longer a "
                    "finite number; train again with a lower --actor-rate and --critic-rate, or "
                    "another --seed"
                )
            return {}
        felt = (
            strain(row["cost"], row["holding_cost"], analysis_of(trainer.network).reward_rate)
            if trainer.is_finite
            else math.inf
        )
        if not self._watch.has_diverged(felt, trainer.checkpoint()):
            return {}
        trainer.set_back(self._watch.good)
        return {"set_back_to": int(self._watch.good["iteration"])}

    def _scheduled(self, progress: float) -> float:
        """How far the round's schedule has come."""
        skipped = BEGINS_AT if self.share < 1 and not self._round else 0.0
        return skipped + (1 - skipped) * (progress * self._rounds - self._round)

    def _snapshot(self, trainer: Trainer, progress: float) -> tuple[dict[str, Any], Actor]:
        own = {"progress": progress, "round": self._round, "level": int(self._is_level)}
        return trainer.checkpoint() | self._watch.arrays() | own, trainer.actor()

    def _in_next_round(self, trainer: Trainer) -> Trainer:
        """The same trainer, if there is no time for that round."""
        network, prior = self._stand_ins[self._round + 1].network, trainer.scales.prior
        try:
            start = prepare(
                network, self.hparams, self.workers, prior, self.report, trainer.actor()
            )
        except OutOfTimeError:
            return trainer
        self._round += 1
        return trainer.moved_to(network, start)

    def _doubt_length(self, iterations: int) -> None:
        usual = self.share * PRESETS[self.hparams.algorithm].length_on(self._stand_ins[0].network)
        self.hardly_trained = iterations < _HARDLY * usual
        if self.hardly_trained:
            cure = "--iterations" if iterations == self.hparams.iterations else "--minutes"
            self._doubt(
                CodedWarning(
                    "hardly_trained",
                    f"the policy hardly trained: it had {iterations} of the {usual:.0f} "
                    "iterations that this network gets by default, so its cost says little of "
                    f"what training can do; train again with more {cure}, or without that option",
                )
            )

    def _doubt_setbacks(self, setbacks: int) -> None:
        self.setbacks = setbacks
        if setbacks:
            cause = "the critic diverged, so training went back to its last good state and "
            cause += "stopped there" if setbacks > _MOST_SETBACKS else "went on more slowly"
            self._doubt(CodedWarning("diverged", cause, "a lower --critic-rate may do better"))

    def _doubt(self, warning: CodedWarning) -> None:
        """It stays with the run, for every later use of the policy to repeat."""
        self.run.update(**warning_entries([*self.run.warnings, warning]))

    def _begin(self) -> tuple[Trainer, float]:
        self.report("starting: the first run on a machine also compiles, for about half a minute")
        file = self.run.checkpoint_file
        if not file.exists():
            trainer = self._fresh_trainer()
            self._watch = Watch(trainer.checkpoint(), trainer.checkpoint())
            return trainer, 0.0
        saved = upgraded_checkpoint(read_arrays(file))
        try:
            self._round = range(self._rounds).index(int(saved["round"]))
            network, self._is_level = self._stand_ins[self._round].network, bool(saved["level"])
            trainer = Trainer.resumed(network, self.hparams, saved, self.workers)
            self._watch = Watch.resumed(saved, trainer.checkpoint())
            self.curve = self.run.read_curve()[: trainer.iteration]
            self._began -= self.curve[-1]["seconds"] if self.curve else 0.0
            return trainer, float(saved["progress"])
        except (KeyError, ValueError, TypeError) as error:
            raise DamagedRunError(file, error) from None

    def _fresh_trainer(self) -> Trainer:
        start_fitting()  # TensorFlow loads while the chains warm up
        self.workers.start(self.hparams.chains)
        network, description = self._stand_ins[0].network, self._stand_ins[0].description
        source, earlier = self.run.record.get("from"), None
        if source:
            earlier = read_warm_start(open_run(Path(source)), self.network, network, self.hparams)
        actor = earlier.actor if earlier else None
        start = prepare(network, self.hparams, self.workers, None, self.report, actor)
        # A start that was interrupted counts for nothing.
        self.run.update(**warning_entries([]), stand_in=description)
        if not start.settled:
            self._doubt(
                CodedWarning(
                    "unsettled_start",
                    "the policy was trained on queues that had not settled, so it may be poor, and "
                    "the costs seen in training mean little; train again with more --minutes",
                )
            )
        trainer = Trainer.fresh(network, self.hparams, start, self.workers)
        if earlier:
            trainer.take_over(earlier)
        return trainer

    def _with_gates(self, trainer: Trainer) -> Trainer:
        """The same trainer, or a new one if leaving some class full beats what it has learned."""
        network, hparams, nothing = trainer.network, self.hparams, no_critic(trainer.network)

        def cost_of(actor: Actor) -> Estimate:
            return self._stages.cost_of(actor, "greedy", nothing, trainer)

        if self.share < 1 or not self._stages.affords_screening(trainer):
            return trainer
        prior = with_gates(network, trainer.scales.prior, trainer.actor(), cost_of)
        if prior is trainer.scales.prior:
            return trainer
        try:
            start = prepare(network, hparams, self.workers, prior, self.report)
        except OutOfTimeError:
            return trainer
        fresh = trainer.fresh(network, hparams, start, self.workers)
        fresh.iteration, fresh.setbacks = trainer.iteration, trainer.setbacks
        return fresh

    def _evaluated(self, trainer: Trainer) -> dict[str, float]:
        """A point of the learning curve, from a simulation of its own; none if it is unstable."""
        every = self.hparams.evaluate_every
        if not every or (trainer.iteration % every and trainer.iteration > 1):
            return {}
        network = self.network.for_costs
        policy = neural_policy(network, trainer.actor(), "the policy", self.hparams.decisions)
        minutes = min(self._checking_minutes, 1)
        sampling = Sampling(
            self.hparams.seed + trainer.iteration, 20, precision=0.02, minutes=minutes
        )
        try:
            result = measure(network, policy, sampling, self.workers, purpose=Purpose.CHARTING)
        except (UnstableError, NotConvergedError):
            return {}
        return {"evaluated_cost": result.average_cost, "evaluated_half_width": result.half_width}

    def _has_levelled_off(self) -> bool:
        is_set = self.hparams.iterations or self.hparams.minutes
        # A spaced network gets fewer iterations than it needs, and gains too slowly to show it.
        is_short = self.share < 1 or self.hparams.spacing_on(self._stand_ins[0].network) > 1
        if is_set or is_short or self._rounds > 1:
            return False
        return has_levelled_off([row["cost"] for row in self.curve], int(self._length / STAGES))

    def _next_progress(self, trainer: Trainer, progress: float, began: float) -> float:
        """By iterations or by the clock, whichever is further on."""
        if not self.hparams.minutes:
            steps = _HASTE[progress >= self.hparams.anneal_from] if self._is_level else 1
            return min(round(progress * self._length + steps) / self._length, 1.0)
        spent = self.seconds - began
        left = spent + seconds_left() - self._reserve(trainer, progress)
        by_clock = progress + (1 - progress) * spent / max(left, 1e-9)
        return min(max(trainer.iteration / self._length, by_clock), 1.0)

    def _reserve(self, trainer: Trainer, progress: float) -> float:
        """The seconds of --minutes that are kept for what follows the iterations."""
        closing = self._closing_seconds(self._stages.pace(trainer))
        most = _CLOSING_SHARE * 60 * (self.hparams.minutes or math.inf)
        return min(closing, most) + self._stages.seconds_left(trainer, progress)

    def _show(self, trainer: Trainer, progress: float, paces: Sequence[float]) -> None:
        """The time left is that of the whole command."""
        recent = [row["cost"] for row in self.curve[-20:]]
        cost = Estimate(sum(recent) / len(recent), 0.0)
        is_known = self._length < math.inf and not self._is_level
        total = f" of {self._length}" if is_known else ""
        iterations = (1 - progress) * self._length if progress < 1 else 0.0
        left = iterations / (_HASTE[1] if self._is_level else 1) * statistics.median(paces)
        left += self._stages.seconds_left(trainer, progress)
        left += self._closing_seconds(self._stages.pace(trainer))
        left = min(left, seconds_left())
        minutes, seconds = divmod(round(max(left, 0)), 60)
        ending = f", about {minutes}:{seconds:02} left" if len(paces) >= _LEAST_PACES else ""
        self.report(f"iteration {len(self.curve)}{total}, cost {cost}{ending}")

    def _save(self, checkpoint: dict[str, Any], actor: Actor) -> None:
        """The checkpoint goes last, so the curve is never shorter than it."""
        self.run.write_curve(self.curve)
        write_actor(self.run.policy_file, actor, self.hparams.decisions)
        write_arrays(self.run.checkpoint_file, checkpoint)
