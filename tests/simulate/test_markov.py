import numpy as np
from random_networks import network_of

from qnet.compiled.random import Purpose, stream
from qnet.model.dynamics import dynamics_of
from qnet.policies import rules
from qnet.simulate import markov


def test_a_rule_that_goes_by_age_stops_at_the_end_of_its_trace():
    network = network_of([0.2], [[1.0]])
    policy, room = rules.fcfs(network), markov.new_trace(network, 200)
    start = markov.new_chain(network, policy, stream(0, Purpose.MEASURING))
    totals = markov.as_totals(network, np.zeros(markov.totals_width(network)))
    trace, stop = (
        markov.Trace(*(part[:10] for part in room)),
        markov.StoppingRule(markov.STEPS, 100.0),
    )
    parts = dynamics_of(network), policy.control(network), start.state, start.rng
    assert not markov.run(*parts, totals, stop, trace)
    assert totals.counts[markov.STEPS] == 10 and not room.jobs[10:].any()
