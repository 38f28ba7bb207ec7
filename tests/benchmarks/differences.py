"""How often a what-if's intervals hold the true differences, by Erlang C and by Jackson.

python tests/benchmarks/differences.py pool|jackson SEEDS [PRECISION]
"""

import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np

import qnet

sys.path.insert(0, str(Path(__file__).parents[1]))
from what_if_cases import SYSTEMS, errors_in


def errors(name, seed, precision):
    result = qnet.what_if(SYSTEMS[name], seed=seed, precision=precision, workers=1)
    return list(errors_in(name, result))


if __name__ == "__main__":
    name, seeds, precision = sys.argv[1], int(sys.argv[2]), [*map(float, sys.argv[3:]), None][0]
    with Pool() as processes:
        found = processes.starmap(errors, [(name, seed, precision) for seed in range(seeds)], 1)
    covered = (np.abs(found) <= 1).reshape(-1, 2)
    print("of {}: the cost {:.1%}, the wait {:.1%}".format(len(covered), *covered.mean(axis=0)))
