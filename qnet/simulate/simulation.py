"""A chain under a policy, in whichever simulator its table needs."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from qnet.analysis.deadlock import deadlock_in
from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.compiled.random import Stream
from qnet.errors import InputError
from qnet.model.dependents import dependents_of, starters_of
from qnet.model.dynamics import dynamics_of
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.state import Ages, Tickets, new_state, new_tickets
from qnet.policies.ages import in_arrival_order
from qnet.policies.policy import Policy
from qnet.policies.shortlist import new_shortlist
from qnet.simulate.clocks.deciding import Decider
from qnet.simulate.clocks.jobs import Clocks, doubled, new_clocks, new_world
from qnet.simulate.clocks.loop import ClockSimulator, run_clocks
from qnet.simulate.clocks.marks import is_wide
from qnet.simulate.clocks.opening import Opening, at_time_0, for_the_long_run
from qnet.simulate.clocks.record import Record, new_record
from qnet.simulate.clocks.timing import timing_of
from qnet.simulate.clocks.workloads import new_workloads
from qnet.simulate.markov import StoppingRule, Trace, new_simulator, new_trace, run
from qnet.simulate.totals import STEPS, Tallies


@dataclass
class Chain:
    """It can be sent to any worker, and advanced there."""

    slots: Floats
    rng: Stream
    tickets: Tickets | None
    clocks: Clocks | None = None
    horizon: float = math.inf  # the length of a replication, after which it starts again
    opening: Opening | None = None  # with clocks
    events: int = 0
    deadlock: tuple[str, ...] = ()  # the cycle of one that it has met
    surplus: float = 0.0  # by which it ran past its last stretch, to end a period or a replication


def new_chain(
    network: Network, policy: Policy, rng: Stream, horizon: float = math.inf, episode: bool = False
) -> Chain:
    """A horizon needs a table that is for the clock simulator. It and an `episode` start at
    time 0.
    """
    table = table_of(network)
    if not table.clocked:
        tickets = new_tickets(network.n_classes, table.most_at_once)
        slots = table.states(table.initial_jobs[None])[0] if episode else table.initial()
        return Chain(slots, rng, tickets if policy.by_age else None)
    if policy.decisions == "redrawn" and policy.interrupts(network):
        raise InputError(
            "--decisions redrawn shares a server among jobs, which only a Markov spec allows, with "
            "no figures per job and no --horizon; give --decisions held or greedy"
        )
    clocks = new_clocks(dynamics_of(network), timing_of(network), rng)
    is_timed = episode or horizon < math.inf
    opening = (
        at_time_0(network) if is_timed else for_the_long_run(network, int(clocks.status["seed"][0]))
    )
    return Chain(opening.slots.copy(), rng, None, clocks, float(horizon), opening)


class Simulation:
    """It advances the chain in place. Only the clock simulator writes to a record."""

    def __init__(
        self, network: Network, policy: Policy, chain: Chain, record: Record | None = None
    ) -> None:
        self._policy, self.chain, self._no_trace = policy, chain, new_trace(network, 0)
        self._network, model = network, dynamics_of(network)
        tickets = _first_tickets(network, chain.clocks) if chain.clocks else chain.tickets
        self.state = new_state(
            model, chain.slots, tickets, chain.clocks and _ages(network, chain.clocks)
        )
        if chain.clocks is None:
            self._markov = new_simulator(network, policy, _tick_rates(network, policy))
            self.control = self._markov.control
        else:
            self._clocked = _clock_simulator(network, policy, chain, record)
            self.control = self._clocked.decider.control

    def run(self, tallies: Tallies, stop: StoppingRule, trace: Trace | None = None) -> None:
        """A trace needs a row for each step."""
        trace, before = trace or self._no_trace, tallies.counts[STEPS]
        with self._seeded():
            rest = trace
            while not self._run(tallies, stop, rest):
                if not self._ended_stuck():
                    self._make_room()
                rest = trace._replace(slots=trace.slots[int(tallies.counts[STEPS] - before) :])
        if not self._ended_stuck() and self.chain.horizon == math.inf:
            self._look_for_deadlock()

    def _ended_stuck(self) -> bool:
        """The slots are still those at the end of such a replication."""
        if self.chain.clocks is None or not self.chain.clocks.status["is_stuck"][0]:
            return False
        self.chain.clocks.status["is_stuck"] = False
        self._look_for_deadlock()
        return True

    def _look_for_deadlock(self) -> None:
        self.chain.deadlock = self.chain.deadlock or deadlock_in(self._network, self.state.slots)

    def _run(self, tallies: Tallies, stop: StoppingRule, trace: Trace) -> bool:
        if self.chain.clocks is None:
            ended = run(self._markov, self.state, self.chain.rng, tallies, stop, trace)
            return ended or len(trace.slots) > 0
        return run_clocks(self._clocked, self.state, self.chain.rng, tallies, stop, trace)

    def _make_room(self) -> None:
        chain = self.chain
        if chain.clocks is None:
            chain.tickets = self.state.tickets._replace(rings=np.tile(self.state.tickets.rings, 2))
            self.state = self.state._replace(tickets=chain.tickets)
        else:
            chain.clocks = doubled(chain.clocks)
            world = self._clocked.world._replace(clocks=chain.clocks)
            self._clocked = self._clocked._replace(world=world)
            self.state = self.state._replace(
                ages=self.state.ages._replace(jobs=chain.clocks.queues.jobs)
            )

    def _seeded(self) -> AbstractContextManager[None]:
        """Within this, any draws that the scorer makes itself follow from the chain's stream."""
        if self._policy.own_draws is None:
            return nullcontext()
        self.chain.rng[-1] += 1  # or else a chain that draws nothing itself would repeat them
        seed = np.random.SeedSequence(self.chain.rng.tolist()).generate_state(1)[0]
        return self._policy.own_draws(int(seed))


def _clock_simulator(
    network: Network, policy: Policy, chain: Chain, record: Record | None
) -> ClockSimulator:
    assert chain.clocks is not None and chain.opening is not None
    watched, control = policy.watched(network), policy.control(network)
    by_dependents = policy.interrupts(network) or (network.idling and watched is not None)
    dependents = dependents_of(network, watched) if by_dependents else starters_of(network)
    shortlist = new_shortlist(network, policy.is_local(network))
    scores, workloads = control.allocator.scores, None
    if is_wide(dynamics_of(network)):
        workloads = new_workloads(network, policy.bulks(network)) if policy.bulks else None
        skips = np.zeros(network.n_activities, np.int64)
        scores = scores._replace(skips=skips, work=workloads and workloads.work)
    control = control._replace(
        allocator=control.allocator._replace(shortlist=shortlist, scores=scores)
    )
    in_turns = policy.by_age and bool(analysis_of(network).servers.max() > 1)
    decider = Decider(control, in_turns, np.zeros(network.n_stations), not by_dependents)
    record = record or new_record(network, False)
    world = new_world(
        dynamics_of(network),
        timing_of(network),
        chain.clocks,
        record,
        policy.queue_order or in_arrival_order(),
        dependents,
        workloads,
    )
    return ClockSimulator(dynamics_of(network), decider, world, chain.horizon, chain.opening)


def _ages(network: Network, clocks: Clocks) -> Ages:
    waiting, queues = table_of(network).waiting, clocks.queues
    return Ages(queues.oldest[waiting.start : waiting.stop], queues.jobs, clocks.status["now"])


def _first_tickets(network: Network, clocks: Clocks) -> Tickets:
    """For a rule that goes by age: rings of one place, with each class's first waiting job."""
    waiting = table_of(network).waiting
    rings = clocks.queues.first_tickets[waiting.start : waiting.stop].reshape(-1, 1)
    return new_tickets(network.n_classes)._replace(rings=rings)


def _tick_rates(network: Network, policy: Policy) -> Floats | None:
    """Draws that cannot be replaced by shared effort are redrawn at the ticks of a clock.

    Its rate must not depend on the draw. So every job counts as waiting, and every server as doing
    whatever brings the most events. Where servers are unlimited, each job counts as served too.
    """
    table = table_of(network)
    shares = policy.decisions == "redrawn" and policy.interrupts(network)
    analysis = analysis_of(network)
    if not shares or not (network.flexible or analysis.servers.max() > 1):
        return None
    rates = table.slot_rates()
    most = rates[table.free]
    np.maximum.at(most, network.activity_station, rates[table.busy])
    rates[table.servers] += most * ~analysis.unlimited
    unlimited = rates[table.busy] * analysis.unlimited[network.activity_station]
    rates[table.jobs] += rates[table.waiting] + np.bincount(network.activity_class, unlimited)
    rates[table.revocable] = 0.0
    return rates
