"""How a measurement reads in the terminal."""

from typing import TYPE_CHECKING

from qnet.cli import output, tables
from qnet.estimate import Estimate
from qnet.report.what_if_wording import range_text
from qnet.report.wording import percent, start_of
from qnet.settings import as_flags
from qnet.spec.clock_times import duration_text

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
    show_cost(result, network)
    if result.details["preemptive"]:
        output.say("service can be interrupted, and an interrupted job counts as waiting")
    if result.fallback_share and result.fallback_share.value:
        share = tables.percent(result.fallback_share)
        output.say(f"the fallback rule decided for {share}% of the time")
    output.say(provenance(result, network) + "\n")
    tables.show_products(result)
    tables.show_classes(result, network)
    tables.show_waits(result, network)
    tables.show_stations(result, network)
    tables.show_resources(result)
    return tables.show_intervals(result, network)


def show_cost(result: "Measurement", network: "Network", remark: str = "") -> None:
    output.say(f"average cost {cost_line(result, network)}{remark}", "bold")
    parts = {name: cost for name, cost in vars(result.costs).items() if cost != Estimate(0, 0)}
    if parts.keys() - {"holding"}:
        texts = [f"{name} {cost}" for name, cost in parts.items()]
        lines = [texts[:2], texts[2:]] if len(texts) > 3 else [texts]
        output.say(",\n".join(map(", ".join, lines)))
    if ends := result.average_cost_range:
        output.say(f"within the errors of the spec's inputs, it is from {range_text(ends)}")
    if margin := result.target_margin:
        verdict = "every level is met" if result.targets_met else "the levels are not all met"
        output.say(f"{verdict}; the least margin is {percent(margin.value, margin.half_width)}")


def cost_line(result: "Measurement", network: "Network") -> str:
    unit = f" per {network.time_unit}" if network.time_unit else ""
    return f"{Estimate(result.average_cost, result.half_width)}{unit}"


def truncation_line(caps: dict[str, int], error: float, boundary: float) -> str:
    listed = ", ".join(f"{name} {cap}" for name, cap in caps.items())
    return (
        f"caps: {listed}\nestimated truncation error {error:.2g}; "
        f"probability of being at a cap {boundary:.2g}"
    )


def provenance(result: "Measurement", network: "Network") -> str:
    details = result.details
    if result.method == "exact":
        keys = ("truncation", "truncation_error", "boundary_probability")
        caps = truncation_line(*(details[key] for key in keys))
        return f"computed without sampling in {result.seconds:.1f} s; {caps}"
    kinds = [key for key in ("cycles", "periods", "replications") if key in details]
    counted = "".join(f" ({details[key]:,} {key})" for key in kinds)
    lines = [f"95% intervals, from {result.events:,} events{counted} in {result.seconds:.1f} s"]
    if "horizon" in details:
        horizon = duration_text(details["horizon"], network.time_unit)
        lines.append(
            f"each replication averages over a time of {horizon}, from {start_of(network)}"
        )
    if result.waits and network.time_unit:
        lines.append(f"the unit of time is the {network.time_unit}")
    return "\n".join(lines)
