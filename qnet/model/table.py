"""The model as one table: a stochastic Petri net with decisions. Features add its rows.

The state is a vector of counts, the *slots*. With J classes, S stations and A activities they are

    ONE, PRESENT, jobs[J], servers[S],    sums, which the table keeps up by itself
    waiting[J], busy[A], free[S],         which a decision moves
    and any that features add, which may be sums too.

A *transition* happens at its rate times the count in one slot, its driver. It then has one of its
*outcomes*, each a sparse change of the slots. A *guard* picks between two outcomes by a slot's
count. A *move* is the outcome of a decision to put one more server on an activity. It needs a free
server, `least_jobs` of the class waiting, and enough in each slot that the class `needs`.

A transition with a *distribution* has a clock for each unit in its driver, which is ONE, a queue or
a mode. Its time has that distribution, and a mean of 1 / rate. A job keeps what is left of its
clock while it is in other slots of its class. A *schedule* is a ring of stages, each ending in an
outcome at a set time.

A *mode* is something that a server can be doing, with all that one such server adds to the slots. A
*junction* is a slot where jobs stop on their way. A decision begins by sending each of them on, by
one of the junction's *options*. One with a single option is an *immediate* transition, through
which an outcome moves several jobs. A *trigger* is an immediate transition that counts enable. The
triggers happen in their order, whenever the junctions are empty, and before any further move.

Under preemption every move is taken back before each decision. The state is then the slots that
last, which are all but `waiting`, `busy` and `free`.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Bools, Floats
from qnet.model.distributions import Distribution
from qnet.model.network import Maintenance, Network
from qnet.model.rows import (
    Change,
    Counter,
    Guard,
    Junction,
    Line,
    Mode,
    Need,
    Option,
    Outcome,
    Parked,
    Slot,
    Stage,
    Transition,
    Trigger,
    branches,
    edited,
)

ONE = 0  # always 1, so it drives what happens at a constant rate
PRESENT = 1  # the jobs in the network

_ROUNDING = 1e-12  # of a period; a time this near the start of a stage is in that stage


class Table:
    """It starts with one server at each station, and nothing that happens."""

    def __init__(self, network: Network) -> None:
        classes, stations = network.class_names, network.station_names
        self.activities = list(
            zip(network.activity_station.tolist(), network.activity_class.tolist(), strict=True)
        )
        homes = network.activity_station[network.skills.argmax(axis=0)].tolist()
        self.slots = [Slot("one", 0, 1), Slot("present", 0)]
        self.jobs = self._extend([Slot(f"jobs {c}", homes[j]) for j, c in enumerate(classes)])
        self.servers = self._extend([Slot(f"servers {n}", s) for s, n in enumerate(stations)])
        self.waiting = self._extend(
            [Slot(f"waiting {c}", homes[j], job_class=j, waits=True) for j, c in enumerate(classes)]
        )
        self.busy = self._extend(
            [Slot(f"busy {stations[s]}:{classes[j]}", s, job_class=j) for s, j in self.activities]
        )
        self.free = self._extend([Slot(f"free {name}", s, 1) for s, name in enumerate(stations)])
        self.transitions: list[Transition] = []
        self.moves: list[Outcome | Guard] = [self.start(a) for a in range(len(self.busy))]
        self.least_jobs = np.ones(len(classes))  # that must wait before a move can take any
        self.batch_sizes = np.ones(len(classes))  # the most that a move starts
        # Each of these is by class.
        self.needs: dict[int, list[Need]] = {}
        self.pools: dict[int, int] = {}  # the slot of all that wait for a batch which classes share
        self.passing: dict[int, int] = {}  # the slot of the waiting jobs that have their unit
        self.at_hand: dict[int, float] = {}  # a move may bring new jobs, at about this rate
        self.triggers: list[Trigger] = []
        self.parked: dict[int, Parked] = {}  # by slot
        self.riding: list[int] = []  # slots of jobs in another's batch; the next has those held
        self.chutes: dict[int, int] = {}  # the place of each junction's slot that a batch passes
        self.rooms: dict[int, list[int]] = {}  # by station: a job fits if any of these is above 0
        self.lines: dict[int, Line] = {}  # by the slot of each kind of blocked job
        self.resources: dict[str, int] = {}  # the slots of the free units
        self.stops_due: dict[int, Maintenance] = {}  # by the slot that counts towards each
        self.initial_jobs = np.zeros(len(classes))
        self.clock_keys: list[str] = []  # those for which no Markov chain can stand in
        self._modes: dict[tuple[str, int, int | None], list[Mode]] = {}
        for s, slot in enumerate(self.free):
            self.add_mode(Mode("free", s, slot, {slot: 1}))
        for a, (slot, (s, _)) in enumerate(zip(self.busy, self.activities, strict=True)):
            self.add_mode(Mode("busy", s, slot, {slot: 1}, a, 1))
        self.declared_sums: set[int] = set()
        self.set_up_for: dict[int, int] = {}  # by activity: the slot of the servers that are
        self.down_from: dict[int, Mode] = {}  # by the slot of the mode in which a server fails
        self.junctions: list[Junction] = []
        self.junction_at: dict[int, int] = {}  # by slot: the number of its junction
        self.room = np.full(len(classes), math.inf)  # the jobs at which junctions avoid a class
        self.squared_costs = np.zeros(len(classes))  # of the jobs in each class
        # Weighted sums of slots. Neural networks see their positive parts, since h bends there.
        self.inputs: list[Change] = []
        self.period = math.inf
        self.demand_cv = 0.0  # of the factor on the arrival rates
        self.tick = ONE  # with a period, the slot that tells the time
        self.schedule: list[Stage] = []  # without preemption it may take `free` below 0
        self.ring: list[
            Outcome
        ] = []  # in a Markov approximation, the ends of the stages that replace those
        self.per_job = network.per_job
        self.targets = network.targets
        self.lateness: list[Counter] = []  # of the time for which jobs are past due
        self.preemptive = True
        self.idling = False  # whether a server may rest beside a job that it could take
        self._leaving: dict[tuple[tuple[int, float], ...], int | None] = {}
        self._held: dict[int, int] = {}
        self._classes_behind = network.classes_behind
        groups = (sizes[-1][0] for sizes in network.group_sizes.values())
        self._most_together = float(max([network.largest_batches.max(), *groups]))

    def add_slot(self, slot: Slot) -> int:
        return self._extend([slot])[0]

    def add_sum(self, name: str, slots: Sequence[int], weight: float = 1, offset: float = 0) -> int:
        """A slot that the table keeps at the sum of these, for guards and policies to read."""
        home = self.slots[slots[0]].station
        self.declared_sums.add(total := self.add_slot(Slot(name, home, offset, implied=True)))
        self.count_in(total, slots, weight)
        return total

    def count_in(self, total: int, slots: Iterable[int], weight: float) -> None:
        for slot in (self.slots[n] for n in slots if weight):
            slot.sums = {**slot.sums, total: weight}

    def bound(self, j: int, waiting: float, jobs: float) -> None:
        """The rows never take the class's queue, and all its jobs, beyond these."""
        for slot, most in (self.waiting[j], waiting), (self.jobs[j], jobs):
            self.slots[slot].most = min(self.slots[slot].most, most)

    def add_mode(self, mode: Mode) -> Mode:
        self._modes.setdefault((mode.kind, mode.station, mode.activity), []).append(mode)
        return mode

    def take_mode(self, kind: str, station: int, activity: int | None = None) -> Mode:
        """Remove the one such mode, so that others can take its place."""
        (mode,) = self._modes.pop((kind, station, activity))
        return mode

    def add(
        self,
        driver: int,
        rate: float,
        outcomes: Outcome | Guard | Sequence[tuple[float, Outcome | Guard]],
        distribution: Distribution | None = None,
        profile: tuple[float, ...] = (),
    ) -> None:
        """Add a transition, with its one outcome or with (probability, outcome) pairs."""
        pairs = [(1.0, outcomes)] if isinstance(outcomes, Outcome | Guard) else outcomes
        if rate:
            possible = tuple((float(chance), outcome) for chance, outcome in pairs if chance)
            self.transitions.append(
                Transition(driver, float(rate), possible, distribution, profile)
            )

    def rewrite(self, edit: Callable[[Outcome], Outcome | Guard]) -> None:
        """Replace every outcome so far, but those of a schedule, by what `edit` makes of it."""
        self.moves = [edited(move, edit) for move in self.moves]
        self.transitions = [
            each._replace(outcomes=tuple((p, edited(row, edit)) for p, row in each.outcomes))
            for each in self.transitions
        ]
        for _, _, options in self.junctions:
            options[:] = [each._replace(row=edited(each.row, edit)) for each in options]
        self.triggers = [
            each._replace(
                row=edited(each.row, edit), oldest_of=tuple(edited(o, edit) for o in each.oldest_of)
            )
            for each in self.triggers
        ]

    def add_junction(self, name: str, place: int | None = None, most: float = 1) -> int:
        """With no options yet. Returns its slot, which holds a batch, a group, or `most` jobs."""
        most = max(most, self._most_together)
        slot = self.add_slot(Slot(f"arriving at {name}", 0, most=most, implied=True))
        self.junction_at[slot] = len(self.junctions)
        self.junctions.append(Junction(slot, place, []))
        return slot

    def add_immediate(self, name: str, place: int, most: float = 1) -> int:
        """A slot from which jobs go to a place at once, one by one, with no say for the policy.

        An outcome may put several jobs there, and each then meets the place's guards for itself.
        """
        slot = self.add_junction(name, None, most)
        sent = Option(Outcome({slot: -1}, joins=place), place, self._classes_behind(place))
        self.junctions[-1].options.append(sent)
        return slot

    def divert(self, slots: Mapping[int, int]) -> None:
        """Jobs that would join each of these places stop in its junction's slot."""

        def diverted(outcome: Outcome) -> Outcome:
            if outcome.joins is None or outcome.joins not in slots:
                return outcome
            return replace(outcome, change={**outcome.change, slots[outcome.joins]: 1}, joins=None)

        if slots:
            self.rewrite(diverted)

    @property
    def most_at_once(self) -> int:
        """The most jobs that one outcome moves."""
        return int(
            max([self._most_together, *(self.slots[slot].most for slot in self.junction_at)])
        )

    @property
    def options(self) -> list[Option]:
        return [option for junction in self.junctions for option in junction.options]

    @property
    def option_places(self) -> list[int | None]:
        """That of each option's junction."""
        return [junction.place for junction in self.junctions for _ in junction.options]

    def activity_name(self, activity: int) -> str:
        return self.slots[self.busy[activity]].name.removeprefix("busy ")

    @property
    def modes(self) -> list[Mode]:
        return [mode for alike in self._modes.values() for mode in alike]

    @property
    def away_kinds(self) -> list[str]:
        """Of the modes in which a server is neither free nor busy."""
        return list(dict.fromkeys(mode.kind for mode in self.modes if mode.is_away))

    def modes_of(self, kind: str, station: int, activity: int | None = None) -> list[Mode]:
        return list(self._modes.get((kind, station, activity), ()))

    def add_held(self, kind: str, name: str, like: Mode) -> Mode:
        """A mode in which a server has the jobs that it has in another, and is not serving them."""
        assert (a := like.activity) is not None
        s, j = self.activities[a]
        if a not in self._held:
            cost = self.slots[self.waiting[j]].cost
            held = Slot(f"held {self.activity_name(a)}", s, job_class=j, cost=cost, waits=True)
            self._held[a] = self.add_slot(held)
        slot = self.add_slot(replace(self.slots[like.slot], name=name, job_class=None, sums={}))
        return self.add_mode(Mode(kind, s, slot, {slot: 1, self._held[a]: like.jobs}, a, like.jobs))

    def show_total(self, slots: list[int]) -> None:
        """Neural networks see the sum of modes that differ in the batch, if not each of them."""
        if slots and self.slots[slots[0]].implied:
            self.inputs.append(dict.fromkeys(slots, 1))

    def switch(self, old: Mode, new: Mode, keeps: bool = True) -> dict[int, float]:
        """A server changes mode. Any jobs come from their queue, and go back if the class `keeps`
        them.
        """
        change = defaultdict(float, new.change)
        for slot, amount in old.change.items():
            change[slot] -= amount
        for mode, sign in (old, keeps), (new, -1):
            if mode.activity is not None:
                change[self.waiting[self.activities[mode.activity][1]]] += sign * mode.jobs
        return {slot: amount for slot, amount in change.items() if amount}

    def servers_on(self, slots: NDArray[Any]) -> NDArray[Any]:
        """[..., A]: the servers that have jobs of each activity, whether or not they serve them."""
        servers = slots[..., self.busy]
        for mode in self.modes:
            if mode.activity is not None and mode.kind != "busy":
                servers[..., mode.activity] += slots[..., mode.slot]
        return servers

    def start(self, activity: int) -> Outcome:
        """The plain move: a free server takes a waiting job."""
        s, j = self.activities[activity]
        return Outcome({self.waiting[j]: -1, self.free[s]: -1, self.busy[activity]: 1})

    @property
    def plain(self) -> bool:
        """Whether every move is the plain one, and changes no declared sum."""
        summed = any(slot.sums for slot in self.slots[self.waiting.start : self.free.stop])
        return not summed and all(move == self.start(a) for a, move in enumerate(self.moves))

    @property
    def only_starts(self) -> bool:
        """Whether a decision is nothing but plain moves."""
        return self.plain and not (self.junctions or self.triggers)

    @property
    def markov(self) -> bool:
        """Whether the slots alone tell what may happen next."""
        distributions = (each.distribution for each in self.transitions if each.distribution)
        is_timed = self.schedule or self.clock_keys
        return not is_timed and all(distribution.memoryless for distribution in distributions)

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

    @property
    def holders(self) -> dict[int, int]:
        """The slots whose units have clocks or are followed, with the jobs that each unit has."""
        working = [mode for mode in self.modes if mode.kind != "free"]
        counted = {slot for mode in working for slot in mode.change}
        others = (n for n, slot in enumerate(self.slots) if slot.job_class is not None)
        singly = [*(n for n in others if n not in counted), *(each.slot for each in self.junctions)]
        return dict.fromkeys(singly, 1) | {mode.slot: mode.jobs for mode in working}

    def sums_of(self, slot: int) -> list[int]:
        """The table's own sums that count each unit in this slot."""
        j, s = self.slots[slot].job_class, self.slots[slot].station
        on_duty = slot in self.busy or slot in self.free
        return ([] if j is None else [PRESENT, self.jobs[j]]) + [self.servers[s]] * on_duty

    def with_sums(self, change: Change) -> dict[int, float]:
        whole: dict[int, float] = defaultdict(float)
        for slot, amount in change.items():
            for each in slot, *self.sums_of(slot):
                whole[each] += amount
            for each, weight in self.slots[slot].sums.items():
                whole[each] += weight * amount
        return {slot: amount for slot, amount in sorted(whole.items()) if amount}

    def effect(self, outcome: Outcome) -> dict[int, float]:
        """All that the outcome changes: with the job that joins, and with the sums."""
        change = defaultdict(float, outcome.change)
        if outcome.joins is not None:
            change[self.waiting[outcome.joins]] += 1
            if outcome.passes:
                change[self.passing[outcome.joins]] += 1
        return self.with_sums(change)

    def leaves(self, outcome: Outcome) -> int | None:
        """The class that a job leaves, though it may join the same one again."""
        items = tuple(outcome.change.items())
        if items not in self._leaving:  # dense routing asks of one change many times
            whole = self.with_sums(outcome.change).items()
            changed = (slot for slot, by in whole if slot in self.jobs and by < 0)
            self._leaving[items] = next((self.jobs.index(slot) for slot in changed), None)
        return self._leaving[items]

    def counts(self, outcome: Outcome) -> tuple[Counter, ...]:
        """Its own counters, and the departures that Little's law needs."""
        j = self.leaves(outcome)
        return outcome.counts + (
            () if j is None else self.leavers(outcome) * (Counter("departure", j),)
        )

    def leavers(self, outcome: Outcome) -> int:
        """The jobs that leave their class, less any new ones that a move brings."""
        changes = outcome.change.items()
        return -int(sum(by for n, by in changes if self.slots[n].job_class is not None))

    def sent(self, outcome: Outcome) -> int:
        """The jobs that it brings to junctions."""
        changes = outcome.change.items()
        return int(sum(by for slot, by in changes if by > 0 and slot in self.junction_at))

    def parks(self, outcome: Outcome) -> int:
        """The jobs that it blocks or delays."""
        changes = outcome.change.items()
        return int(sum(by for slot, by in changes if by > 0 and slot in self.parked))

    @property
    def chosen(self) -> list[Outcome | Guard]:
        """The rows that take no time: moves, options, triggers, and the triggers' candidates."""
        triggered = (each.row for each in self.triggers)
        candidates = (row for each in self.triggers for row in each.oldest_of)
        return [*self.moves, *(option.row for option in self.options), *triggered, *candidates]

    def rows(self) -> Iterator[Outcome | Guard]:
        """Every outcome and guard."""
        tops = (row for transition in self.transitions for _, row in transition.outcomes)
        ends = (stage.end for stage in self.schedule)
        return (row for top in itertools.chain(tops, self.chosen, ends) for row in branches(top))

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
        """Slots [N, slots] from jobs [N, J] and busy servers [N, A]. The rest are as if empty,
        and a batch is the least.
        """
        busy = np.zeros((0, len(self.busy))) if busy is None else busy
        states = np.tile(empty := self.initial(time), (len(jobs), 1))
        states[:, self.jobs] = states[:, self.waiting] = jobs
        states[:, PRESENT] = np.sum(jobs, axis=1)
        for a in np.flatnonzero(np.any(busy, axis=0)).tolist():
            s, _ = self.activities[a]
            change = self.switch(self.modes_of("free", s)[0], self.modes_of("busy", s, a)[0])
            for slot, amount in change.items():
                states[:, slot] += amount * busy[:, a]
        for n, member in enumerate(self.slots):
            for total, weight in member.sums.items():
                states[:, total] += weight * (states[:, n] - empty[n])
        return states

    def can_take(self, slots: Floats, j: int) -> Bools:
        """[N]: whether a free server could start the class, in each of these states [N, slots]."""
        least, waiting = self.least_jobs[j], self.waiting[j]
        can = (slots[:, waiting] > 0) & (slots[:, self.pools.get(j, waiting)] >= least)
        can |= j in self.at_hand
        for slot, needed, unless in self.needs.get(j, ()):
            can &= (slots[:, slot] >= needed) | (unless is not None and slots[:, unless] > 0)
        return can

    def slot_rates(self) -> Floats:
        """[slots]: the rate of events that each unit brings. A state's rate is the dot product."""
        rates = np.zeros(len(self.slots))
        for driver, rate, *_ in self.transitions:
            rates[driver] += rate
        return rates

    def _extend(self, slots: list[Slot]) -> range:
        self.slots += slots
        return range(len(self.slots) - len(slots), len(self.slots))
