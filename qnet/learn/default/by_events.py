"""The default way of learning: real events of many chains, and the advantages of all actions."""

from typing import Any

import numpy as np

from qnet.arrays import Singles
from qnet.learn.critic import ValueFunction
from qnet.learn.estimators import average_cost, event_targets
from qnet.learn.hyperparameters import STRETCH, Hyperparameters
from qnet.learn.method import Batch
from qnet.learn.neural.losses import Options, all_actions_surrogate, error_and_slopes
from qnet.learn.neural.networks import ActorNetwork, CriticNetwork, Dense
from qnet.learn.rollout import Chains, Choices, Schedule, gather
from qnet.learn.scales import Scales
from qnet.learn.start import Start
from qnet.learn.visited_bounds import VisitedBounds
from qnet.model.network import Network
from qnet.model.planning.load import plan_load
from qnet.model.planning.timescale import relaxation_events
from qnet.parallel.workers import Workers
from qnet.policies.neural import Actor, neural_policy
from qnet.policies.perceptron import FEATURES

_STRIDE = 4  # the actor needs fewer states than the critic
_OUTLIER = 3
_LEAST_MEMORY = 1000  # events: a quick network still gets a discount too slow to bias it


class ByEvents:
    stretch = STRETCH

    def __init__(self, network: Network, hparams: Hyperparameters, scales: Scales) -> None:
        self._network, self._hparams, self._unit = network, hparams, scales.value
        plan, size, hidden = plan_load(network), len(scales.centres), (hparams.width, hparams.width)
        self._spacing = hparams.spacing_on(network)
        memory = relaxation_events(network, plan) + _LEAST_MEMORY
        self._discount = self._spacing * hparams.discount / memory
        # Without preemption, a server that rests 60% of the time at each event soon starts, but
        # its greedy twin never does. The chains must meet what the deployed policy would meet.
        default = 0.0 if network.idling and not network.preemptive else 1.0
        self._greedy_after = default if hparams.greedy_after is None else hparams.greedy_after
        self.actor = ActorNetwork(
            Dense(scales, FEATURES[:2], "relu", (*hidden, network.n_activities)),
            scales.prior,
        )
        self.critic = CriticNetwork(
            Dense(scales, FEATURES, "smooth", (*hidden, size + 1), extra=(size, size)), scales
        )
        self.actor_loss = all_actions_surrogate(Options(network, self.actor, proportional=True))
        self.critic_loss = error_and_slopes(self.critic)

    def first_actor(self, start: Start, rng: np.random.Generator) -> Singles:
        """With outputs of zero it is the stable first policy exactly, so nothing is cloned."""
        return self.actor.dense.initial(rng, zero_output=True)

    def deployed(self, parameters: Singles, seen: VisitedBounds) -> Actor:
        layers = self.actor.export(parameters)
        return Actor(layers, True, seen.handover, resting_limit=seen.resting_limit)

    def batch(
        self,
        actor: Actor,
        value: ValueFunction,
        chains: Chains,
        workers: Workers,
        rng: np.random.Generator,
        progress: float,
    ) -> Batch:
        network, hparams = self._network, self._hparams
        policy = neural_policy(
            network, actor, "training", "redrawn" if progress < self._greedy_after else "greedy"
        )
        schedule = Schedule(hparams.skipped, hparams.steps, _STRIDE, hparams.recall, self._spacing)
        chains, visits, choices = gather(network, policy, value, chains, schedule, workers)
        times, costs, values, drifts = (array.reshape(hparams.chains, -1) for array in visits[1:])
        spans = self._spacing * times  # a recorded state stands for those up to the next
        estimates = event_targets(spans, costs, values, drifts, self._discount, hparams.horizon)
        # Errors grow with the state; without this the few largest states would be all that counts.
        weights = times / (1 + costs / (costs.mean() or 1.0)) ** 2
        cost = average_cost(times, costs, drifts)
        # Without preemption, resting delays a start by one event. With many servers that costs less
        # than the critic's error, yet a greedy policy that rests by mistake rests for good.
        doubt = 0.0 if network.preemptive else float(np.std(times * (costs + drifts - cost)))
        counts = visits.counts.reshape(*times.shape, -1)
        columns = counts, weights / weights.mean(), *(part / self._unit for part in estimates)
        return Batch(
            cost=cost,
            chains=chains,
            counts=counts,
            critic_data=[column.reshape(-1, STRETCH, *column.shape[2:]) for column in columns],
            actor_data=lambda _: _actor_data(choices, hparams.reluctance * doubt),
        )


def _actor_data(choices: Choices, reluctance: float) -> list[Any]:
    """The real choices, repeated to a fixed number, with advantages of root mean square 1."""
    if not choices.spread.any():
        return []
    rows = np.resize(np.flatnonzero(choices.weights), len(choices.weights))
    counts, available, advantages, weights, spread = (array[rows] for array in choices)
    # A few chains in states where the critic is far out must not drown all the rest.
    capped = np.minimum(spread, _OUTLIER**2 * np.quantile(spread[spread > 0], 0.9))
    advantages *= np.sqrt(np.divide(capped, spread, out=np.ones_like(spread), where=spread > 0))[
        :, None
    ]
    size = np.sqrt(np.average(capped, weights=weights))
    return [
        counts,
        available,
        advantages / size,
        weights / weights.mean(),
        np.full(len(rows), reluctance / size),
    ]
