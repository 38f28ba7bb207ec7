"""How often a what-if's intervals hold the true differences, by Erlang C and by Jackson.

python tests/benchmarks/differences.py [SEEDS]
"""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np

import qnet

sys.path.insert(0, str(Path(__file__).parents[1]))
from what_if_cases import SYSTEMS, errors_in


def errors(name, seed):
    return list(errors_in(name, qnet.what_if(SYSTEMS[name], seed=seed, workers=1)))


if __name__ == "__main__":
    seeds, every = range(int(sys.argv[1]) if sys.argv[1:] else 200), []
    with Pool() as processes:
        for name in SYSTEMS:
            own = np.abs(processes.starmap(errors, [(name, seed) for seed in seeds])) <= 1
            print(name, "by scenario, the cost and the wait:", own.mean(axis=0).round(3).tolist())
            every.append(own.reshape(-1, 2))
    covered = np.concatenate(every)
    costs, waits = covered.mean(axis=0)
    print(f"of {len(covered)}: the cost {costs:.1%}, the wait {waits:.1%}")
