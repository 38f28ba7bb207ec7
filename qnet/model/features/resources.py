"""A job needs a unit of a resource to begin some services, and holds it to a later point.

The free units are a sum over the slots of the jobs that hold one, so a job gives its unit back in
whichever way it leaves. Where jobs come both with and without their units, a slot counts those that
have them, and they start first.
"""

import math
from dataclasses import replace
from functools import partial

from qnet.model.holdings import Held, holdings_of
from qnet.model.network import Network
from qnet.model.rows import Guard, Need, Outcome, Slot, edited, outcomes_of
from qnet.model.table import Table


def resources(table: Table, network: Network) -> None:
    if not network.resources:
        return
    for each in network.resources:
        free = table.add_sum(
            f"free units of {each.name}", [table.waiting[each.taken[0]]], 0, each.units
        )
        table.resources[each.name], table.slots[free].most = free, each.units
        table.inputs.append({free: 1})
    free_units, (arriving, taken, *_) = list(table.resources.values()), holdings_of(network)
    for j, name in enumerate(network.class_names):
        fewest, most = arriving[j][0], arriving[j][-1]
        if fewest != most:
            home = table.slots[table.waiting[j]].station
            table.passing[j] = table.add_slot(Slot(f"waiting with units {name}", home))
        if lacking := sorted(taken[j] - fewest):
            unless = [table.passing[j] if r in most else None for r in lacking]
            table.needs[j] = [
                Need(free_units[r], network.least_batches[j], u)
                for r, u in zip(lacking, unless, strict=True)
            ]


def held_units(table: Table, network: Network) -> None:
    """Once every slot that has jobs is there."""
    if not table.resources:
        return
    free_units, holdings = list(table.resources.values()), holdings_of(network)

    def hold(slot: int, held: Held) -> None:
        for r in held:
            table.count_in(free_units[r], [slot], -1)

    for n, slot in enumerate(table.slots):
        if (j := slot.job_class) is not None:
            stage = holdings.served if n in table.parked else holdings.serving
            hold(n, holdings.arriving[j][0] if n in table.waiting else stage[j])
    for j, passing in table.passing.items():
        hold(passing, holdings.arriving[j][-1] - holdings.arriving[j][0])
    for j in range(network.n_classes):
        _bound(table, network, j)
    if table.passing:
        _let_pass(table, network)


def _bound(table: Table, network: Network, j: int) -> None:
    def units(held: Held) -> float:
        return min((network.resources[r].units for r in held), default=math.inf)

    holdings, parks = holdings_of(network), network.delays[j] or table.parked
    queue = min(units(holdings.arriving[j][0]), table.slots[table.waiting[j]].most)
    later = (holdings.served if parks else holdings.serving)[j]
    serving = min(units(later), network.most_served(j))
    table.bound(j, queue, min(queue + serving, units(holdings.arriving[j][0] & later)))


def _let_pass(table: Table, network: Network) -> None:
    holdings = holdings_of(network)
    passed = {
        each.slot: holdings.arriving[each.place][0]
        for each in table.junctions
        if each.place is not None
    }
    for outcome in (
        o for each in table.transitions for _, row in each.outcomes for o in outcomes_of(row)
    ):
        if (j := table.leaves(outcome)) is not None:
            passed |= dict.fromkeys(outcome.change.keys() & table.chutes.keys(), holdings.served[j])

    def with_units(outcome: Outcome) -> Outcome:
        if (k := outcome.joins) is None or k not in table.passing:
            return outcome
        j, at_junctions = table.leaves(outcome), (passed.get(slot) for slot in outcome.change)
        held = next(filter(None, at_junctions), None) if j is None else holdings.served[j]
        return replace(outcome, passes=held == holdings.arriving[k][-1])

    def started(passing: int, move: Outcome) -> Outcome:
        return replace(move, change={**move.change, passing: -1})

    table.rewrite(with_units)
    for a, (_, j) in enumerate(table.activities):
        if (passing := table.passing.get(j)) is not None:
            first = edited(table.moves[a], partial(started, passing))
            table.moves[a] = Guard(passing, 1, table.moves[a], first)
