"""`qnet staff` on two or three pools, against measuring every staffing that costs less.

python tests/benchmarks/staffing_pools.py [SYSTEMS]
"""

import itertools
import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np

import qnet

sys.path.insert(0, str(Path(__file__).parents[1]))
from staffing_cases import random_pools


def reaches(spec, servers):
    """Short runs rule out most."""
    stations = {name: {"servers": n} for name, n in zip(spec["stations"], servers, strict=True)}
    for events in 30_000, 4_000_000:
        try:
            options = {"events": events, "warm_up": events // 50, "seed": 99, "workers": 1}
            margin = qnet.baseline("fcfs", spec | {"stations": stations}, **options).target_margin
        except (qnet.OverloadedError, qnet.UnstableError):
            return False
        if margin.value + 2 * margin.half_width < 0:
            return False
    return margin.value >= 0


def verdict(seed):
    spec = random_pools(seed)
    prices = np.array([own["server_cost"] for own in spec["stations"].values()])
    result = qnet.staff(spec, list(spec["stations"]), rule="fcfs", seed=seed, workers=1)
    every = itertools.product(range(1, int(result.server_cost) + 1), repeat=len(prices))
    cheaper = [own for own in every if prices @ own < result.server_cost - 1e-9]
    better = [own for own in cheaper if reaches(spec, own)]
    words = (
        ", ".join(f"{n} at {s}" for n, s in zip(own, result.servers, strict=True)) for own in better
    )
    is_named = all(any(own in text for text in result.warnings) for own in words)
    outcome = "the least" if not better else "borderline, and named" if is_named else "WRONG"
    print(
        seed, result.servers, f"{result.seconds:.0f} s", len(cheaper), "cheaper:", outcome, better
    )
    return outcome if result.reached else "WRONG"


if __name__ == "__main__":
    with Pool() as processes:
        outcomes = processes.map(verdict, range(int(sys.argv[1]) if sys.argv[1:] else 20), 1)
    print({each: outcomes.count(each) for each in set(outcomes)})
    sys.exit("WRONG" in outcomes)
