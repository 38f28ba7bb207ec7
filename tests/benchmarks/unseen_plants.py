"""Default training on seeded random plants, against the optimum.

Tune on seeds up to 1000 only. A plant is skipped if it is refused, has nothing to decide, or has no
quick optimum. That is decided before any training. A gap is a share of the sum of the absolute
values of the optimal cost's parts.
"""

import itertools
import math
import statistics
import sys
from pathlib import Path

from ledger import Ledger, markdown, written

import qnet
from qnet.exact.solve import estimated_seconds

sys.path.append(str(Path(__file__).parents[1]))
from plant_cases import random_plant  # noqa: E402

FIRST_SEED = 1001


def optimum(ledger, job, system):
    qnet.solve(system, name=ledger.folder / job, minutes=0.5, workers=ledger.workers)
    best = qnet.evaluate(ledger.folder / job, method="exact", workers=ledger.workers)
    return {"cost": best.average_cost, "half_width": 0, "size": best.cost_to_compare.size}


def plants(ledger, first):
    for seed in itertools.count(first):
        try:
            network = (system := qnet.load(random_plant(seed))).network
        except qnet.InputError:
            continue
        has_choice = network.idling or network.n_activities > len(set(network.contests))
        if has_choice and estimated_seconds(network) < 15:
            ledger.do(f"{seed}-optimum", optimum, ledger, f"{seed}-optimum", system)
            if "failure" not in (ledger[f"{seed}-optimum"] or {}):
                yield str(seed), system


if __name__ == "__main__":
    ledger, rows, gaps = Ledger(__doc__, "unseen_plants"), [], []
    for job, system in itertools.islice(plants(ledger, FIRST_SEED), 20):
        ledger.do(job, ledger.train, job, system)
        ledger.do(f"{job}-exact", ledger.evaluate, job, method="exact")
        if (learned := ledger[f"{job}-exact"]) and (best := ledger[f"{job}-optimum"]):
            gaps.append((learned.get("cost", math.inf) - best["cost"]) / best["size"])
            rows.append(
                [
                    job,
                    ", ".join(system.network.machine_keys),
                    written(learned),
                    written(best),
                    f"{gaps[-1]:.2%}",
                ]
            )
    print(markdown(["seed", "keys", "learned", "optimum", "gap"], rows))
    print(f"median gap {statistics.median(gaps):.2%}, worst {max(gaps):.2%}")
