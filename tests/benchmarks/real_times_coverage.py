"""How often the clock simulator's 95% intervals hold the truth, with the stopping rule in force.

Exits 1 unless each figure's coverage is 92% to 98%; with the longest tails, at least 92%.
"""

import math
import sys
from collections import Counter
from pathlib import Path

from ledger import Ledger, markdown

import qnet

sys.path.append(str(Path(__file__).parents[1]))
from closed_forms import one_station  # noqa: E402
from timed_forms import erlang_c, forward_equations  # noqa: E402

SEEDS, BLOCK = 400, 50


def queue(arrival_rate, servers=1, **more):
    job = {"arrival_rate": arrival_rate, "service_rate": 1, **more}
    return one_station(servers, job=job) | {"preemptive": False}


def lognormal(load, cv):
    wait = load * (1 + cv**2) / (2 * (1 - load))
    spec = queue(load, service_distribution={"type": "lognormal", "cv": cv})
    return spec, {"mean_jobs": load * (1 + wait), "lead_time": 1 + wait}


DELAYED = erlang_c(10, 8)
ERLANG_C = {"service_level": 1 - DELAYED * math.exp(-0.5), "wait_p90": math.log(10 * DELAYED) / 2}
LISTS = [4, 12, 16, 6], [3, 7, 8, 4]
DAY = queue(*LISTS, service_rate=2, abandonment_rate=1) | {"period": 8}
JOBS, WAITING = forward_equations(8, *LISTS, 2, 1, preemptive=False)
FIRST_DAY, _ = forward_equations(8, *LISTS, 2, 1, preemptive=False, cycles=1)
BY_DAY = {"mean_jobs": JOBS.mean(), "abandoned_share": WAITING.mean() / 9.5, "mean_jobs 2": JOBS[2]}

# The spec, the truths, the options, and the most coverage that is allowed.
SYSTEMS = {
    "lognormal-2": (*lognormal(0.8, 2), {"precision": 0.05}, 0.98),
    "erlang-C": (queue(8, 10, target_wait=0.25), ERLANG_C, {}, 0.98),
    "period": (DAY, BY_DAY, {}, 0.98),
    "horizon": (DAY, {"mean_jobs": FIRST_DAY.mean()}, {"horizon": 8}, 0.98),
    "lognormal-5": (*lognormal(0.5, 5), {"events": 10**6, "warm_up": 20_000}, 1),
}


def tally(system, truths, seeds, **options):
    counts = Counter(runs=len(seeds))
    for seed in seeds:
        result = qnet.baseline("fcfs", system, seed=seed, workers=1, **options)
        counts["events"] += result.events
        for figure, truth in truths.items():
            key, *interval = figure.split()
            whole = result.intervals[int(interval[0])] if interval else result
            estimate = getattr(whole.classes["job"], key)
            counts[figure] += int(abs(estimate.value - truth) <= estimate.half_width)
    return counts


ledger, rows, sound = Ledger(__doc__, "real-times-coverage"), [], True
for number, (name, (system, truths, options, most)) in enumerate(SYSTEMS.items()):
    system, total = qnet.load(system), Counter()
    for first in range(SEEDS * number, SEEDS * (number + 1), BLOCK):
        ledger.do(f"{name}-{first}", tally, system, truths, range(first, first + BLOCK), **options)
        total.update(ledger[f"{name}-{first}"])
    for figure, truth in truths.items() if total else ():
        covered, events = total[figure] / total["runs"], total["events"] / total["runs"]
        rows.append([name, figure, f"{truth:.5g}", f"{events:.1e}", f"{covered:.1%}"])
        sound &= 0.92 <= covered <= most
    sound &= total["runs"] == SEEDS
print(markdown(["system", "figure", "truth", "events", "covered"], rows))
sys.exit(not sound)
