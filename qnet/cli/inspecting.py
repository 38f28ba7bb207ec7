"""The commands that answer at once: check and examples."""

import math
from typing import TYPE_CHECKING

import click

import qnet
from qnet.cli import options, output
from qnet.report.wording import listed
from qnet.spec.clock_times import clock_labels
from qnet.spec.faults import listed as some_of

if TYPE_CHECKING:
    from qnet.api.specs import LoadReport, Peak
    from qnet.model.network import Network

_ALL_STATIONS, _BUSIEST, _MOST_NAMED = 30, 10, 8
_COUNTED = {
    "mean_time_to_failure": "downtime",
    "maintenance": "maintenance",
    "batch_size": "full batches",
    "mean_setup_time": "no set-ups",
    "setup_times": "no set-ups",
    "group_size": "every job of a group",
}


@click.command()
@click.argument("spec")
@options.as_json
def check(spec: str, as_json: bool) -> None:
    """Validate a spec and show the load on each station."""
    from qnet.analysis.network import analysis_of  # slow to import, and --help never asks

    system = qnet.load(spec)
    report = qnet.check(system)
    output.warn(report.warnings)
    if as_json:
        return output.print_json(report)
    output.say(report.name, "bold")
    _show_stations(report, system.network)
    over = f" over a period of {_time(report, report.period)}" if report.period else ""
    bottleneck = (
        some_of(report.bottleneck, _BUSIEST) or "none, as unlimited stations can do all the work"
    )
    output.say(f"\nload {report.load:.4g}{over}; bottleneck: {bottleneck}")
    if report.peak and report.peak.load:
        _show_peak(report.peak, system.network)
    for name, shares in report.junctions.items():
        split = ", ".join(f"{to} {share:.1%}" for to, share in shares.items())
        output.say(f"the best split at {name}: {split}")
    for name, load in report.resources.items():
        output.say(f"resource {name}: load at least {load:.3f}")
    if rates := [f"{name} releases {rate:.4g}" for name, rate in report.release_rates.items()]:
        unit = report.time_unit or "unit of time"
        output.say(
            f"the loads are those if {listed(rates)} jobs per {unit}, which fills the bottleneck"
        )
    keys = system.network.machine_keys
    if counted := list(dict.fromkeys(words for key, words in _COUNTED.items() if key in keys)):
        output.say(f"the load counts {listed(counted)}")
    if report.load >= 1 + 1e-6 * bool(report.release_rates):
        output.say("more work comes than can be done, so some jobs will be lost")
    if report.load >= 2:
        output.say("if that is a surprise, check that all rates and times use one unit of time")
    if "preemption_missing" in report.warning_codes:
        output.say("the spec does not say whether service can be interrupted")
    elif report.preemptive:
        output.say("service can be interrupted (preemptive: true)")
    else:
        output.say("service is never interrupted (preemptive: false)")
    return output.say(
        f"uniformization rate {_uniformization(report, not analysis_of(system.network).markov)}"
    )


def _show_stations(report: "LoadReport", network: "Network") -> None:
    rows, shown = [], list(report.stations.items())
    if len(shown) > _ALL_STATIONS:
        shown = sorted(shown, key=lambda item: -item[1].load)[:_BUSIEST]
        output.say(f"the {_BUSIEST} busiest of {len(report.stations):,} stations; --json has all")
    for name, station in shown:
        servers, peak = str(station.servers), ["", ""] if report.period else []
        shares = list(station.classes.items())
        if len(shares) > _MOST_NAMED:
            shares.sort(key=lambda item: -item[1])
        parts = some_of([f"{job} {part:.3f}" for job, part in shares], _MOST_NAMED)
        if station.servers is None:
            servers, parts = "unlimited", f"{station.mean_busy:.4g} busy on average"
        elif station.mean_servers != station.servers:
            servers = f"{station.mean_servers:.4g} (at most {station.servers})"
        if station.peak and station.peak.load:
            top = "unstaffed" if math.isinf(station.peak.load) else f"{station.peak.load:.3f}"
            peak = [top, _when(station.peak, network)]
        rows.append((name, servers, f"{station.load:.3f}", *peak, parts))
    headers = "station", "servers", "load", *(("peak", "when") if report.period else ()), "from"
    output.table(headers, rows, left=(0, len(headers) - 1))


def _when(peak: "Peak", network: "Network") -> str:
    return " to ".join(clock_labels(network, (peak.start, peak.end)))


def _show_peak(peak: "Peak", network: "Network") -> None:
    when = f"from {_when(peak, network)}"
    if math.isinf(peak.load):
        output.say(f"{when}, work comes while nobody who can do it is on shift")
    else:
        behind = ", when work comes faster than it can be done" * (peak.load > 1)
        output.say(f"peak load {peak.load:.4g} {when}{behind}")


def _time(report: "LoadReport", time: float) -> str:
    return f"{time:.6g}" + (f" ({report.time_unit})" if report.time_unit else "")


def _uniformization(report: "LoadReport", timed: bool) -> str:
    if report.uniformization_rate:
        return f"{report.uniformization_rate:.6g}"
    if timed:
        return "not needed (with a period, shapes or fixed times, the system is no Markov chain)"
    unlimited = any(station.servers is None for station in report.stations.values())
    return f"not needed ({'service' if unlimited else 'abandonment'} rates have no bound)"


@click.command()
@click.argument("folder", required=False)
@options.overwrite
@options.as_json
def examples(folder: str | None, overwrite: bool, as_json: bool) -> None:
    """List the shipped specs, or copy them into FOLDER."""
    paths = qnet.examples(folder, overwrite=overwrite)
    files = [str(path) if folder is not None else path.name for path in paths]
    if as_json:
        return output.print_json({"examples": files})
    names = [qnet.load(path).network.name for path in paths]
    output.table(("spec", "system"), zip(files, names, strict=True), left=(0, 1))
    step = ("examples", "specs") if folder is None else ("train", paths[0].with_name("nmodel.yaml"))
    return output.say(f"\nNext: {output.command(*step)}")
