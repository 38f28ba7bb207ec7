"""Episodes that are rare and weighty, which a run can miss without any sign of it.

Batches show only the noise that the run has met. So the spec is asked what else could happen. Each
class has seven kinds of episode, and for each a rough size and a generous rate:

    SERVICE   a job is served, for its mean time t at each of its visits, and may pay for set-ups
    BLOCKING  a job holds one of c servers, and the station's other classes fall t / c behind
    REACTION  while slow jobs are present, the policy holds back a quick class, at any station
    WAITING   its jobs find every server busy, as Erlang's delay formula says, or fill a batch
    STARVING  a job comes last at stations that the run hardly ever saw idle
    LOSS      the class is full, as often as Erlang's formula and a geometric tail say
    LATE      its jobs are past due, at a cost (lateness.py)

To these come the bands of any long tails (long_tails.py).

A backlog drains with the slack of its station, which is the mean number of idle servers.

A backlog reaches every class downstream. So on a large network, only the classes and bands with the
largest backlogs have theirs worked out.
"""

from typing import Any

import numpy as np
from scipy import sparse

from qnet.analysis.erlang import delay_probability
from qnet.analysis.network import analysis_of
from qnet.arrays import Bools, Floats, Ints
from qnet.matrix import Sparse
from qnet.measure.allowance import (
    BLOCKING,
    KINDS,
    LATE,
    LONG_GAP,
    LONG_SERVICE,
    LOSS,
    REACTION,
    SERVICE,
    STARVING,
    WAITING,
    Missed,
)
from qnet.measure.backlogs import POSSIBLE, Loads, backlogs, blocking, reactions, waits_of
from qnet.measure.lateness import late_rows, late_spells
from qnet.measure.long_tails import Bands, tail_bands
from qnet.measure.probing import Probe
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.simulate.totals import COUNTS, TIME, Totals, columns_of

_COMMON = 0.05  # the servers that a class which usually has jobs keeps busy
_LONG_TAIL = 4  # times its mean, for a queue that has rivals or is fed in bursts
_NEVER_IDLE = 1e-12  # servers
_MOST_ENTRIES = 2**17  # backlogs of one kind, times the classes


class Rarity:
    def __init__(
        self, network: Network, policy: Policy, inflows: Floats, horizon: float | None = None
    ) -> None:
        """`inflows` [J] are at least the rates at which jobs come to each class."""
        self._network, self._loads = network, (loads := Loads(network, inflows))
        analysis, n, flows = analysis_of(network), network.n_classes, loads.flows
        probe, interrupts = (
            Probe(network, policy, loads.serving > _COMMON),
            policy.interrupts(network),
        )
        # A job that cannot be interrupted may be stuck with its slowest server.
        slowest = network.skills.with_values(-analysis.effective_rates).argmax(axis=0)
        self._held = loads.activities if interrupts else slowest
        held = 1 / analysis.effective_rates[self._held]
        stays, most = loads.stays + held - loads.times, max(_MOST_ENTRIES // n, 1)
        weights = stays**2 * (flows > 0) * loads.at_station(flows) / (loads.servers * loads.slack)
        self._slow = slow = np.sort(np.argsort(-weights, kind="stable")[:most])
        behind, self._reacts, asked = reactions(loads, probe, stays, slow)
        unseen_order = policy.own_draws is not None  # its repeated services may all come first
        lengths = stays / held if unseen_order else np.ones(n)
        delays, self._blocks = blocking(loads, lengths, slow, asked & interrupts)
        waits = waits_of(loads, slow, asked & interrupts & (behind == 0))
        self._delayed = _delay_probability(loads.servers, loads.busy)
        places = np.minimum(analysis.capacities, loads.servers).astype(np.int64)
        self._crowded = np.maximum(self._delayed, _delay_probability(places, flows * loads.times))
        self._stretches = np.where(_has_rivals(network), _LONG_TAIL, 1.0)
        self._tails = 1 + self._stretches * flows * waits
        self._last = loads.saturated & (not policy.by_age)
        for j in np.flatnonzero(self._last).tolist():
            self._last[j] = unseen_order or probe.comes_last(j)
        self._limits = _limits(network, policy)
        filling, self._fills = _filling(network, policy, flows)
        self._bands = bands = tail_bands(network, flows, loads.times, 4 * most)
        causes = (BLOCKING, delays * flows, delays.max(axis=1)), (REACTION, behind, stays[slow])
        self._behind = {kind: np.minimum(own, analysis.capacities) for kind, own, _ in causes}
        spread = [_spreading(loads, *backlogs(loads, own, lasting)) for _, own, lasting in causes]
        service, *others = _own_episodes(loads, self._held, waits, filling)
        parts = [service, *spread, *others, late_rows(network), _tails(loads, bands)]
        rows = sparse.vstack(parts, format="csr")
        self._episodes = Totals(network, rows)
        self._causes = [slow if kind in self._behind else np.arange(n) for kind in range(KINDS)]
        kinds = np.repeat(np.arange(KINDS), [len(own) for own in self._causes])
        self._kinds = np.append(kinds, bands.kinds)
        self._classes = np.concatenate([*self._causes, bands.classes])
        lasts = self._lasting()
        held_up = np.where(lasts.values > 0, np.maximum(lasts.values * flows[lasts.columns], 1), 0)
        self._held_up = lasts.with_values(held_up).csr()
        longest = np.maximum(lasts.max(axis=1), self._episodes.time)
        self._within_horizon = 1 / np.maximum(longest / (horizon or np.inf), 1.0)

    def _lasting(self) -> Sparse:
        """[N, J]: about how long each backlog lasts, as it drains with the slack."""
        loads, waiting = self._loads, sparse.coo_array(self._episodes.waiting)
        paces = 2 * loads.servers / (loads.slack * loads.flows + POSSIBLE)
        kinds, lasts = self._kinds[waiting.row], np.sqrt(waiting.data * paces[waiting.col])
        leaving = loads.analysis.abandonment_rates[waiting.col] * (kinds == WAITING)
        lasts *= (kinds != STARVING) / (1 + lasts * leaving)
        return Sparse.of(waiting.row, waiting.col, lasts, waiting.shape)

    def missed(self, seen: Totals) -> Missed:
        """`seen` is one row, for the whole run."""
        network, loads, time = self._network, self._loads, seen.time
        busy, (rates, multiples) = seen.busy / time, np.ones((2, KINDS, network.n_classes))
        analysis = analysis_of(network)
        servers = analysis.mean_servers[network.activity_station]
        spare = ((servers - busy).clip(0.0) * analysis.effective_rates)[self._held]
        waiting = seen.waiting / time
        room = (self._limits - loads.servers).clip(0.0) / np.maximum(self._tails, 1 + waiting)
        full = np.clip(waiting, self._crowded, 1.0) * np.exp(-room) + POSSIBLE
        rates[SERVICE] = np.minimum(loads.entries, spare)
        rates[BLOCKING] = loads.flows * self._blocks
        rates[REACTION] = loads.entries * self._reacts
        rates[WAITING] = loads.entries * self._delayed * _can_wait(network) + self._fills
        rates[STARVING] = loads.flows * self._last
        rates[LOSS] = loads.flows * full * np.isfinite(self._limits)
        rates[LATE], multiples[LATE] = late_spells(seen, loads.flows, self._stretches)
        multiples[STARVING] = self._starved_stays(busy)
        for kind, behind in self._behind.items():
            # A backlog that is no deeper than the mean queue is nothing that the run has missed.
            multiples[kind, self._slow] = (behind > waiting).any(axis=1)
        bands = self._bands
        draws = np.where(
            bands.kinds == LONG_GAP,
            *np.array([analysis.arrival_rates, loads.flows])[:, bands.classes],
        )
        return Missed(
            self._episodes,
            self._kinds,
            self._classes,
            self._held_up,
            np.append(self._of_causes(multiples), np.ones(len(draws))) * self._within_horizon,
            np.append(self._of_causes(rates), draws * bands.chances) * time,
        )

    def _of_causes(self, figures: Floats) -> Floats:
        return np.concatenate([row[own] for row, own in zip(figures, self._causes, strict=True)])

    def _starved_stays(self, busy: Floats) -> Floats:
        """How long a job stays if it gets only what the other classes were seen to leave."""
        network, stations = self._network, self._network.activity_station
        analysis = analysis_of(network)
        left = (
            analysis.mean_servers[stations] - np.bincount(stations, busy)[stations] + busy
        ).clip(0.0)
        served = np.bincount(
            network.activity_class, (left + _NEVER_IDLE) * analysis.effective_rates
        )
        pushed_out = self._loads.flows / analysis.capacities
        return 1 / (served + analysis.abandonment_rates + pushed_out)


def _limits(network: Network, policy: Policy) -> Floats:
    """[J]: the capacities, and each class's part of any limit on admission."""
    analysis = analysis_of(network)
    limits = analysis.capacities.copy()
    for place, limit in policy.dispatching.admit.items():
        behind = analysis.behind.row(place)
        limits[behind] = np.minimum(limits[behind], limit / len(behind))
    return limits


def _filling(network: Network, policy: Policy, flows: Floats) -> tuple[Floats, Floats]:
    """The jobs times time [J] that wait while a least batch fills, and the batches' rate [J]."""
    waiting, rates = np.zeros((2, network.n_classes))
    pools = analysis_of(network).batch_pools
    shared = np.bincount(pools, flows)[pools]
    for j, size in enumerate(policy.dispatching.least_batches(network)):
        if size > 1 and flows[j]:
            wait = 1 / (2 * shared[j] / (size - 1) + analysis_of(network).abandonment_rates[j])
            waiting[j], rates[j] = size * wait, flows[j] / size
    return waiting, rates


def _own_episodes(loads: Loads, held: Ints, waits: Floats, filling: Floats) -> list[Any]:
    """The rows of SERVICE, WAITING, STARVING and LOSS, in which a class meets only itself."""
    analysis, network, flows = loads.analysis, loads.network, loads.flows
    n, bursts = network.n_classes, 1 + flows * loads.times / loads.slack

    def diagonal(values: Any) -> Any:
        return sparse.diags(values * np.ones(n), format="csr")

    stays, deepest = (
        loads.repeats / analysis.effective_rates[held],
        np.minimum(bursts, analysis.capacities),
    )
    waiting, crowd = deepest * waits * loads.repeats + filling, 1 + 2 * loads.serving
    busy = Sparse.of(range(n), held, stays, (n, network.n_activities)).csr()
    none = diagonal(0.0)
    return [
        _rows(network, none, diagonal(stays * crowd), none, busy) + _setups(network, flows),
        _rows(network, diagonal(waiting), diagonal(waiting * (crowd + 2 * deepest - 2)), none),
        _rows(network, diagonal(1.0), diagonal(crowd), diagonal(flows / analysis.capacities)),
        _rows(network, none, none, diagonal(bursts)),
    ]


def _spreading(loads: Loads, depths: Floats, waiting: Floats, lost: Floats) -> Any:
    squares = waiting * (1 + 2 * loads.serving + 2 * depths)
    return _rows(loads.network, waiting, squares, lost)


def _setups(network: Network, flows: Floats) -> Any:
    """A job that is not of its station's commonest family costs a set-up, and another after it."""
    analysis = analysis_of(network)
    layout, costs, entries = columns_of(network), analysis.setup_costs * (flows > 0), set()
    tallied = enumerate(layout.tallied, layout.ends[-1])
    columns = {counter.job_class: c for c, counter in tallied if counter.name == "setup"}
    for families in filter(None, analysis.station_families):
        groups = sorted(families.values(), key=lambda classes: flows[classes].sum())
        for own in groups[:-1]:
            others = [k for classes in groups if classes != own for k in classes]
            after = max(others, key=costs.__getitem__)
            entries |= {(j, columns[k], 1.0) for j in own for k in (j, after) if k in columns}
    return Sparse.of_entries(entries, (network.n_classes, layout.width)).csr()


def _rows(network: Network, waiting: Any, squared_jobs: Any, lost: Any, busy: Any = None) -> Any:
    """Sparse totals with these integrals [N, J] or [N, A], and these rejections [N, J]."""
    layout, n = columns_of(network), network.n_classes
    losses = [
        (counter.job_class, c, 1.0)
        for c, counter in enumerate(layout.tallied, layout.ends[-1])
        if counter.name in ("rejection", "refusal")
    ]

    rates = analysis_of(network).abandonment_rates
    leaving = [
        (counter.job_class, c, rates[counter.job_class])
        for c, counter in enumerate(layout.tallied, layout.ends[-1])
        if counter.name == "abandonment"
    ]

    def placed(figures: Any, first: int) -> Any:
        return sparse.csr_array(figures) @ sparse.eye(figures.shape[1], layout.width, first)

    rows = sparse.csr_array(lost) @ Sparse.of_entries(losses, (n, layout.width)).csr()
    rows += placed(waiting, COUNTS)
    rows += sparse.csr_array(waiting) @ Sparse.of_entries(leaving, (n, layout.width)).csr()
    if busy is not None:
        rows += placed(busy, COUNTS + n)
    return rows + placed(squared_jobs, layout.ends[1]) if layout.ends[2] > layout.ends[1] else rows


def _tails(loads: Loads, bands: Bands) -> Any:
    """A row for each band. The station falls behind by what its other servers cannot do."""
    network, j, rows = loads.network, bands.classes, np.arange(len(bands.classes))
    held = np.where(bands.kinds == LONG_SERVICE, bands.times * loads.times[j], 0.0)
    others = np.maximum(loads.servers - 1, 0.0)
    short = (loads.busy - others).clip(0.0) / (loads.busy + POSSIBLE)
    rivals = (loads.stations[j, None] == loads.stations) * loads.flows
    depths, waiting, lost = backlogs(loads, rivals * (short[j] * held)[:, None], held)
    # Where they can do it all, the usual queue (Erlang C) is still longer for one server fewer.
    queue = _delay_probability(loads.servers, loads.busy) * loads.busy / loads.slack
    longer = (short == 0) * queue / loads.slack / (loads.at_station(loads.flows) + POSSIBLE)
    waiting = waiting / 2 + rivals * (2 * longer[j] * held)[:, None]
    busy = Sparse.of(rows, loads.activities[j], held, (len(j), network.n_activities)).csr()
    totals = _rows(network, waiting, waiting * (1 + 2 * loads.serving + depths), lost / 2, busy)
    gaps = np.flatnonzero(bands.kinds == LONG_GAP)
    times = bands.times[gaps] / loads.analysis.arrival_rates[j[gaps]]
    return totals + Sparse.of(gaps, 0 * gaps + TIME, times, totals.shape).csr()


def _has_rivals(network: Network) -> Bools:
    """[J]: whether the class, or one upstream of it, shares a station."""
    return analysis_of(network).reach_from((network.skills.sum(axis=1) > 1) @ network.skills > 0)


def _delay_probability(servers: Floats | Ints, busy: Floats) -> Floats:
    return np.minimum(delay_probability(servers, busy) + POSSIBLE, 1.0)


def _can_wait(network: Network) -> Bools:
    """[J]. Nobody waits for a station that has a server for every job that there is room for."""
    serves = network.skills
    analysis = analysis_of(network)
    ample = serves @ analysis.capacities <= analysis.interval_servers.min(axis=0)
    ample &= (analysis.failure_rates == 0) & (
        serves.with_values(analysis.setup_times).sum(axis=1) == 0
    )
    return (
        (network.idling | (ample @ serves == 0) | (analysis.least_batches > 1))
        & ~analysis.never_waits
        & (analysis.longest_queues > 0)
    )
