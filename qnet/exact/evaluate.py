"""The long-run cost of a given policy, from the stationary law of its truncated chain.

An unstable policy shows in the probability of a cap. When the cap of a stable queue doubles, that
probability at least halves, and it stays below about 1 / cap; if the queue drifts upwards it tends
to a positive limit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from qnet.analysis.network import analysis_of
from qnet.analysis.queue_lengths import long_queues
from qnet.arrays import Floats
from qnet.errors import InputError, UnstableError
from qnet.exact.box.solver import BOX
from qnet.exact.budget import Budget, Effort
from qnet.exact.finite import FiniteModel
from qnet.exact.generator import (
    Actions,
    Generator,
    StateSpace,
    chunks,
    generator_of,
    non_preemptive_actions,
    preemptive_actions,
    routed_actions,
)
from qnet.exact.job_classes import job_classes
from qnet.exact.optimise import Solver
from qnet.exact.sparse.solver import following
from qnet.exact.truncation import (
    Attempt,
    Truncate,
    attempts,
    distortion_warning,
    unheeded_truncation,
)
from qnet.model.features import is_basic, table_of
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.policies.query import Oracle, mean_decisions
from qnet.policies.rules import fbfs
from qnet.progress import Progress
from qnet.simulate.totals import TIME, Totals, columns_of, no_totals
from qnet.warning import CodedWarning, Warnings

_PERSISTENCE = 0.75  # of a cap's probability when the cap doubles
# A policy may let a queue grow long before it acts. If it acts otherwise far beyond the caps than
# at them, drift counts only within caps that are expensive to raise.
_FAR_BEYOND = 10**6
_EXPENSIVE_STATES = 10**6
_PROBES = 2048
_TRUSTED_ERROR = 0.01  # no unstable policy's estimate is as small as this
_NO_JOBS = CodedWarning(
    "no_figures_per_job",
    "--method exact follows no jobs, so it gives no service level or share on time; "
    "drop the option to get one",
)


@dataclass(frozen=True, eq=False)
class ExactCost:
    average_cost: float
    totals: Totals  # the means, as one row for one unit of time
    fallback_share: float  # of the time
    truncation: dict[str, int]
    truncation_error: float  # an estimate
    boundary_probability: float
    states: int
    seconds: float
    warnings: Warnings


def exact_cost(
    network: Network,
    policy: Policy,
    *,
    truncate: Truncate = None,
    tolerance: float = 1e-3,
    threads: int | None = None,
    minutes: float | None = None,
    progress: Progress | None = None,
) -> ExactCost:
    """Raises UnstableError if a queue grows without bound, and otherwise as `solve` does."""
    if not table_of(network).markov:
        keys = ", ".join(f'"{key}"' for key in (*network.timed_keys, *table_of(network).clock_keys))
        raise InputError(
            f"--method exact cannot take a spec with {keys}, which is no Markov chain; "
            "drop the option, to simulate it"
        )
    if analysis_of(network).targets.tardiness_costs.any():
        raise InputError('--method exact cannot take a spec with "tardiness_cost"; drop the option')
    asked = network if policy.queue_order else policy.system_for(network)
    network, policy = _without_ages(asked, policy)
    budget = Budget(Effort(tolerance, threads, minutes), progress)

    def decide(solver: Solver, space: StateSpace) -> Actions:
        return _actions(policy, space)

    solvers, goal = (BOX, following(policy)), tolerance / 2
    least = np.array([2 * policy.traps.get(j, 0) for j in range(network.n_classes)])
    growing = _while_stable(
        policy, attempts(network, truncate, solvers, decide, goal, budget, least)
    )
    attempt = last = next(growing)
    # Even with fixed caps, some stage must show that the queues stop growing.
    while last.shares.sum() > (goal if truncate is None else _TRUSTED_ERROR):
        last = next(growing)
    attempt = last if truncate is None else attempt
    cost = attempt.occupancy.cost
    error = abs(last.occupancy.cost - cost) + last.error
    distorted = truncate is not None and bool(error > tolerance * attempt.occupancy.size)
    return ExactCost(
        average_cost=cost,
        totals=_totals(asked, attempt),
        fallback_share=_fallback_share(policy, attempt),
        truncation=attempt.caps,
        truncation_error=error,
        boundary_probability=attempt.occupancy.boundary_probability,
        states=len(attempt.space.valid),
        seconds=budget.seconds,
        warnings=unheeded_truncation(network, truncate, tolerance)
        + (distortion_warning(attempt, error),) * distorted
        + (_NO_JOBS,) * table_of(asked).per_job,
    )


def reachable_chain(network: Network, policy: Policy) -> tuple[Floats, Generator]:
    """The nodes [N, slots] that the policy reaches from the empty network, and its chain on them.

    Nothing is truncated, so each class that gets jobs must have a limit.
    """
    classes = job_classes(network)
    if np.isinf(caps := np.where(classes.fed, classes.most, 0)).any():
        raise InputError(f'class "{network.class_names[caps.argmax()]}" has no limit; give it one')
    space = following(policy).space(FiniteModel(network, caps.astype(np.int64)), Budget(Effort()))
    actions = _actions(policy, space)
    whole = generator_of(space, actions)
    kept = breadth_first_order(whole.rates, whole.start, return_predecessors=False)
    generator = Generator(whole.rates[kept][:, kept], whole.exit_rates[kept], whole.costs[kept], 0)
    return actions.slots(space, slice(None))[kept], generator


def _without_ages(network: Network, policy: Policy) -> tuple[Network, Policy]:
    """The same system with no order of arrival, if no server ever chooses between two classes.

    That is so where jobs come to only one class of a station, or it has a server for each place.
    """
    classes = job_classes(network)
    fed = (network.service_rates > 0) & classes.fed
    ample = np.where(fed, classes.most, 0).sum(axis=1) <= network.servers
    ample &= is_basic(network)  # another feature may take servers away
    if (
        network.competes
        or not policy.by_age
        or policy.queue_order
        or not ((fed.sum(axis=1) <= 1) | ample).all()
    ):
        return network, policy
    twin = replace(policy, scorer=fbfs(network).scorer, by_age=False)
    if not is_basic(network):  # a feature's rows may depend on whether service is preemptive
        may_differ = network.preemptive and bool(
            network.flexible or network.features or network.rewrites
        )
        return network, policy if may_differ else twin
    # Such a rule never interrupts. That shows only where a job could move to a faster station.
    return replace(network, preemptive=not network.flexible), twin


def _actions(policy: Policy, space: StateSpace) -> Actions:
    """Ask the policy about every valid state."""
    model, table, size = space.model, space.model.table, len(space.valid)
    valid = np.flatnonzero(space.valid)
    decisions = (
        (valid[part], mean_decisions(model.network, policy, space.slots(valid[part])))
        for part in chunks(len(valid))
    )
    after = np.zeros(size, np.int64)
    allocations = np.zeros((size * table.preemptive, len(table.busy)))
    plain = table.only_starts
    counted = None if plain else np.zeros((size, len(model.tallied)))
    for states, decided in decisions:
        if table.preemptive:
            allocations[states] = decided.slots[:, table.busy]
            decided.slots[:, table.busy] = 0.0
        if not (table.preemptive and plain):
            after[states] = space.number(decided.slots)
        if counted is not None:
            counted[states] = decided.counters[:, : len(model.tallied)]
    if not table.preemptive:
        return non_preemptive_actions(space, after, counted)
    if plain:
        return preemptive_actions(allocations)
    return routed_actions(space, after, allocations, counted)


def _totals(network: Network, attempt: Attempt) -> Totals:
    means, totals = attempt.occupancy, no_totals(network, 1)
    counts, slots, squared_jobs, counters = totals.tallies
    counts[:, TIME] = 1.0
    slots[:] = means.mean_slots[table_of(network).waiting.start :]
    squared_jobs[:] = means.mean_squared_jobs[: squared_jobs.shape[1]]
    counters[:] = [means.counts[counter] for counter in columns_of(network).tallied]
    return totals


def _fallback_share(policy: Policy, attempt: Attempt) -> float:
    """The probability of the nodes that the policy hands over."""
    if not policy.has_fallback:
        return 0.0
    oracle, actions = Oracle(attempt.model.original, policy), _actions(policy, attempt.space)
    law, share = attempt.occupancy.law, 0.0
    for part in chunks(len(law)):
        share += law[part][oracle.hands_over(attempt.space.slots(actions.nodes[part]))].sum()
    return float(share)


def _while_stable(policy: Policy, growing: Iterator[Attempt]) -> Iterator[Attempt]:
    before = next(growing)
    network = before.model.original
    doublings = np.zeros(network.n_classes, np.int64)  # in a row, that left the cap as likely
    yield before
    for attempt in growing:
        caps, probabilities = attempt.model.caps, attempt.occupancy.cap_probabilities
        doubled = caps >= 2 * before.model.caps
        persists = probabilities > _PERSISTENCE * before.occupancy.cap_probabilities
        doublings = np.where(
            caps > before.model.caps, (doublings + 1) * doubled * persists, doublings
        )
        drifting = (doublings >= 2) & doubled & (caps >= long_queues(network))
        drifting &= ~job_classes(network).self_limiting & (probabilities * caps > 2)
        if drifting.any() and (
            len(attempt.space.valid) >= _EXPENSIVE_STATES or _acts_alike_beyond(policy, attempt)
        ):
            j = int((drifting * probabilities).argmax())
            raise UnstableError(
                f'{policy.name} is unstable: class "{network.class_names[j]}" fills whatever '
                f"room it has (a cap of {caps[j]:,} jobs, {100 * probabilities[j]:.3g}% of the "
                "time), so there is no average cost; try another policy",
                {"truncation": attempt.caps},
            )
        yield attempt
        before = attempt


def _acts_alike_beyond(policy: Policy, attempt: Attempt) -> bool:
    """Whether the policy does the same at the caps that jobs pile up on as far beyond them."""
    space, network, caps = attempt.space, attempt.model.original, attempt.model.caps
    table, valid = table_of(network), np.flatnonzero(space.valid)
    for j in np.flatnonzero(attempt.model.cut & (attempt.occupancy.cap_probabilities * caps > 1)):
        jobs = [
            space.slots(valid[part])[:, table.jobs[j]] == caps[j] for part in chunks(len(valid))
        ]
        face = valid[np.concatenate(jobs)]
        at_cap = space.slots(np.random.default_rng(0).permutation(face)[:_PROBES])
        far, more = np.zeros(len(table.slots)), table.with_sums({table.waiting[j]: _FAR_BEYOND})
        far[list(more)] = list(more.values())
        near, beyond = (mean_decisions(network, policy, at_cap + own).slots for own in (0, far))
        if not np.allclose(beyond - far, near):
            return False
    return True
