"""How often the range of a fitted spec's cost holds the true one, over logs of one M/M/3 queue.

python tests/benchmarks/ranges.py [LOGS]
"""

import math
import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np

import qnet

sys.path.insert(0, str(Path(__file__).parents[1]))
from event_logs import simulated_log
from what_if_cases import mean_jobs

ROWS, MINUTES = 3000, 4


def cost_and_range(load, seed):
    """A fit that is overloaded has no cost, and counts as a miss."""
    job = {"arrival_rate": 3 * load / MINUTES, "mean_service_time": {"desk": MINUTES}}
    log = simulated_log(
        {"stations": {"desk": {"servers": 3}}, "classes": {"call": job}}, ROWS, seed
    )
    if (spec := qnet.fit(log, check=False).spec) is None:
        return math.inf, math.inf, math.inf
    result = qnet.baseline("fcfs", spec, precision=0.03, seed=seed, workers=1)
    low, high = result.average_cost_range
    return result.average_cost, low, high or math.inf


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 100)
    with Pool() as processes:
        for load in 0.7, 0.9:
            found = processes.starmap(cost_and_range, [(load, seed) for seed in seeds], 1)
            (costs, lows, highs), truth = np.transpose(found), mean_jobs(3, 3 * load)
            spread = np.ptp(np.quantile(costs, [0.025, 0.975]))
            print(
                f"load {load}: {np.sum((lows <= truth) & (truth <= highs))} of {len(seeds)} hold "
                f"{truth:.4g}; {np.isinf(highs).sum()} have no upper end; the median width is "
                f"{np.median(highs - lows) / spread:.2f} times the costs' own spread",
                flush=True,
            )
