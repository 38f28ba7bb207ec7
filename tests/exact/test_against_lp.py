"""Both solvers against a linear program that lists every state and every allocation."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from random_networks import for_sparse_solver, network_of, random_network
from scipy import sparse
from scipy.optimize import linprog

from qnet.exact import occupancy, optimise
from qnet.exact.evaluate import exact_cost
from qnet.exact.pricing import Pricing
from qnet.exact.solve import solve
from qnet.model.network import UNLIMITED


def activities(network):
    return [tuple(pair) for pair in np.argwhere(network.service_rates).tolist()]


def rests_and_waits(network, jobs, allocation):
    resting, waiting = network.servers.tolist(), list(jobs)
    for (s, j), servers in zip(activities(network), allocation, strict=True):
        resting[s] -= servers
        waiting[j] -= servers
    return resting, waiting


def feasible(network, jobs):
    ranges = [range(min(network.servers[s], jobs[j]) + 1) for s, j in activities(network)]
    for allocation in itertools.product(*ranges):
        resting, waiting = rests_and_waits(network, jobs, allocation)
        if min(resting) >= 0 and min(waiting) >= 0:
            idle = [s for s, j in activities(network) if resting[s] and waiting[j]]
            yield allocation, all(network.idling and not network.unlimited[s] for s in idle)


def changed(counts, place, by):
    return (*counts[:place], counts[place] + by, *counts[place + 1 :])


def events(network, jobs, allocation):
    """Tuples of rate, lump cost, jobs after and busy servers after."""

    def join(jobs, k):
        full = jobs[k] == network.capacities[k]
        return (network.rejection_costs[k], jobs) if full else (0.0, changed(jobs, k, 1))

    for j, waiting in enumerate(rests_and_waits(network, jobs, allocation)[1]):
        yield network.arrival_rates[j], *join(jobs, j), allocation
        rate = waiting * network.abandonment_rates[j]
        yield rate, network.abandonment_costs[j], changed(jobs, j, -1), allocation
    for a, (s, j) in enumerate(activities(network)):
        rate = allocation[a] * network.service_rates[s, j]
        left, busy = changed(jobs, j, -1), changed(allocation, a, -1)
        yield rate * (1 - network.routing[j].sum()), 0.0, left, busy
        for k, probability in enumerate(network.routing[j]):
            yield rate * probability, *join(left, k), busy


def lp_optimum(network):
    """The greatest g with g <= cost + drift of h, in every state and under every action."""
    column, entries, costs = {"gain": 0}, [], []

    def variable(jobs, busy):
        return column.setdefault(jobs if network.preemptive else (jobs, busy), len(column))

    for jobs in itertools.product(*(range(int(cap) + 1) for cap in network.capacities)):
        options = list(feasible(network, jobs))
        befores = [()] if network.preemptive else [busy for busy, _ in options]
        for before, (allocation, allowed) in itertools.product(befores, options):
            if not allowed or any(map(int.__lt__, allocation, before)):
                continue
            row = len(costs)
            costs.append(network.holding_costs @ np.array(jobs) ** (1 + network.quadratic))
            costs[row] += network.waiting_costs @ rests_and_waits(network, jobs, allocation)[1]
            entries.append((row, 0, 1.0))
            for rate, lump, *after in events(network, jobs, allocation):
                if rate > 1e-12:
                    costs[row] += rate * lump
                    entries += [(row, variable(jobs, before), rate), (row, variable(*after), -rate)]
    rows, columns, values = zip(*entries, strict=True)
    matrix = sparse.csr_array((values, (rows, columns)))
    bounds = [(None, None), (0, 0)] + [(None, None)] * (len(column) - 2)
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    objective = -np.eye(1, len(column))[0]
    result = linprog(objective, A_ub=matrix, b_ub=costs, bounds=bounds, options=options)
    assert result.success
    return -result.fun


def assert_solved(network, expected, **options):
    solution = solve(network, tolerance=1e-6, threads=1, minutes=1, **options)
    assert solution.lower - 1e-7 * expected <= expected <= solution.upper + 1e-7 * expected
    assert solution.average_cost == pytest.approx(expected, rel=1e-6)
    return solution


@pytest.fixture(params=["sweeps", "factors"])
def method(request, monkeypatch):
    """Small networks would otherwise never reach one of the two methods."""
    seconds = math.inf if request.param == "sweeps" else 0.0
    for module in (optimise, occupancy):
        monkeypatch.setattr(module, "factorising_seconds", lambda *_: seconds)


@pytest.mark.parametrize("seed", range(40))
def test_finite_networks_with_every_feature(seed, method):
    plain = random_network(seed, room=3, load=0.5 + seed % 4 / 3)
    expected = lp_optimum(plain)
    for network in plain, for_sparse_solver(plain):
        solution = assert_solved(network, expected)
        assert (solution.truncation_error, solution.boundary_probability) == (0, 0)
        followed = exact_cost(network, solution.policy, tolerance=1e-6)
        assert followed.average_cost == pytest.approx(expected, rel=2e-6)
        assert followed.fallback_share == 0


@pytest.mark.parametrize("seed", range(300, 316))
def test_waiting_costs_and_an_unlimited_station(seed):
    """Later classes are dear, so that resting would pay even where it is not allowed."""
    network = random_network(seed, stations=3, room=2, preemptive=seed % 2 > 0, idling=seed % 4 > 1)
    network = replace(
        network,
        servers=np.append(UNLIMITED if seed % 8 > 1 else 1, network.servers[1:]),
        holding_costs=8.0 ** np.arange(network.n_classes) - 1,
        waiting_costs=np.arange(network.n_classes, 0, -1),
        target_waits=np.ones(network.n_classes),
    )
    solution = assert_solved(network, expected := lp_optimum(network))
    assert solution.stand_in is None
    assert_solved(for_sparse_solver(network), expected)
    followed = exact_cost(network, solution.policy, tolerance=1e-6)
    assert followed.average_cost == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("seed", range(100, 130))
def test_pools_that_compete_for_jobs_and_may_not_idle(seed):
    """Dear later classes make service harmful, so that not idling is a real constraint."""
    network = random_network(seed, stations=3, room=3, preemptive=True, idling=False)
    network = replace(network, holding_costs=8.0 ** np.arange(network.n_classes))
    assert_solved(network, expected := lp_optimum(network))
    assert_solved(for_sparse_solver(network), expected)


@pytest.mark.parametrize("seed", range(200, 215))
def test_a_truncated_network_is_one_with_priced_capacities(seed):
    network = random_network(seed, load=0.8)
    caps = np.minimum(network.capacities, 3)
    prices = Pricing(network).prices(caps.astype(int))
    fees = np.where(caps < network.capacities, prices, network.rejection_costs)
    expected = lp_optimum(replace(network, capacities=caps, rejection_costs=fees))
    assert_solved(network, expected, truncate=3)
    assert_solved(for_sparse_solver(network), expected, truncate=3)


def test_the_fastest_server_need_not_get_the_job():
    network = network_of([1, 1], [[3, 2.9], [2, 0.1]], capacities=[1, 1], rejection_costs=[9, 9])
    table = assert_solved(network, lp_optimum(network)).policy.scorer
    assert table.allocations[-1].tolist() == [0, 1, 1, 0]
