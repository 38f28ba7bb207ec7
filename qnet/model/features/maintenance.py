"""Servers stop for a fixed time, each after the job in hand.

A pool's servers are alike, so their stops are staggered by letting them fall due for the station:
its servers times as often by the calendar, or once for so many of its jobs. The next server to be
free takes the stop.
"""

from dataclasses import replace
from functools import partial

from qnet.model.distributions import DETERMINISTIC
from qnet.model.guards import first_of
from qnet.model.network import Maintenance, Network
from qnet.model.rows import Mode, Outcome, Slot, Trigger, edited
from qnet.model.table import ONE, Table


def maintenance(table: Table, network: Network) -> None:
    if not network.maintenance:
        return
    counted: dict[int, list[int]] = {}
    table.clock_keys.append("maintenance")
    for s, plans in network.maintenance.items():
        for n, plan in enumerate(plans, 1):
            due = _add_plan(table, s, plan, f"maintenance {n}")
            table.stops_due[due] = plan
            if plan.every:
                table.add(ONE, network.servers[s] / plan.every, Outcome({due: 1}), DETERMINISTIC)
            else:
                counted.setdefault(s, []).append(due)
    for t, each in enumerate(table.transitions):
        if slots := counted.get(table.slots[each.driver].station):
            rows = tuple((p, edited(row, partial(_counting, slots))) for p, row in each.outcomes)
            table.transitions[t] = each._replace(outcomes=rows)


def _add_plan(table: Table, s: int, plan: Maintenance, name: str) -> int:
    """Returns the slot that counts towards the next stop."""
    due = table.add_slot(Slot(f"{name} due from {table.slots[table.free[s]].name}", s))
    least, stops = plan.after_jobs or 1, []
    for free in table.modes_of("free", s):
        slot = table.add_slot(Slot(f"{name} from {table.slots[free.slot].name}", s))
        mode = table.add_mode(Mode("maintenance", s, slot, {slot: 1}))
        table.down_from.setdefault(free.slot, mode)
        table.add(slot, 1 / plan.takes, Outcome(table.switch(mode, free)), DETERMINISTIC)
        stops.append((free.slot, Outcome({**table.switch(free, mode), due: -least})))
    table.triggers.append(Trigger(due, least, table.free[s], first_of(stops)))
    return due


def _counting(slots: list[int], outcome: Outcome) -> Outcome:
    jobs = sum(counter.name == "completion" for counter in outcome.counts)
    return (
        replace(outcome, change={**outcome.change, **dict.fromkeys(slots, jobs)})
        if jobs
        else outcome
    )
