"""The range of a cost that the errors of a spec's inputs leave.

Each input is normal about its value. Short paired runs give the cost's slope in each, and so the
direction in which the errors move it most. The cost is then simulated 1.96 standard errors either
way along that direction. That is the first-order reliability method (Hasofer and Lind, 1974). It
is exact where the cost rises with one weighted sum of the errors, however steeply.

Many inputs are moved in groups, each with a random sign, which keeps the mean square of the slope.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnet.analysis.load import ROUNDING, plan_load
from qnet.analysis.network import analysis_of
from qnet.analysis.timescale import settling_events, stable_backlog
from qnet.analysis.unavoidable import is_overloaded, unavoidable_plan
from qnet.arrays import Floats
from qnet.compiled.random import Purpose, stream
from qnet.deadline import seconds_left
from qnet.errors import NotConvergedError, OutOfTimeError
from qnet.estimate import Estimate
from qnet.measure.ensemble import jobs_come, runs_away
from qnet.measure.pairs import Sampled, errors_of, paired_rate, start_paired, time_for
from qnet.measure.sampling import Sampling, chains_for
from qnet.measure.targets import advance_counting, rough_margins
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.policy import Policy
from qnet.simulate.totals import Totals
from qnet.spec.document import KeyPath
from qnet.spec.drafts import Draft

Groups = list[dict[KeyPath, float]]  # of inputs, each with its sign
Range = tuple[float, float | None]

_Z, _MOST_GROUPS = 1.96, 40
_LEAST_STEP = 0.03  # of an input, for a slope that shows above the noise
_LEAST_FACTOR = 0.01
_CHAINS, _LEAST_EVENTS = 8, 2**15
_WARM_UP, _FOR_A_SLOPE, _FOR_AN_END = 4, 6, 20  # relaxations
_SLOWEST, _AFFORDABLE = 25, 2e5  # a relaxation beyond both, in the spec's and in events, is endless
_SAMPLE = 0xE220


class Outcome(NamedTuple):
    cost: Sampled
    margin: Sampled  # the least of the goals


def groups_of(drafts: Iterable[Draft], seed: int) -> Groups:
    paths = list(dict.fromkeys(path for draft in drafts for path in draft.all_errors))
    rng = np.random.default_rng(stream(seed, Purpose.TUNING, _SAMPLE))
    parts = np.array_split(rng.permutation(len(paths)), min(len(paths), _MOST_GROUPS) or 1)
    return [{paths[i]: float(rng.choice([-1, 1])) for i in part} for part in parts if len(part)]


@dataclass(frozen=True, eq=False)
class Uncertain:
    """A system under one policy. A *point* is how many standard errors each group is moved by."""

    draft: Draft
    network: Network
    policy: Policy
    groups: Groups
    how: Sampling
    workers: Workers
    fixed_cost: float = 0.0

    def cost_range(self, cost: float, half_width: float) -> Range:
        """About a cost that was measured so. Raises NotConvergedError."""
        point = _steepest(self.slopes[0])
        down, up = self._gap(-point), None if self._may_overload else self._gap(point)
        gaps = [gap for gap in (down, up) if gap]  # near a least cost, both may be above 0
        below, above = (_reach(gaps, sign, half_width) for sign in (-1, 1))
        least = cost - (below if down else analysis_of(self.network).size_of(cost))
        least = least if analysis_of(self.network).reward_rate else max(least, self.fixed_cost)
        return least, cost + above if down and up else None

    def _gap(self, point: Floats) -> Estimate | None:
        """By which the cost there is higher. None: it has none."""
        if (moved := self.at(point)) is None:
            return None
        there, here = outcomes([(self, moved), (self, self.network)], _FOR_AN_END)
        return there.cost.minus(here.cost) if there and here else None

    def at(self, point: Floats) -> Network | None:
        """None: it is overloaded there, or so nearly that it would never settle."""
        network = self._moved(point)
        if self.how.horizon:
            return network
        most = max(_SLOWEST * settling_events(self.network), _AFFORDABLE)
        return None if is_overloaded(network) or settling_events(network) > most else network

    def _moved(self, point: Floats) -> Network:
        errors = self.draft.all_errors
        factors = {
            path: max(float(1 + sign * moves * errors[path] / _Z), _LEAST_FACTOR)
            for group, moves in zip(self.groups, point, strict=True)
            for path, sign in group.items()
            if moves and path in errors
        }
        return self.draft.scaled(factors).network() if factors else self.network

    @cached_property
    def _probes(self) -> list[tuple[float, Network]]:
        """A step for each group, away from overload, and the network that it gives."""
        errors, found = self.draft.all_errors, []
        for group, unit in zip(self.groups, np.eye(len(self.groups)), strict=True):
            _keep_time()
            widest = max(errors.get(path, 0.0) for path in group) / _Z
            step = max(_LEAST_STEP / widest, 1.0) if widest else 0.0
            moved = self._moved(step * unit)
            if plan_load(moved).load > plan_load(self.network).load * (1 + ROUNDING):
                step, moved = -step, self._moved(-step * unit)
            found.append((step or 1.0, moved))
        return found

    @cached_property
    def slopes(self) -> Floats:
        """[2, groups]: of the cost and of the margin, for a standard error."""
        systems = [(self, self.network), *((self, moved) for _, moved in self._probes)]
        base, *others = outcomes(systems, _FOR_A_SLOPE, settles_as=self.network)
        slopes = np.zeros((2, len(others)))
        for g, (own, (step, _)) in enumerate(zip(others, self._probes, strict=True)):
            if base and own:
                slopes[:, g] = [(a.value - b.value) / step for a, b in zip(own, base, strict=True)]
        return slopes

    @property
    def _may_overload(self) -> bool:
        """At any station, and not only at those on which the cost now turns."""
        own, *moved = (
            np.log(unavoidable_plan(network).station_loads.clip(1e-9))
            for network in (self.network, *(network for _, network in self._probes))
        )
        slopes = (np.array(moved) - own) / np.array([[step] for step, _ in self._probes])
        return not self.how.horizon and (own + _Z * np.linalg.norm(slopes, axis=0)).max() >= 0


def may_overtake(by: str, better: Uncertain, worse: Uncertain) -> bool:
    """Whether the worse is clearly the better at any point that favours it most."""
    favouring = better.slopes - worse.slopes
    points = [_steepest(favouring[0])] * (by != "worst share")
    points += [_steepest(-favouring[1])] * (by != "cost")
    points += [_steepest(-better.slopes[1]), _steepest(worse.slopes[1])] * (by == "levels")
    for point in points:
        first, second = better.at(point), worse.at(point)
        if second is None:
            continue
        if first is None:
            return True
        one, other = outcomes([(better, first), (worse, second)], _FOR_AN_END)
        if other and (not one or _beats(other, one, by)):
            return True
    return False


def _beats(one: Outcome, other: Outcome, by: str) -> bool:
    by_cost = by == "cost" or (by == "levels" and min(one.margin.value, other.margin.value) >= 0)
    lead = other.cost.minus(one.cost) if by_cost else one.margin.minus(other.margin)
    return lead.value > lead.half_width


def _reach(gaps: Sequence[Estimate], sign: int, half_width: float) -> float:
    """How far the furthest goes that way, with the noise."""
    gap = max(gaps, key=lambda each: sign * each.value, default=Estimate(0.0, 0.0))
    return math.hypot(max(sign * gap.value, 0.0), gap.half_width, half_width)


def _steepest(slopes: Floats) -> Floats:
    return _Z * slopes / (np.linalg.norm(slopes) or 1.0)


def _keep_time() -> None:
    if seconds_left() <= 0:
        raise OutOfTimeError(
            "the time ran out before the errors of the spec's inputs were worked through",
            "give more --minutes",
        )


def outcomes(
    systems: Sequence[tuple[Uncertain, Network]], length: float, settles_as: Network | None = None
) -> list[Outcome | None]:
    """In pairs, for so many relaxations of the slowest. None where the queues run away."""
    first, like = systems[0][0], systems[0][0].network
    horizon, seed = first.how.horizon, first.how.seed
    slowest = [settles_as] if settles_as else [network for _, network in systems]
    relaxation = 0.0 if horizon else max(map(settling_events, slowest))
    cycle = (horizon or (like.period.length if like.period else 0.0)) / time_for(like, 1.0)
    least = max(relaxation, cycle, _LEAST_EVENTS / _FOR_A_SLOPE)
    events, found = least * np.array([_WARM_UP, length]), list[Outcome | None]()
    for owner, network in systems:
        _keep_time()
        _refuse_other_states(owner, network)
        policy, times = _pairable(owner.policy), events / paired_rate(network, like, horizon)
        count = min(_CHAINS, chains_for(like))
        rngs = (stream(seed, Purpose.TUNING, _SAMPLE, c + 1) for c in range(count))
        starts = [start_paired(network, policy, rng, horizon or np.inf) for rng in rngs]
        units = [(own, policy, chain, times) for own, chain in starts]
        chains, rows, counts = zip(*owner.workers.map(advance_counting, units), strict=True)
        system, rows_by_chain = starts[0][0], np.array(rows)
        jobs = np.array([chain.slots[table_of(system).jobs] for chain in chains])
        came, backlog = jobs_come(system, rows_by_chain.sum(axis=1)), _backlog(system, horizon)
        is_lost = runs_away(jobs @ ~analysis_of(system).bounded, came, backlog).any()
        is_lost |= any(chain.deadlock for chain in chains)
        own = Totals(system, rows_by_chain[:, 1]), np.array(counts)[:, 1], owner.fixed_cost
        found.append(None if is_lost else _outcome(*own))
    return found


def _refuse_other_states(owner: Uncertain, network: Network) -> None:
    """Set-ups that take equally long share a mode, which an error parts."""
    is_same = len(table_of(network).slots) == len(table_of(owner.network).slots)
    if not (is_same or owner.policy.is_local(network)):
        raise NotConvergedError(
            f"the errors give the system states that {owner.policy.name} does not know; drop those "
            "of its set-up times"
        )


def _backlog(network: Network, horizon: float | None) -> float:
    return np.inf if horizon else stable_backlog(network, plan_load(network))


def _pairable(policy: Policy) -> Policy:
    """Clocks cannot share a server among jobs."""
    return replace(policy, decisions="held") if policy.decisions == "redrawn" else policy


def _outcome(totals: Totals, counts: Floats, fixed_cost: float) -> Outcome:
    mean = float(totals.cost.sum() / totals.time.sum())
    cost = Sampled(mean + fixed_cost, errors_of(totals.cost, totals.time))
    if not len(margins := rough_margins(totals.network, counts.sum(axis=0))):
        return Outcome(cost, Sampled.unpaired(0.0, 0.0))
    in_time, came = counts[..., margins.argmin()].T
    return Outcome(cost, Sampled(float(margins.min()), errors_of(in_time, came)))
