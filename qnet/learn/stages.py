"""The policy after each tenth of a run: which are screened, and which one is kept.

Their screened costs are columns of the curve, so a resumed run finds them there.
"""

import itertools
import math
from collections.abc import Sequence
from statistics import fmean

from qnet.deadline import Deadline
from qnet.estimate import Estimate
from qnet.learn.hyperparameters import Hyperparameters
from qnet.learn.ppo.critic import ValueFunction
from qnet.learn.ppo.trainer import Trainer
from qnet.learn.selection import (
    PLAIN_SCREENS,
    event_pace,
    screen,
    screen_events,
    screen_plainly,
    select,
)
from qnet.model.features import table_of
from qnet.policies.neural import Actor, neural_policy
from qnet.policies.policy import Decisions
from qnet.progress import Progress
from qnet.runs.folder import Run
from qnet.runs.stored_policy import read_actor, write_actor
from qnet.writing import write_bytes

Curve = Sequence[dict[str, float]]

STAGES = 10
_CANDIDATES, _PLAIN_CANDIDATES = 3, 5  # the last stages
_LAGGING, _RISE = 3, 0.003  # first stages, whose chains may still be filling; a share of the cost
_LONGEST_SCREEN = 2**23  # events


def ends_a_stage(progress_before: float, progress: float) -> bool:
    return math.floor(progress * STAGES) > math.floor(progress_before * STAGES)


def stage_before_a_rise(curve: Curve, stages: Sequence[int]) -> int | None:
    """That with the lowest mean cost in its own iterations, if the last one's is clearly higher."""
    spans = list(itertools.pairwise([0, *stages]))[_LAGGING:]
    means = {end: fmean(row["cost"] for row in curve[start:end]) for start, end in spans}
    best = min(means, key=means.__getitem__, default=None)
    return best if best and means[stages[-1]] - means[best] > _RISE * abs(means[best]) else None


class Stages:
    def __init__(
        self,
        run: Run,
        hparams: Hyperparameters,
        screening_minutes: float,
        report: Progress,
        rounds: int = 1,
    ) -> None:
        """No stage is screened if one screen would take over `screening_minutes`, or else be very
        long.

        Training has so many `rounds`, one on each approximation.
        """
        self._run, self._hparams, self._report = run, hparams, report
        self._network, self._minutes = run.spec.network.for_costs, screening_minutes
        self._is_markov = table_of(self._network).markov
        # One more reaches back to the end of the first round.
        self._candidates = _CANDIDATES if self._is_markov else _PLAIN_CANDIDATES + (rounds > 1)
        self._events = screen_events(self._network)
        self._pace: float | None = None

    def add(self, trainer: Trainer, progress: float) -> dict[str, float]:
        """Save the policy. Returns its cost as it would be deployed, if a choice rests on it."""
        hparams, actor = self._hparams, trainer.actor()
        write_actor(self._run.stage_file(trainer.iteration), actor, hparams.decisions)
        if progress <= 1 - (self._candidates - 0.5) / STAGES or not self.affords_screening(trainer):
            return {}
        return self._screened(actor, trainer.iteration, trainer)

    def look_back(self, curve: Curve, trainer: Trainer) -> None:
        """At the end, screen an earlier stage too if the cost seen has since risen."""
        stage = stage_before_a_rise(curve, self._run.stages()) if self._is_markov else None
        row = next((row for row in curve if row["iteration"] == stage), None)
        if row and "screened_cost" in curve[-1] and "screened_cost" not in row:
            actor = read_actor(self._run, self._run.spec.network, stage)
            row |= self._screened(actor, int(row["iteration"]), trainer)

    def _screened(self, actor: Actor, iteration: int, trainer: Trainer) -> dict[str, float]:
        self._report(f"screening the policy of iteration {iteration}")
        cost = self.cost_of(actor, self._hparams.decisions, trainer.value_function(), trainer)
        if math.isinf(cost.value):
            return {}
        # As the curve's file holds them, so that a resumed run makes the same choices.
        figures = {"screened_cost": cost.value, "screened_half_width": cost.half_width}
        return {key: float(f"{figure:.7g}") for key, figure in figures.items()}

    def cost_of(
        self, actor: Actor, decisions: Decisions, critic: ValueFunction, trainer: Trainer
    ) -> Estimate:
        """On the true system, with the same random numbers for every actor."""
        network, seed, workers = self._network, self._hparams.seed, trainer.workers
        policy = neural_policy(network, actor, "the policy", decisions)
        if self._is_markov:
            return screen(network, policy, critic, trainer.chains, seed, workers)
        with Deadline(2 * 60 * self._minutes):  # lest the estimate was far out
            return screen_plainly(network, policy, seed, workers)

    def affords_screening(self, trainer: Trainer) -> bool:
        """A shorter screen would not do: while queues still fill, the earliest stage looks best."""
        if self._hparams.experience != "events":
            return False  # the paper reports its last policy
        if self._hparams.minutes:
            return self._screen_seconds(trainer) < 60 * self._minutes
        return self._events <= _LONGEST_SCREEN or not self._is_markov

    def seconds_left(self, trainer: Trainer, progress: float) -> float:
        """Roughly, for the screens that are still to come."""
        screens = min(math.ceil((1 - progress) * STAGES), self._candidates)
        return screens * self._screen_seconds(trainer) * self.affords_screening(trainer)

    def pace(self, trainer: Trainer) -> float:
        """The seconds that an event takes under the policy."""
        if self._pace is None:
            policy = neural_policy(trainer.network, trainer.actor(), "the policy", "greedy")
            self._pace = event_pace(trainer.network, policy, trainer.chains, trainer.workers)
        return self._pace

    def _screen_seconds(self, trainer: Trainer) -> float:
        longer = 1 if self._is_markov else 2 * PLAIN_SCREENS  # with a warm-up, and clocks
        return longer * self._events * self.pace(trainer)

    def keep_best(self, curve: Curve, last_iteration: int) -> int:
        """Make the chosen stage the run's policy, and return its iteration."""
        candidates = list(screened_costs(curve).items())[-self._candidates - self._is_markov :]
        if not candidates:
            return last_iteration
        kept = candidates[select([cost for _, cost in candidates], not self._is_markov)][0]
        write_bytes(self._run.policy_file, self._run.stage_file(kept).read_bytes())
        return kept


def screened_costs(curve: Curve) -> dict[int, Estimate]:
    return {
        int(row["iteration"]): Estimate(row["screened_cost"], row["screened_half_width"])
        for row in curve
        if "screened_cost" in row
    }
