"""Results by class and by station, with a column for each policy."""

from collections.abc import Sequence

from qnet.analysis.network import analysis_of
from qnet.api.comparing import Standing
from qnet.estimate import Estimate
from qnet.model.network import Network
from qnet.report.markup import Markup, table, tag


def breakdown(network: Network, rows: Sequence[Standing]) -> list[Markup]:
    unit = f" ({network.time_unit})" if network.time_unit else ""
    measures = [("mean_jobs", "Mean jobs", 1), ("mean_wait", f"Mean wait{unit}", 1)]
    if network.abandonment_rates.any():
        measures.append(("abandoned_share", "Abandoned (%)", 100))
    if (analysis_of(network).capacities < float("inf")).any() or analysis_of(
        network
    ).refusing.any():
        measures.append(("rejected_share", "Rejected (%)", 100))
    if network.junctions:
        measures.append(("throughput", "Throughput", 1))
    per_job = [
        ("service_level", "Service level (%)", 100),
        ("waited_share", "Had to wait (%)", 100),
        ("wait_p90", f"90th percentile of the wait{unit}", 1),
        ("lead_time", f"Mean lead time{unit}", 1),
        ("on_time_share", "On time (%)", 100),
        ("mean_tardiness", f"Mean tardiness{unit}", 1),
    ]
    results = [of for row in rows if row.measurement for of in row.measurement.classes.values()]
    measures += [each for each in per_job if any(getattr(of, each[0]) for of in results)]
    products = [of for row in rows if row.measurement for of in row.measurement.products.values()]
    by_product = [("mean_jobs", "Mean jobs", 1), ("throughput", "Throughput", 1), *per_job[3:]]
    tables = [
        _table(rows, "products", "product", key, f"{title}, by product", factor)
        for key, title, factor in by_product
        if any(getattr(of, key) for of in products)
    ]
    tables += [_table(rows, "classes", "class", *measure) for measure in measures]
    tables.append(_table(rows, "stations", "station", "utilization", "Utilisation (%)", 100))
    if network.longest_setups.any():
        tables.append(_table(rows, "stations", "station", "setup_share", "Setting up (%)", 100))
    if network.failure_rates.any() or network.maintenance:
        tables.append(_table(rows, "stations", "station", "down_share", "Down (%)", 100))
    if network.buffer_of:
        tables.append(_table(rows, "stations", "station", "blocked_share", "Blocked (%)", 100))
    if network.resources:
        tables.append(_table(rows, "resources", "resource", "utilization", "Units in use (%)", 100))
    if network.period or network.unlimited.any():
        tables.append(_table(rows, "stations", "station", "busy_servers", "Mean busy servers", 1))
    return tables


def _table(
    rows: Sequence[Standing], group: str, noun: str, key: str, title: str, factor: int
) -> Markup:
    columns = [getattr(row.measurement, group) for row in rows]
    cells = [
        [name, *(_cell(getattr(column[name], key), factor) for column in columns)]
        for name in columns[0]
    ]
    return tag("div", tag("h3", title), table([noun, *(row.name for row in rows)], cells))


def _cell(estimate: Estimate | None, factor: int) -> str:
    if estimate is None:
        return "–"
    return Estimate(factor * estimate.value, factor * estimate.half_width).brief()
