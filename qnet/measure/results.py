"""From a chain's totals to results in a manager's terms."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qnet.arrays import Floats
from qnet.estimate import Estimate
from qnet.measure.allowance import Missed
from qnet.measure.intervals import ratio_estimate
from qnet.model.network import Network
from qnet.simulate.totals import Totals


@dataclass(frozen=True)
class ClassResult:
    """Times are per visit of an admitted job; shares are of all jobs that came. None: no jobs."""

    mean_jobs: Estimate
    mean_wait: Estimate | None
    time_in_system: Estimate | None
    throughput: Estimate
    abandoned_share: Estimate | None
    rejected_share: Estimate | None
    # Only the clock simulator gives these. A quantile is None too if too few jobs lie beyond it.
    service_level: Estimate | None = None
    waited_share: Estimate | None = None
    wait_p50: Estimate | None = None
    wait_p90: Estimate | None = None
    wait_p99: Estimate | None = None
    lead_time: Estimate | None = None
    lead_time_p90: Estimate | None = None


@dataclass(frozen=True)
class StationResult:
    """`utilization` is of the servers on shift. None: there are none, or they are unlimited."""

    utilization: Estimate | None
    busy_servers: Estimate | None = None
    setup_share: Estimate | None = None  # these two are of the servers on shift, too
    down_share: Estimate | None = None


@dataclass(frozen=True)
class IntervalResult:
    """A part of the period. A job belongs to the one in which it came."""

    start: float
    end: float
    classes: dict[str, ClassResult]
    stations: dict[str, StationResult]


@dataclass(frozen=True)
class CostSplit:
    holding: Estimate
    abandonment: Estimate
    rejection: Estimate
    waiting: Estimate = Estimate(0.0, 0.0)
    setup: Estimate = Estimate(0.0, 0.0)


@dataclass(frozen=True)
class Performance:
    average_cost: float
    half_width: float
    costs: CostSplit
    classes: dict[str, ClassResult]
    stations: dict[str, StationResult]
    intervals: tuple[IntervalResult, ...] = field(default=(), kw_only=True)


def performance(network: Network, batches: Totals, missed: Missed | None = None) -> Performance:
    """`batches` has a row for each. With nothing `missed`, one row is exact."""
    rows = Totals(network, np.vstack([batches.rows, missed.episodes.rows])) if missed else batches
    time, n = rows.time, len(batches.rows)
    abandonment, rejection, refusal, setup = (
        rows.count(name, priced=True).sum(axis=1)
        for name in ("abandonment", "rejection", "refusal", "setup")
    )
    parts = rows.holding_cost, abandonment, rejection + refusal, rows.waiting_cost, setup

    def ratio(numerators: Floats, denominators: Floats) -> Estimate | None:
        if not denominators[:n].any():
            return None
        seen = ratio_estimate(numerators[:n], denominators[:n])
        sizes = np.abs(numerators[n:] - seen.value * denominators[n:]) / denominators[:n].sum()
        return missed.widened(seen, sizes) if missed else seen

    def rate(amounts: Floats) -> Estimate:
        return ratio(amounts, time) or Estimate(0.0, 0.0)

    cost = rate(rows.cost)
    # A part that was never seen is no larger than the error that the total allows for.
    costs = (
        part if part.value else Estimate(0.0, min(part.half_width, cost.half_width))
        for part in map(rate, parts)
    )
    busy = rows.busy @ np.eye(network.n_stations)[network.activity_station]
    setting_up, down = rows.servers_in("setup"), rows.servers_in("down")
    on_shift = (
        rows.servers + setting_up + down if network.period else np.outer(time, network.servers)
    )
    on_shift = on_shift * ~network.unlimited
    on_shift[n:] = np.outer(time[n:], network.mean_servers)  # an episode changes no shift
    return Performance(
        average_cost=cost.value,
        half_width=cost.half_width,
        costs=CostSplit(*costs),
        classes=_class_results(network, rows, rate, ratio)
        | _junction_results(network, rows, rate, ratio),
        stations={
            name: StationResult(
                ratio(busy[:, s], on_shift[:, s]),
                rate(busy[:, s]),
                *(ratio(away[:, s], on_shift[:, s]) for away in (setting_up, down)),
            )
            for s, name in enumerate(network.station_names)
        },
    )


def _class_results(
    network: Network,
    rows: Totals,
    rate: Callable[[Floats], Estimate],
    ratio: Callable[[Floats, Floats], Estimate | None],
) -> dict[str, ClassResult]:
    jobs, waiting, served = rows.jobs, rows.waiting, rows.count("completion")
    abandoned, rejected = rows.count("abandonment"), rows.count("rejection")
    admitted = rows.count("departure")
    offered = admitted + rejected
    return {
        name: ClassResult(
            mean_jobs=rate(jobs[:, j]),
            mean_wait=ratio(waiting[:, j], admitted[:, j]),  # Little's law
            time_in_system=ratio(jobs[:, j], admitted[:, j]),
            throughput=rate(served[:, j]),
            abandoned_share=ratio(abandoned[:, j], offered[:, j]),
            rejected_share=ratio(rejected[:, j], offered[:, j]),
        )
        for j, name in enumerate(network.class_names)
    }


def _junction_results(
    network: Network,
    rows: Totals,
    rate: Callable[[Floats], Estimate],
    ratio: Callable[[Floats, Floats], Estimate | None],
) -> dict[str, ClassResult]:
    """A junction holds no jobs. Its throughput is of those that it sends on."""
    if not network.junctions:
        return {}
    sent, refused, zero = rows.count("dispatch"), rows.count("refusal"), Estimate(0.0, 0.0)
    return {
        junction.name: ClassResult(
            mean_jobs=zero,
            mean_wait=zero,
            time_in_system=zero,
            throughput=rate(sent[:, p]),
            abandoned_share=zero,
            rejected_share=ratio(refused[:, p], sent[:, p] + refused[:, p]),
        )
        for p, junction in enumerate(network.junctions, network.n_classes)
    }
