from random_networks import network_of

from qnet.compiled.random import Purpose, stream
from qnet.model.state import new_state
from qnet.policies import rules
from qnet.simulate.chain import new_chain
from qnet.simulate.markov import StoppingRule, Trace, new_simulator, new_trace, run
from qnet.simulate.totals import STEPS, no_totals


def test_a_rule_that_goes_by_age_stops_at_the_end_of_its_trace():
    network = network_of([0.2], [[1.0]])
    policy, room = rules.fcfs(network), new_trace(network, 200).slots
    chain = new_chain(network, policy, stream(0, Purpose.MEASURING))
    simulator, tallies = new_simulator(network, policy), no_totals(network).tallies
    state = new_state(simulator.model, chain.slots, chain.tickets)
    assert not run(
        simulator, state, chain.rng, tallies, StoppingRule(STEPS, 100.0), Trace(room[:10])
    )
    assert tallies.counts[STEPS] == 10 and not room[10:].any()
