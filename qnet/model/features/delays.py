"""A served job stays in its class for a fixed time, with no server. It knows where it goes next."""

from dataclasses import replace

from qnet.model.distributions import DETERMINISTIC
from qnet.model.network import Network
from qnet.model.rows import Outcome, Parked, Slot
from qnet.model.table import Table


def delays(table: Table, network: Network) -> None:
    if not network.delays.any():
        return
    slots: dict[tuple[int, int | None], int] = {}

    def on_the_way(j: int, place: int | None) -> int:
        if (j, place) not in slots:
            to = "out" if place is None else f"to {network.place_names[place]}"
            home = table.slots[table.waiting[j]].station
            slots[j, place] = table.add_slot(
                Slot(f"delayed {network.class_names[j]} {to}", home, job_class=j)
            )
            table.parked[slots[j, place]] = Parked(place)
        return slots[j, place]

    def delayed(outcome: Outcome) -> Outcome:
        j = table.leaves(outcome)
        if j is None or not network.delays[j] or table.waiting[j] in outcome.change:
            return outcome
        change = {slot: by for slot, by in outcome.change.items() if slot not in table.chutes}
        for slot in outcome.change.keys() - change.keys():
            change[on_the_way(j, table.chutes[slot])] = outcome.change[slot]
        if rest := table.leavers(outcome) - table.sent(outcome):
            change[on_the_way(j, outcome.joins)] = rest
        return replace(outcome, change=change, joins=None)

    table.rewrite(delayed)
    for (j, place), slot in slots.items():
        table.add(slot, 1 / network.delays[j], Outcome({slot: -1}, place), DETERMINISTIC)
    table.clock_keys.append("delay")
