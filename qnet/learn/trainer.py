"""Proximal policy optimisation: the loop's one iteration, and the state that it carries."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from qnet.arrays import Ints, Singles
from qnet.compiled.random import Purpose
from qnet.errors import NotConvergedError
from qnet.learn.adam import Adam, Loss
from qnet.learn.by_episodes import ByEpisodes
from qnet.learn.by_events import ByEvents
from qnet.learn.critic import ValueFunction
from qnet.learn.familiarity import Familiarity
from qnet.learn.losses import ACTOR_METRICS
from qnet.learn.method import Lesson, Method
from qnet.learn.recipe import Recipe
from qnet.learn.rollout import Chains
from qnet.learn.scales import Scales
from qnet.learn.start import Start, check_start
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.neural import Actor

METHODS: dict[str, Callable[[Network, Recipe, Scales], Method]] = {
    "events": ByEvents,
    "episodes": ByEpisodes,
}


class Trainer:
    """Build one with `fresh` or `resumed`."""

    def __init__(
        self, network: Network, recipe: Recipe, chains: Chains, scales: Scales, workers: Workers
    ) -> None:
        self.network, self.recipe, self.workers = network, recipe, workers
        self.chains, self.scales = chains, scales
        self.iteration, self._spacing = 0, recipe.spacing_on(network)
        self.seen = Familiarity(np.zeros(len(scales.centres)), np.zeros(network.n_activities))
        self._method = method = METHODS[recipe.experience](network, recipe, scales)
        rng = self._rng()
        actor, critic = (net.dense.initial(rng, True) for net in (method.actor, method.critic))
        self._actor = self._adam(actor, method.actor_loss, chunk=16)
        self._critic = self._adam(critic, method.critic_loss, chunk=64)

    @classmethod
    def fresh(cls, network: Network, recipe: Recipe, start: Start, workers: Workers) -> "Trainer":
        trainer = cls(network, recipe, start.chains, start.scales, workers)
        trainer._actor.state[0] = trainer._method.first_actor(start, trainer._rng())
        trainer.seen = Familiarity.of(network, start.counts[:, None])
        return trainer

    def iterate(self, progress: float) -> dict[str, float]:
        """Sample, estimate, and fit both networks. `progress` runs from 0 to 1 over training."""
        self.iteration += 1
        lesson_rng, critic_rng, actor_rng = self._rng().spawn(3)
        lesson = self._method.lesson(
            self.actor(), self.value_function(), self.chains, self.workers, lesson_rng, progress
        )
        self.chains = lesson.chains
        self.seen = self.seen.after(self.network, lesson.counts)
        with ThreadPoolExecutor(1) as beside, self._critic.cancelled_on_error():
            critic_error = beside.submit(self._fit_critic, lesson, progress, critic_rng)

            def fitted_critic() -> ValueFunction:
                critic_error.result()
                return self.value_function()

            metrics = self._fit_actor(lesson.actor_data(fitted_critic), progress, actor_rng)
            row = {"iteration": self.iteration, "cost": lesson.cost}
            row |= {"critic_error": critic_error.result(), **metrics}
        self._check_finite()
        return row

    def actor(self) -> Actor:
        return self._method.deployed(self._actor.parameters, self.seen)

    def value_function(self) -> ValueFunction:
        return self._method.critic.export(self._critic.parameters)

    def _fit_critic(self, lesson: Lesson, progress: float, rng: np.random.Generator) -> float:
        """Returns the root mean square error, in units of the critic's scale."""
        error = self._critic.fit(
            lesson.critic_data,
            self._minibatches(len(lesson.critic_data[0]), rng, self._method.stretch),
            self.recipe.critic_rate_at(progress, self._spacing),
            (self.recipe.slope_weight_at(progress, self._spacing),),
        )
        return math.sqrt(error[0])

    def _fit_actor(
        self, data: Sequence[Any], progress: float, rng: np.random.Generator
    ) -> dict[str, float]:
        recipe = self.recipe
        if not data or (self.iteration <= recipe.critic_first and progress < 0.1):
            return {}
        metrics = self._actor.fit(
            data,
            self._minibatches(len(data[0]), rng),
            recipe.actor_rate * recipe.decay(progress, recipe.actor_floor),
            (recipe.clip * recipe.decay(progress, recipe.clip_floor), recipe.entropy_at(progress)),
        )
        return dict(zip(ACTOR_METRICS, metrics.tolist(), strict=True))

    def _minibatches(self, rows: int, rng: np.random.Generator, stretch: int = 1) -> Ints:
        size = math.ceil(self.recipe.minibatch / stretch)
        shape = math.ceil(rows / size), size
        return np.vstack(
            [np.resize(rng.permutation(rows), shape) for _ in range(self.recipe.epochs)]
        )

    def _adam(self, parameters: Singles, loss: Loss, chunk: int) -> Adam:
        recipe = self.recipe
        return Adam(parameters, loss, recipe.beta2, chunk, recipe.beta1, recipe.epsilon)

    def _rng(self) -> np.random.Generator:
        key = (int(Purpose.FITTING), self.iteration)
        return np.random.default_rng(np.random.SeedSequence(self.recipe.seed, spawn_key=key))

    def _check_finite(self) -> None:
        if not all(np.isfinite(adam.state).all() for adam in (self._actor, self._critic)):
            raise NotConvergedError(
                f"training diverged at iteration {self.iteration}: a weight is no longer a finite "
                "number; train again with a lower --actor-rate and --critic-rate, or another --seed"
            )

    def checkpoint(self) -> dict[str, Any]:
        """All that changes. Iterations replace these arrays and never write into them."""
        return {
            "iteration": self.iteration,
            "actor": self._actor.state,
            "critic": self._critic.state,
            "adam_steps": np.array([self._actor.steps, self._critic.steps]),
            **self.chains._asdict(),
            **vars(self.scales),
            **vars(self.seen),
        }

    @classmethod
    def resumed(
        cls, network: Network, recipe: Recipe, saved: dict[str, Any], workers: Workers
    ) -> "Trainer":
        """Raises KeyError or ValueError if the checkpoint does not fit."""
        chains = Chains(*(saved[name] for name in Chains._fields))
        scales = Scales(saved["centres"], saved["spreads"], float(saved["value"]), saved["prior"])
        check_start(network, recipe, chains, scales)
        trainer = cls(network, recipe, chains, scales, workers)
        trainer.iteration = int(saved["iteration"])
        trainer.seen = Familiarity(
            *(
                saved[key].astype(np.float64).reshape(a.shape)
                for key, a in vars(trainer.seen).items()
            )
        )
        networks = {"actor": trainer._actor, "critic": trainer._critic}
        for (name, adam), steps in zip(networks.items(), saved["adam_steps"], strict=True):
            adam.state = saved[name].astype(np.float32).reshape(adam.state.shape)
            adam.steps = int(steps)
        return trainer
