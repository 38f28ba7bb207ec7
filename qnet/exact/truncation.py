"""Growing the caps until they no longer matter, and estimating how much they do.

A job that comes to a class at its cap is lost. So a cap removes jobs, each worth at most about its
price, and the time that the class would have spent above it. While the caps grow, those jobs are
lost for free. An optimiser then makes the most of each cap, so the rate of losses shows every cap
that matters; one that had to pay would steer clear of a cap and hide its effect.

Take a class with cap N, whose number of jobs has the stationary law p, and let g be the cost. Its
tail is taken to be geometric, with the ratio r of successive p between N / 2 and 3 N / 4. Then

    beyond = p(N) r / (1 - r),    the probability that the cap removed,
    error = rate of losses * price + beyond * (g + the holding cost of N + 1 / (1 - r) jobs),
    share = max(error / g, beyond).

If g moved by more than the last attempt's errors and half the tolerance allow for, all errors are
scaled up by the factor by which those fell short. With k classes cut, each is allowed the share
a = min(goal, the sum of shares) / k. One whose share is above a / 2, and above a thousandth of the
greatest, grows by

    log(2 share / a) / slope,    but by at least N / 10 and at most N.

The slope is -log r. If the cap's last growth more than halved its share, it is instead the fall in
log share for each job that was then added.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.errors import InputError
from qnet.exact.budget import Budget
from qnet.exact.finite import FiniteModel
from qnet.exact.generator import Actions, StateSpace
from qnet.exact.job_classes import job_classes
from qnet.exact.occupancy import Occupancy, occupancy
from qnet.exact.optimise import Solver, negligible_cost
from qnet.exact.pricing import Pricing
from qnet.exact.size import Size, TooManyStatesError, likely_caps
from qnet.model.network import Network
from qnet.settings import whole
from qnet.warning import CodedWarning, Warnings, unused_option

Truncate = int | Sequence[int] | None

_FIRST_STATES = 10_000
_MOST_GROWTH = 2.0
_MARGIN = 2.0  # aim this far below the allowed error, so that the next attempt is usually the last


@dataclass(frozen=True, eq=False)
class Attempt:
    """A policy's performance within one set of caps."""

    solver: Solver
    space: StateSpace
    prices: Floats  # [J], of a job lost at a cap
    occupancy: Occupancy
    error: float  # in units of cost
    shares: Floats  # [J], each cap's part of the error, relative to the cost

    @property
    def model(self) -> FiniteModel:
        return self.space.model

    @property
    def caps(self) -> dict[str, int]:
        return named_caps(self.model.original, self.model.caps)

    @property
    def worst_class(self) -> str:
        return self.model.original.class_names[self.shares.argmax()]


def named_caps(network: Network, caps: Ints) -> dict[str, int]:
    return dict(zip(network.class_names, caps.tolist(), strict=True))


def choose(
    network: Network, caps: Ints, solvers: Sequence[Solver], minutes: float
) -> tuple[Solver, Size]:
    """The first solver that has these caps within reach, or else the first that takes the table."""
    able = []
    for solver in solvers:
        if size := solver.size(network, caps):
            if not size.obstacle(minutes):
                return solver, size
            able.append((solver, size))
    return able[0]


def attempts(
    network: Network,
    truncate: Truncate,
    solvers: Sequence[Solver],
    decide: Callable[[Solver, StateSpace], Actions],
    goal: float,
    budget: Budget,
    least: Ints | int = 0,
) -> Iterator[Attempt]:
    """The policy that `decide` gives within ever larger caps, which aim at a relative `goal`.

    The first are at `least` so large, if that is within reach.
    """
    solver, caps = _first_caps(network, truncate, solvers, budget)
    wider = np.maximum(caps, np.minimum(least, job_classes(network).most)).astype(np.int64)
    if truncate is None and not choose(network, wider, [solver], budget.minutes)[1].obstacle(
        budget.minutes
    ):
        caps = wider
    pricing, before = Pricing(network), None
    budget.reached = {"truncation": named_caps(network, caps)}
    space = solver.space(FiniteModel(network, caps), budget)
    while True:
        budget.reached = {"truncation": named_caps(network, caps)}
        budget.report(f"caps {', '.join(map(str, caps))}: {len(space.valid):,} states")
        means, prices = occupancy(space, decide(solver, space), budget), pricing.prices(caps)
        errors = _errors(space.model, prices, means, before, budget.tolerance)
        attempt = Attempt(solver, space, prices, means, *errors)
        budget.reached["truncation_error"] = attempt.error
        budget.report(f"so far {means.cost:.6g}, truncation error up to about {attempt.error:.2g}")
        yield attempt
        caps, before = _next_caps(attempt, before, goal), attempt
        solver, space = _next_space(attempt, caps, solvers[solvers.index(solver) :], budget)


def _first_caps(
    network: Network, truncate: Truncate, solvers: Sequence[Solver], budget: Budget
) -> tuple[Solver, Ints]:
    """The caps to start from, and a solver for those that the last attempt is likely to have."""
    fixed = truncate is not None
    caps = likely_caps(network, budget.tolerance) if truncate is None else _given(network, truncate)
    solver, size = choose(network, caps, solvers, budget.minutes)
    if reason := size.obstacle(budget.minutes):
        complaint = (
            "--truncate gives {}; lower it, or" if fixed else "an exact answer needs about {};"
        )
        raise InputError(
            f"{network.name}: {complaint.format(reason)} use `qnet train` and simulation instead",
            {"states": size.states},
        )
    for share in () if fixed else 0.5 ** np.arange(1, 6):
        if choose(network, caps, [solver], budget.minutes)[1].states > _FIRST_STATES:
            caps = likely_caps(network, budget.tolerance, share)
    return solver, caps


def _next_space(
    attempt: Attempt, caps: Ints, solvers: Sequence[Solver], budget: Budget
) -> tuple[Solver, StateSpace]:
    network = attempt.model.original
    solver, size = choose(network, caps, solvers, budget.minutes)
    if not (reason := size.obstacle(budget.minutes)):
        budget.check_time()
        try:
            return solver, solver.space(FiniteModel(network, caps), budget)
        except TooManyStatesError as error:
            reason = error.reason
    raise budget.failure(
        f'the cap of class "{attempt.worst_class}" still distorts the cost, and the next caps give '
        f"{reason}; its queue is too long for an exact answer, or unstable: "
        "use a looser --tolerance, or simulation and `qnet train`"
    )


def distortion_warning(attempt: Attempt, error: float) -> CodedWarning:
    """For caps that the user fixed."""
    return CodedWarning(
        "truncated",
        f"the truncation may distort the cost by about {error:.3g}, and the cap of class "
        f'"{attempt.worst_class}" matters most; raise --truncate, or leave it out',
    )


def unheeded_truncation(network: Network, truncate: Truncate, tolerance: float) -> Warnings:
    """A warning if the caps would cut nothing off, with `truncate` and without."""
    if truncate is None:
        return ()
    caps = np.minimum(_given(network, truncate), likely_caps(network, tolerance))
    classes = job_classes(network)
    if ((caps < classes.most) & classes.fed).any():
        return ()
    return (unused_option("--truncate", "with a capacity at or below it in every class"),)


def _given(network: Network, truncate: int | Sequence[int]) -> Ints:
    caps = list(truncate) if isinstance(truncate, list | tuple | np.ndarray) else [truncate]
    caps = list(map(whole, caps))
    if len(caps) not in (1, network.n_classes):
        raise InputError(
            f"--truncate has {len(caps)} numbers; give one, or one for each of the "
            f"{network.n_classes} classes"
        )
    for cap in caps:
        if isinstance(cap, bool) or not isinstance(cap, Integral) or not 1 <= int(cap) <= 10**15:
            raise InputError(f"--truncate takes whole numbers of jobs, at least 1; it has {cap!r}")
    return np.minimum(np.array(caps), job_classes(network).most).astype(np.int64)


def _errors(
    model: FiniteModel, prices: Floats, means: Occupancy, before: Attempt | None, tolerance: float
) -> tuple[float, Floats]:
    """The error, and the shares."""
    network, cut, decays = model.original, model.cut, _decays(means)
    beyond = cut * means.cap_probabilities * decays / (1 - decays)
    classes, height = job_classes(network), model.caps + 1 / (1 - decays)
    holding = classes.linear_costs * height + classes.squared_costs * height**2
    errors = cut * means.loss_rates * prices + beyond * (means.size + holding)
    if before and before.error > 0:
        # The last estimate has now been put to the test. If it fell short, so may this one.
        surprise = abs(means.cost - before.occupancy.cost) - tolerance * means.size / 2
        errors *= max(surprise / before.error, 1.0)
    scale = max(means.size, negligible_cost(network) / tolerance)
    shares = np.maximum(errors / (scale or 1.0), beyond)
    return float(errors.sum()), shares


def _decays(means: Occupancy) -> Floats:
    """The ratio of successive probabilities in each class's tail, measured clear of the cap."""
    decays = []
    for law in means.marginals:
        cap = len(law) - 1
        near, far = (3 * cap + 3) // 4, cap // 2
        ratio = (law[near] / max(law[far], 1e-300)) ** (1 / max(near - far, 1))
        decays.append(min(max(ratio, 1e-3), 1 - 0.5 / (cap + 1)))
    return np.array(decays)


def _next_caps(attempt: Attempt, before: Attempt | None, goal: float) -> Ints:
    allowed = min(goal, attempt.shares.sum()) / attempt.model.cut.sum()
    caps, slopes = attempt.model.caps.copy(), -np.log(_decays(attempt.occupancy))
    # Beside a much worse cap, a class's tail says little about its own needs.
    for j in np.flatnonzero(attempt.shares > max(allowed / _MARGIN, 1e-3 * attempt.shares.max())):
        if before and before.model.caps[j] < caps[j] and before.shares[j] > 2 * attempt.shares[j]:
            # What the last growth achieved is a better guide than the tail.
            slopes[j] = math.log(before.shares[j] / attempt.shares[j])
            slopes[j] /= caps[j] - before.model.caps[j]
        wanted = math.log(_MARGIN * attempt.shares[j] / allowed) / slopes[j]
        caps[j] += math.ceil(min(max(wanted, caps[j] / 10), (_MOST_GROWTH - 1) * caps[j]))
    return np.minimum(caps, job_classes(attempt.model.original).most).astype(np.int64)
