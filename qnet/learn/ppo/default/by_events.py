"""The default way of learning: real events of many chains, and the advantages of all actions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnet.analysis.load import plan_load
from qnet.analysis.network import analysis_of
from qnet.analysis.timescale import relaxation_events
from qnet.approximation import dilution
from qnet.arrays import Floats, Ints, Singles
from qnet.learn.hyperparameters import STRETCH, Hyperparameters
from qnet.learn.neural.fitting_process import Hosted
from qnet.learn.neural.losses import Options, all_actions_surrogate, error_and_slopes
from qnet.learn.neural.networks import ActorNetwork, CriticNetwork, Dense
from qnet.learn.ppo.critic import ValueFunction
from qnet.learn.ppo.default.estimators import average_cost, event_targets, excess_costs
from qnet.learn.ppo.default.quadratic_solve import by_lags, quadratic_error
from qnet.learn.ppo.default.time_of_day import ticks_of
from qnet.learn.ppo.difficulty import needs_early_slopes, solve_pace
from qnet.learn.ppo.method import Batch, CriticData
from qnet.learn.ppo.prior import staying_bonus
from qnet.learn.ppo.rollout import Chains, Choices, Schedule, gather, walk_ahead
from qnet.learn.ppo.scales import Scales
from qnet.learn.ppo.start import Start
from qnet.learn.ppo.visited_bounds import VisitedBounds
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.counts import count_size, output_size
from qnet.policies.neural import Actor, neural_policy
from qnet.policies.perceptron import FEATURES
from qnet.policies.policy import Policy

_STRIDE = 4  # the actor needs fewer states than the critic
_WORKLOADS = 10, 24  # the fewest and the most for the direct solve, which takes one a station
_SOLVED_SHARE = 0.025  # in each iteration, since its sample is noisy
_OUTLIER = 3
_LONGEST_STEP = 4  # mean holding times, with a period
_FEW_SERVERS = 8  # busy on average, so that an event is a fair part of a service
_LEAST_MEMORY = 1000  # events: a quick network still gets a discount too slow to bias it


@dataclass(frozen=True)
class EventBatch(Batch):
    """The fields of `Valued`, each [chains, steps], and the decisions that were examined."""

    times: Floats
    costs: Floats
    values: Floats
    drifts: Floats
    choices: Choices
    ticks: Ints | None  # with a period, the 48th of it


class ByEvents:
    stretch = STRETCH

    def __init__(
        self, network: Network, hparams: Hyperparameters, scales: Scales, workers: Workers
    ) -> None:
        self._network, self._hparams, self._unit = network, hparams, scales.value
        self._workers = workers
        plan, size, hidden = plan_load(network), len(scales.centres), (hparams.width, hparams.width)
        thinning = hparams.thinning_on(network)
        self._spacing = hparams.spacing_on(network) * thinning
        self._trace_length = max(hparams.trace_length / thinning, 1.0)
        self.epochs = hparams.epochs * min(self._spacing, 2)
        self._is_early = needs_early_slopes(network)
        self._solved_share = _SOLVED_SHARE * solve_pace(network)
        relaxation = relaxation_events(network, plan)
        # These two are in the system's own events, between which a Markov approximation has others.
        burn_in = round(hparams.burn_in * hparams.spacing_on(network) * dilution(network))
        memory = (min(relaxation, scales.memory) + _LEAST_MEMORY) * dilution(network)
        self._discount = self._spacing * hparams.discount / memory
        steps, floor = hparams.steps // thinning, hparams.probability_floor
        self._schedule = Schedule(burn_in, steps, _STRIDE // thinning, floor, self._spacing)
        self._solve = Hosted(quadratic_error)  # where numpy has one thread
        # Without preemption, a server that rests 60% of the time at each event soon starts, but
        # its greedy twin never does. The chains must meet what the deployed policy would meet.
        # But a few machines may rest for a batch, a family or a repair, and must try that.
        is_small_shop = analysis_of(network).has_machines and plan.efforts.sum() <= _FEW_SERVERS
        self._is_wary = network.idling and not network.preemptive and not is_small_shop
        default = 0.0 if self._is_wary else 1.0
        self._greedy_after = default if hparams.greedy_after is None else hparams.greedy_after
        self._staying, self._ramps = staying_bonus(network, plan), scales.ramps
        self._visible = slice(count_size(network))
        self.actor = ActorNetwork(
            Dense(
                scales.of_first(count_size(network)),
                FEATURES[:2],
                "relu",
                (*hidden, output_size(network)),
            ),
            scales.prior,
        )
        self.critic = CriticNetwork(
            Dense(scales, FEATURES, "smooth", (*hidden, size + 1), extra=(size, size)), scales
        )
        self.actor_loss = all_actions_surrogate(Options(network, self.actor))
        self.critic_loss = error_and_slopes(self.critic)

    def first_actor(self, start: Start, rng: np.random.Generator) -> Singles:
        """With outputs of zero it is the stable first policy exactly, so nothing is cloned."""
        return self.actor.dense.initial(rng, zero_output=True)

    def deployed(self, parameters: Singles, seen: VisitedBounds) -> Actor:
        layers = self.actor.export(parameters)
        handover = seen.handover[self._visible]
        return Actor(layers, True, handover, True, seen.resting_limit, self._staying, self._ramps)

    def roll_out_and_evaluate(
        self,
        actor: Actor,
        critic: ValueFunction,
        chains: Chains,
        rng: np.random.Generator,
        progress: float,
    ) -> EventBatch:
        policy, paths = self._policy(actor, progress), self._hparams.chains
        chains, visits, choices = gather(
            self._network, policy, critic, chains, self._schedule, self._workers
        )
        times, costs, values, drifts = (array.reshape(paths, -1) for array in visits[1:])
        cost, counts = average_cost(times, costs, drifts), visits.counts.reshape(*times.shape, -1)
        held = float(np.average(costs, weights=times))
        if (ticks := ticks_of(self._network, counts)) is not None:
            # A closed night is a few very long steps, whose noise would drown the whole day.
            times = np.minimum(times, _LONGEST_STEP * times.mean())
        return EventBatch(cost, held, chains, counts, times, costs, values, drifts, choices, ticks)

    def prepare_next(self, actor: Actor, chains: Chains, progress: float) -> None:
        policy = self._policy(actor, progress)
        walk_ahead(self._network, policy, chains, self._schedule, self._workers)

    def _policy(self, actor: Actor, progress: float) -> Policy:
        explores = progress < self._greedy_after
        return neural_policy(self._network, actor, "training", "redrawn" if explores else "greedy")

    def slope_weight_at(self, progress: float) -> float:
        diluted = dilution(self._network)
        return self._hparams.slope_weight_at(progress, self._is_early, self._spacing, diluted)

    def direct_step(self, batch: EventBatch, data: CriticData) -> Singles | float:
        if not self._solved_share or data.residuals is None or data.weights is None:
            return 0.0
        jobs = batch.counts[..., : self._network.n_classes]
        lags = by_lags(jobs, data.residuals, data.weights)
        workloads = np.clip(self._network.n_stations, *_WORKLOADS)
        error = self._solve(*lags, self._discount, workloads, self._solved_share)
        return self.critic.parameters_for(error.constant, error.linear, error.quadratic)

    def targets(self, batch: EventBatch) -> CriticData:
        """A state's weight is its mean holding time over (1 + its cost / the mean cost)^2."""
        times, costs = batch.times, batch.costs
        spans = self._spacing * times  # a recorded state stands for those up to the next
        steps = spans, costs, batch.values, batch.drifts
        estimates = event_targets(*steps, self._discount, self._trace_length, batch.ticks)
        # Errors grow with the state; without this the few largest states would be all that counts.
        sizes = (
            costs
            + batch.counts[..., : self._network.n_classes]
            @ analysis_of(self._network).waiting_costs
        )
        weights = times / (1 + sizes / (sizes.mean() or 1.0)) ** 2
        columns = batch.counts, weights / weights.mean(), *(part / self._unit for part in estimates)
        stretches = [column.reshape(-1, STRETCH, *column.shape[2:]) for column in columns]
        return CriticData(estimates.targets, batch.values, weights, stretches, estimates.residuals)

    def advantages(
        self, batch: EventBatch, fitted_critic: Callable[[], ValueFunction]
    ) -> list[Any]:
        """The real choices, repeated to a fixed number, with advantages of root mean square 1.

        The workers found them with the critic as it was (advantages.py), so nothing waits for its
        fit.
        """
        choices = batch.choices
        if not choices.spread.any():
            return []
        rows = np.resize(np.flatnonzero(choices.weights), len(choices.weights))
        *situations, advantages, weights, spread = (array[rows] for array in choices)
        # A few chains in states where the critic is far out must not drown all the rest.
        capped = np.minimum(spread, _OUTLIER**2 * np.quantile(spread[spread > 0], 0.9))
        shares = np.divide(capped, spread, out=np.ones_like(spread), where=spread > 0)
        advantages *= np.sqrt(shares)[:, None]
        size = np.sqrt(np.average(capped, weights=weights))
        penalties = np.full(len(rows), self._idling_penalty(batch) / size)
        return [*situations, advantages / size, weights / weights.mean(), penalties]

    def _idling_penalty(self, batch: EventBatch) -> float:
        """A multiple of the standard deviation of the critic's residuals.

        Without preemption, resting delays a start by one event. With many servers that costs less
        than the critic's error, yet a greedy policy that rests by mistake rests for good.
        """
        if not self._is_wary:
            return 0.0
        residuals = batch.times * excess_costs(batch.times, batch.costs, batch.drifts, batch.ticks)
        return self._hparams.idling_penalty * float(np.std(residuals))
