import numpy as np
from random_networks import network_of

from qnet.compiled.random import Purpose, stream
from qnet.model.dynamics import dynamics_of
from qnet.policies import rules
from qnet.simulate import chain


def test_a_rule_that_goes_by_age_stops_at_the_end_of_its_trace():
    network = network_of([0.2], [[1.0]])
    policy, room = rules.fcfs(network), chain.new_trace(network, 200)
    start = chain.new_chain(network, policy, stream(0, Purpose.MEASURING))
    totals = chain.as_totals(network, np.zeros(chain.totals_width(network)))
    trace, stint = chain.Trace(*(part[:10] for part in room)), chain.Stint(chain.STEPS, 100.0)
    parts = dynamics_of(network), policy.control(network), start.state, start.rng
    assert not chain.run(*parts, totals, stint, trace)
    assert totals.counts[chain.STEPS] == 10 and not room.jobs[10:].any()
