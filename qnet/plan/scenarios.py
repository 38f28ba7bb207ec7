"""Several networks measured in pairs, until each one's difference from the first is known.

They warm up alike and run over the same jobs. One that settles far more slowly runs by itself, and
so does one whose own noise swamps the base's, since pairs could take little of that away.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qnet.deadline import Deadline, seconds_left
from qnet.errors import InputError, NotConvergedError, QnetError, UnstableError
from qnet.measure.measure import Measuring, Pacing, needs_of
from qnet.measure.pairs import Sampled, paired_rate, time_for
from qnet.measure.sample import Needs
from qnet.measure.sampling import Sampling, chains_for
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.progress import Notice, Progress, prefixed

_BASE_PRECISION, _FIRST_PRECISION = 0.02, 0.1  # of their own costs, before they run on
_SLOWER = 4  # times the base's relaxation, beyond which a scenario runs by itself
_AFFORDABLE = 3e7  # events of a run
_LONG = 10 * _AFFORDABLE
_QUICKER = "without the option, a large difference is measured only to a tenth of itself"
_OF_ITSELF = 0.1  # the precision of a difference that would take more than those
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 4.0
_AMPLE = 0.4  # the share of its length that a run needed, below which luck did not end it


@dataclass
class Case:
    """It has either a run or a failure, once it has been tried."""

    name: str
    network: Network
    policy: Policy
    fixed_cost: float
    run: Measuring | None = None
    failure: QnetError | None = None
    is_paced: bool = False
    is_precise: bool = True  # False: the time ran out first

    @property
    def cost(self) -> Sampled:
        assert self.run
        return replace(own := self.run.cost, value=own.value + self.fixed_cost)

    @property
    def length(self) -> int:
        """0 if it cannot go on."""
        return self.run.paired_length if self.run else 0

    @property
    def events(self) -> int:
        return self.length * chains_for(self.network)

    def attempt(self, step: Callable[[], Any]) -> None:
        try:
            step()
        except (UnstableError, NotConvergedError, InputError) as error:
            self.run, self.failure = None, error
        if self.run:
            self.run.set_aside()


def measure_cases(
    cases: Sequence[Case], how: Sampling, is_strict: bool, workers: Workers, progress: Progress
) -> None:
    """The first is the base. Unless the precision `is_strict`, a dear difference may be rougher."""
    pacings = _pacings(cases, how, workers)

    def begin(case: Case, pacing: Pacing | None) -> None:
        own = replace(how, precision=_BASE_PRECISION if case is cases[0] else _FIRST_PRECISION)
        report = prefixed(case.name, progress)
        case.run = Measuring(
            case.network, case.policy, own, workers, report, paired=True, pacing=pacing
        )

    for done, i in enumerate(sorted(range(len(cases)), key=lambda i: pacings[i] is None)):
        cases[i].is_paced = pacings[i] is not None
        with Deadline.of_share(min(2 / (len(cases) - done), 0.8)):
            cases[i].attempt(partial(begin, cases[i], pacings[i]))
    if cases[0].length:
        _run_on(cases, how.precision, is_strict, progress)


def _pacings(cases: Sequence[Case], how: Sampling, workers: Workers) -> list[Pacing | None]:
    rates = [paired_rate(case.network, cases[0].network, how.horizon) for case in cases]
    needs: dict[int, Needs] = {}
    for i, (case, rate) in enumerate(zip(cases, rates, strict=True)):
        with suppress(NotConvergedError, InputError):  # its own run then says why
            own = needs_of(case.network, how, workers)
            needs[i] = Needs(*(each * rate * time_for(case.network, 1.0) for each in own))
    most = _SLOWER * needs[0].warm_up if 0 in needs else 0
    near = {i: own for i, own in needs.items() if own.warm_up <= most}
    common = Needs(*map(max, zip((0.0, 0.0), *near.values(), strict=True)))
    return [Pacing(common, rate) if i in near else None for i, rate in enumerate(rates)]


def _run_on(cases: Sequence[Case], precision: float, is_strict: bool, progress: Progress) -> None:
    """A run that stops as soon as its interval is narrow has often been lucky, so it goes on."""
    base, others, has_gone_on = cases[0], cases[1:], False
    lengths = [case.length for case in cases]
    common = max(c.length for c in cases if c.is_paced and c.length <= 2 * base.length)
    while base.length:
        for case, length in zip(cases, lengths, strict=True):
            if case.run and case.length and seconds_left() > 0:
                case.attempt(partial(case.run.lengthen, max(length, common * case.is_paced)))
        if not base.run:
            return
        cost, wanted = base.cost, {}
        for i, case in enumerate(others, 1):
            if case.length:
                wanted[i] = _shortfall(case, cost, precision, is_strict)
                case.is_precise = wanted[i][0] <= 1
                if is_strict and wanted[i][0] * case.events > _LONG:
                    progress(Notice(f"{case.name}: this --precision takes minutes; {_QUICKER}"))
        is_last = all(shortfall <= 1 for shortfall, _ in wanted.values())
        if seconds_left() <= 0 or (is_last and has_gone_on):
            return
        has_gone_on, common = is_last, base.length
        for i, (shortfall, with_base) in wanted.items():
            if shortfall > (_AMPLE if is_last else 1):
                growth = min(max(1.1 * shortfall, _LEAST_GROWTH), _MOST_GROWTH)
                if with_base:
                    common = max(common, math.ceil(growth * base.length))
                else:
                    lengths[i] = math.ceil(growth * cases[i].length)


def _shortfall(case: Case, base: Sampled, precision: float, is_strict: bool) -> tuple[float, bool]:
    """How many times longer it should be, and whether it is the base that must go on."""
    cost, allowed = case.cost, precision * base.size
    difference = cost.minus(base)
    if not allowed:
        return 0.0, False
    events = case.events * (difference.half_width / allowed) ** 2
    if not is_strict and events > _AFFORDABLE:
        allowed = max(allowed, _OF_ITSELF * abs(difference.value))
    with_base = base.alone > allowed / 2 and (case.is_paced or base.alone > cost.alone)
    return (difference.half_width / allowed) ** 2, with_base
