"""The sparse solver against the box sweep, and on specs that are too large for a box."""

import numpy as np
import pytest
from random_networks import for_sparse_solver, network_of, random_network

from qnet.errors import NotConvergedError, UnstableError
from qnet.exact.box.size import box_size
from qnet.exact.evaluate import exact_cost
from qnet.exact.solve import solve
from qnet.exact.sparse.row_index import ABSENT, RowIndex, lexicographic_order
from qnet.exact.sparse.size import sparse_size
from qnet.model.features import table_of
from qnet.policies import rules
from qnet.policies.lookup import Lookup, SparseLookup
from qnet.policies.query import Oracle


@pytest.mark.parametrize("seed", range(300, 320))
def test_the_two_solvers_agree(seed):
    network = random_network(seed, classes=2 + (seed % 5 == 0), load=0.4 if seed % 5 == 0 else 0.6)
    box, sparse = (solve(each, threads=1) for each in (network, for_sparse_solver(network)))
    assert (type(box.policy.scorer), type(sparse.policy.scorer)) == (Lookup, SparseLookup)
    slack = box.truncation_error + sparse.truncation_error
    assert max(box.lower, sparse.lower) <= min(box.upper, sparse.upper) + slack
    assert slack <= 1.5e-3 * box.average_cost
    crossed = exact_cost(network, sparse.policy), exact_cost(for_sparse_solver(network), box.policy)
    assert [each.average_cost for each in crossed] == pytest.approx([box.upper] * 2, rel=1.5e-3)


@pytest.mark.parametrize("seed", range(320, 340))
def test_a_policy_has_the_same_means_on_either_state_space(seed):
    network = random_network(seed, room=4, load=0.9)
    policy = rules.maxpressure(network)
    box, sparse = (
        exact_cost(n, policy, tolerance=1e-7) for n in (network, for_sparse_solver(network))
    )
    assert sparse.totals.rows == pytest.approx(box.totals.rows, rel=1e-6, abs=1e-9)
    assert sparse.states <= box.states


@pytest.mark.parametrize("preemptive", [True, False])
def test_the_two_policies_act_alike_within_the_caps_and_beyond(preemptive):
    keys = {"holding_costs": [3, 1], "servers": [2], "quadratic": True, "preemptive": preemptive}
    network = network_of([0.7, 0.6], [[1, 1.3]], **keys)
    jobs = np.indices((40, 40)).reshape(2, -1).T + 1
    states = table_of(network).states(jobs, np.tile([not preemptive, 0], (len(jobs), 1)))
    box, sparse = (
        Oracle(network, solve(each, truncate=8, tolerance=1e-8).policy)
        for each in (network, for_sparse_solver(network))
    )
    assert (sparse.decide(states).slots == box.decide(states).slots).all()
    assert (sparse.hands_over(states) == (jobs > 32).any(axis=1)).all()


def test_an_unstable_policy_and_a_deadline_are_reported():
    network = for_sparse_solver(network_of([1.235, 0.38], [[1, 0], [0.5, 1]], holding_costs=[3, 1]))
    with pytest.raises(UnstableError, match='class "c2"'):
        exact_cost(network, rules.cmu(network))
    with pytest.raises(NotConvergedError, match="--minutes"):
        solve(network, truncate=400, minutes=1e-4)


def test_a_spec_that_is_too_large_for_a_box():
    """No job waits in an Erlang loss system, so a class's jobs follow from its busy servers."""
    offered = np.array([0.5, 0.7, 0.9, 1.1, 1.3, 1.5, 1.7])
    keys = {"servers": [3] * 7, "capacities": [3] * 7, "preemptive": False}
    network = network_of(offered, np.eye(7), **keys)
    assert box_size(network, np.full(7, 3)).obstacle(60)
    weights = offered[:, None] ** np.arange(4) / [1, 1, 2, 6]
    expected = (weights @ np.arange(4) / weights.sum(axis=1)).sum()
    solution = solve(network, threads=1)
    assert solution.average_cost == pytest.approx(expected, rel=1e-4)
    assert solution.states == 4**7 + 7 * 3 * 4**6  # at rest, or with one job just come


@pytest.mark.parametrize("seed", range(340, 352))
def test_the_formula_gives_the_order_of_the_number_of_states(seed):
    network = random_network(seed, classes=4, stations=3, servers=3, room=4, preemptive=False)
    found = solve(for_sparse_solver(network), tolerance=0.5).states
    assert 1 / 3 < sparse_size(network, network.capacities.astype(int)).states / found < 4


def test_the_index_tells_rows_apart_as_it_grows_and_sorts_them():
    rows = np.random.default_rng(0).choice([0, 1, 2**30], (20_000, 9)).astype(np.int32)
    index = RowIndex(9)
    numbers = np.concatenate([index.add(part) for part in np.split(rows, 40)])
    assert (index.rows[numbers] == rows).all() and (index.find(rows + 3) == ABSENT).all()
    index.renumber(lexicographic_order(index.rows))
    distinct, places = np.unique(rows, axis=0, return_inverse=True)
    assert (index.rows == distinct).all() and (index.find(rows) == places.ravel()).all()
