"""A year of an SMT2020 fab from its initial lots, in qnet and in PySCFabSim.

    python tests/benchmarks/smt2020_peer.py FOLDER CHECKOUT

CHECKOUT is one of prosysscience/PySCFabSim-release. The figures are of the lots released in the
second half of the year, each followed to its end, and of the tools in that half.
"""

import sys
import time
from collections import defaultdict
from statistics import fmean

import numpy as np
import smt2020

import qnet
from qnet.api.rules import stored_rule
from qnet.compiled.random import Purpose, stream
from qnet.simulate.chain import advance, new_chain
from qnet.simulate.clocks import record as noted
from qnet.simulate.totals import CYCLES, TIME, Totals

YEAR, DAY, RUN_ON = 365, 1440, 75  # days; minutes; days
SEEDS = 4


def in_qnet(folder):
    network = qnet.load(smt2020.fab(folder, full_batches=True)).network
    hot = [name for name in network.products if name.startswith("hot")]
    rule = stored_rule({"name": "fcfs", "options": {"keep_setup": True, "first": hot}}, network)
    firsts, sums, rows = [steps[0] for steps in network.products.values()], [], []
    for days in YEAR / 2, YEAR:  # a seed's two horizons meet the same lots
        record, chains = noted.new_record(network), _chains(network, rule, days * DAY)
        rows.append(
            sum(advance(network, rule, c, np.ones(1), CYCLES, record=record)[1][0] for c in chains)
        )
        sums.append(record.sums[0, firsts])
    lots, half = sums[1] - sums[0], Totals(network, rows[1] - rows[0])
    days = lots[:, noted.LEAD_TIME] / lots[:, noted.JOURNEYS] / DAY
    busy = half.busy_servers / half.time / network.servers
    began, (chain, *_) = time.process_time(), _chains(network, rule, np.inf)
    year = Totals(network, advance(network, rule, chain, np.array([YEAR * DAY]), TIME)[1][0])
    starts = (year.count("completion") / network.batch_sizes).sum()
    return (
        dict(zip(network.products, days, strict=True)),
        dict(zip(network.station_names, busy, strict=True)),
        (time.process_time() - began) / starts,
    )


def _chains(network, rule, horizon):
    return [
        new_chain(network, rule, stream(seed, Purpose.MEASURING), horizon) for seed in range(SEEDS)
    ]


def in_peer(folder, checkout):
    sys.path.insert(0, checkout)
    from simulation.dispatching.dispatcher import dispatcher_map
    from simulation.file_instance import FileInstance
    from simulation.greedy import get_lots_to_dispatch_by_machine
    from simulation.randomizer import Randomizer
    from simulation.read import read_all

    Randomizer().random.seed(0)
    half, end = YEAR * 43200, (YEAR + RUN_ON) * 86400  # its seconds
    fab, marks, starts = FileInstance(read_all(folder), end + 86400, True, []), [], 0
    began = time.process_time()
    while not fab.next_decision_point() and fab.current_time < end:
        if len(marks) < 2 and fab.current_time >= half * (len(marks) + 1):
            marks.append([machine.utilized_time for machine in fab.machines])
            pace = (time.process_time() - began) / starts
        machine, lots = get_lots_to_dispatch_by_machine(fab, dispatcher_map["fifo"])
        if lots is None:
            fab.usable_machines.remove(machine)
        else:
            fab.dispatch(machine, lots)
            starts += 1
    assert not any(lot.release_at < 2 * half for lot in fab.active_lots)
    days, busy = defaultdict(list), defaultdict(list)
    for lot in (lot for lot in fab.done_lots if half <= lot.release_at < 2 * half):
        name = lot.part_name.replace("part_", "hot" if lot.priority > 10 else "lot")
        days[name].append((lot.done_at - lot.release_at) / 86400)
    for machine, before, after in zip(fab.machines, *marks, strict=True):
        busy[machine.family].append((after - before) / half)
    return *({name: fmean(own) for name, own in each.items()} for each in (days, busy)), pace


if __name__ == "__main__":
    theirs, ours = in_peer(*sys.argv[1:]), in_qnet(sys.argv[1])
    print("cycle time, days: qnet, PySCFabSim")
    for name, days in ours[0].items():
        print(f"{name:20} {days:6.2f} {theirs[0][name]:6.2f} {days / theirs[0][name] - 1:+7.1%}")
    print("utilisation of the ten busiest")
    for name in sorted(theirs[1], key=theirs[1].get)[:-11:-1]:
        print(f"{name:20} {ours[1][name]:6.1%} {theirs[1][name]:6.1%}")
    print(
        f"a dispatch: {1e6 * ours[2]:.2f} and {1e6 * theirs[2]:.1f} µs, 1 to {theirs[2] / ours[2]:.0f}"
    )
