"""A measurement's tables for the terminal. Each fits 80 columns, unless the names are long."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from qnet.analysis.network import analysis_of
from qnet.cli import output
from qnet.estimate import Estimate
from qnet.spec.clock_times import clock_labels, duration_text, whole_days

if TYPE_CHECKING:
    from qnet.measure.results import IntervalResult, Performance
    from qnet.model.network import Network

_WIDTH = 80
_WORST = 12  # intervals that are shown, of too many
_HEADINGS = {
    "mean_jobs": "mean jobs",
    "mean_wait": "mean wait",
    "time_in_system": "time in class",
    "throughput": "throughput",
    "abandoned_share": "abandoned %",
    "rejected_share": "rejected %",
    "service_level": "service level %",
    "waited_share": "waited %",
    "wait_p50": "wait p50",
    "wait_p90": "wait p90",
    "wait_p99": "wait p99",
    "lead_time": "lead time",
    "lead_time_p90": "lead time p90",
    "on_time_share": "on time %",
    "mean_tardiness": "mean tardiness",
}


class _Column(NamedTuple):
    heading: str
    cells: list[str]


def show_products(result: "Performance") -> None:
    """The columns that have any figure. Those of due dates would not fit beside the others."""
    products = result.products.values()
    for keys in (
        ("mean_jobs", "throughput", "lead_time", "lead_time_p90"),
        ("on_time_share", "mean_tardiness"),
    ):
        columns = [
            _Column(_HEADINGS[key], [_written(getattr(own, key), key) for own in products])
            for key in keys
            if any(getattr(own, key) for own in products)
        ]
        if columns:
            _show([_Column("product", list(result.products)), *columns])
            output.say()


def show_classes(result: "Performance", network: "Network") -> None:
    names = _Column("class", list(result.classes))
    _show([names, *_figures(result, "mean_jobs", "mean_wait", "time_in_system", "throughput")])
    if analysis_of(network).may_lose_jobs:
        output.say()
        _show([names, *_figures(result, "abandoned_share", "rejected_share")])


def show_losses_and_levels(result: "Performance") -> None:
    """Only the classes and columns that have a loss or a service level."""
    keys = "abandoned_share", "rejected_share", "service_level", "on_time_share"
    shown = {
        (name, key)
        for name, figures in result.classes.items()
        for key in keys
        if getattr(figures, key) and (getattr(figures, key).value or key in keys[2:])
    }
    names = [name for name in result.classes if any((name, key) in shown for key in keys)]
    columns = [
        _Column(_HEADINGS[key], [_figure(result, name, key) for name in names])
        for key in keys
        if any((name, key) in shown for name in names)
    ]
    if names:
        output.say()
        _show([_Column("class", names), *columns])


def show_waits(result: "Performance", network: "Network") -> None:
    """The figures per job, if there are any."""
    if not any(of.waited_share for of in result.classes.values()):
        return
    names = _Column("class", list(result.classes))
    output.say()
    _show([names, *_figures(result, "waited_share", "wait_p50", "wait_p90", "wait_p99")])
    columns = _figures(result, "lead_time", "lead_time_p90")
    if _with_targets(network):
        targets = [
            duration_text(wait, network.time_unit) if math.isfinite(wait) else "-"
            for wait in network.target_waits
        ] + ["-"] * len(network.junctions)
        columns = [_Column("target wait", targets), *_figures(result, "service_level"), *columns]
    output.say()
    _show([names, *columns])
    if any(of.on_time_share for of in result.classes.values()):
        output.say()
        _show([names, *_figures(result, "on_time_share", "mean_tardiness")])


def show_stations(result: "Performance", network: "Network") -> None:
    stations = result.stations.values()
    used = [
        "unlimited" if unlimited else percent(station.utilization)
        for station, unlimited in zip(stations, network.unlimited, strict=True)
    ]
    columns = [_Column("station", list(result.stations)), _Column("utilisation %", used)]
    if network.longest_setups.any():
        columns.append(_Column("setting up %", [percent(of.setup_share) for of in stations]))
    if network.failure_rates.any() or network.maintenance:
        columns.append(_Column("down %", [percent(of.down_share) for of in stations]))
    if network.buffer_of:
        columns.append(_Column("blocked %", [percent(of.blocked_share) for of in stations]))
    if network.period or network.unlimited.any():
        columns.append(_Column("busy servers", [cell(of.busy_servers) for of in stations]))
    output.say()
    _show(columns)


def show_resources(result: "Performance") -> None:
    if used := [percent(resource.utilization) for resource in result.resources.values()]:
        output.say()
        _show([_Column("resource", list(result.resources)), _Column("utilisation %", used)])


def show_intervals(
    result: "Performance", network: "Network", station: str | None = None, most_rows: int = 48
) -> None:
    """The service level of the classes that have a target, or else the mean wait of all.

    The servers are those of `station`, or of all. Of too many classes or intervals, the worst show.
    """
    if network.period is None or not result.intervals:
        return
    key = "service_level" if _with_targets(network) else "mean_wait"
    classes = _with_targets(network) or list(network.class_names)
    rows, which = list(result.intervals), "by interval"
    if len(rows) > most_rows:
        worst = sorted(rows, key=lambda row: -_badness(row, _worst_class(row, classes, key), key))
        which = f"in the {_WORST} worst of {len(rows)} intervals"
        rows = sorted(worst[:_WORST], key=lambda row: row.start)
    limited = [network.station_names[s] for s in (~network.unlimited).nonzero()[0]]
    stations = [station] if station else limited
    columns = [_Column("from", clock_labels(network, (row.start for row in rows)))]
    columns += [_servers(network, rows, stations)] if stations else []
    each = [_Column(name, [_figure(row, name, key) for row in rows]) for name in classes]
    title, complete = f"{_HEADINGS[key]} {which}", len(rows) == len(result.intervals)
    if len(classes) == 1:
        title = f"{classes[0]}, {which}"
        columns += _one_class(network, rows, classes[0], stations, key)
    elif _width(columns + each) <= _WIDTH:
        columns += each
    else:
        title, complete = f"{title}, for the class that fares worst", False
        names = [_worst_class(row, classes, key) for row in rows]
        cells = [_figure(row, name, key) for row, name in zip(rows, names, strict=True)]
        columns += [_Column(_HEADINGS[key], cells), _Column("class", names)]
    output.say(f"\n{title}")
    _show(columns)
    if whole_days(network) == 7:
        output.say("the week is taken to start on Monday")
    if not complete:
        output.say("--json has every interval and class; compare --html draws them")


def _one_class(
    network: "Network", rows: list["IntervalResult"], name: str, stations: list[str], key: str
) -> list[_Column]:
    """There is room for more of its figures, and for those of a lone station."""
    impatient = network.abandonment_rates[network.class_names.index(name)] > 0
    keys = dict.fromkeys(["mean_wait", "abandoned_share" if impatient else "waited_share", key])
    columns = [_Column(_HEADINGS[k], [_figure(row, name, k) for row in rows]) for k in keys]
    if len(stations) == 1:
        used = [percent(row.stations[stations[0]].utilization) for row in rows]
        columns.insert(0, _Column("utilisation %", used))
    return columns[len(columns) > 3 and _width(columns) > _WIDTH - 20 :]


def _servers(network: "Network", rows: list["IntervalResult"], stations: list[str]) -> _Column:
    assert network.period is not None
    places = network.period.starts.searchsorted([row.start for row in rows])
    chosen = [network.station_names.index(name) for name in stations]
    on_shift = network.period.interval_servers[places][:, chosen].tolist()
    if len(stations) > 3:
        return _Column("all servers", [str(sum(counts)) for counts in on_shift])
    return _Column("servers", ["+".join(map(str, counts)) for counts in on_shift])


def _with_targets(network: "Network") -> list[str]:
    pairs = zip(network.class_names, network.target_waits, strict=True)
    return [name for name, wait in pairs if math.isfinite(wait)]


def _worst_class(row: "IntervalResult", classes: list[str], key: str) -> str:
    return max(classes, key=lambda name: _badness(row, name, key))


def _badness(row: "IntervalResult", name: str, key: str) -> float:
    if (figure := getattr(row.classes[name], key)) is None:
        return -math.inf
    return float(-figure.value if key == "service_level" else figure.value)


def _figures(result: "Performance", *keys: str) -> list[_Column]:
    return [
        _Column(_HEADINGS[key], [_figure(result, name, key) for name in result.classes])
        for key in keys
    ]


def _figure(result: "Performance | IntervalResult", name: str, key: str) -> str:
    return _written(getattr(result.classes[name], key), key)


def _written(figure: Estimate | None, key: str) -> str:
    return percent(figure) if _HEADINGS[key].endswith("%") else cell(figure)


def _width(columns: Sequence[_Column]) -> int:
    return sum(2 + max(map(len, [heading, *cells])) for heading, cells in columns) - 2


def _show(columns: Sequence[_Column]) -> None:
    headings, cells = zip(*columns, strict=True)
    output.table(headings, zip(*cells, strict=True))


def cell(estimate: Estimate | None) -> str:
    return "-" if estimate is None else estimate.brief()


def percent(share: Estimate | None) -> str:
    return cell(share and Estimate(100 * share.value, 100 * share.half_width))
