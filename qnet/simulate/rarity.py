"""Episodes that are rare and weighty, which a run can miss without any sign of it.

Batches show only the noise that the run has met. So the spec is asked what else could happen. Each
class has four kinds of episode, and for each a rough size and a generous rate:

    SERVICE   a job holds a server for its mean service time t
    BLOCKING  meanwhile the other classes of its c servers fall t / c behind, for a time t / slack
    WAITING   its jobs find every server busy, as often as Erlang's delay formula says
    LOSS      the class is full, as often as that and a geometric tail say

The slack is the mean number of idle servers. A run that saw no episode of a kind may have been due
3.7 of them, at 97.5%. That number times the mean square of their sizes over the squared mean is
what a run may have missed, unless it is more than twice what the rate would bring.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, pdtr, xlogy

from qnet.estimate import Estimate
from qnet.model.arrays import Bools, Floats, Ints
from qnet.model.load import Plan
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.policies.query import Oracle
from qnet.simulate.chain import TIME, Totals, as_totals, totals_width

SERVICE, BLOCKING, WAITING, LOSS = range(4)
_UNSEEN = 3.7
_SPREADS = np.array([2.0, 6.0, 2.0, 2.0])  # an exponential time's, or its square's
_MARGIN = 2.0
_LEAST_SLACK = 0.05  # of the servers, where losses keep a station stable
_STIFF = 30  # the ratio of two service times above which the policy is asked who goes first
_PROBES = 4.0 ** -np.arange(16)
_POSSIBLE = 1e-200  # a chance that rounds to nothing is still not an impossibility


@dataclass(frozen=True, eq=False)
class Missed:
    """What a run of some length may have missed. Episode n is of kind n // J and class n % J."""

    episodes: Totals  # a row for each: what one of them adds
    expected: Floats  # [N], at most about this many fall in the run

    @property
    def spreads(self) -> Floats:
        return np.repeat(_SPREADS, len(self.expected) // len(_SPREADS))

    def amounts(self, sizes: Floats) -> Floats:
        return sizes * np.minimum(_MARGIN * self.expected, _UNSEEN * self.spreads)

    def allowance(self, sizes: Floats) -> float:
        """For a total to which the episodes add these sizes.

        Those that hardly come are a bias, and add up. The rest are bounded together by the largest.
        """
        amounts, scarce = self.amounts(sizes), self._scarce
        return float(amounts[scarce].sum() + amounts[~scarce].max(initial=0.0))

    def widened(self, seen: Estimate, sizes: Floats) -> Estimate:
        """A figure of 0 gets an upper limit that holds by the run's length, whatever the rates."""
        allowance = self.allowance(sizes)
        if not seen.value:
            own = (self.expected > 0) & (self.kinds != BLOCKING)
            allowance = max(allowance, (_UNSEEN * self.spreads * sizes * own).max())
        return Estimate(seen.value, math.hypot(seen.half_width, allowance))

    def due(self, sizes: Floats) -> float:
        """What the episodes that hardly come would add to the total, at the spec's rates."""
        return float((self.expected * sizes)[self._scarce].sum())

    def awaits_jobs(self, sizes: Floats) -> bool:
        """Whether a class that adds to the total is not yet due to have had a few jobs."""
        return bool((self._scarce & (self.kinds == SERVICE) & (self.expected * sizes > 0)).any())

    def longer(self, factor: float) -> "Missed":
        return Missed(self.episodes, factor * self.expected)

    @property
    def kinds(self) -> Ints:
        return np.arange(len(self.expected)) * len(_SPREADS) // len(self.expected)

    @property
    def _scarce(self) -> Bools:
        return _MARGIN * self.expected < _UNSEEN * self.spreads


class _Places(NamedTuple):
    """An activity for each class, and what the plan says of its station. All are [J]."""

    activities: Ints
    stations: Ints
    times: Floats
    servers: Ints
    busy: Floats
    slack: Floats


class Rarity:
    def __init__(self, network: Network, plan: Plan, policy: Policy) -> None:
        self._network, flows = network, network.flows
        efforts = np.zeros_like(network.service_rates)
        efforts[network.activity_station, network.activity_class] = plan.efforts
        usual = held = _places(network, plan, plan.efforts * network.activity_rates)
        if not network.preemptive or policy.by_age:  # a job may be stuck with its slowest server
            held = _places(network, plan, -network.activity_rates)
        delays = _delays(network, policy, held)
        # The mean wait of a job that finds the servers busy, if it comes after all others (Cobham).
        ahead = efforts[usual.stations] / np.maximum(usual.busy, _POSSIBLE)[:, None]
        np.fill_diagonal(ahead, 1.0)
        waits = (ahead * _delays(network, policy, usual).T).sum(axis=1)
        waits *= usual.servers**2 / (usual.slack * (usual.slack + plan.efforts[usual.activities]))
        with np.errstate(divide="ignore"):
            waits = np.minimum(waits, 1 / network.abandonment_rates)
        bursts = 1 + flows * usual.times / usual.slack
        # A queue's tail is longer than its mean if it has rivals, or is fed in bursts.
        alone = (np.count_nonzero(delays, axis=1) == 1) & ~network.routing.any(axis=0)
        self._held, self._tails = held, 1 + np.where(alone, 1, 4) * flows * waits
        self._room = np.maximum(network.capacities - usual.servers, 0.0)
        delayed = _delay_probability(usual.servers, usual.busy)
        places = np.minimum(network.capacities, usual.servers).astype(np.int64)
        self._crowded = np.maximum(delayed, _delay_probability(places, efforts.sum(axis=0)))
        self._blocks = _delay_probability(held.servers - 1, held.busy)
        self._waits = flows * delayed * _can_wait(network)
        self._episodes = as_totals(network, np.zeros((4 * len(flows), totals_width(network))))
        jobs, squares, busy, lost = (a.reshape(4, len(flows), -1) for a in self._episodes[1:])
        np.fill_diagonal(delays, 0.0)
        behind = _backlogs(network, delays * (efforts * network.service_rates)[held.stations])
        queues = np.minimum(behind, network.capacities)
        lasting, depths = (held.times / held.slack)[:, None], np.minimum(bursts, network.capacities)
        jobs[SERVICE] = np.diag(held.times)
        busy[SERVICE, np.arange(len(flows)), held.activities] = held.times
        jobs[BLOCKING] = lasting * queues
        lost[BLOCKING] = lasting * flows * np.exp(-network.capacities / (behind + _POSSIBLE))
        jobs[WAITING] = np.diag(depths * waits)
        lost[LOSS] = np.diag(bursts)
        squares[:] = jobs * (1 + 2 * efforts.sum(axis=0))
        squares[BLOCKING] += 2 * queues * jobs[BLOCKING]
        squares[WAITING] += 2 * (depths - 1) * jobs[WAITING]

    def missed(self, seen: Totals) -> Missed:
        """`seen` is one row, for the whole run."""
        network, held, time = self._network, self._held, seen.counts[TIME]
        spare = np.maximum(held.servers - seen.busy[held.activities] / time, 0.0)
        starts = np.minimum(network.flows, spare / held.times)
        waiting = (seen.jobs - np.bincount(network.activity_class, seen.busy)).clip(0.0) / time
        full = np.clip(waiting, self._crowded, 1.0) * np.exp(-self._room / (waiting + self._tails))
        losses = network.flows * (full + _POSSIBLE * np.isfinite(network.capacities))
        rates = np.concatenate([starts, starts * self._blocks, self._waits, losses])
        return Missed(self._episodes, rates * time)


def _places(network: Network, plan: Plan, preference: Floats) -> _Places:
    """For each class, the activity that has the greatest preference."""
    order = np.lexsort((-preference, network.activity_class))
    activities = order[np.searchsorted(network.activity_class[order], range(network.n_classes))]
    stations = network.activity_station[activities]
    servers, loads = network.servers[stations], plan.station_loads[stations]
    loses = (network.service_rates @ network.self_limiting > 0)[stations] | (loads >= 1)
    idle = np.where(loses, np.maximum(1 - loads, _LEAST_SLACK), 1 - loads)
    times = 1 / network.activity_rates[activities]
    return _Places(activities, stations, times, servers, loads * servers, idle * servers)


def _delays(network: Network, policy: Policy, places: _Places) -> Floats:
    """[J, J]: how far one job of the row's class sets back the column's, at that job's station.

    Where service can be interrupted, the policy shows how long a queue it lets a slow job cause.
    """
    rates = network.service_rates[places.stations]
    delays = (places.times / places.servers)[:, None] * (rates > 0)
    slow, quick = np.nonzero((places.times[:, None] * rates > _STIFF) & (network.flows > 0))
    if not (len(slow) and network.preemptive) or policy.by_age or policy.own_draws:
        return delays
    oracle, filling = Oracle(network, policy), network.servers @ (network.service_rates > 0) + 2
    for j, k in zip(slow, quick, strict=True):
        trials, jobs = delays[j, k] * _PROBES, np.zeros((len(_PROBES), network.n_classes))
        jobs[:, j], jobs[:, k] = filling[j], filling[k] + np.minimum(network.flows[k] * trials, 1e9)
        states = np.minimum(jobs, network.capacities).astype(np.int64)
        allocations = oracle.ask(states, np.zeros((len(states), network.n_activities), np.int64))
        longest = trials[allocations[:, places.activities[j]] > 0].max(initial=0.0)
        delays[j, k] = min(delays[j, k], 4 * longest + 1 / (rates[j, k] * places.servers[j]))
    return delays


def _backlogs(network: Network, late: Floats) -> Floats:
    """The jobs that fall behind come in a burst to the later classes too, unless they abandon."""
    visits = np.linalg.inv(np.eye(network.n_classes) - network.routing)
    impatient = network.abandonment_rates > 0
    most = np.full(network.n_classes, np.inf)
    most[impatient] = network.flows[impatient] / network.abandonment_rates[impatient]
    return np.minimum(np.minimum(late, most) @ np.clip(visits, 0.0, 1.0), most)


def _delay_probability(servers: Ints, busy: Floats) -> Floats:
    """Erlang's C formula, which is 1 where the servers cannot keep up."""
    with np.errstate(all="ignore"):
        lost = np.exp(xlogy(servers, busy) - busy - gammaln(servers + 1)) / pdtr(servers, busy)
        delayed = lost / (1 - busy / servers * (1 - lost))
    return np.where(busy < servers, delayed + _POSSIBLE, 1.0)


def _can_wait(network: Network) -> Bools:
    """[J]. Nobody waits for a station that has a server for every job that there is room for."""
    serves = network.service_rates > 0
    ample = np.where(serves, network.capacities, 0.0).sum(axis=1) <= network.servers
    return network.idling | ~serves[ample].any(axis=0)
