"""Run the learners that suit a spec, and find the best rule that they must beat."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

from qnet.analysis.deadlock import possible_deadlock
from qnet.api.baselines import Baselines, chosen_rule, find_baselines, recorded_choice
from qnet.api.choosing import Contest
from qnet.api.closing import Closing
from qnet.approximation import exponential_approximation
from qnet.deadline import Deadline, seconds_left
from qnet.errors import OutOfTimeError
from qnet.estimate import Estimate
from qnet.learn.hyperparameters import Hyperparameters
from qnet.learn.index.training import carried_over, train_index
from qnet.learn.index.weights import first_indices
from qnet.learn.ppo.difficulty import suits_ppo
from qnet.learn.ppo.stored_critic import with_control_variate
from qnet.learn.ppo.warm_start import read_warm_start
from qnet.learn.training_run import TrainingRun
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Progress, prefixed
from qnet.runs.folder import Run, warning_entries
from qnet.runs.stored_policy import read_policy
from qnet.tune.search import FINAL, Search
from qnet.warning import CodedWarning

# Shares of the time that is left. A search for rules takes half of its own.
_PPO_SHARE, _INDEX_SHARE = 0.7, 0.7
_SEARCHING_SHARE, _SEARCHING_FIRST = 0.6, 0.35
_HARDLY = 10  # steps of the index


def learners_for(network: Network, hparams: Hyperparameters, earlier: Run | None) -> list[str]:
    """PPO needs costs on counts, and no deadlock. It learns real times only by an approximation,
    so there both run.

    After an `earlier` run, only those that it had go on: those that suit, or else all of them.
    """
    if hparams.algorithm != "default":
        return ["index" if hparams.algorithm == "index" else "ppo"]
    if not network.targets.in_counts or table_of(network).clock_keys or possible_deadlock(network):
        return ["index"]
    suited = ["ppo", "index"] if network.timed_keys else ["ppo"]
    suited = suited if suits_ppo(network) else ["index"]
    if earlier is None:
        return suited
    return [own for own in suited if own in earlier.learners] or earlier.learners


def head_start(
    earlier: Run, network: Network, hparams: Hyperparameters, learners: list[str]
) -> dict[str, Any]:
    """What a run records of the one that it goes on from. Refuses one that does not fit."""
    origin: dict[str, Any] = {"known_rule": recorded_choice(earlier) if earlier.result else None}
    if "ppo" in learners:
        stand_in = exponential_approximation(network).network
        has_critic = read_warm_start(earlier, network, stand_in, hparams).critic is not None
        origin |= {"from": str(earlier.path), "has_head_start": has_critic}
    if learners == ["index"] or ("index" in learners and earlier.index_file.exists()):
        carried_over(earlier, network, first_indices(network, [])[0])
        origin["index_from"] = str(earlier.path)
    return origin


def is_trained(run: Run) -> bool:
    """Whether all that is left is to measure it."""
    return ("index_steps" if "index" in run.learners else "kept_iteration") in run.record


class Learning:
    def __init__(
        self,
        run: Run,
        hparams: Hyperparameters,
        closing: Closing,
        workers: Workers,
        report: Progress,
        timed: bool,
    ) -> None:
        self.run, self.hparams, self._closing, self._timed = run, hparams, closing, timed
        self._network, self._workers, self._report = run.spec.network, workers, report
        self.screened: Estimate | None = None  # the cost of the learned policy, if it is known
        self.hardly_trained, self.setbacks = False, 0

    def contest(self) -> Contest:
        """Train, and set the better learned policy against the rules."""
        has_index, learned = "index" in self.run.learners, dict[str, Policy]()
        if "ppo" in self.run.learners:
            with Deadline.of_share(_PPO_SHARE if has_index else 1.0):
                learned |= self._by_ppo()
        with Deadline.of_share(_SEARCHING_FIRST if has_index else _SEARCHING_SHARE):
            known = chosen_rule(self.run.record.get("known_rule"), self._network)
            baselines = find_baselines(self._search(), known, "qnet compare searches for longer")
        if has_index:
            with Deadline.of_share(_INDEX_SHARE):
                learned |= self._by_index(baselines)
        if len(ranked := list(learned)) > 1:
            with Deadline.of_share(_SEARCHING_FIRST):
                ranked = self._search(1.0).rank(FINAL, ranked, learned.__getitem__)
        self.run.update(learned_by=ranked[0] if ranked else self.run.learners[0])
        if self.run.learned_by == "index" or not self._network.targets.in_counts:
            self.screened = None
        if len(learned) > 1 and self.run.learned_by == "index":  # PPO's troubles are not its own
            self.run.update(**warning_entries([]))
            learned["index"], self.hardly_trained = self._read("index"), False
        closing, policy = self._closing, learned.get(self.run.learned_by)
        terms = closing.how, self._workers, self._report, self._timed, closing.is_strict
        return Contest(self.run.spec, policy, baselines, *terms)

    def _search(self, effort: float | None = None) -> Search:
        minutes = max(seconds_left(), 1) / 60 if self._timed else None
        effort = 1.0 if self._timed else effort or self._closing.effort
        report = prefixed("rules", self._report)
        return Search(self._network, self._closing.how.seed, self._workers, report, minutes, effort)

    def _by_ppo(self) -> dict[str, Policy]:
        run, seconds = self.run, cache(partial(self._closing.seconds, workers=self._workers.count))
        training = TrainingRun(run, self.hparams, self._workers, self._report, seconds)
        training.complete()
        self.screened, self.setbacks = training.screened, training.setbacks
        self.hardly_trained = training.hardly_trained
        if not run.record["iterations"]:
            return {}
        return {"ppo": with_control_variate(self._read("ppo"), run, self._network)}

    def _by_index(self, baselines: Baselines) -> dict[str, Policy]:
        run, is_alone, cause = self.run, self.run.learners == ["index"], None
        try:
            state = train_index(run, self.hparams, baselines.ranked, self._workers, self._report)
            steps, kept = state.steps, state.kept
            cause = f"the index hardly trained: it had {steps} steps" if steps < _HARDLY else None
        except OutOfTimeError as error:
            steps, kept, cause = 0, 0, f"no index was learned, since {error.cause}"
        if is_alone:
            run.update(iterations=steps, kept_iteration=kept, stand_in=None)
        if cause and is_alone:
            cure = "--iterations" if steps == self.hparams.iterations else "--minutes"
            warning = CodedWarning("hardly_trained", cause, f"train again with more {cure}")
            self.hardly_trained = True
            run.update(**warning_entries([warning]))
        run.update(index_steps=steps)
        return {"index": self._read("index")} if run.index_file.exists() else {}

    def _read(self, learner: str) -> Policy:
        run = replace(self.run, record=self.run.record | {"learned_by": learner})
        policy = read_policy(run, self._network)
        kept = tuple(warning for warning in policy.warnings if warning.code != "unfinished_run")
        return replace(policy, warnings=kept)
