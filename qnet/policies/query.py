"""Ask a policy what it does in given states."""

import itertools
import math
from dataclasses import replace

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.compiled.kernel import kernel
from qnet.compiled.random import Purpose, Stream, stream
from qnet.errors import InputError
from qnet.model.dynamics import Dynamics, dynamics_of
from qnet.model.network import Network
from qnet.model.state import State, copy, empty_state, restore
from qnet.policies.allocator import allocate
from qnet.policies.policy import Control, Policy, hands_over

_MOST_JOINT_DRAWS = 256


def allocations(network: Network, policy: Policy, jobs: Ints, busy: Ints) -> Floats:
    """The allocation [N, A] in each state: jobs [N, J], and busy [N, A] if nothing is preempted.

    For a randomised policy it is the shared effort that has the same long-run averages.
    """
    if policy.by_age:
        raise InputError(
            f"{policy.name} depends on the order of arrival, not on the state alone; "
            "use --method batch-means"
        )
    if policy.own_draws:
        raise InputError(
            f"{policy.name} draws random numbers, so it has no exact cost; use --method batch-means"
        )
    draws = policy.decisions != "greedy"
    if draws and (network.flexible or not network.preemptive or network.servers.max() > 1):
        raise InputError(
            "a randomised policy has no exact cost with pools, flexible servers or "
            "non-preemptive service; use --method batch-means"
        )
    result = Oracle(network, policy, shared=draws).ask(jobs, busy)
    return _weigh_by_sojourn(network, jobs, result) if policy.decisions == "held" else result


class Oracle:
    """A policy made ready for many questions. It is greedy, unless lone servers share effort."""

    def __init__(self, network: Network, policy: Policy, shared: bool = False) -> None:
        self._dynamics = dynamics_of(network)
        self._control = replace(policy, decisions="redrawn" if shared else "greedy").control(
            network
        )
        self._state = empty_state(self._dynamics)
        self._rng = stream(0, Purpose.CHARTING)  # never drawn from

    def ask(self, jobs: Ints, busy: Ints) -> Floats:
        result = np.array(busy, np.float64, order="C")
        states = np.array(jobs, np.float64, order="C")
        _allocate_each(self._dynamics, self._control, self._state, states, result, self._rng)
        return result

    def hands_over(self, jobs: Ints, busy: Ints | Floats) -> Bools:
        """Whether the policy leaves each of these states to the fallback rule."""
        result = np.zeros(len(jobs), np.bool_)
        states, working = (np.array(part, np.float64, order="C") for part in (jobs, busy))
        _hands_over_each(self._dynamics, self._control, self._state, states, working, result)
        return result


@kernel
def _hands_over_each(
    network: Dynamics, control: Control, state: State, jobs: Floats, busy: Floats, result: Bools
) -> None:
    for n in range(len(jobs)):
        restore(network, state, jobs[n], busy[n])
        result[n] = hands_over(control.scorer, network, state)


@kernel
def _allocate_each(
    network: Dynamics, control: Control, state: State, jobs: Floats, result: Floats, rng: Stream
) -> None:
    for n in range(len(jobs)):
        restore(network, state, jobs[n], result[n])
        allocate(network, control, state, rng)
        copy(state.allocation, result[n])


def _weigh_by_sojourn(network: Network, jobs: Ints, shares: Floats) -> Floats:
    """A draw that is held until the next event lasts longer the slower it makes the network."""
    options: list[list[tuple[list[int], Floats]]] = []
    for s in range(network.n_stations):
        own = np.flatnonzero(network.activity_station == s).tolist()
        resting = np.maximum(1 - shares[:, own].sum(axis=1), 0.0)
        options.append([([a], shares[:, a]) for a in own] + ([([], resting)]))
    if math.prod(map(len, options)) > _MOST_JOINT_DRAWS:
        raise InputError("too many joint draws for an exact cost; use --method batch-means")
    idle_rate = network.arrival_rates.sum() + jobs @ network.abandonment_rates
    added_rate = network.activity_rates - network.abandonment_rates[network.activity_class]
    effort, time = np.zeros_like(shares), np.zeros(len(jobs))
    for draw in itertools.product(*options):
        served = [a for activities, _ in draw for a in activities]
        probability = np.prod([share for _, share in draw], axis=0)
        rate = np.where(probability > 0, idle_rate + added_rate[served].sum(), 1.0)
        time += probability / rate
        effort[:, served] += (probability / rate)[:, None]
    return effort / time[:, None]
