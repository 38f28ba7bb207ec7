"""How a measurement reads in the terminal."""

from typing import TYPE_CHECKING

from qnet.cli import output
from qnet.estimate import Estimate
from qnet.report.wording import as_flags

if TYPE_CHECKING:
    from qnet.measure.measure import Measurement
    from qnet.model.network import Network


def show_measurement(result: "Measurement", network: "Network", as_json: bool) -> None:
    output.warn(result.warnings)
    if as_json:
        return output.print_json(result)
    output.say(f"{result.policy} on {network.name}")
    if result.options:
        output.say(f"options: {as_flags(result.options)}")
    for sentence in result.details.get("description", ()):
        output.say(sentence)
    output.say(f"average cost {cost_line(result, network)}", "bold")
    parts = {name: cost for name, cost in vars(result.costs).items() if cost != Estimate(0, 0)}
    if parts.keys() - {"holding"}:
        output.say(", ".join(f"{name} {cost}" for name, cost in parts.items()))
    if result.details["preemptive"]:
        output.say("service can be interrupted, and an interrupted job counts as waiting")
    if result.fallback_share and result.fallback_share.value:
        output.say(f"the fallback rule decided for {_percent(result.fallback_share)}% of the time")
    output.say(_provenance(result) + "\n")
    _show_classes(result, network)
    output.say()
    rows = [(name, _percent(station.utilization)) for name, station in result.stations.items()]
    return output.table(("station", "utilisation %"), rows)


def cost_line(result: "Measurement", network: "Network") -> str:
    unit = f" per {network.time_unit}" if network.time_unit else ""
    return f"{Estimate(result.average_cost, result.half_width)}{unit}"


def truncation_line(caps: dict[str, int], error: float, boundary: float) -> str:
    listed = ", ".join(f"{name} {cap}" for name, cap in caps.items())
    return (
        f"caps: {listed}\nestimated truncation error {error:.2g}; "
        f"probability of being at a cap {boundary:.2g}"
    )


def _provenance(result: "Measurement") -> str:
    if result.method == "exact":
        keys = ("truncation", "truncation_error", "boundary_probability")
        caps = truncation_line(*(result.details[key] for key in keys))
        return f"computed without sampling in {result.seconds:.1f} s; {caps}"
    cycles = f" ({result.details['cycles']:,} cycles)" if "cycles" in result.details else ""
    return f"95% intervals, from {result.events:,} events{cycles} in {result.seconds:.1f} s"


def _show_classes(result: "Measurement", network: "Network") -> None:
    """Losses get a table of their own, so that both fit 80 columns."""
    rows = [
        (name, *map(_cell, (of.mean_jobs, of.mean_wait, of.time_in_system, of.throughput)))
        for name, of in result.classes.items()
    ]
    output.table(("class", "mean jobs", "mean wait", "time in class", "throughput"), rows)
    if network.self_limiting.any():
        output.say()
        losses = [
            (name, _percent(of.abandoned_share), _percent(of.rejected_share))
            for name, of in result.classes.items()
        ]
        output.table(("class", "abandoned %", "rejected %"), losses)


def _cell(estimate: Estimate | None) -> str:
    return "-" if estimate is None else estimate.brief()


def _percent(share: Estimate | None) -> str:
    return _cell(share and Estimate(100 * share.value, 100 * share.half_width))
