"""One truncated criss-cross network through qnet, mdpsolver and pymdptoolbox, to one tolerance.

    pip install --no-deps --target FOLDER mdpsolver pymdptoolbox
    PYTHONPATH=FOLDER python tests/benchmarks/exact_peers.py [--cap N] [--threads N]

Each solver runs in a process of its own, at the same uniformization rate and to the same span. The
peers' clocks leave out building their matrices. The row "qnet" is the same job as theirs: values,
bounds and a policy. "qnet solve" also finds that policy's stationary law. Neither includes
compilation. Memory is the rise in the process's peak, the model included.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from qnet.exact.box.size import sweep_rate
from qnet.exact.box.solver import box_optimum
from qnet.exact.box.states import box_of
from qnet.exact.box.sweeper import BoxSweeper
from qnet.exact.budget import Budget, Effort
from qnet.exact.finite import FiniteModel
from qnet.exact.solve import solve
from qnet.spec.reader import read_spec

SPEC = Path(__file__).parents[2] / "specs" / "crisscross_BH.yaml"
TOLERANCE = 1e-3


def truncated_network(cap):
    return replace(read_spec(SPEC).network, capacities=np.full(3, cap))


def box(network):
    return box_of(FiniteModel(network, network.capacities.astype(int)))


def matrices(network):
    """A transition matrix for each of station 1's priorities, and the cost of each state."""
    cap, rate = int(network.capacities[0]), sweep_rate(network, network.capacities)
    jobs = np.indices((cap + 1,) * 3).reshape(3, -1).T
    states, (one, two, three) = np.arange(len(jobs)), np.eye(3, dtype=int)
    has, service = jobs > 0, network.service_rates.max(axis=0)
    transitions = []
    for serves_first in (has[:, 0], has[:, 0] & ~has[:, 2]):
        events = [
            (np.full(len(jobs), network.arrival_rates[0]), one),
            (np.full(len(jobs), network.arrival_rates[2]), three),
            (service[0] * serves_first, two - one),
            (service[1] * has[:, 1], -two),
            (service[2] * (has[:, 2] & ~serves_first), -three),
        ]
        events.append((rate - sum(rates for rates, _ in events), 0 * one))
        matrix = sparse.csr_matrix((len(jobs), len(jobs)))
        for rates, move in events:
            targets = np.ravel_multi_index((jobs + move).T, (cap + 1,) * 3, mode="clip")
            matrix += sparse.csr_matrix((rates / rate, (states, targets)), shape=matrix.shape)
        transitions.append(matrix)
    return transitions, jobs @ network.holding_costs


def with_qnet(network, span, threads):
    budget = Budget(Effort(TOLERANCE, threads))
    optimum = box_optimum(box(network), budget)
    return budget.seconds, (optimum.lower + optimum.upper) / 2


def with_qnet_solve(network, span, threads):
    solution = solve(network, tolerance=TOLERANCE, threads=threads)
    return solution.seconds, solution.average_cost


def with_mdpsolver(network, span, threads):
    import mdpsolver

    transitions, costs = matrices(network)
    rows = [matrix.tolil() for matrix in transitions]
    model = mdpsolver.model()
    model.mdp(
        rewards=[[-cost, -cost] for cost in costs.tolist()],
        tranMatProbs=[list(pair) for pair in zip(*(row.data for row in rows), strict=True)],
        tranMatColumns=[list(pair) for pair in zip(*(row.rows for row in rows), strict=True)],
    )
    started = time.perf_counter()
    model.solve(criterion="average", tolerance=span, parallel=threads > 1, makeFinalCheck=False)
    seconds = time.perf_counter() - started
    values = np.array(model.getValueVector())
    residuals = costs + values - np.max([matrix @ values for matrix in transitions], axis=0)
    return seconds, (residuals.min() + residuals.max()) / 2


def with_pymdptoolbox(network, span, threads):
    from mdptoolbox import mdp, util

    util.check = lambda *_: None  # its check of the input makes the matrices dense
    transitions, costs = matrices(network)
    rewards = -np.column_stack([costs, costs])
    solver = mdp.RelativeValueIteration(transitions, rewards, epsilon=span, max_iter=10**7)
    started = time.perf_counter()
    solver.run()
    return time.perf_counter() - started, -solver.average_reward - span / 2


SOLVERS = {
    "qnet": with_qnet,
    "qnet solve": with_qnet_solve,
    "mdpsolver": with_mdpsolver,
    "pymdptoolbox": with_pymdptoolbox,
}


def peak_bytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def run_here(options):
    if options.solver.startswith("qnet"):
        solve(truncated_network(12), threads=1)  # loads the kernels
    before, network = peak_bytes(), truncated_network(options.cap)
    seconds, cost = SOLVERS[options.solver](network, options.span, options.threads)
    print(json.dumps({"seconds": seconds, "cost": cost, "bytes": peak_bytes() - before}))


def run_apart(solver, cap, span, threads):
    arguments = [f"--solver={solver}", f"--cap={cap}", f"--span={span}", f"--threads={threads}"]
    environment = {**os.environ, "OMP_NUM_THREADS": str(threads)}
    output = subprocess.check_output([sys.executable, __file__, *arguments], env=environment)
    return json.loads(output.splitlines()[-1])


def sweep_nanoseconds(cap, threads):
    """The time of one Bellman backup, per state."""
    space = box(truncated_network(cap))
    sweeps = max(10, 2 * 10**8 // space.size)
    with ThreadPoolExecutor(threads) as pool:
        sweeper = BoxSweeper(space, None, pool, threads)
        sweeper.sweep(2)
        started = time.perf_counter()
        sweeper.sweep(sweeps)
    return (time.perf_counter() - started) / sweeps / space.size * 1e9


def compare(cap, threads):
    run_apart("qnet", 12, 0, 1)  # compiles, so that no measured process has to
    ours = run_apart("qnet", cap, 0, threads)
    span = TOLERANCE / 2 * ours["cost"]
    print(f"{SPEC.name}, {(cap + 1) ** 3:,} states, span {span:.4f}, {threads} threads\n")
    print(f"{'':14}{'cost':>9}{'seconds':>10}{'ratio':>8}{'MB':>8}{'ratio':>8}")
    for solver in SOLVERS:
        run = ours if solver == "qnet" else run_apart(solver, cap, span, threads)
        slower, larger = run["seconds"] / ours["seconds"], run["bytes"] / max(ours["bytes"], 1)
        print(
            f"{solver:14}{run['cost']:9.4f}{run['seconds']:10.2f}{slower:8.1f}"
            f"{run['bytes'] / 1e6:8.0f}{larger:8.1f}",
            flush=True,
        )
        assert abs(run["cost"] - ours["cost"]) <= 2 * span, "the solvers disagree"
    tenfold = round((cap + 1) * 10 ** (1 / 3)) - 1
    runs = {cap: ours, tenfold: run_apart("qnet", tenfold, 0, threads)}
    print(
        f"\nqnet, per state\n{'states':>12}{'ns a sweep':>12}{'us a solve':>12}{'peak bytes':>12}"
    )
    for size, run in runs.items():
        states = (size + 1) ** 3
        print(
            f"{states:12,}{sweep_nanoseconds(size, threads):12.1f}"
            f"{run['seconds'] / states * 1e6:12.1f}{run['bytes'] / states:12.0f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cap", type=int, default=44, help="the most jobs of each class")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--solver", choices=SOLVERS, help=argparse.SUPPRESS)
    parser.add_argument("--span", type=float, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.solver:
        run_here(options)
    else:
        compare(options.cap, options.threads)
