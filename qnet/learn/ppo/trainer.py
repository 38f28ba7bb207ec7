"""Proximal policy optimisation: one iteration, and the state that it carries to the next.

The actor is the policy's network. The critic h estimates the relative values, which solve the
Poisson equation cost - average cost + drift of h = 0. Costs are minimised, so an action with a
negative advantage is a good one.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Ints, Singles
from qnet.compiled.random import Purpose
from qnet.learn.hyperparameters import Hyperparameters
from qnet.learn.neural.adam import Adam, Loss
from qnet.learn.neural.losses import ACTOR_METRICS
from qnet.learn.paper.by_episodes import ByEpisodes
from qnet.learn.ppo.critic import ValueFunction
from qnet.learn.ppo.default.by_events import ByEvents
from qnet.learn.ppo.method import Batch, CriticData, Method
from qnet.learn.ppo.rollout import Chains
from qnet.learn.ppo.scales import Scales
from qnet.learn.ppo.start import Start, check_scales
from qnet.learn.ppo.stored_chains import read_chains, stored_chains
from qnet.learn.ppo.visited_bounds import VisitedBounds
from qnet.learn.ppo.warm_start import WarmStart, rescaled
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.neural import Actor

_FIRST_FIT, _WELL_FITTED = 0.1, 0.95  # of the run, and of the targets' variance
_ASTRAY = 0.8  # the average cost by the critic, over the holding cost that the chains meet
_SLOWER = 0.3  # the critic's rate after a setback, as a share of that before
_MOST_MISFITS = 10  # iterations, after which the direct solve is given up

METHODS: dict[str, Callable[[Network, Hyperparameters, Scales, Workers], Method[Any]]] = {
    "events": ByEvents,
    "episodes": ByEpisodes,
}


class Trainer:
    """Build one with `fresh` or `resumed`."""

    def __init__(
        self,
        network: Network,
        hparams: Hyperparameters,
        chains: Chains,
        scales: Scales,
        workers: Workers,
    ) -> None:
        self.network, self.hparams, self.workers = network, hparams, workers
        self.chains, self.scales = chains, scales
        self.iteration, self._spacing = 0, hparams.spacing_on(network)
        self._slowdown, self._misfits = hparams.actor_slowdown_on(network), 0
        self.setbacks = 0  # the times that it diverged, and went back
        self.seen = VisitedBounds(np.zeros(len(scales.centres)), np.zeros(network.n_activities))
        self._method = method = METHODS[hparams.experience](network, hparams, scales, workers)
        rng = self._rng()
        actor, critic = (net.dense.initial(rng, True) for net in (method.actor, method.critic))
        self._actor = self._adam(actor, method.actor_loss, chunk=16)
        self._critic = self._adam(critic, method.critic_loss, chunk=64)

    @classmethod
    def fresh(
        cls, network: Network, hparams: Hyperparameters, start: Start, workers: Workers
    ) -> "Trainer":
        trainer = cls(network, hparams, start.chains, start.scales, workers)
        trainer._actor.state[0] = trainer._method.first_actor(start, trainer._rng())
        trainer.seen = VisitedBounds.of(network, start.counts[:, None]).at_any_time(network)
        return trainer

    def take_over(self, earlier: WarmStart) -> None:
        """Its networks replace the fresh ones."""
        self._actor.state[0] = self._method.actor.imported(earlier.actor.layers)
        if earlier.critic:
            value = rescaled(self.network, earlier.actor, earlier.critic, self.chains, self.workers)
            self._critic.state[0] = self._method.critic.imported(value)

    def moved_to(self, network: Network, start: Start) -> "Trainer":
        """A trainer that goes on from both networks, on a Markov approximation with further hidden
        slots.
        """
        scales = self.scales.extended(start.scales)
        other = Trainer(network, self.hparams, start.chains, scales, self.workers)
        other.iteration, other.setbacks = self.iteration, self.setbacks
        other._actor.state[0] = self._actor.parameters
        wider, own = other._method.critic.dense, self._method.critic.dense
        other._critic.state[0] = wider.widened(self._critic.parameters, own)
        most_seen = np.pad(self.seen.most_seen, (0, len(scales.centres) - len(self.scales.centres)))
        other.seen = VisitedBounds(most_seen, self.seen.most_idle)
        return other

    def iterate(self, progress: float) -> dict[str, float]:
        """One iteration of any algorithm. `progress` runs from 0 to 1 over training."""
        self.iteration += 1
        method, actor, critic = self._method, self.actor(), self.value_function()
        batch_rng, critic_rng, actor_rng = self._rng().spawn(3)

        # Roll out the policy, and evaluate the critic and its drift at each state visited.
        batch = method.roll_out_and_evaluate(actor, critic, self.chains, batch_rng, progress)
        self.chains = batch.chains
        self.seen = self.seen.after(self.network, batch.counts)

        # Targets: estimates of those states' relative values, from sums along the paths.
        data = method.targets(batch)

        with ThreadPoolExecutor(1) as beside, self._critic.cancelled_on_error():
            # Fit the critic to the targets, in a thread, so that the actor need not wait.
            critic_fit = beside.submit(self._fit_critic, data, progress, critic_rng)

            def fitted_critic() -> ValueFunction:
                critic_fit.result()
                return self.value_function()

            # Advantages: by the critic as it was, or in the paper's algorithms as just fitted.
            advantages = method.advantages(batch, fitted_critic)

            # Fit the actor to them, by the clipped surrogate.
            actor_metrics = self._fit_actor(advantages, progress, actor_rng)

            # While the critic's fit goes on: solve for its slowest errors; start the next rollout.
            step = self._direct_step(batch, data, progress)
            if np.isfinite(self._actor.state).all():
                method.prepare_next(self.actor(), self.chains, progress)
            critic_error = critic_fit.result()
        self._critic.shift(step)

        # Log: the row of curve.csv.
        row = {
            "iteration": self.iteration,
            "cost": batch.cost,
            "holding_cost": batch.held,
            "critic_error": critic_error,
        }
        explained = data.explained_variance
        return (
            row | actor_metrics | ({} if explained is None else {"explained_variance": explained})
        )

    def actor(self) -> Actor:
        return self._method.deployed(self._actor.parameters, self.seen)

    def value_function(self) -> ValueFunction:
        return self._method.critic.export(self._critic.parameters)

    def _fit_critic(self, data: CriticData, progress: float, rng: np.random.Generator) -> float:
        """Returns the last minibatch's root mean square error, in units of the critic's scale."""
        error = self._critic.fit(
            data.columns,
            self._minibatches(len(data.columns[0]), rng, self._method.stretch),
            self.hparams.critic_rate_at(progress, self._spacing) * _SLOWER**self.setbacks,
            (self._method.slope_weight_at(progress),),
        )
        return math.sqrt(error[0])

    def _direct_step(self, batch: Batch, data: CriticData, progress: float) -> Singles | float:
        """The solve can feed large errors without bound, where the fit alone would mend them."""
        is_astray = analysis_of(self.network).size_of(batch.cost) < _ASTRAY * batch.held
        is_far_out = is_astray or (data.explained_variance or 0.0) < _WELL_FITTED
        is_misfit = progress > _FIRST_FIT and is_far_out
        self._misfits += is_misfit
        if is_misfit or self.setbacks or self._misfits >= _MOST_MISFITS:
            return 0.0
        return self._method.direct_step(batch, data) * self.hparams.critic_decay(progress)

    def _fit_actor(
        self, data: Sequence[Any], progress: float, rng: np.random.Generator
    ) -> dict[str, float]:
        hparams = self.hparams
        if not data or (self.iteration <= hparams.critic_first and progress < 0.1):
            return {}
        metrics = self._actor.fit(
            data,
            self._minibatches(len(data[0]), rng),
            hparams.actor_rate_at(progress, self._slowdown) * math.sqrt(_SLOWER) ** self.setbacks,
            (
                hparams.clip * hparams.decay(progress, hparams.clip_floor),
                hparams.entropy_at(progress),
            ),
        )
        return dict(zip(ACTOR_METRICS, metrics.tolist(), strict=True))

    def _minibatches(self, rows: int, rng: np.random.Generator, stretch: int = 1) -> Ints:
        size = math.ceil(self.hparams.minibatch / stretch)
        shape = math.ceil(rows / size), size
        return np.vstack(
            [np.resize(rng.permutation(rows), shape) for _ in range(self._method.epochs)]
        )

    def _adam(self, parameters: Singles, loss: Loss, chunk: int) -> Adam:
        hparams = self.hparams
        return Adam(parameters, loss, hparams.beta2, chunk, hparams.beta1, hparams.epsilon)

    def _rng(self) -> np.random.Generator:
        key = (int(Purpose.FITTING), self.iteration)
        return np.random.default_rng(np.random.SeedSequence(self.hparams.seed, spawn_key=key))

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(adam.state).all() for adam in (self._actor, self._critic))

    def set_back(self, checkpoint: dict[str, Any]) -> None:
        """Go on from an earlier state, at lower rates. The iterations since then still count."""
        self._restore(checkpoint)
        self.setbacks += 1

    def checkpoint(self) -> dict[str, Any]:
        """All that changes. Iterations replace these arrays and never write into them."""
        return {
            "iteration": self.iteration,
            "misfits": self._misfits,
            "setbacks": self.setbacks,
            "actor": self._actor.state,
            "critic": self._critic.state,
            "adam_steps": np.array([self._actor.steps, self._critic.steps]),
            **stored_chains(self.network, self.chains),
            **vars(self.scales),
            **vars(self.seen),
        }

    @classmethod
    def resumed(
        cls, network: Network, hparams: Hyperparameters, saved: dict[str, Any], workers: Workers
    ) -> "Trainer":
        """Raises KeyError or ValueError if the checkpoint does not fit."""
        arrays = saved["centres"], saved["spreads"], float(saved["value"]), saved["prior"]
        check_scales(network, scales := Scales(*arrays, saved["ramps"], float(saved["memory"])))
        trainer = cls(
            network, hparams, read_chains(network, hparams.chains, saved), scales, workers
        )
        trainer.iteration, trainer.setbacks = int(saved["iteration"]), int(saved["setbacks"])
        trainer._restore(saved)
        return trainer

    def _restore(self, saved: dict[str, Any]) -> None:
        self.chains = read_chains(self.network, self.hparams.chains, saved)
        self._misfits, bounds = int(saved["misfits"]), vars(self.seen).items()
        self.seen = VisitedBounds(
            *(saved[key].astype(np.float64).reshape(a.shape) for key, a in bounds)
        )
        networks = {"actor": self._actor, "critic": self._critic}
        for (name, adam), steps in zip(networks.items(), saved["adam_steps"], strict=True):
            adam.state = saved[name].astype(np.float32).reshape(adam.state.shape)
            adam.steps = int(steps)
