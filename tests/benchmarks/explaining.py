"""Readable rules from default policies and from exact tables, and their speed.

Each rule is measured again on a fresh seed. Tune on seeds up to 2000 only. A random network counts
if the measurement that closes its training shows a saving of 3% or more.
"""

import itertools
import statistics
import sys
import time
from pathlib import Path

from ledger import Ledger, figures, markdown, spec, written

import qnet
from qnet.runs.folder import open_run

sys.path.append(str(Path(__file__).parents[1]))
from random_networks import as_spec, random_network, re_entrant_line, with_machines  # noqa: E402

FIRST_SEED = 2001
FRESH = {"seed": 1, "precision": 0.005}


def explain(job):
    result = qnet.explain(ledger.folder / job, workers=ledger.workers)
    (ledger.folder / f"{job}.yaml").write_text(result.text)
    rival = {"rule": result.best_rule, "options": result.best_rule_options}
    return figures(result, lines=result.lines, seconds=result.seconds, **rival)


def measure(job, **options):
    system = open_run(ledger.folder / job).spec
    file = ledger.folder / f"{job}.yaml"
    return figures(qnet.evaluate(file, system, workers=ledger.workers, **options))


def solve(job):
    return {"cost": qnet.solve(spec(job), ledger.folder / job).average_cost, "half_width": 0}


def explained(job, **options):
    ledger.do(f"{job}-explained", explain, job)
    ledger.do(f"{job}-rule", measure, job, **options)
    return ledger[f"{job}-explained"] or {}, ledger[f"{job}-rule"]


def from_policy(job, system):
    ledger.do(job, ledger.train, job, system)
    found, rule = explained(job, **FRESH)
    ledger.do(f"{job}-fresh", ledger.evaluate, job, **FRESH)
    seconds = f"{found.get('seconds', 0):.0f}"
    return [job, found.get("lines"), written(rule), written(ledger[f"{job}-fresh"]), seconds]


def from_table(job):
    ledger.do(job, solve, job)
    found, rule = explained(job, method="exact")
    return [
        job,
        found.get("lines"),
        written(rule),
        written(ledger[job]),
        f"{found.get('seconds', 0):.0f}",
    ]


def worth_explaining():
    for seed in itertools.count(FIRST_SEED):
        network = random_network(seed, classes=6, least=4, stations=3, servers=2, load=0.85)
        job = f"random-{seed}"
        ledger.do(
            job, ledger.train, job, as_spec(network) if seed % 2 else with_machines(network, seed)
        )
        if ledger[job] is None:
            return
        result = open_run(ledger.folder / job).record.get("result", {})
        if result and result["average_cost"] <= 0.97 * (result["best_rule_cost"] or 0):
            yield job


def saving_kept(job):
    system = open_run(ledger.folder / job).spec
    row, found = from_policy(job, system)[:-1], ledger[f"{job}-explained"] or {}
    if found.get("rule"):
        ledger.do(
            f"{job}-rival", ledger.baseline, found["rule"], system, **found["options"], **FRESH
        )
    entries = [ledger[f"{job}-{part}"] or {} for part in ("rule", "fresh", "rival")]
    if not all("cost" in entry for entry in entries):
        return [*row, "", "", ""], 0.0
    rule, policy, rival = (entry["cost"] for entry in entries)
    kept, features = (rival - rule) / (rival - policy), ", ".join(system.network.machine_keys)
    return [*row, f"{found['rule']}, {written(entries[2])}", f"{kept:.0%}", features], kept


def slowdown(job):
    """The time of an event under the explained rule, over that under lbfs."""
    options, seconds = {"events": 3 * 10**7, "workers": 1}, {}
    rivals = (qnet.evaluate, ledger.folder / f"{job}.yaml"), (qnet.baseline, "lbfs")
    for run, rule in rivals * 2:  # the first round compiles
        started = time.process_time()
        run(rule, spec(job), **options)
        seconds[run] = time.process_time() - started
    return {"ratio": seconds[qnet.evaluate] / seconds[qnet.baseline]}


if __name__ == "__main__":
    ledger = Ledger(__doc__, "explaining")
    rows = [from_policy(f"six_class_L{n}", spec(f"six_class_L{n}")) for n in (2, 4, 7)]
    rows.append(from_policy(f"line-{FIRST_SEED}", as_spec(re_entrant_line(FIRST_SEED))))
    rows += map(from_table, ("nmodel", "crisscross_BH"))
    print(markdown(["system", "lines", "rule", "policy", "seconds"], rows))
    if random := [saving_kept(job) for job in itertools.islice(worth_explaining(), 10)]:
        rows, kept = zip(*random, strict=True)
        print(markdown(["system", "lines", "rule", "policy", "best rule", "kept", "keys"], rows))
        print(f"median share of the saving kept: {statistics.median(kept):.0%}")
    for job in "six_class_L2", "six_class_L7":
        ledger.do(f"{job}-speed", slowdown, job)
        print(job, ledger[f"{job}-speed"])
