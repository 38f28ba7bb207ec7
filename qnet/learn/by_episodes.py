"""Dai and Gluzman's way: episodes of uniformized steps, and the drawn action's advantage."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qnet.arrays import Floats, Singles
from qnet.learn.cloning import cloning, imitate
from qnet.learn.critic import ValueFunction
from qnet.learn.episodes import (
    Appraisal,
    Episode,
    appraise_episode,
    contested,
    run_episode,
    station_probabilities,
)
from qnet.learn.estimators import present_values, step_targets
from qnet.learn.familiarity import Familiarity
from qnet.learn.losses import Options, drawn_action_surrogate, squared_error
from qnet.learn.method import Lesson
from qnet.learn.networks import ActorNetwork, CriticNetwork, Dense
from qnet.learn.recipe import Recipe
from qnet.learn.rollout import Chains
from qnet.learn.scales import Scales
from qnet.learn.start import Start
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.neural import Actor


class ByEpisodes:
    stretch = 1

    def __init__(self, network: Network, recipe: Recipe, scales: Scales) -> None:
        self._network, self._recipe, self._unit = network, recipe, scales.value
        self._rate = network.uniformization_rate or 1.0
        j, s, a = network.n_classes, network.n_stations, network.n_activities
        actor_widths = 10 * j, round(10 * math.sqrt(j * s)), 10 * s, a
        critic_widths = 10 * j, round(10 * math.sqrt(j)), 10, 1
        self.actor = ActorNetwork(Dense(scales, ("linear",), "tanh", actor_widths), np.zeros(a))
        self.critic = CriticNetwork(Dense(scales, ("linear",), "tanh", critic_widths), scales)
        self._options = Options(network, self.actor, False, groups=network.activity_station)
        self.actor_loss = drawn_action_surrogate(self._options)
        self.critic_loss = squared_error(self.critic)

    def first_actor(self, start: Start, rng: np.random.Generator) -> Singles:
        """Xavier's weights, or those weights fitted to the stable first policy."""
        network, parameters = self._network, self.actor.dense.initial(rng, zero_output=False)
        if self._recipe.initialisation == "xavier":
            return parameters
        jobs = start.counts[:, network.activity_class]
        scores = np.log(np.maximum(jobs, 1)) + start.scales.prior
        data = [start.counts, jobs > 0, station_probabilities(network, scores, start.counts)]
        return imitate(cloning(self._options, parameters, self._recipe.beta2), data, rng)

    def deployed(self, parameters: Singles, seen: Familiarity) -> Actor:
        return Actor(self.actor.export(parameters), False, handover=math.inf, outbids=False)

    def lesson(
        self,
        actor: Actor,
        value: ValueFunction,
        chains: Chains,
        workers: Workers,
        rng: np.random.Generator,
        progress: float,
    ) -> Lesson:
        network, recipe = self._network, self._recipe
        starts = zip(chains.jobs, chains.rngs, strict=True)
        episodes = workers.map(run_episode, [(network, actor, recipe, *start) for start in starts])

        def appraised(by: ValueFunction) -> list[tuple[Episode, Appraisal]]:
            units = [(network, actor, by, episode) for episode in episodes]
            return list(zip(episodes, workers.map(appraise_episode, units), strict=True))

        before = appraised(value)
        cost = float(np.concatenate([seen.costs[one.path[:-1]] for one, seen in before]).mean())
        level = self._level(before, cost)
        counts = np.concatenate([episode.states[self._used(episode)] for episode in episodes])
        targets = np.concatenate([self._targets(*pair, level) for pair in before])
        sampled = counts[rng.integers(len(counts), size=recipe.chains)].astype(np.float64)
        rngs = np.array([episode.rng for episode in episodes])

        def actor_data(fitted: Callable[[], ValueFunction]) -> Sequence[Any]:
            return self._actor_data(appraised(fitted()), cost)

        return Lesson(
            cost=cost,
            chains=Chains(sampled * (recipe.start_states == "sampled"), chains.allocation, rngs),
            counts=counts[None],
            critic_data=[counts, targets / self._unit],
            actor_data=actor_data,
        )

    def _used(self, episode: Episode) -> Any:
        """The path without its extra steps."""
        return episode.path[: len(episode.served) - self._recipe.extra_steps]

    def _level(self, appraised: Sequence[tuple[Episode, Appraisal]], cost: float) -> float:
        """What is taken off each cost: the empty state's present value, or the average cost."""
        recipe = self._recipe
        if recipe.gamma == 1 or not recipe.regeneration or not recipe.extra_steps:
            return cost
        found = np.concatenate(
            [
                present_values(seen.costs[one.path[:-1]], recipe.gamma, recipe.extra_steps)[
                    self._used(one) == 0
                ]
                for one, seen in appraised
            ]
        )
        return float(found.mean()) if len(found) else cost  # with no regeneration, any will do

    def _targets(self, episode: Episode, seen: Appraisal, level: float) -> Floats:
        recipe, now, following = self._recipe, episode.path[:-1], episode.path[1:]
        # Costs are rates, so a step's is divided by the uniformization rate.
        excess, values = (seen.costs[now] - level) / self._rate, seen.values[now]
        ends = (following == 0) & recipe.regeneration
        if recipe.control_variate == "none":
            targets = step_targets(excess, 0 * values, 0 * values, ends, recipe.gamma)
        else:
            by_model = recipe.control_variate == "amp"
            later = values + seen.drifts / self._rate if by_model else seen.values[following]
            targets = step_targets(excess, values, later, ends, recipe.gamma, recipe.td_lambda)
        return targets[: len(self._used(episode))]

    def _actor_data(self, appraised: Sequence[tuple[Episode, Appraisal]], cost: float) -> list[Any]:
        """Steps with a contested job are left out: the action taken may not be the one drawn."""
        columns = []
        for episode, seen in appraised:
            path = self._used(episode)
            steps = np.flatnonzero(~contested(self._network, episode.states)[path])
            path, served = path[steps], episode.served[steps]
            logs = np.log(np.maximum(episode.probabilities, 1e-30))[path]
            advantages = seen.costs[path] - cost + seen.drawn_drifts[steps]
            columns.append((episode.states[path], served, (logs * served).sum(axis=1), advantages))
        counts, served, old, advantages = map(np.concatenate, zip(*columns, strict=True))
        if not advantages.any():
            return []
        available = (counts > 0)[:, self._network.activity_class]
        return [counts, available, served, old, advantages / np.sqrt(np.mean(advantages**2))]
