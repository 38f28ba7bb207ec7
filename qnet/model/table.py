"""The model as one table: a stochastic Petri net with decisions. Features add its rows.

The state is a vector of counts, the *slots*. With J classes, S stations and A activities they are

    ONE, PRESENT, jobs[J], servers[S],    sums, which the table keeps up by itself
    waiting[J], busy[A], free[S],         which a decision moves
    and any that features add.

A *transition* happens at its rate times the count in one slot, its driver. It then has one of its
*outcomes*, each a sparse change of the slots. A *guard* picks between two outcomes by a slot's
count. A *move* is the outcome of a decision to put one more server on an activity.

A transition with a *shape* has a clock for each unit in its driver, which is ONE or holds jobs. Its
time has that shape, and a mean of 1 / rate. A job keeps what is left of its clock while it is in
other slots of its class. A *schedule* is a ring of stages, each ending in an outcome at a set time.

Under preemption every move is taken back before each decision. The state is then the slots that
last, which are all but `waiting`, `busy` and `free`.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Floats
from qnet.model.network import Network
from qnet.model.shapes import Shape

ONE = 0  # always 1, so it drives what happens at a constant rate
PRESENT = 1  # the jobs in the network

_ROUNDING = 1e-12  # of a period; a time this near the start of a stage is in that stage

Change = Mapping[int, float]  # by slot


@dataclass
class Slot:
    name: str
    station: int  # it is looked at together with this station
    initial: float = 0
    job_class: int | None = None  # each unit here is a job of this class
    visible: bool = True  # to a dispatcher, and so to a learned policy
    most: float = math.inf  # a count that the rows never take it beyond, if one is known
    cost: float = 0.0  # for each unit here, per unit of time
    implied: bool = False  # by other slots, so no neural network need see it


class Counter(NamedTuple):
    """Something that is counted for a class each time it happens, and what that costs."""

    name: str
    job_class: int
    cost: float = 0.0


@dataclass(frozen=True, slots=True)
class Outcome:
    """A job that `change` takes out of its class's slots leaves that class."""

    change: Change = field(default_factory=dict)
    joins: int | None = None  # the class at the back of whose queue a job is then put
    counts: tuple[Counter, ...] = ()
    turned_away: int | None = None  # the class that a job came to, and did not get into


@dataclass(frozen=True, slots=True)
class Guard:
    slot: int
    limit: float
    below: "Outcome | Guard"
    otherwise: "Outcome | Guard"


class Transition(NamedTuple):
    driver: int
    rate: float  # for each unit in the driver
    outcomes: tuple[tuple[float, Outcome | Guard], ...]  # with their probabilities
    shape: Shape | None = None  # None: it has no memory, and befalls any unit alike
    profile: tuple[
        float, ...
    ] = ()  # if it has a shape and ONE drives it: its rate in each interval


class Stage(NamedTuple):
    """A stretch of the period in which nothing is scheduled to change."""

    start: Fraction  # of the period
    interval: int  # of those by which figures are given
    end: Outcome


class Table:
    """It starts with one server at each station, and nothing that happens."""

    def __init__(self, network: Network) -> None:
        classes, stations = network.class_names, network.station_names
        self.activities = list(
            zip(network.activity_station.tolist(), network.activity_class.tolist(), strict=True)
        )
        homes = (network.service_rates > 0).argmax(axis=0).tolist()
        self.slots = [Slot("one", 0, 1), Slot("present", 0)]
        self.jobs = self._extend([Slot(f"jobs {c}", homes[j]) for j, c in enumerate(classes)])
        self.servers = self._extend([Slot(f"servers {n}", s) for s, n in enumerate(stations)])
        self.waiting = self._extend(
            [Slot(f"waiting {c}", homes[j], job_class=j) for j, c in enumerate(classes)]
        )
        self.busy = self._extend(
            [Slot(f"busy {stations[s]}:{classes[j]}", s, job_class=j) for s, j in self.activities]
        )
        self.free = self._extend([Slot(f"free {name}", s, 1) for s, name in enumerate(stations)])
        self.transitions: list[Transition] = []
        self.moves: list[Outcome | Guard] = [self.start(a) for a in range(len(self.busy))]
        self.squared_costs = np.zeros(len(classes))  # of the jobs in each class
        # Weighted sums of slots. Neural networks see their positive parts, since h bends there.
        self.inputs: list[Change] = []
        self.period = math.inf
        self.schedule: list[Stage] = []  # without preemption it may take `free` below 0
        self.ring: list[Outcome] = []  # in a stand-in, the ends of the stages that replace those
        self.per_job = network.per_job or bool(np.isfinite(network.target_waits).any())
        self.preemptive = True
        self.idling = False  # whether a server may rest beside a job that it could take
        self._leaving: dict[tuple[tuple[int, float], ...], int | None] = {}

    def add_slot(self, slot: Slot) -> int:
        return self._extend([slot])[0]

    def add(
        self,
        driver: int,
        rate: float,
        outcomes: Outcome | Guard | Sequence[tuple[float, Outcome | Guard]],
        shape: Shape | None = None,
        profile: tuple[float, ...] = (),
    ) -> None:
        """Add a transition, with its one outcome or with (probability, outcome) pairs."""
        pairs = [(1.0, outcomes)] if isinstance(outcomes, Outcome | Guard) else outcomes
        if rate:
            possible = tuple((float(chance), outcome) for chance, outcome in pairs if chance)
            self.transitions.append(Transition(driver, float(rate), possible, shape, profile))

    def rewrite(self, edit: Callable[[Outcome], Outcome | Guard]) -> None:
        """Replace every outcome so far, of transitions and of moves, by what `edit` makes of it."""

        def edited(row: Outcome | Guard) -> Outcome | Guard:
            if isinstance(row, Outcome):
                return edit(row)
            return replace(row, below=edited(row.below), otherwise=edited(row.otherwise))

        self.moves = [edited(move) for move in self.moves]
        self.transitions = [
            each._replace(outcomes=tuple((chance, edited(row)) for chance, row in each.outcomes))
            for each in self.transitions
        ]

    def start(self, activity: int) -> Outcome:
        """The plain move: a free server takes a waiting job."""
        s, j = self.activities[activity]
        return Outcome({self.waiting[j]: -1, self.free[s]: -1, self.busy[activity]: 1})

    @property
    def plain(self) -> bool:
        """Whether every move is the plain one."""
        return all(move == self.start(a) for a, move in enumerate(self.moves))

    @property
    def markov(self) -> bool:
        """Whether the slots alone tell what may happen next."""
        shapes = (each.shape for each in self.transitions if each.shape)
        return not self.schedule and all(shape.memoryless for shape in shapes)

    @property
    def clocked(self) -> bool:
        """Whether it is for the clock simulator."""
        return self.per_job or not self.markov

    @property
    def added(self) -> range:
        """The slots that features added."""
        return range(self.free.stop, len(self.slots))

    @property
    def revocable(self) -> range:
        """The slots that preemption resets."""
        return range(self.waiting.start, self.free.stop if self.preemptive else self.waiting.start)

    def sums_of(self, slot: int) -> list[int]:
        """The sums that count each unit in this slot."""
        j, s = self.slots[slot].job_class, self.slots[slot].station
        on_duty = slot in self.busy or slot in self.free
        return ([] if j is None else [PRESENT, self.jobs[j]]) + [self.servers[s]] * on_duty

    def with_sums(self, change: Change) -> dict[int, float]:
        whole: dict[int, float] = defaultdict(float)
        for slot, amount in change.items():
            for each in slot, *self.sums_of(slot):
                whole[each] += amount
        return {slot: amount for slot, amount in sorted(whole.items()) if amount}

    def effect(self, outcome: Outcome) -> dict[int, float]:
        """All that the outcome changes: with the job that joins, and with the sums."""
        change = defaultdict(float, outcome.change)
        if outcome.joins is not None:
            change[self.waiting[outcome.joins]] += 1
        return self.with_sums(change)

    def leaves(self, outcome: Outcome) -> int | None:
        """The class that a job leaves, though it may join the same one again."""
        items = tuple(outcome.change.items())
        if items not in self._leaving:  # dense routing asks of one change many times
            changed = (slot for slot in self.with_sums(outcome.change) if slot in self.jobs)
            self._leaving[items] = next((self.jobs.index(slot) for slot in changed), None)
        return self._leaving[items]

    def counts(self, outcome: Outcome) -> tuple[Counter, ...]:
        """Its own counters, and the departure that Little's law needs."""
        j = self.leaves(outcome)
        return outcome.counts + (() if j is None else (Counter("departure", j),))

    def rows(self) -> Iterator[Outcome | Guard]:
        """Every outcome and guard: of transitions, of moves and of the schedule."""
        tops = (row for transition in self.transitions for _, row in transition.outcomes)
        ends = (stage.end for stage in self.schedule)
        return (row for top in itertools.chain(tops, self.moves, ends) for row in branches(top))

    def initial(self, time: float = 0.0) -> Floats:
        """The empty network, at this time of the period."""
        counts = self.with_sums({n: slot.initial for n, slot in enumerate(self.slots)})
        slots = np.bincount(list(counts), list(counts.values()), len(self.slots)).astype(np.float64)
        share = (time / self.period + _ROUNDING) % 1
        for stage, following in itertools.pairwise(self.schedule):
            if following.start <= share:
                effect = self.effect(stage.end)
                slots[list(effect)] += list(effect.values())
        return slots

    def empty_states(self) -> Floats:
        """[stages, slots]: the empty network in each stage of any schedule or ring."""
        ends = self.ring or [stage.end for stage in self.schedule]
        steps = np.zeros((max(len(ends), 1), len(self.slots)))
        for step, effect in zip(steps[1:], map(self.effect, ends), strict=False):
            step[list(effect)] = list(effect.values())
        return self.initial() + steps.cumsum(axis=0)

    def states(
        self, jobs: NDArray[Any], busy: NDArray[Any] | None = None, time: float = 0.0
    ) -> Floats:
        """Slots [N, slots] from jobs [N, J] and busy servers [N, A]. The rest are as if empty."""
        busy = np.zeros((0, len(self.busy))) if busy is None else busy
        states = np.tile(self.initial(time), (len(jobs), 1))
        states[:, self.jobs] = states[:, self.waiting] = jobs
        states[:, PRESENT] = np.sum(jobs, axis=1)
        for a in np.flatnonzero(np.any(busy, axis=0)).tolist():
            for slot, amount in self.start(a).change.items():
                states[:, slot] += amount * busy[:, a]
        return states

    def slot_rates(self) -> Floats:
        """[slots]: the rate of events that each unit brings. A state's rate is the dot product."""
        rates = np.zeros(len(self.slots))
        for driver, rate, *_ in self.transitions:
            rates[driver] += rate
        return rates

    def _extend(self, slots: list[Slot]) -> range:
        self.slots += slots
        return range(len(self.slots) - len(slots), len(self.slots))


def branches(row: Outcome | Guard) -> Iterator[Outcome | Guard]:
    """The row, and all that are under it."""
    yield row
    if isinstance(row, Guard):
        yield from branches(row.below)
        yield from branches(row.otherwise)


def outcomes_of(row: Outcome | Guard) -> list[Outcome]:
    if isinstance(row, Outcome):
        return [row]
    return outcomes_of(row.below) + outcomes_of(row.otherwise)
