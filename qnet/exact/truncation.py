"""Growing the caps until they no longer matter, and estimating how much they do.

A truncated network is the same network with capacities at the caps. A cap removes jobs, each worth
at most about its price, and the time that the class would have spent above it. While the caps grow,
those jobs are lost for free. An optimiser then makes the most of each cap, so the rate of losses
shows every cap that matters; one that had to pay would steer clear of a cap and hide its effect.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.errors import InputError
from qnet.exact.budget import Budget
from qnet.exact.chain import Choices
from qnet.exact.occupancy import Occupancy, occupancy
from qnet.exact.optimise import negligible_cost
from qnet.exact.pricing import Pricing
from qnet.exact.size import likely_caps, obstacle
from qnet.exact.states import StateSpace, count_states, state_space
from qnet.model.network import Network
from qnet.settings import whole

Truncate = int | Sequence[int] | None

_FIRST_STATES = 10_000
_MOST_GROWTH = 2.0
_MARGIN = 2.0  # aim this far below the allowed error, so that the next box is usually the last


@dataclass(frozen=True, eq=False)
class Stage:
    """A policy's performance on one box."""

    space: StateSpace
    cut: Bools  # [J], the classes whose cap is not their capacity
    prices: Floats  # [J], of a job lost at a cap
    occupancy: Occupancy
    error: float  # in units of cost
    shares: Floats  # [J], each cap's part of the error, relative to the cost

    @property
    def caps(self) -> dict[str, int]:
        return named_caps(self.space.network, self.space.caps)

    @property
    def worst_class(self) -> str:
        return self.space.network.class_names[self.shares.argmax()]


def named_caps(network: Network, caps: Ints) -> dict[str, int]:
    return dict(zip(network.class_names, caps.tolist(), strict=True))


def first_caps(network: Network, truncate: Truncate, budget: Budget) -> Ints:
    """The caps to start from. Refuses a network whose last box would be out of reach."""
    if truncate is not None:
        caps = _given_caps(network, truncate)
        if reason := obstacle(network, caps, budget.minutes):
            raise _too_large(network, caps, f"--truncate gives {reason}; lower it, or use")
        return caps
    caps = likely_caps(network, budget.tolerance)
    if reason := obstacle(network, caps, budget.minutes):
        raise _too_large(network, caps, f"an exact answer needs about {reason}; use")
    for share in 0.5 ** np.arange(1, 6):
        if count_states(network, caps) > _FIRST_STATES:
            caps = likely_caps(network, budget.tolerance, share)
    return caps


def truncated(network: Network, caps: Ints, prices: Floats | float) -> StateSpace:
    fees = np.where(caps < network.capacities, prices, network.rejection_costs)
    return state_space(replace(network, capacities=caps.astype(np.float64), rejection_costs=fees))


def stages(
    network: Network,
    caps: Ints,
    decide: Callable[[StateSpace], Choices],
    goal: float,
    budget: Budget,
) -> Iterator[Stage]:
    """The policy that `decide` gives on ever larger boxes, which aim at a relative error `goal`."""
    pricing, before = Pricing(network), None
    while True:
        budget.reached = {"truncation": named_caps(network, caps)}
        budget.report(f"caps {', '.join(map(str, caps))}: {count_states(network, caps):,} states")
        space = truncated(network, caps, 0.0)
        cut = (caps < network.capacities) & (network.flows > 0)
        means = occupancy(space, decide(space), cut, budget)
        stage = _assess(space, cut, pricing.prices(caps), means, before, budget.tolerance)
        budget.reached["truncation_error"] = stage.error
        budget.report(f"so far {means.cost:.6g}, truncation error up to about {stage.error:.2g}")
        yield stage
        caps, before = _next_caps(network, stage, before, goal), stage
        if reason := obstacle(network, caps, budget.minutes):
            raise budget.failure(
                f'the cap of class "{stage.worst_class}" still distorts the cost, and the next '
                f"box has {reason}; its queue is too long for an exact answer, or unstable: "
                "use a looser --tolerance, or simulation and `qnet train`"
            )
        budget.check_time()


def distortion_warning(stage: Stage, error: float) -> str:
    """For caps that the user fixed."""
    return (
        f"the truncation may distort the cost by about {error:.3g}, and the cap of class "
        f'"{stage.worst_class}" matters most; raise --truncate, or leave it out'
    )


def unheeded_truncation(network: Network, truncate: Truncate, tolerance: float) -> tuple[str, ...]:
    """A warning if the box would be the whole state space with `truncate` and without."""
    if truncate is None:
        return ()
    caps = np.minimum(_given_caps(network, truncate), likely_caps(network, tolerance))
    if ((caps < network.capacities) & (network.flows > 0)).any():
        return ()
    return ("--truncate has no effect with a capacity at or below it in every class; drop it",)


def _given_caps(network: Network, truncate: int | Sequence[int]) -> Ints:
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
    return np.minimum(np.array(caps), network.capacities).astype(np.int64)


def _too_large(network: Network, caps: Ints, complaint: str) -> InputError:
    return InputError(
        f"{network.name}: {complaint} `qnet train` and simulation instead",
        {"states": count_states(network, caps)},
    )


def _assess(
    space: StateSpace,
    cut: Bools,
    prices: Floats,
    means: Occupancy,
    before: Stage | None,
    tolerance: float,
) -> Stage:
    network, decays = space.network, _decays(means)
    beyond = cut * means.cap_probabilities * decays / (1 - decays)  # the probability removed
    height = space.caps + 1 / (1 - decays)
    holding = network.holding_costs * (height**2 if network.quadratic else height)
    errors = cut * means.loss_rates * prices + beyond * (means.cost + holding)
    if before and before.error > 0:
        # The last estimate has now been put to the test. If it fell short, so may this one.
        surprise = abs(means.cost - before.occupancy.cost) - tolerance * means.cost / 2
        errors *= max(surprise / before.error, 1.0)
    scale = max(means.cost, negligible_cost(network) / tolerance)
    shares = np.maximum(errors / (scale or 1.0), beyond)
    return Stage(space, cut, prices, means, float(errors.sum()), shares)


def _decays(means: Occupancy) -> Floats:
    """The ratio of successive probabilities in each class's tail, measured clear of the cap."""
    decays = []
    for law in means.marginals:
        cap = len(law) - 1
        near, far = (3 * cap + 3) // 4, cap // 2
        ratio = (law[near] / max(law[far], 1e-300)) ** (1 / max(near - far, 1))
        decays.append(min(max(ratio, 1e-3), 1 - 0.5 / (cap + 1)))
    return np.array(decays)


def _next_caps(network: Network, stage: Stage, before: Stage | None, goal: float) -> Ints:
    allowed = min(goal, stage.shares.sum()) / stage.cut.sum()
    caps, slopes = stage.space.caps.copy(), -np.log(_decays(stage.occupancy))
    # Beside a much worse cap, a class's tail says little about its own needs.
    for j in np.flatnonzero(stage.shares > max(allowed / _MARGIN, 1e-3 * stage.shares.max())):
        if before and before.space.caps[j] < caps[j] and before.shares[j] > 2 * stage.shares[j]:
            # What the last growth achieved is a better guide than the tail.
            slopes[j] = math.log(before.shares[j] / stage.shares[j])
            slopes[j] /= caps[j] - before.space.caps[j]
        wanted = math.log(_MARGIN * stage.shares[j] / allowed) / slopes[j]
        caps[j] += math.ceil(min(max(wanted, caps[j] / 10), (_MOST_GROWTH - 1) * caps[j]))
    return np.minimum(caps, network.capacities).astype(np.int64)
