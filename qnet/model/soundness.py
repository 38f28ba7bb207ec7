"""What readers may assume of a table. Kernels check nothing, so a feature's slip is caught here."""

import math
from collections.abc import Iterator

from qnet.model.rows import Outcome, outcomes_of
from qnet.model.table import ONE, Table


def check_table(table: Table) -> None:
    """Raises ValueError at the first fault."""
    for fault in _faults(table):
        raise ValueError(f"the table of transitions is unsound: {fault}")


def _faults(table: Table) -> Iterator[str]:
    slots = range(len(table.slots))
    for driver, rate, outcomes, *_ in table.transitions:
        chances = [chance for chance, _ in outcomes]
        if driver not in slots or not 0 < rate < math.inf:
            yield f"a transition has driver {driver} and rate {rate}"
        if abs(sum(chances) - 1) > 1e-6 or min(chances) < 0:
            yield f'a transition of "{table.slots[driver].name}" has probabilities {chances}'
    yield from _clock_faults(table)
    changes = {}  # many outcomes share one
    for row in table.rows():
        if isinstance(row, Outcome):
            changes[id(row.change)] = row
            if row.joins is not None and row.joins not in range(len(table.jobs)):
                yield f"{row} joins no class"
        elif row.slot not in slots or row.slot in table.revocable:
            yield f"a guard reads slot {row.slot}; use one that a decision leaves as it is"
    held = {mode.slot: mode.jobs for mode in table.modes}
    for outcome in changes.values():
        yield from _change_faults(table, held, outcome)
    for (_, j), move in zip(table.activities, table.moves, strict=True):
        taken = (-table.effect(each).get(table.waiting[j], 0) for each in outcomes_of(move))
        if min(taken) < (j not in table.at_hand) * (1 if j in table.pools else table.least_jobs[j]):
            yield f"{move} takes no waiting job, or too few, so a decision might never end"
    if table.preemptive and not table.plain:
        yield "only a plain move can be taken back; any other needs service without preemption"
    for slot in (table.slots[n] for n in table.added):
        if slot.job_class is not None and (table.preemptive or slot.initial or not slot.visible):
            yield f'"{slot.name}" holds jobs: it must be visible, start at 0, and not be preempted'
        if slot.station not in range(len(table.free)):
            yield f'"{slot.name}" belongs to no station'
    if any(slot in table.revocable for each in table.inputs for slot in each):
        yield "an input reads a slot that preemption resets"


def _clock_faults(table: Table) -> Iterator[str]:
    """A job has a clock for its queue, and one for service by any station. So has each outage."""
    shaped = [each for each in table.transitions if each.distribution and each.driver != ONE]
    if len({each.driver for each in shaped}) < len(shaped):
        yield "a slot drives two transitions that have a distribution"
    served: dict[int | None, object] = {}
    outages = {mode.slot for mode in table.modes if mode.is_away} | table.parked.keys()
    classes = {
        mode.slot: table.activities[mode.activity or 0][1]
        for mode in table.modes
        if mode.kind == "busy"
    } | {slot: table.slots[slot].job_class for slot in table.riding}
    for driver, _, outcomes, distribution, _ in (
        each for each in shaped if each.driver not in outages
    ):
        slot = table.slots[driver]
        if driver not in table.waiting and driver not in classes:
            yield f'"{slot.name}" drives a transition with a distribution, but has no clocks'
        if driver in classes and served.setdefault(classes[driver], distribution) != distribution:
            yield f'"{slot.name}" gives its class\'s service a second distribution'
        ends = (each for _, row in outcomes for each in outcomes_of(row))
        if any(table.leaves(each) is None and not table.parks(each) for each in ends):
            yield f'a clock of "{slot.name}" runs out, but its job stays in its class'


def _change_faults(table: Table, held: dict[int, int], outcome: Outcome) -> Iterator[str]:
    own = range(table.waiting.start, len(table.slots))
    if any(slot not in own or slot in table.declared_sums for slot in outcome.change):
        yield f"{outcome} changes a sum, or no slot; change waiting, busy, free or an added slot"
    if any(amount % 1 for slot, amount in outcome.change.items() if slot != table.tick):
        yield f"{outcome} changes a count by a fraction"
    jobs = [n for slot, n in table.with_sums(outcome.change).items() if slot in table.jobs]
    if outcome.joins is not None and table.sent(outcome):
        yield f"{outcome} brings jobs both by `joins` and to a junction; use one of the two"
    sizes = (held[slot] for slot, by in outcome.change.items() if by < 0 and slot in held)
    classes = {
        table.slots[slot].job_class for slot, by in outcome.change.items() if by > 0 and slot in own
    }
    is_new = len(jobs) == 1 and jobs[0] > 0 and classes & table.at_hand.keys()
    if not is_new and jobs not in ([], [-1]) and jobs != [table.parks(outcome) - next(sizes, 0)]:
        yield (
            f"{outcome} may take one job out of its class, or a server's batch, and add one by "
            "`joins`; more can go through an immediate transition"
        )
