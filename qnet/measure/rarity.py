"""Episodes that are rare and weighty, which a run can miss without any sign of it.

Batches show only the noise that the run has met. So the spec is asked what else could happen. Each
class has six kinds of episode, and for each a rough size and a generous rate:

    SERVICE   a job is served, for its mean time t at each of its visits, and may pay for set-ups
    BLOCKING  a job holds one of c servers, and the station's other classes fall t / c behind
    REACTION  while slow jobs are present, the policy holds back a quick class, at any station
    WAITING   its jobs find every server busy, as Erlang's delay formula says, or fill a batch
    STARVING  a job comes last at stations that the run hardly ever saw idle
    LOSS      the class is full, as often as Erlang's formula and a geometric tail say

To these come the bands of any long tails (long_tails.py).

A backlog drains with the slack of its station, which is the mean number of idle servers.
"""

import numpy as np
from scipy.special import gammaln, pdtr, xlogy

from qnet.arrays import Bools, Floats, Ints
from qnet.deadline import seconds_left
from qnet.measure.allowance import (
    BLOCKING,
    KINDS,
    LONG_GAP,
    LONG_SERVICE,
    LOSS,
    REACTION,
    SERVICE,
    STARVING,
    WAITING,
    Missed,
)
from qnet.measure.long_tails import Bands, tail_bands
from qnet.measure.probing import Probe
from qnet.model.network import Network
from qnet.model.planning.load import mean_visits, most_flows, plan_load
from qnet.policies.policy import Policy
from qnet.simulate.totals import TIME, Totals, columns_of, no_totals

_LEAST_SLACK = 0.05  # of the servers, where losses keep a station stable
_STIFF = 30  # the ratio of two classes' times above which the policy is asked about them
_COMMON = 0.05  # the servers that a class which usually has jobs keeps busy
_LONG_TAIL = 4  # times its mean, for a queue that has rivals or is fed in bursts
_POSSIBLE = 1e-200  # a chance that rounds to nothing is still not an impossibility
_NEVER_IDLE = 1e-12  # servers


class _Loads:
    """The load plan as each class sees it, at the station that does most of its work. All are [J].

    Flows are limited to what the classes upstream can pass on.
    """

    def __init__(self, network: Network, inflows: Floats) -> None:
        served = np.minimum(most_flows(network), inflows)
        plan, classes = plan_load(network, served), network.activity_class
        self.flows = np.minimum(network.arrival_rates + served @ network.routing, inflows)
        self.visits = mean_visits(network).clip(0.0)
        self.entries = self.flows / self.visits.diagonal()  # jobs that come for the first time
        self.efforts = np.zeros_like(network.effective_rates)  # [S, J]
        self.efforts[network.activity_station, classes] = plan.efforts
        able = network.service_rates > 0
        self.stations = (self.efforts * network.effective_rates + _POSSIBLE * able).argmax(axis=0)
        every = self.stations, np.arange(network.n_classes)
        self.times, self.own = 1 / network.effective_rates[every], self.efforts[every]
        self.together = self.stations[:, None] == self.stations  # [J, J]
        self.station_busy = self.efforts.sum(axis=1)  # [S]
        self.servers = network.mean_servers[self.stations]
        self.busy = self.station_busy[self.stations]
        idle = 1 - plan.station_loads[self.stations]
        loses = (able @ network.self_limiting)[self.stations] | (idle <= 0)
        self.saturated = loses & (idle < _LEAST_SLACK)
        self.slack = np.where(self.saturated, _LEAST_SLACK, idle) * self.servers


class Rarity:
    def __init__(
        self, network: Network, policy: Policy, inflows: Floats, horizon: float | None = None
    ) -> None:
        """`inflows` [J] are at least the rates at which jobs come to each class."""
        self._network, self._loads = network, (loads := _Loads(network, inflows))
        n, flows, repeats = network.n_classes, loads.flows, loads.visits.diagonal()
        probe = Probe(network, policy, 1.0 * (loads.efforts.sum(axis=0) > _COMMON))
        interrupts = policy.interrupts(network)
        # A job that cannot be interrupted may be stuck with its slowest server.
        slowest = np.where(network.service_rates > 0, network.effective_rates, np.inf).argmin(
            axis=0
        )
        stations = loads.stations if interrupts else slowest
        self._held = _activity_numbers(network)[stations, np.arange(n)]
        held = 1 / network.effective_activity_rates[self._held]
        stays = (loads.visits * loads.together) @ loads.times + held - loads.times
        reactions, self._reacts, asked = _reactions(network, loads, probe, stays)
        unseen_order = policy.own_draws is not None  # its repeated services may all come first
        lengths = stays / held if unseen_order else np.ones(n)
        delays, self._blocks = _blocking(network, loads, lengths, asked & interrupts)
        waits = _waits(network, loads, asked & interrupts & (reactions == 0))
        bursts = np.minimum(1 + flows * loads.times / loads.slack, network.capacities)

        self._delayed = _delay_probability(loads.servers, loads.busy)
        places = np.minimum(network.capacities, loads.servers).astype(np.int64)
        self._crowded = np.maximum(self._delayed, _delay_probability(places, flows * loads.times))
        self._tails = 1 + np.where(_has_rivals(network, loads), _LONG_TAIL, 1) * flows * waits
        self._last = np.array(
            [
                loads.saturated[j] and not policy.by_age and (unseen_order or probe.comes_last(j))
                for j in range(n)
            ]
        )

        jobs, lost, depths = np.zeros((3, KINDS, n, n))
        busy = np.zeros((KINDS, n, network.n_activities))
        jobs[SERVICE] = np.diag(held * repeats)
        busy[SERVICE, np.arange(n), self._held] = held * repeats
        causes = (BLOCKING, delays * flows, delays.max(axis=1)), (REACTION, reactions, stays)
        self._behind = {kind: np.minimum(behind, network.capacities) for kind, behind, _ in causes}
        for kind, behind, lasting in causes:
            depths[kind], jobs[kind], lost[kind] = _backlogs(network, loads, behind, lasting)
        depths[WAITING], jobs[WAITING] = np.diag(bursts - 1), np.diag(bursts * waits * repeats)
        filling, self._fills = _filling(network, policy, flows)
        jobs[WAITING] += np.diag(filling)
        jobs[STARVING], lost[STARVING] = np.eye(n), np.diag(flows / network.capacities)
        lost[LOSS] = np.diag(1 + flows * loads.times / loads.slack)
        squares = jobs * (1 + 2 * loads.efforts.sum(axis=0) + 2 * depths)
        jobs[SERVICE] = 0.0  # none of that time is spent waiting
        parts = (part.reshape(KINDS * n, -1) for part in (jobs, busy, squares, lost))
        self._limits = _limits(network, policy)
        self._bands = bands = tail_bands(network, loads.flows, loads.times)
        kinds = _totals(network, *parts)
        _add_setups(network, flows, kinds.tallies.counters[SERVICE * n :])
        rows = np.vstack([kinds.rows, _tails(network, loads, bands).rows])
        self._episodes = episodes = Totals(network, rows)
        self._kinds = np.append(np.repeat(np.arange(KINDS), n), bands.kinds)
        self._classes = np.append(np.tile(np.arange(n), KINDS), bands.classes)
        # A backlog of jobs times time W, which drains with the slack, lasts for about this long.
        lasts = np.sqrt(2 * episodes.waiting * loads.servers / (loads.slack * flows + _POSSIBLE))
        lasts[self._kinds == STARVING] = 0.0
        lasts[self._kinds == WAITING] /= (
            1 + lasts[self._kinds == WAITING] * network.abandonment_rates
        )
        self._held_up = np.where(lasts > 0, np.maximum(lasts * flows, 1.0), 0.0)
        longest = np.maximum(lasts.max(axis=1), episodes.time)
        self._within_horizon = 1 / np.maximum(longest / (horizon or np.inf), 1.0)

    def missed(self, seen: Totals) -> Missed:
        """`seen` is one row, for the whole run."""
        network, loads, time = self._network, self._loads, seen.time
        busy, (rates, multiples) = seen.busy / time, np.ones((2, KINDS, network.n_classes))
        servers = network.mean_servers[network.activity_station]
        spare = ((servers - busy).clip(0.0) * network.effective_activity_rates)[self._held]
        waiting = seen.waiting / time
        room = (self._limits - loads.servers).clip(0.0) / np.maximum(self._tails, 1 + waiting)
        full = np.clip(waiting, self._crowded, 1.0) * np.exp(-room) + _POSSIBLE
        rates[SERVICE] = np.minimum(loads.entries, spare)
        rates[BLOCKING] = loads.flows * self._blocks
        rates[REACTION] = loads.entries * self._reacts
        rates[WAITING] = loads.entries * self._delayed * _can_wait(network) + self._fills
        rates[STARVING] = loads.flows * self._last
        rates[LOSS] = loads.flows * full * np.isfinite(self._limits)
        multiples[STARVING] = self._starved_stays(busy)
        for kind, behind in self._behind.items():
            # A backlog that is no deeper than the mean queue is nothing that the run has missed.
            multiples[kind] = (behind > waiting).any(axis=1)
        bands = self._bands
        draws = np.where(
            bands.kinds == LONG_GAP,
            *np.array([network.arrival_rates, loads.flows])[:, bands.classes],
        )
        return Missed(
            self._episodes,
            self._kinds,
            self._classes,
            self._held_up,
            np.append(multiples, np.ones(len(draws))) * self._within_horizon,
            np.append(rates, draws * bands.chances) * time,
        )

    def _starved_stays(self, busy: Floats) -> Floats:
        """How long a job stays if it gets only what the other classes were seen to leave."""
        network, stations = self._network, self._network.activity_station
        left = (network.mean_servers[stations] - np.bincount(stations, busy)[stations] + busy).clip(
            0.0
        )
        served = np.bincount(
            network.activity_class, (left + _NEVER_IDLE) * network.effective_activity_rates
        )
        pushed_out = self._loads.flows / network.capacities
        return 1 / (served + network.abandonment_rates + pushed_out)


def _limits(network: Network, policy: Policy) -> Floats:
    """[J]: the capacities, and each class's part of any limit on admission."""
    limits = network.capacities.copy()
    for place, limit in policy.terms.admit.items():
        behind = network.behind[place]
        limits[behind] = np.minimum(limits[behind], limit / behind.sum())
    return limits


def _filling(network: Network, policy: Policy, flows: Floats) -> tuple[Floats, Floats]:
    """The jobs times time [J] that wait while a least batch fills, and the batches' rate [J]."""
    waiting, rates = np.zeros((2, network.n_classes))
    for j, size in policy.terms.least_batch.items():
        if size > 1 and flows[j]:
            wait = 1 / (2 * flows[j] / (size - 1) + network.abandonment_rates[j])
            waiting[j], rates[j] = size * wait, flows[j] / size
    return waiting, rates


def _add_setups(network: Network, flows: Floats, counters: Floats) -> None:
    """A job that is not of its station's commonest family costs a set-up, and another after it."""
    tallied = enumerate(columns_of(network).tallied)
    columns = {counter.job_class: c for c, counter in tallied if counter.name == "setup"}
    for families in filter(None, network.station_families):
        groups = sorted(families.values(), key=lambda classes: flows[classes].sum())
        for own in groups[:-1]:
            others = [k for classes in groups if classes != own for k in classes]
            after = max(others, key=lambda k: network.setup_costs[k] * (flows[k] > 0))
            for j in own:
                counters[j, [columns[k] for k in (j, after) if k in columns]] = 1.0


def _totals(
    network: Network, waiting: Floats, busy: Floats, squared_jobs: Floats, rejections: Floats
) -> Totals:
    """Rows with these integrals [N, J] or [N, A], and these numbers of rejections [N, J]."""
    totals = no_totals(network, len(waiting))
    tallies = totals.tallies
    tallies.slots[:, : network.n_classes + network.n_activities] = np.hstack([waiting, busy])
    tallies.squared_jobs[:] = squared_jobs[:, : tallies.squared_jobs.shape[1]]
    for c, counter in enumerate(columns_of(network).tallied):
        if counter.name in ("rejection", "refusal"):
            tallies.counters[:, c] = rejections[:, counter.job_class]
    return totals


def _tails(network: Network, loads: _Loads, bands: Bands) -> Totals:
    """A row for each band. The station falls behind by what its other servers cannot do."""
    j, rows = bands.classes, np.arange(len(bands.classes))
    held = np.where(bands.kinds == LONG_SERVICE, bands.times * loads.times[j], 0.0)
    others = np.maximum(loads.servers - 1, 0.0)
    short = (loads.busy - others).clip(0.0) / (loads.busy + _POSSIBLE)
    rivals = loads.together[j] * loads.flows
    depths, waiting, lost = _backlogs(network, loads, rivals * (short[j] * held)[:, None], held)
    # Where they can do it all, the usual queue (Erlang C) is still longer for one server fewer.
    queue = _delay_probability(loads.servers, loads.busy) * loads.busy / loads.slack
    longer = (short == 0) * queue / loads.slack / (loads.together @ loads.flows + _POSSIBLE)
    waiting = waiting / 2 + rivals * (2 * longer[j] * held)[:, None]
    busy = np.zeros((len(j), network.n_activities))
    busy[rows, _activity_numbers(network)[loads.stations[j], j]] = held
    squares = waiting * (1 + 2 * loads.efforts.sum(axis=0) + depths)
    totals = _totals(network, waiting, busy, squares, lost / 2)
    gaps = bands.kinds == LONG_GAP
    totals.rows[gaps, TIME] = bands.times[gaps] / network.arrival_rates[j[gaps]]
    return totals


def _activity_numbers(network: Network) -> Ints:
    numbers = np.zeros(network.effective_rates.shape, np.int64)
    numbers[network.activity_station, network.activity_class] = np.arange(network.n_activities)
    return numbers


def _reactions(
    network: Network, loads: _Loads, probe: Probe, stays: Floats
) -> tuple[Floats, Floats, Bools]:
    """The backlog [J, J] of the column's class while the row's has jobs, the chance [J] that a job
    finds enough others of its class for that, and the pairs [J, J] that the policy was asked about.
    """
    flows, n = loads.flows, network.n_classes
    stiffness = np.outer(stays * (flows > 0), (flows > 0) / loads.times) * (1 - np.eye(n))
    stiffest = np.argsort(-stiffness, axis=None)[: probe.most_pairs]
    backlogs, chances, asked = np.zeros((n, n)), np.zeros(n), np.zeros((n, n), np.bool_)
    for j, k in zip(*np.unravel_index(stiffest, (n, n)), strict=True):
        if stiffness[j, k] <= _STIFF or (asked.any() and seconds_left() <= 0):
            break
        # The quick class stands for all that its station must do, apart from the slow one.
        others = loads.busy[k] - loads.efforts[loads.stations[k], j]
        need = max(flows[k], others / loads.times[k])
        level, backlogs[j, k] = probe.setback(j, k, need, flows[k] * stays[j])
        if level:
            steps = loads.entries[j] * stays[j] / np.arange(1, level).clip(1, loads.servers[j])
            chances[j] = max(chances[j], steps.clip(0.0, 1.0).prod())
        asked[j, k] = True
    return backlogs, chances, asked


def _blocking(
    network: Network, loads: _Loads, lengths: Floats, excluded: Bools
) -> tuple[Floats, Floats]:
    """How far [J, J] a job of the row's class sets back the column's, at the worst of its stations,
    and the chance [J] that one server fewer makes a queue there.
    """
    shares = loads.efforts * network.effective_rates / (loads.flows + _POSSIBLE)
    queueing = _delay_probability(network.mean_servers - 1, loads.station_busy)
    delays, chances = np.zeros(excluded.shape), np.zeros(network.n_classes)
    for s, j in zip(network.activity_station, network.activity_class, strict=True):
        own = lengths[j] / (network.effective_rates[s, j] * network.mean_servers[s]) * shares[s]
        own[j], own[excluded[j]] = 0.0, 0.0
        delays[j], chances[j] = np.maximum(delays[j], own), max(chances[j], queueing[s] * own.any())
    return delays, chances


def _waits(network: Network, loads: _Loads, yields: Bools) -> Floats:
    """The mean wait [J] of a job that finds the servers busy, if it comes last (Cobham).

    It does not wait for the rest of a job whose class, the row, `yields` to its own.
    """
    ahead = loads.efforts[loads.stations] / (loads.busy[:, None] + _POSSIBLE)
    np.fill_diagonal(ahead, 1.0)
    times = 1 / np.where(ahead > 0, network.effective_rates[loads.stations], np.inf)
    residual = (ahead * np.where(yields.T, loads.times[:, None], times)).sum(axis=1)
    waits = residual * loads.servers / (loads.slack * (loads.slack + loads.own))
    return waits / np.maximum(waits * network.abandonment_rates, 1.0)


def _backlogs(
    network: Network, loads: _Loads, behind: Floats, lasting: Floats
) -> tuple[Floats, Floats, Floats]:
    """The depth, the jobs times time, and the losses of each row's backlog, all [J, J].

    The jobs that fall behind come in a burst to the later classes too, unless they abandon.
    """
    impatient, most = network.abandonment_rates > 0, np.full(network.n_classes, np.inf)
    most[impatient] = loads.flows[impatient] / network.abandonment_rates[impatient]
    burst = np.minimum(np.minimum(behind, most) @ loads.visits.clip(0.0, 1.0), most)
    depths = np.minimum(burst, network.capacities)
    spans = lasting[:, None] + (depths * loads.times) @ loads.together / loads.slack
    full = np.exp(-network.capacities / (burst + _POSSIBLE))
    return depths, depths * spans, loads.flows * spans * full


def _has_rivals(network: Network, loads: _Loads) -> Bools:
    """[J]: whether the class, or one upstream of it, shares a station."""
    able = network.service_rates > 0
    return (able[able.sum(axis=1) > 1].any(axis=0) @ loads.visits) > 0


def _delay_probability(servers: Floats | Ints, busy: Floats) -> Floats:
    """Erlang's C formula, which is 1 where the servers cannot keep up."""
    with np.errstate(all="ignore"):
        lost = np.exp(xlogy(servers, busy) - busy - gammaln(servers + 1)) / pdtr(servers, busy)
        delayed = lost / (1 - busy / servers * (1 - lost))
    return np.where(busy < servers, delayed + _POSSIBLE, 1.0)


def _can_wait(network: Network) -> Bools:
    """[J]. Nobody waits for a station that has a server for every job that there is room for."""
    serves = network.service_rates > 0
    fewest = network.period.interval_servers.min(axis=0) if network.period else network.servers
    ample = np.where(serves, network.capacities, 0.0).sum(axis=1) <= fewest
    ample &= (network.failure_rates == 0) & ~network.setup_times.any(axis=1)
    return (network.idling | ~serves[ample].any(axis=0)) & ~serves[network.unlimited].any(axis=0)
