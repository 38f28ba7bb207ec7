"""From a chain's totals to results in a manager's terms."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from qnet.analysis.network import analysis_of
from qnet.analysis.resources import units_of
from qnet.arrays import Floats
from qnet.estimate import Estimate
from qnet.matrix import Sparse
from qnet.measure.allowance import Missed
from qnet.measure.intervals import ratio_estimates
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.rows import DOWN
from qnet.simulate.totals import Totals

_Figure = Callable[[Totals], Any]  # [rows], or [rows, columns]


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
    on_time_share: Estimate | None = None  # these two are of the jobs that took its target
    mean_tardiness: Estimate | None = None


@dataclass(frozen=True)
class StationResult:
    """`utilization` is of the servers on shift. None: there are none, or they are unlimited."""

    utilization: Estimate | None
    busy_servers: Estimate | None = None
    setup_share: Estimate | None = None  # these three are of the servers on shift, too
    down_share: Estimate | None = None
    blocked_share: Estimate | None = None


@dataclass(frozen=True)
class ResourceResult:
    utilization: Estimate  # the share of its units that jobs hold


@dataclass(frozen=True)
class ProductResult:
    """`throughput` is of the jobs that finish the route. The rest are as for its first step."""

    mean_jobs: Estimate
    throughput: Estimate
    lead_time: Estimate | None
    lead_time_p90: Estimate | None = None
    on_time_share: Estimate | None = None
    mean_tardiness: Estimate | None = None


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
    tardiness: Estimate = Estimate(0.0, 0.0)
    reward: Estimate = Estimate(0.0, 0.0)  # below 0, as it is taken off
    servers: Estimate = Estimate(0.0, 0.0)  # only a what-if counts them

    @property
    def earned(self) -> float:
        return -self.reward.value


@dataclass(frozen=True)
class Performance:
    average_cost: float
    half_width: float
    costs: CostSplit
    classes: dict[str, ClassResult]
    stations: dict[str, StationResult]
    products: dict[str, ProductResult] = field(default_factory=dict, kw_only=True)
    resources: dict[str, ResourceResult] = field(default_factory=dict, kw_only=True)
    intervals: tuple[IntervalResult, ...] = field(default=(), kw_only=True)


def performance(network: Network, batches: Totals, missed: Missed | None = None) -> Performance:
    """`batches` has a row for each. With nothing `missed`, one row is exact."""
    ratios = _Ratios(batches, missed)

    def priced(*names: str) -> _Figure:
        return lambda rows: sum(rows.count(name, priced=True).sum(axis=1) for name in names)

    parts: list[_Figure] = [
        lambda rows: rows.holding_cost,
        priced("abandonment"),
        priced("rejection", "refusal"),
        lambda rows: rows.waiting_cost,
        priced("setup"),
        priced("tardiness"),
        priced("reward"),
    ]
    (cost,) = ratios.rates(lambda rows: rows.cost)
    # A part that was never seen is no larger than the error that the total allows for.
    costs = (
        part if part.value else Estimate(0.0, min(part.half_width, cost.half_width))
        for (part,) in map(ratios.rates, parts)
    )
    return Performance(
        average_cost=cost.value,
        half_width=cost.half_width,
        costs=CostSplit(*costs),
        classes=_class_results(network, ratios) | _junction_results(network, ratios),
        stations=_station_results(network, ratios),
        products=_product_results(network, ratios),
        resources=_resource_results(network, ratios),
    )


@dataclass(frozen=True)
class _Ratios:
    """Each figure is taken of the batches, and of the episodes that they may have missed."""

    batches: Totals
    missed: Missed | None

    def of(self, top: _Figure, bottom: _Figure) -> list[Estimate | None]:
        """For each column of the top figure. None where the bottom one is 0."""
        n = len(self.batches.rows)
        numerators = top(self.batches).reshape(n, -1)
        denominators = bottom(self.batches).reshape(n, -1)[:, : numerators.shape[1]]
        known = np.broadcast_to(denominators.any(axis=0), numerators.shape[1])
        denominators = np.where(known, denominators, 1.0)
        values, half_widths = ratio_estimates(numerators, denominators)
        if self.missed:
            more, less = (
                _columns(figure(self.missed.episodes), len(values)) for figure in (top, bottom)
            )
            sizes = abs(more - less.multiply(values)).multiply(1 / denominators.sum(axis=0))
            half_widths = self.missed.widened(values, half_widths, sizes)
        figures = zip(values.tolist(), half_widths.tolist(), known, strict=True)
        return [Estimate(value, error) if is_known else None for value, error, is_known in figures]

    def rates(self, amounts: _Figure) -> list[Estimate]:
        return [each or Estimate(0.0, 0.0) for each in self.of(amounts, lambda rows: rows.time)]


def _columns(figure: Any, count: int) -> Any:
    """Sparse, with so many columns. A single one is repeated."""
    if figure.ndim == 1:
        return _outer(figure, np.ones(count))
    return sparse.csr_array(figure)[:, :count]


def _outer(column: Floats, row: Any) -> Any:
    return sparse.csr_array(column[:, None]) @ sparse.csr_array(row[None])


def _class_results(network: Network, ratios: _Ratios) -> dict[str, ClassResult]:
    def admitted(rows: Totals) -> Floats:
        return rows.count("departure")

    def offered(rows: Totals) -> Floats:
        return admitted(rows) + rows.count("rejection")

    columns = (
        ratios.rates(lambda rows: rows.jobs),
        ratios.of(lambda rows: rows.waiting, admitted),  # Little's law
        ratios.of(lambda rows: rows.jobs, admitted),
        ratios.rates(lambda rows: rows.count("completion")),
        ratios.of(lambda rows: rows.count("abandonment"), offered),
        ratios.of(lambda rows: rows.count("rejection"), offered),
    )
    return dict(zip(network.class_names, map(ClassResult, *columns), strict=True))


def _junction_results(network: Network, ratios: _Ratios) -> dict[str, ClassResult]:
    """A junction holds no jobs. Its throughput is of those that it sends on."""
    if network.n_places == network.n_classes:
        return {}
    sent, zero = ratios.rates(lambda rows: rows.count("dispatch")), Estimate(0.0, 0.0)
    refused = ratios.of(
        lambda rows: rows.count("refusal"),
        lambda rows: rows.count("dispatch") + rows.count("refusal"),
    )
    return {
        name: ClassResult(zero, zero, zero, sent[p], zero, refused[p])
        for p, name in enumerate(network.place_names[network.n_classes :], network.n_classes)
    }


def _product_results(network: Network, ratios: _Ratios) -> dict[str, ProductResult]:
    """Little's law gives the lead time where all jobs enter at the first step and none is lost."""
    if not network.products:
        return {}
    analysis, routes = analysis_of(network), list(network.products.values())
    entries = ((j, p, 1.0) for p, steps in enumerate(routes) for j in steps)
    members = Sparse.of_entries(entries, (network.n_places, len(routes)))
    exits = (1 - analysis.onward.sum(axis=1)).clip(0.0)
    sums, ends = members.csr()[: network.n_classes], members.with_values(exits[members.rows]).csr()

    def jobs(rows: Totals) -> Any:
        return rows.jobs @ sums

    def finished(rows: Totals) -> Any:
        return rows.count("completion") @ ends

    in_routes = members.sum(axis=1)[: network.n_classes] > 0
    joined = (~in_routes @ analysis.paths > 0) | analysis.self_limiting | analysis.may_reject
    results = {}
    columns = ratios.rates(jobs), ratios.rates(finished), ratios.of(jobs, finished)
    for name, steps, mean, rate, stay in zip(
        network.products, map(list, routes), *columns, strict=True
    ):
        is_open = joined[steps].any() or analysis.arrival_rates[steps[1:]].any()
        results[name] = ProductResult(mean, rate, None if is_open else stay)
    return results


def _station_results(network: Network, ratios: _Ratios) -> dict[str, StationResult]:
    analysis = analysis_of(network)
    limited = ~analysis.unlimited

    def on_shift(rows: Totals) -> Floats:
        if rows is not ratios.batches:  # an episode changes no shift
            return _outer(rows.time, analysis.mean_servers * limited)
        if network.period is None:
            return np.outer(rows.time, analysis.servers * limited)
        return (rows.servers + rows.servers_in(*table_of(network).away_kinds)) * limited

    columns = (
        ratios.of(lambda rows: rows.busy_servers, on_shift),
        ratios.rates(lambda rows: rows.busy_servers),
        ratios.of(lambda rows: rows.servers_in("setup"), on_shift),
        ratios.of(lambda rows: rows.servers_in(*DOWN), on_shift),
        ratios.of(lambda rows: rows.servers_in("blocked"), on_shift),
    )
    return dict(zip(network.station_names, map(StationResult, *columns), strict=True))


def _resource_results(network: Network, ratios: _Ratios) -> dict[str, ResourceResult]:
    if not (units := units_of(network)):
        return {}
    table = table_of(network)
    held = [
        (n, r, 1 / units[name])
        for r, (name, free) in enumerate(table.resources.items())
        for n, slot in enumerate(table.slots)
        if free in slot.sums
    ]
    shares = Sparse.of_entries(held, (len(table.slots), len(units))).csr()
    return dict(
        zip(units, map(ResourceResult, ratios.rates(lambda rows: rows.slots @ shares)), strict=True)
    )
