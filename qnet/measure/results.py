"""From a chain's totals to results in a manager's terms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qnet.arrays import Floats
from qnet.estimate import Estimate
from qnet.measure.allowance import Missed
from qnet.measure.intervals import ratio_estimate
from qnet.model.network import Network
from qnet.simulate.markov import TIME, Totals


@dataclass(frozen=True)
class ClassResult:
    """Times are per visit of an admitted job; shares are of all jobs that came. None: no jobs."""

    mean_jobs: Estimate
    mean_wait: Estimate | None
    time_in_system: Estimate | None
    throughput: Estimate
    abandoned_share: Estimate | None
    rejected_share: Estimate | None


@dataclass(frozen=True)
class StationResult:
    utilization: Estimate


@dataclass(frozen=True)
class CostSplit:
    holding: Estimate
    abandonment: Estimate
    rejection: Estimate


@dataclass(frozen=True)
class Performance:
    average_cost: float
    half_width: float
    costs: CostSplit
    classes: dict[str, ClassResult]
    stations: dict[str, StationResult]


def performance(network: Network, batches: Totals, missed: Missed | None = None) -> Performance:
    """Each array of `batches` has a row per batch. With nothing `missed`, one row is exact."""
    rows = (
        Totals(*map(np.vstack, zip(batches, missed.episodes, strict=True))) if missed else batches
    )
    time, parts = rows.counts[:, TIME], cost_parts(network, rows)

    def ratio(numerators: Floats, denominators: Floats) -> Estimate | None:
        n = len(batches.counts)
        if not denominators[:n].any():
            return None
        seen = ratio_estimate(numerators[:n], denominators[:n])
        sizes = np.abs(numerators[n:] - seen.value * denominators[n:]) / denominators[:n].sum()
        return missed.widened(seen, sizes) if missed else seen

    def rate(amounts: Floats) -> Estimate:
        return ratio(amounts, time) or Estimate(0.0, 0.0)

    cost = rate(parts.sum(axis=0))
    # A part that was never seen is no larger than the error that the total allows for.
    costs = (
        part if part.value else Estimate(0.0, min(part.half_width, cost.half_width))
        for part in map(rate, parts)
    )
    busy = rows.busy @ np.eye(network.n_stations)[network.activity_station] / network.servers
    return Performance(
        average_cost=cost.value,
        half_width=cost.half_width,
        costs=CostSplit(*costs),
        classes=_class_results(network, rows, rate, ratio),
        stations={
            name: StationResult(rate(busy[:, s])) for s, name in enumerate(network.station_names)
        },
    )


def cost_parts(network: Network, batches: Totals) -> Floats:
    """The holding, abandonment and rejection cost of each batch."""
    held = batches.squared_jobs if network.quadratic else batches.jobs
    abandoned = _waiting(network, batches) * network.abandonment_rates
    return np.array(
        [
            held @ network.holding_costs,
            abandoned @ network.abandonment_costs,
            batches.rejections @ network.rejection_costs,
        ]
    )


def _by_class(network: Network, by_activity: Floats) -> Floats:
    return by_activity @ np.eye(network.n_classes)[network.activity_class]


def _waiting(network: Network, batches: Totals) -> Floats:
    waiting = batches.jobs - _by_class(network, batches.busy)
    return np.where(waiting > 1e-12 * batches.jobs, waiting, 0.0)  # the rest is rounding


def _class_results(
    network: Network,
    rows: Totals,
    rate: Callable[[Floats], Estimate],
    ratio: Callable[[Floats, Floats], Estimate | None],
) -> dict[str, ClassResult]:
    """Counts of completions and abandonments are replaced by their means, which vary less."""
    waiting = _waiting(network, rows)
    served = _by_class(network, rows.busy * network.activity_rates)
    abandoned = waiting * network.abandonment_rates
    admitted = served + abandoned
    offered = admitted + rows.rejections
    return {
        name: ClassResult(
            mean_jobs=rate(rows.jobs[:, j]),
            mean_wait=ratio(waiting[:, j], admitted[:, j]),  # Little's law
            time_in_system=ratio(rows.jobs[:, j], admitted[:, j]),
            throughput=rate(served[:, j]),
            abandoned_share=ratio(abandoned[:, j], offered[:, j]),
            rejected_share=ratio(rows.rejections[:, j], offered[:, j]),
        )
        for j, name in enumerate(network.class_names)
    }
