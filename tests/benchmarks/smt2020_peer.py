"""An SMT2020 fab from its initial lots, in qnet and in PySCFabSim.

    python tests/benchmarks/smt2020_peer.py FOLDER CHECKOUT [figures] [speed] [alike]

CHECKOUT is one of prosysscience/PySCFabSim-release. The figures are of the lots released in the
second half of a year, each followed to its end, and of the tools in that half. The speed is over
the first 60 days. `alike` staggers the peer's maintenance and drops its dedication, as qnet does.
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

YEAR, RUN_ON, TIMED = 365, 75, 60  # days
MINUTES, SECONDS = 1440, 86400  # in a day: qnet's unit, and the peer's
SEEDS = 8


class Ours:
    def __init__(self, folder):
        self.network = network = qnet.load(smt2020.fab(folder, full_batches=True)).network
        hot = [name for name in network.products if name.startswith("hot")]
        options = {"keep_setup": True, "first": hot}
        self.rule = stored_rule({"name": "fcfs", "options": options}, network)

    def run(self, seed, amount, counter, horizon=np.inf, record=None):
        chain = new_chain(self.network, self.rule, stream(seed, Purpose.MEASURING), horizon, True)
        return advance(self.network, self.rule, chain, np.array([amount]), counter, record=record)[
            1
        ][0]

    def figures(self):
        network, sums, rows = self.network, [], []
        for days in YEAR / 2, YEAR:  # a seed's two horizons meet the same lots
            record = noted.new_record(network)
            rows.append(
                sum(self.run(seed, 1, CYCLES, days * MINUTES, record) for seed in range(SEEDS))
            )
            sums.append(record.sums[0, [steps[0] for steps in network.products.values()]])
        lots, half = sums[1] - sums[0], Totals(network, rows[1] - rows[0])
        days = lots[:, noted.LEAD_TIME] / lots[:, noted.JOURNEYS] / MINUTES
        busy = half.busy_servers / half.time / network.servers
        return dict(zip(network.products, days, strict=True)), dict(
            zip(network.station_names, busy, strict=True)
        )

    def pace(self):
        self.run(0, MINUTES, TIME)  # compile
        began, done = time.perf_counter(), Totals(self.network, self.run(0, TIMED * MINUTES, TIME))
        return (time.perf_counter() - began) / (
            done.count("completion") / self.network.batch_sizes
        ).sum()


class Theirs:
    def __init__(self, folder, days):
        from simulation.file_instance import FileInstance
        from simulation.randomizer import Randomizer
        from simulation.read import read_all

        Randomizer().random.seed(0)
        self.fab = FileInstance(read_all(folder), (days + 1) * SECONDS, True, [])

    def make_alike(self):
        """It stops all the tools of a group for maintenance at once, and ties lots to lenses."""
        for tools in self.fab.family_machines.values():
            for n, tool in enumerate(tools, 1):
                tool.pieces_until_maintenance = [
                    own * n / len(tools) for own in tool.pieces_until_maintenance
                ]
                for stop in tool.pms:
                    self.fab.events.remove(stop)
                    stop.timestamp *= n / len(tools)
                    self.fab.add_event(stop)
        for step in (step for route in self.fab.routes.values() for step in route.steps):
            step.lot_to_lens_dedication = None

    def run_to(self, day):
        """Returns the dispatches."""
        from simulation.dispatching.dispatcher import dispatcher_map
        from simulation.greedy import get_lots_to_dispatch_by_machine

        fab, starts = self.fab, 0
        while not fab.next_decision_point() and fab.current_time < day * SECONDS:
            machine, lots = get_lots_to_dispatch_by_machine(fab, dispatcher_map["fifo"])
            if lots is None:
                fab.usable_machines.remove(machine)
            else:
                fab.dispatch(machine, lots)
                starts += 1
        return starts

    def figures(self):
        fab, half, marks = self.fab, YEAR / 2 * SECONDS, []
        for day in YEAR / 2, YEAR, YEAR + RUN_ON:
            self.run_to(day)
            marks.append([machine.utilized_time for machine in fab.machines])
        days, busy = defaultdict(list), defaultdict(list)
        for lot in (lot for lot in fab.done_lots if half <= lot.release_at < 2 * half):
            name = lot.part_name.replace("part_", "hot" if lot.priority > 10 else "lot")
            days[name].append((lot.done_at - lot.release_at) / SECONDS)
        for machine, before, after, _ in zip(fab.machines, *marks, strict=True):
            busy[machine.family].append((after - before) / half)
        left = sum(half <= lot.release_at < 2 * half for lot in fab.active_lots)
        print(f"the peer finished {sum(map(len, days.values())):,} of those lots, and left {left}")
        return [{name: fmean(own) for name, own in each.items()} for each in (days, busy)]

    def pace(self):
        began, starts = time.perf_counter(), self.run_to(TIMED)
        return (time.perf_counter() - began) / starts


if __name__ == "__main__":
    folder, checkout, *parts = sys.argv[1:]
    sys.path.insert(0, checkout)
    if "speed" in parts or not parts:
        own, peer = 1e6 * Ours(folder).pace(), 1e6 * Theirs(folder, TIMED).pace()
        print(f"a dispatch: {own:.2f} and {peer:.1f} µs, 1 to {peer / own:.0f}")
    if "figures" in parts or not parts:
        peers = Theirs(folder, YEAR + RUN_ON)
        if "alike" in parts:
            peers.make_alike()
        ours, theirs = Ours(folder).figures(), peers.figures()
        print("cycle time, days: qnet, PySCFabSim")
        for name, days in ours[0].items():
            peer = theirs[0][name]
            print(f"{name:20} {days:6.2f} {peer:6.2f} {days / peer - 1:+7.1%}")
        print("utilisation of the ten busiest")
        for name in sorted(theirs[1], key=theirs[1].get)[:-11:-1]:
            print(f"{name:20} {ours[1][name]:6.1%} {theirs[1][name]:6.1%}")
