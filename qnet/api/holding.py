"""What a dispatcher says of jobs that are blocked or delayed, or that have their units."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from qnet.api.counts import count_of, entries
from qnet.arrays import Floats, Ints
from qnet.errors import InputError
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.rows import Change, Mode


class Finished:
    """The jobs that have been served. `jobs` and `busy` are what is left beside them.

    A blocked job waits for the first of its next stations that is full, and was blocked in the
    order given. A delayed one is taken to be bound for its first destination.
    """

    def __init__(
        self, network: Network, blocked: object, delayed: object, jobs: Ints, busy: Ints
    ) -> None:
        self._network, self._table = network, (table := table_of(network))
        self.jobs, self.busy = jobs.copy(), busy.copy()
        self.modes: list[tuple[Mode, int]] = []
        self.change: dict[int, float] = {}
        self._in_line = Counter[int]()
        on_the_way = {
            table.slots[n].job_class: n
            for n, own in reversed(table.parked.items())
            if not own.awaited
        }
        for j, count, place in _given(network, delayed, "delayed"):
            spare = jobs[j] - busy[network.activity_class == j].sum()
            if j not in on_the_way or count > spare:
                cause = (
                    f"only {spare} of its jobs have no server"
                    if j in on_the_way
                    else "it has no delay"
                )
                raise InputError(f"{place} is {count}, but {cause}; correct it")
            self.jobs[j] -= count
            self.change |= {table.waiting[j]: -count, on_the_way[j]: count}
        for j, count, place in _given(network, blocked, "blocked"):
            if self._block(j, count, jobs):
                raise InputError(
                    f"{place} is {count}, but fewer of its busy servers can be blocked; "
                    "list each in busy too, and check that the class leads to a buffer"
                )

    def _block(self, j: int, count: int, jobs: Ints) -> int:
        """Returns how many had no server."""
        network, table = self._network, self._table

        def has_room(mode: Mode) -> bool:
            present = network.skills @ jobs
            return any(
                present[s] < network.buffers[s] + network.servers[s]
                for s in table.parked[mode.slot].awaited
            )

        for a in np.flatnonzero(network.activity_class == j).tolist():
            if modes := table.modes_of("blocked", table.activities[a][0], a):
                mode, own = min(modes, key=has_room), min(count, int(self.busy[a]))
                self.modes.append((mode, own))
                self.busy[a], self.jobs[j], count = (
                    self.busy[a] - own,
                    self.jobs[j] - own,
                    count - own,
                )
                kinds, length, positions = table.lines[mode.slot]
                self.change |= dict.fromkeys(
                    positions[self._in_line[length] :][:own], kinds.index(mode.slot) + 1
                )
                self._in_line[length] += own
        return count


def with_units(network: Network, given: object, slots: Floats) -> Change:
    table, change = table_of(network), {}
    for j, count, place in _given(network, given, "with_unit"):
        if j not in table.passing:
            raise InputError(f"{place} gets its jobs all with their units, or all without; drop it")
        if count > (waiting := slots[table.waiting[j]]):
            raise InputError(
                f"{place} is {count}, but only {waiting:.0f} of its jobs wait; correct it"
            )
        change[table.passing[j]] = count
    return change


def check_stocks(network: Network, slots: Floats) -> None:
    for name, free in table_of(network).resources.items():
        if slots[free] < 0:
            units = table_of(network).slots[free].most
            raise InputError(
                f'state: its jobs hold {units - slots[free]:.0f} units of "{name}", which has '
                f"{units:.0f}; correct it, or busy"
            )


def add_to(network: Network, slots: Floats, change: Change) -> None:
    whole = table_of(network).with_sums(change)
    slots[list(whole)] += list(whole.values())


def _given(network: Network, counts: object, key: str) -> Iterator[tuple[int, int, str]]:
    for name, value in entries(counts, key):
        j, place = network.class_index(name, key), f'{key}: class "{name}"'
        if count := count_of(value, place):
            yield j, count, place
