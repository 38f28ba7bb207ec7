"""Where training starts: a stable first policy, and chains that have settled under it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnet.analysis.load import plan_load
from qnet.analysis.network import analysis_of
from qnet.analysis.timescale import event_rate, relaxation_events
from qnet.approximation import dilution, exponential_approximation
from qnet.arrays import Floats, Singles
from qnet.deadline import now, seconds_left
from qnet.errors import InputError, OutOfTimeError
from qnet.learn.hyperparameters import MOST_STEPS, Hyperparameters
from qnet.learn.memory import measured_memory
from qnet.learn.ppo.critic import ValueFunction
from qnet.learn.ppo.prior import ramps, stable_scores, staying_bonus
from qnet.learn.ppo.rollout import Chains, Schedule, Valued, gather, joined
from qnet.learn.ppo.scales import Scales, scales_of
from qnet.learn.ppo.warm_up import settled_chains
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.table import PRESENT
from qnet.parallel.workers import Workers
from qnet.policies.counts import count_size, output_size
from qnet.policies.neural import Actor, neural_policy
from qnet.policies.perceptron import FEATURES, Layers
from qnet.policies.policy import Policy
from qnet.progress import Progress, duration, silent
from qnet.runs.stored_policy import read_ramps

_WARM_UP_SHARE = 0.15  # of the time that is left
_LEAST_SAMPLE, _FIRST_PIECE = 512, 8  # chains
_SAMPLE_STEPS = 64
_PIECE_SECONDS = 0.5  # a shorter piece is mostly overhead
_LEAST_ITERATIONS = 2


@dataclass(frozen=True)
class Start:
    chains: Chains
    scales: Scales
    counts: Singles  # a sample of the first policy's states
    settled: bool  # False: the warm-up was cut short


def refuse_unsuited(network: Network, hparams: Hyperparameters) -> None:
    """The paper's decision process has one draw for each station at each tick of a fixed clock."""
    if hparams.experience == "episodes":
        keys = "servers", "preemptive: false", "idling", "capacity", "abandonment_rate"
        method = f"--algorithm {hparams.algorithm}"
        network.refuse((*keys, "waiting_cost"), method, "use the default algorithm")
    if hparams.algorithm == "ppo":
        exponential_approximation(network)  # which refuses what it cannot stand in for
    if hparams.decisions == "redrawn" and network.preemptive and table_of(network).clocked:
        raise InputError(
            "--decisions redrawn cannot be measured on a preemptive spec with a distribution, a "
            "period or a target_wait; use --decisions held, or drop the option"
        )


def prepare(
    network: Network,
    hparams: Hyperparameters,
    workers: Workers,
    prior: Floats | None = None,
    progress: Progress = silent,
    actor: Actor | None = None,
) -> Start:
    """Needs no TensorFlow, so it can run while that is being imported.

    The first policy is `actor`, or else it draws by the prior.
    """
    plan = plan_load(network)
    relaxation = relaxation_events(network, plan)
    prior = stable_scores(network, plan) if prior is None else prior
    first = actor or first_actor(network, prior)
    policy = neural_policy(network, first, "first", "greedy" if actor else "redrawn")
    count = max(hparams.chains, _LEAST_SAMPLE)
    seconds = _WARM_UP_SHARE * max(seconds_left(), 0.0)
    chains, settled = settled_chains(
        network, policy, count, hparams.seed, workers, seconds, progress
    )
    memory = math.inf
    if analysis_of(network).refusing.any():
        memory = measured_memory(network, policy, chains, relaxation, workers) / dilution(network)
    chains, visits = _sampled(network, policy, chains, hparams, workers, progress)
    costs = visits.costs + visits.drifts  # with no critic, the drift is the cost of events
    counts, kept = (
        visits.counts.astype(np.float64),
        Chains._make(a[: hparams.chains] for a in chains),
    )
    # A good policy gathers the jobs in a few classes, so any one count may vary like the total.
    spread = chains.slots[:, PRESENT].std()
    if table_of(network).added:  # such as the time of day, which may vary far more
        spread = np.maximum(spread, counts.std(axis=0))
    if hparams.experience == "episodes":
        empty = table_of(network).initial()
        _refuse_long_cycles(hparams, float(np.average(~counts.any(axis=1), weights=visits.times)))
        spread, kept = counts.std(axis=0), kept._replace(slots=0 * kept.slots + empty)
    scales = scales_of(counts, spread, costs, min(relaxation, memory) / event_rate(network), prior)
    return Start(kept, replace(scales, ramps=first.ramps, memory=memory), visits.counts, settled)


def _sampled(
    network: Network,
    policy: Policy,
    chains: Chains,
    hparams: Hyperparameters,
    workers: Workers,
    progress: Progress,
) -> tuple[Chains, Valued]:
    """A few steps of each chain, in pieces whose pace shows if there is time to learn at all."""
    parts: list[tuple[Chains, Valued]] = []
    nothing, count, done, size = no_critic(network), len(chains.slots), 0, _FIRST_PIECE
    schedule = Schedule(0, _SAMPLE_STEPS, _SAMPLE_STEPS)
    while done < count:
        began, piece = now(), Chains._make(a[done : done + size] for a in chains)
        parts.append(gather(network, policy, nothing, piece, schedule, workers)[:2])
        spent, done = now() - began, done + len(piece.slots)
        if spent < _PIECE_SECONDS:
            size *= 2
        elif len(parts) > 1:  # the first one also loads the kernels
            each = spent / len(piece.slots)
            iteration = each * hparams.chains * hparams.steps / _SAMPLE_STEPS
            if each * (count - done) + _LEAST_ITERATIONS * iteration > seconds_left():
                raise OutOfTimeError(
                    f"one iteration would take at least {duration(iteration)}",
                    "train again with more --minutes",
                )
        progress(f"sampling the first policy: {done / count:.0%}")
    return joined([part for part, _ in parts]), joined([visits for _, visits in parts])


def first_actor(network: Network, prior: Floats | None = None) -> Actor:
    plan = plan_load(network)
    layers = _constant(
        count_size(network), stable_scores(network, plan) if prior is None else prior
    )
    staying = staying_bonus(network, plan)
    return Actor(layers, True, math.inf, staying=staying, ramps=ramps(network, plan))


def _refuse_long_cycles(hparams: Hyperparameters, empty_share: float) -> None:
    if hparams.chains * hparams.cycles > empty_share * MOST_STEPS:
        raise InputError(
            f"the network is empty about {empty_share:.2%} of the time, so {hparams.chains} "
            f"episodes of {hparams.cycles:,} cycles would pass the limit of {MOST_STEPS:,} steps; "
            "use --algorithm discounted, or fewer --cycles"
        )


def check_scales(network: Network, scales: Scales) -> None:
    """For arrays from a file. Raises ValueError unless they fit."""
    size = count_size(network, hidden=True), len(FEATURES)
    shapes = scales.centres.shape, scales.spreads.shape, scales.prior.shape
    if shapes != (size, size, (output_size(network),)):
        raise ValueError("its arrays do not fit the spec")
    read_ramps(network, scales.ramps)


def no_critic(network: Network) -> ValueFunction:
    size = count_size(network, hidden=True)
    return ValueFunction(_constant(size, np.zeros(size + 1)), np.zeros((size, size)))


def _constant(size: int, outputs: Floats) -> Layers:
    weights = np.zeros((size, 1), np.float32), np.zeros((1, len(outputs)), np.float32)
    return Layers(
        ("linear",), "relu", weights, (np.zeros(1, np.float32), outputs.astype(np.float32))
    )
