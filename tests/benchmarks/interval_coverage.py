"""How often the 95% interval holds the truth, with the warm-up and the stopping rule in force.

Exits 1 unless each system's coverage is at least 92%, that of all is 94% to 96%, no stable system
is called unstable, and a policy that is overloaded by 2% always is.
"""

import sys
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from ledger import Ledger, figures, markdown, spec

import qnet

sys.path.append(str(Path(__file__).parents[1]))
from closed_forms import birth_death, one_station, waits  # noqa: E402

SEEDS, BLOCK = 400, 100
THRESHOLD_BH = {"watch": "c2", "level": 6, "below": ["c1", "c3"], "above": ["c3", "c1"]}
THRESHOLD_N = {"watch": "c1", "level": 11, "below": ["c2", "c1"], "above": ["c1", "c2"]}


def queue(arrival_rate, servers=1, **more):
    return one_station(servers, job={"arrival_rate": arrival_rate, "service_rate": 1, **more})


def erlang_a(arrival_rate, servers, patience):
    jobs = np.arange(1, 2000)
    leaving = np.minimum(jobs, servers) + patience * np.maximum(jobs - servers, 0)
    return jobs @ birth_death(arrival_rate, leaving)[1:]


# One job in 5,000 takes 100 times as long, and causes two fifths of the cost.
ARRIVALS, TIMES = np.array([0.5, 1e-4]), np.array([1.0, 100.0])
RARE_HEAVY = one_station(
    quick={"arrival_rate": ARRIVALS[0], "mean_service_time": TIMES[0]},
    heavy={"arrival_rate": ARRIVALS[1], "mean_service_time": TIMES[1]},
) | {"preemptive": False}
RARE_HEAVY_COST = ARRIVALS @ (TIMES + waits(ARRIVALS, TIMES, "non-preemptive"))
# One job in 8,000 is lost, and only that costs anything.
SMALL_LOSS = queue(0.5, capacity=12, rejection_cost=1e4, holding_cost=0)
SMALL_LOSS_COST = 0.5 * 1e4 * birth_death(0.5, np.ones(12))[-1]


# The spec, the rule's options, the precision, and the truth if there is a formula for it.
SYSTEMS = {
    "MM1-0.5": (queue(0.5), {}, 0.01, 1.0),
    "MM1-0.9": (queue(0.9), {}, 0.05, 9.0),
    "MM1-0.98": (queue(0.98), {}, 0.05, 49.0),
    "crisscross-BH": (spec("crisscross_BH"), THRESHOLD_BH, 0.05, None),
    "nmodel": (spec("nmodel"), THRESHOLD_N, 0.05, None),
    "erlang-A": (queue(17, 20, abandonment_rate=0.2), {}, 0.01, erlang_a(17, 20, 0.2)),
    "rare-heavy": (RARE_HEAVY, {}, 0.05, RARE_HEAVY_COST),
    "small-loss": (SMALL_LOSS, {}, 0.1, SMALL_LOSS_COST),
    "learned-MM1-0.9": (queue(0.9), {}, 0.01, 9.0),
    "learned-crisscross-IH": (spec("crisscross_IH"), {}, 0.01, None),
    "learned-nmodel": (spec("nmodel"), {}, 0.01, None),
}
# Lu and Kumar's line. Its loads are 0.61, but under this order b and d need 1.02 of the time.
OVERLOADED = {
    "stations": ["s1", "s2"],
    "classes": {
        "a": {"station": "s1", "mean_service_time": 0.1, "arrival_rate": 1},
        "b": {"station": "s2", "mean_service_time": 0.51},
        "c": {"station": "s2", "mean_service_time": 0.1},
        "d": {"station": "s1", "mean_service_time": 0.51},
    },
    "routing": {"a": {"b": 1}, "b": {"c": 1}, "c": {"d": 1}},
}


def exactly(measure, system, **options):
    return figures(measure(system, method="exact", tolerance=1e-4, **options))


def tally(measure, system, truth, seeds, **options):
    counts = Counter(runs=len(seeds))
    for seed in seeds:
        try:
            result = measure(system, seed=seed, workers=1, **options)
        except qnet.UnstableError:
            counts["unstable"] += 1
            continue
        counts["covered"] += int(abs(result.average_cost - truth) <= result.half_width)
        counts["warned"] += bool(set(result.warnings) - set(qnet.load(system).warnings))
        counts["events"] += result.events
    return counts


ledger, rows, totals = Ledger(__doc__, "coverage"), [], {}
for number, (name, (system, options, precision, truth)) in enumerate(SYSTEMS.items()):
    system, totals[name] = qnet.load(system), Counter()
    measure = partial(qnet.baseline, "threshold" if options else "cmu")
    if name.startswith("learned"):  # whose measurements have a control variate
        ledger.do(f"{name}-run", ledger.train, name, system)
        measure = partial(qnet.evaluate, ledger.folder / name)
    if truth is None:
        ledger.do(f"{name}-truth", exactly, measure, system, **options)
        truth = (ledger[f"{name}-truth"] or {"cost": np.nan})["cost"]
    for first in range(0, SEEDS, BLOCK):
        seeds = range(SEEDS * number + first, SEEDS * number + first + BLOCK)
        ledger.do(
            f"{name}-{first}", tally, measure, system, truth, seeds, precision=precision, **options
        )
        totals[name].update(ledger[f"{name}-{first}"])
    if runs := (total := totals[name])["runs"]:
        counts = f"{total['covered'] / runs:.1%}", total["warned"], total["unstable"]
        rows.append(
            [name, f"{truth:.5g}", f"{precision:.0%}", f"{total['events'] / runs:.1e}", *counts]
        )
ledger.do(
    "overloaded",
    tally,
    partial(qnet.baseline, "priority"),
    OVERLOADED,
    np.nan,
    range(BLOCK),
    order=["d", "b"],
)
print(markdown(["system", "truth", "precision", "events", "covered", "warned", "unstable"], rows))
overall, caught = sum(totals.values(), Counter()), Counter(ledger["overloaded"])["unstable"]
coverage = overall["covered"] / (SEEDS * len(SYSTEMS))
print(f"over all: {coverage:.1%}; overloaded by 2%: caught in {caught} of {BLOCK}")
each = all(total["covered"] / SEEDS >= 0.92 for total in totals.values())
sys.exit(not (each and 0.94 <= coverage <= 0.96 and not overall["unstable"] and caught == BLOCK))
