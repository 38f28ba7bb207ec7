"""Seeded random systems with closed forms, whose rates and costs span up to six orders.

Each gets the default precision and a short time. Exits 1 if more than two answers are further than
twice their half-width from the truth, if a refusal names no class, or if a system that spans under
three orders is refused in the default time.
"""

import sys
from collections import Counter
from pathlib import Path

from ledger import Ledger, figures, markdown

import qnet

sys.path.append(str(Path(__file__).parents[1]))
from closed_forms import random_system  # noqa: E402

FIRST_SEED, SYSTEMS = 2000, 200  # lower seeds served to find faults
MINUTES = 0.1


def answer(rule, system, seed, minutes):
    result = qnet.baseline(rule, system, seed=seed, minutes=minutes, workers=ledger.workers)
    return figures(result, events=result.events)


ledger, counts = Ledger(__doc__, "stiff"), {3: Counter(), 6: Counter()}
for seed in range(FIRST_SEED, FIRST_SEED + SYSTEMS):
    orders = 3 if seed % 2 else 6
    rule, system, truth = random_system(seed, orders)
    ledger.do(job := f"system-{seed}", answer, rule, system, seed, MINUTES)
    if orders == 3 and "failure" in (ledger[job] or {}):
        ledger.do(job := f"{job}-in-full", answer, rule, system, seed, None)
    if entry := ledger[job]:
        count = counts[orders]
        count["systems"] += 1
        if "failure" in entry:
            count["refused"] += 1
            count["unexplained"] += (
                entry["failure"] == "unstable" or 'class "' not in entry["message"]
            )
        else:
            error = abs(entry["cost"] - truth)
            count["answered"] += 1
            count["to 1%"] += entry["half_width"] <= 0.01 * entry["cost"]
            count["covered"] += error <= entry["half_width"]
            count["missed"] += error > 2 * entry["half_width"]
columns = ["systems", "answered", "to 1%", "covered", "missed", "refused", "unexplained"]
rows = [[f"{n - 3} to {n}", *(count[key] for key in columns)] for n, count in counts.items()]
print(markdown(["orders", *columns], rows))
both = counts[3] + counts[6]
sys.exit(bool(both["missed"] > 2 or both["unexplained"] or counts[3]["refused"]))
