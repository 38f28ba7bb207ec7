"""A server whose last job was of another family sets up first, and holds its job meanwhile.

A server that has no job is in the mode of its family, whether or not it is on shift. One that is
set up already is used first, and otherwise one with the shortest set-up: of equals, that of the
first family.
"""

from dataclasses import replace
from functools import partial

from qnet.model.guards import first_of
from qnet.model.network import Network
from qnet.model.rows import Counter, Guard, Mode, Outcome, Slot, edited
from qnet.model.table import Table


def setups(table: Table, network: Network) -> None:
    ready: dict[int, int] = {}  # by the slot of an activity's busy servers
    for s, families in enumerate(network.station_families):
        if not families:
            continue
        servers, plain, free = int(network.servers[s]), table.take_mode("free", s), []
        for f, family in enumerate(families):
            name = f"set up {network.station_names[s]}:{family}"
            slot = table.add_slot(Slot(name, s, servers * (f == 0), most=servers))
            change = {slot: 1, plain.slot: 1}
            free.append(table.add_mode(Mode("free", s, slot, change, family=family)))
        for own, classes in zip(free, families.values(), strict=True):
            for a in network.activities_of(s, classes).tolist():
                ready[table.busy[a]] = table.set_up_for[a] = own.slot
                start = partial(_start, table, network, a, own, free)
                table.moves[a] = edited(table.moves[a], start)
                table.show_total([mode.slot for mode in table.modes_of("setup", s, a)])

    def keeping_family(outcome: Outcome) -> Outcome:
        ended = {ready[n]: 1 for n, by in outcome.change.items() if by < 0 and n in ready}
        return replace(outcome, change={**outcome.change, **ended}) if ended else outcome

    if ready:
        table.rewrite(keeping_family)


def _start(
    table: Table, network: Network, a: int, own: Mode, free: list[Mode], plain: Outcome
) -> Outcome | Guard:
    s, j = table.activities[a]
    busy = next(m for m in table.modes_of("busy", s, a) if m.slot in plain.change)
    times = {mode.slot: network.setup_time(a, mode.family or "") for mode in free if mode != own}
    others = sorted((mode for mode in free if mode != own), key=lambda mode: times[mode.slot])
    firsts, name = {0.0: busy}, f"setting up for {table.slots[busy.slot].name}"
    for mode in others:  # families that take equally long share a mode
        if (time := times[mode.slot]) not in firsts:
            after = f" after {mode.family}" * (len(set(times.values())) > 1)
            firsts[time] = table.add_held("setup", name + after, busy)
            ends = Outcome(table.switch(firsts[time], busy))
            table.add(firsts[time].slot, 1 / time, ends, network.setup_distributions[j])
    paid = (Counter("setup", j, float(network.setup_costs[j])),)
    starts = [
        (m.slot, Outcome(table.switch(m, firsts[times[m.slot]]), counts=paid)) for m in others
    ]
    return first_of([(own.slot, Outcome(table.switch(own, busy))), *starts])
