"""A chain of events, which can be sent to any worker and advanced there."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.compiled.random import Stream
from qnet.errors import NotConvergedError
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.state import Tickets, new_state, new_tickets
from qnet.model.table import PRESENT
from qnet.policies.policy import Policy
from qnet.simulate.markov import StoppingRule, new_simulator, new_trace, run
from qnet.simulate.totals import CYCLES, EVENTS, STEPS, Tallies, Totals, no_totals

_LONGEST_CYCLE = 5_000_000


@dataclass
class Chain:
    slots: Floats
    rng: Stream
    tickets: Tickets | None
    events: int = 0


def new_chain(network: Network, policy: Policy, rng: Stream) -> Chain:
    tickets = new_tickets(network.n_classes) if policy.by_age else None
    return Chain(table_of(network).initial(), rng, tickets)


def advance(
    network: Network,
    policy: Policy,
    chain: Chain,
    lengths: Ints,
    counter: int = EVENTS,
    whole_cycles: bool = False,
) -> tuple[Chain, Floats]:
    """Run stretches of so many events or arrivals. Returns a row of totals for each.

    With `whole_cycles`, each goes on until the network is as it began.
    """
    simulator = new_simulator(network, policy, _tick_rates(network, policy))
    state, trace = new_state(simulator.model, chain.slots, chain.tickets), new_trace(network, 0)
    rows, telling = no_totals(network, len(lengths)).rows, [PRESENT, *table_of(network).added]

    def run_until(tallies: Tallies, stop: StoppingRule) -> None:
        nonlocal state
        with seeded(policy, chain):
            while not run(simulator, state, chain.rng, tallies, stop, trace):
                chain.tickets = state.tickets._replace(rings=np.tile(state.tickets.rings, 2))
                state = state._replace(tickets=chain.tickets)

    def is_initial() -> bool:
        return np.array_equal(chain.slots[telling], simulator.model.initial[telling])

    for row, length in zip(rows, lengths, strict=True):
        tallies = Totals(network, row).tallies
        run_until(tallies, StoppingRule(counter, float(length), math.inf))
        if whole_cycles and not is_initial():
            run_until(tallies, StoppingRule(CYCLES, row[CYCLES] + 1, row[STEPS] + _LONGEST_CYCLE))
            if not is_initial():
                raise NotConvergedError(
                    f"the network did not empty in {_LONGEST_CYCLE:,} steps; "
                    "use --method batch-means"
                )
        chain.events += int(row[EVENTS])
    return chain, rows


def seeded(policy: Policy, chain: Chain) -> AbstractContextManager[None]:
    """Within this, any draws that the scorer makes itself follow from the chain's stream."""
    if policy.own_draws is None:
        return nullcontext()
    return policy.own_draws(int(np.random.SeedSequence(chain.rng.tolist()).generate_state(1)[0]))


def _tick_rates(network: Network, policy: Policy) -> Floats | None:
    """Draws that cannot be replaced by shared effort are redrawn at the ticks of a clock.

    Its rate must not depend on the draw. So every job counts as waiting, and every server as doing
    whatever brings the most events.
    """
    table = table_of(network)
    shares = policy.decisions == "redrawn" and policy.interrupts(network)
    if not shares or not (network.flexible or network.servers.max() > 1):
        return None
    rates = table.slot_rates()
    most = rates[table.free]
    np.maximum.at(most, network.activity_station, rates[table.busy])
    rates[table.servers] += most
    rates[table.jobs] += rates[table.waiting]
    rates[table.revocable] = 0.0
    return rates
