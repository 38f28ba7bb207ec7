"""The policy after each tenth of a run: which are screened, and which one is kept.

Their screened costs are columns of the curve, so a resumed run finds them there.
"""

import math
from collections.abc import Sequence

from qnet.estimate import Estimate
from qnet.learn.hyperparameters import Hyperparameters
from qnet.learn.selection import has_levelled_off, screen, screening_seconds, select
from qnet.learn.trainer import Trainer
from qnet.policies.neural import neural_policy
from qnet.progress import Progress
from qnet.runs.files import write_bytes
from qnet.runs.folder import Run
from qnet.runs.stored_policy import write_actor

Curve = Sequence[dict[str, float]]

_STAGES = 10
_CANDIDATES = 5  # the last stages


def ends_a_stage(progress_before: float, progress: float) -> bool:
    return math.floor(progress * _STAGES) > math.floor(progress_before * _STAGES)


class Stages:
    def __init__(
        self, run: Run, hparams: Hyperparameters, screening_minutes: float, report: Progress
    ) -> None:
        """No stage is screened if one screen would take over `screening_minutes`."""
        self._run, self._hparams, self._report = run, hparams, report
        self._network, self._minutes = run.spec.network, screening_minutes
        self._can_screen = None if hparams.minutes else True
        # It gets fewer iterations than it needs, so screening its early stages would be waste.
        is_short = hparams.spacing_on(self._network) > 1
        self._may_stop_early = not (hparams.iterations or hparams.minutes or is_short)

    def add(self, trainer: Trainer, progress: float) -> dict[str, float]:
        """Save the policy. Returns its cost as it would be deployed, if a choice rests on it."""
        hparams, actor = self._hparams, trainer.actor()
        write_actor(self._run.stage_file(trainer.iteration), actor, hparams.decisions)
        is_candidate = progress > 1 - (_CANDIDATES - 0.5) / _STAGES
        if hparams.experience != "events" or not (self._may_stop_early or is_candidate):
            return {}  # the paper reports its last policy
        if not self.affords_screening(trainer):
            return {}
        self._report(f"screening the policy of iteration {trainer.iteration}")
        policy = neural_policy(self._network, actor, "the policy", hparams.decisions)
        evidence = trainer.value_function(), trainer.chains, hparams.seed
        cost = screen(self._network, policy, *evidence, trainer.workers)
        # As the curve's file holds them, so that a resumed run makes the same choices.
        figures = {"screened_cost": cost.value, "screened_half_width": cost.half_width}
        return {key: float(f"{figure:.7g}") for key, figure in figures.items()}

    def affords_screening(self, trainer: Trainer) -> bool:
        """A shorter screen would not do: while queues still fill, the earliest stage looks best."""
        if self._can_screen is None:
            policy = neural_policy(self._network, trainer.actor(), "the policy", "greedy")
            seconds = screening_seconds(self._network, policy, trainer.chains, trainer.workers)
            self._can_screen = seconds < 60 * self._minutes
        return self._can_screen

    def are_level(self, curve: Curve) -> bool:
        """Whether the run may stop early, and its cost has levelled off at any stage so far."""
        costs = list(_screened_costs(curve).values()) if self._may_stop_early else []
        return any(has_levelled_off(costs[: n + 1]) for n in range(len(costs)))

    def keep_best(self, curve: Curve, last_iteration: int) -> int:
        """Make the chosen stage the run's policy, and return its iteration."""
        candidates = list(_screened_costs(curve).items())[-_CANDIDATES:]
        if not candidates:
            return last_iteration
        kept = candidates[select([cost for _, cost in candidates])][0]
        write_bytes(self._run.policy_file, self._run.stage_file(kept).read_bytes())
        return kept


def _screened_costs(curve: Curve) -> dict[int, Estimate]:
    return {
        int(row["iteration"]): Estimate(row["screened_cost"], row["screened_half_width"])
        for row in curve
        if "screened_cost" in row
    }
