"""Default training on seeded random networks of every kind.

Tune on seeds up to 1000 only. A small network is skipped if it has nothing to decide, or if its
optimum takes over a minute to find. That is decided before any training.
"""

import itertools
import statistics
import sys
from pathlib import Path

from ledger import OPTIMUM_HEADINGS, RULE_HEADINGS, Ledger, markdown

import qnet
from qnet.exact.solve import estimated_seconds

sys.path.append(str(Path(__file__).parents[1]))
from random_networks import as_spec, random_network, spread_out  # noqa: E402

FIRST_SEED = 1001


def small_networks(first):
    for seed in itertools.count(first):
        network = spread_out(random_network(seed, classes=4, stations=3, servers=3), seed)
        has_choice = network.idling or network.n_activities > min(network.service_rates.shape)
        if has_choice and estimated_seconds(network) < 15:
            job, system = f"small-{seed}", qnet.load(as_spec(network))
            ledger.do(f"{job}-optimum", ledger.optimum, system, minutes=1)
            if "failure" not in (ledger[f"{job}-optimum"] or {}):
                yield job, system


def large_networks(first):
    for seed in itertools.count(first):
        network = random_network(seed, classes=30, least=10, stations=8, servers=4)
        yield f"large-{seed}", qnet.load(as_spec(spread_out(network, seed)))


if __name__ == "__main__":
    ledger = Ledger(__doc__, "unseen")
    small = [
        ledger.against_the_optimum(*job) for job in itertools.islice(small_networks(FIRST_SEED), 20)
    ]
    if small := list(filter(None, small)):
        rows, gaps = zip(*small, strict=True)
        print(markdown(OPTIMUM_HEADINGS, rows))
        print(f"median gap {statistics.median(gaps):.2%}, worst {max(gaps):.2%}\n")
    large = [
        ledger.against_the_rules(*job) for job in itertools.islice(large_networks(FIRST_SEED), 8)
    ]
    print(markdown(RULE_HEADINGS, filter(None, large)))
