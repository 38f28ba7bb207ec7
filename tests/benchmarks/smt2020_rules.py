"""A run's policy for an SMT2020 fab, in pairs with the rules that a fab would use.

    python tests/benchmarks/smt2020.py FOLDER fab.yaml
    qnet train fab.yaml --name RUN
    python tests/benchmarks/smt2020_rules.py RUN [MORE RUNS]

Each rule keeps its set-ups and takes hot lots first. Lots are released at fixed rates, so the
regular lots' mean cycle time is their number over that rate.
"""

import sys

import numpy as np
from ledger import markdown

import qnet
from qnet.api.rules import rule_policy
from qnet.api.saved import open_saved
from qnet.compiled.random import Purpose, stream
from qnet.measure.pairs import Sampled, advance_paired, errors_of, start_paired
from qnet.parallel.workers import Workers
from qnet.progress import silent
from qnet.simulate.clocks import record as noted
from qnet.simulate.totals import Totals

RULES = "fcfs", "critical-ratio", "odd", "fsmct"
PAIRS, SEED, SETTLING, MEASURED, DAY = 6, 7, 150, 365, 1440


def one_run(network, policy, number):
    """The regular lots' days and their number; each hot product's lots in time, and all."""
    network, chain = start_paired(network, policy, stream(SEED, Purpose.CONFIRMING, number))
    advance_paired(network, policy, chain, np.array([SETTLING * DAY]))
    record = noted.new_record(network, histograms=False)
    totals = Totals(
        network, advance_paired(network, policy, chain, np.array([MEASURED * DAY]), record)[1][0]
    )
    hot = [steps for name, steps in network.products.items() if name.startswith("hot")]
    regular = [j for steps in network.products.values() if steps not in hot for j in steps]
    sums = record.sums[0, [steps[0] for steps in hot]]
    lots = network.arrival_rates[regular].sum() * totals.time
    return totals.jobs[regular].sum() / DAY, lots, sums[:, noted.ON_TIME], sums[:, noted.DUE_JOBS]


if __name__ == "__main__":
    from smt2020_rules import one_run  # noqa: F811, since workers do not import __main__

    policies = {name: open_saved(name, None).policy for name in sys.argv[1:]}
    network, days, on_time = open_saved(sys.argv[1], None).spec.network, {}, {}
    options = {
        "keep_setup": True,
        "first": [name for name in network.products if name.startswith("hot")],
    }
    with Workers(None) as workers:
        policies |= {
            name: rule_policy(name, network, dict(options), 0, workers, silent, None, None)
            for name in RULES
        }
        for name, policy in policies.items():
            units = [(network, policy, number) for number in range(PAIRS)]
            times, lots, early, due = map(np.array, zip(*workers.map(one_run, units), strict=True))
            days[name] = Sampled(times.sum() / lots.sum(), errors_of(times, lots))
            on_time[name] = " ".join(
                f"{share:.0%}" for share in early.sum(axis=0) / due.sum(axis=0)
            )
    best = min(RULES, key=lambda name: days[name].value)
    rows = [
        (
            name,
            f"{own.value:.2f}",
            qnet.Estimate(100 * saving.value, 100 * saving.half_width),
            on_time[name],
        )
        for name, own in days.items()
        for saving in [own.saving_on(days[best])]
    ]
    print(markdown(["policy", "regular lots, days", f"% under {best}", "hot lots on time"], rows))
