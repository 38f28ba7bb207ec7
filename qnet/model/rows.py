"""The parts of which the table is made. Its own file says how they fit together."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from qnet.model.distributions import Distribution

Change = Mapping[int, float]  # by slot
DOWN = "down", "maintenance"  # the kinds of mode in which a server counts as down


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
    waits: bool = False  # its jobs are not in service
    sums: Change = field(default_factory=dict)  # what each unit here adds to the declared sums


class Counter(NamedTuple):
    """Something that is counted for a class each time it happens, and what that costs."""

    name: str
    job_class: int
    cost: float = 0.0
    place: int = -1  # the junction at which it is counted, if it is not the class's own


@dataclass(frozen=True, slots=True)
class Outcome:
    """A job that `change` takes out of its class's slots leaves that class."""

    change: Change = field(default_factory=dict)
    joins: int | None = None  # the class at the back of whose queue a job is then put
    counts: tuple[Counter, ...] = ()
    turned_away: int | None = None  # the class that a job came to, and did not get into
    passes: bool = False  # the job that joins has its unit, and goes before those that have none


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
    distribution: Distribution | None = None  # None: it has no memory, and befalls any unit alike
    profile: tuple[
        float, ...
    ] = ()  # if it has a distribution and ONE drives it: its rate in each interval


class Mode(NamedTuple):
    """A feature may add any kind. In one that is neither free nor busy, no work is done."""

    kind: str
    station: int
    slot: int  # which counts the servers in it
    change: Change
    activity: int | None = None  # of the jobs that such a server has,
    jobs: int = 0  # and their number
    family: str | None = None  # that a free server is set up for

    @property
    def is_away(self) -> bool:
        return self.kind not in ("free", "busy")


class Option(NamedTuple):
    row: Outcome | Guard
    place: int | None  # None: the job is refused
    classes: tuple[int, ...]  # that the job can then join; for a refusal, those behind the junction


class Junction(NamedTuple):
    """An option sends a job only to a later one."""

    slot: int
    place: int | None  # None where the policy has no say
    options: list[Option]


class Need(NamedTuple):
    """A move can be made only while this slot has at least so many."""

    slot: int
    least: float
    unless: int | None = None  # the waiting jobs that have theirs already


class Trigger(NamedTuple):
    """An immediate transition. It is due while `slot` has at least so many, and `also` has any."""

    slot: int
    least: float
    also: int
    row: Outcome | Guard
    # Where jobs are followed, that of these outcomes whose job came first takes the row's place.
    oldest_of: tuple[Outcome | Guard, ...] = ()


class Parked(NamedTuple):
    """Jobs that have been served, and are still in their class."""

    place: int | None  # to which they go next
    awaited: tuple[int, ...] = ()  # if they are blocked: the stations, of which one must have room


class Line(NamedTuple):
    """The blocked jobs that wait for one station."""

    kinds: tuple[int, ...]  # slots
    length: int  # the slot of their sum
    positions: range  # slots, each with 1 + an index into `kinds`, or 0; or none


class Stage(NamedTuple):
    """A stretch of the period in which nothing is scheduled to change."""

    start: Fraction  # of the period
    interval: int  # of those by which figures are given
    end: Outcome
    new_demand: bool = False  # the factor on the arrival rates is drawn as it begins


def edited(row: Outcome | Guard, edit: Callable[[Outcome], Outcome | Guard]) -> Outcome | Guard:
    """With each outcome replaced by what `edit` makes of it."""
    if isinstance(row, Outcome):
        return edit(row)
    return replace(row, below=edited(row.below, edit), otherwise=edited(row.otherwise, edit))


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


def usual_outcome(row: Outcome | Guard) -> Outcome:
    """The first in which no job is lost."""
    return min(outcomes_of(row), key=lambda outcome: outcome.turned_away is not None)
