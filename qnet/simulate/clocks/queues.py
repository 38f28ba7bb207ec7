"""The jobs in each slot, as linked lists by rank and then by arrival. Rows are used again.

A server that is down with no job has a row too, for its clock.
"""

from typing import NamedTuple

import numpy as np

from qnet.arrays import Floats, Ints, Records
from qnet.compiled.kernel import inline
from qnet.model.dynamics import NONE

_JOB = np.dtype(
    [
        *((name, "i8") for name in ("slot", "older", "younger")),
        ("mate", "i8"),  # the next job of its batch, which is in no list; or NONE
        ("outcome", "i8"),  # drawn when its clock runs out, and kept while others go first
        ("ticket", "i8"),
        ("passes", "i8"),  # it waits with its unit, before those that have none
        ("decision", "i8"),  # the first that could start it; NONE once its wait has ended
        # Of its arrival at its class, and at the network. An interval of NONE is not recorded.
        *((name, "i8") for name in ("job_class", "interval", "first_class", "first_interval")),
        *((name, "f8") for name in ("arrived", "entered")),
        ("moved", "f8"),  # when it came to its slot
        ("waited", "f8"),  # its time out of service in this class, up to then
        *((name, "u8") for name in ("identity", "key")),  # as in keys.py
        *((name, "i8") for name in ("level", "laps", "events")),
        *((name, "f8") for name in ("rank", "release")),  # as in policies/ages.py
        *((name, "f8") for name in ("due", "paid_until")),
        *((name, "i8") for name in ("due_class", "is_timed")),  # whether its clock still runs
    ]
)


class Queues(NamedTuple):
    jobs: Records
    left: Floats  # [jobs, clocks]: of each of its times, in means, when last stopped; or NONE
    oldest: Ints  # [slots]
    youngest: Ints
    sizes: Floats
    first_tickets: Ints  # of the oldest, if there is one
    spare: Ints  # a stack of the rows not in use; the last entry is their number


def new_queues(n_slots: int, rows: int, reserved: int, clocks: int) -> Queues:
    """The first `reserved` rows are never given to a job."""
    ends = np.full(n_slots, NONE, np.int64)
    spare = np.append(np.arange(rows)[::-1], rows - reserved).astype(np.int64)
    jobs = np.zeros(rows, _JOB)
    sizes, tickets = np.zeros(n_slots), np.zeros(n_slots, np.int64)
    return Queues(jobs, np.zeros((rows, clocks)), ends, ends.copy(), sizes, tickets, spare)


def doubled_queues(queues: Queues) -> Queues:
    rows, unused = len(queues.jobs), queues.spare[: queues.spare[-1]]
    spare = np.zeros(2 * rows + 1, np.int64)
    spare[-1] = rows + len(unused)
    spare[: spare[-1]] = np.append(np.arange(rows, 2 * rows)[::-1], unused)
    jobs, left = (np.concatenate([part, np.zeros_like(part)]) for part in queues[:2])
    return queues._replace(jobs=jobs, left=left, spare=spare)


@inline
def take_row(queues: Queues) -> int:
    queues.spare[-1] -= 1
    return queues.spare[queues.spare[-1]]


@inline
def free_row(queues: Queues, n: int) -> None:
    queues.spare[queues.spare[-1]] = n
    queues.spare[-1] += 1


@inline
def comes_before(jobs: Records, n: int, other: int) -> bool:
    if jobs[n].passes != jobs[other].passes:
        return jobs[n].passes > 0
    if jobs[n].rank == jobs[other].rank:
        return jobs[n].ticket < jobs[other].ticket
    return jobs[n].rank < jobs[other].rank


@inline
def link(queues: Queues, n: int, slot: int) -> None:
    """A job belongs near one end: a new one at the back, and an interrupted one at the front."""
    jobs, older, younger = queues.jobs, queues.youngest[slot], NONE
    if older != NONE and jobs[older].rank == jobs[n].rank and jobs[older].ticket > jobs[n].ticket:
        older, younger = NONE, queues.oldest[slot]
        while comes_before(jobs, younger, n):
            older, younger = younger, jobs[younger].younger
    while older != NONE and comes_before(jobs, n, older):
        older, younger = jobs[older].older, older
    jobs[n].slot = slot
    _join(queues, slot, older, n)
    _join(queues, slot, n, younger)
    queues.sizes[slot] += 1


@inline
def unlink(queues: Queues, n: int) -> None:
    job = queues.jobs[n]
    _join(queues, job.slot, job.older, job.younger)
    queues.sizes[job.slot] -= 1


@inline
def _join(queues: Queues, slot: int, older: int, younger: int) -> None:
    if older == NONE:
        queues.oldest[slot] = younger
        queues.first_tickets[slot] = queues.jobs[max(younger, 0)].ticket
    else:
        queues.jobs[older].younger = younger
    if younger == NONE:
        queues.youngest[slot] = older
    else:
        queues.jobs[younger].older = older


@inline
def job_at(queues: Queues, slot: int, position: int) -> int:
    n = queues.oldest[slot]
    for _ in range(position):
        n = queues.jobs[n].younger
    return n
