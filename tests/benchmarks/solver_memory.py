"""How much more memory a process holds after solving the N-model: python solver_memory.py [N]"""

import sys

import psutil

import qnet
from qnet.shipped_files import SPECS

LIMIT_MB = 300


def held_mb():
    return psutil.Process().memory_info().rss / 1e6


solve = qnet.solve  # imports its libraries, which is no part of a solve
before, worst = held_mb(), 0.0
print(f"before: {before:.0f} MB")
for count in range(1, 1 + int(sys.argv[1] if sys.argv[1:] else 10)):
    cost = solve(SPECS / "nmodel.yaml").average_cost
    worst = max(worst, more := held_mb() - before)
    print(f"after {count}: {more:.0f} MB more; cost {cost:.3f}", flush=True)
sys.exit(worst >= LIMIT_MB)
