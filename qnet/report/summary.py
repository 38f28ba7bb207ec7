"""The network for the page: its diagram, its loads in words, and tables of its classes."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from qnet.analysis.load import interval_loads
from qnet.analysis.network import analysis_of
from qnet.model.network import Network
from qnet.report.diagram import network_diagram
from qnet.report.markup import Markup, note, table, tag
from qnet.report.wording import listed
from qnet.spec.clock_times import clock_labels, duration_text
from qnet.spec.reader import Spec


def network_summary(spec: Spec) -> list[Markup]:
    network = spec.network
    service = "may be interrupted" if network.preemptive else "is never interrupted"
    text = f"{_loads(spec)} Service {service}."
    if analysis_of(network).may_lose_jobs:
        text += " Loads count all the work that comes, as if no job were lost."
    if analysis_of(network).holds_back:
        text += " Blocking and waits for units take time too, so loads are only lower bounds."
    if sources := [network.class_names[j] for j in network.sources]:
        text += f" A job is always at hand for {listed(sources)}, so flows and loads are estimates."
    key = (
        "Lines join each class to the stations that can serve it. In the most even split of the "
        "work, a thicker line takes more of the station, and a dotted one none."
        if network.flexible
        else "A line joins each class to its station; a thicker one brings more work."
    )
    if network.routing.any():
        key += " Arrows show where a job goes next; the rest leave."
    if network.junctions:
        key += " Arrows and arrivals through a junction are for the most even split."
    if "service_distribution" in network.timed_keys:
        key += " A class's box gives the shape of its service time, unless that is exponential."
    words = tag(
        "div",
        tag("p", text),
        note(key),
        _costs(network),
        _shapes(network),
        *_machines(network),
        *_holding_back(network),
    )
    return [tag("div", tag("figure", network_diagram(spec)), words, class_="figures")]


def _loads(spec: Spec) -> str:
    network, period = spec.network, spec.network.period
    if not len(spec.plan.bottleneck):
        return "All the work goes to stations with unlimited servers."
    bottleneck = listed([network.station_names[s] for s in spec.plan.bottleneck])
    highest = f"highest load is {spec.plan.load:.3f}, at {bottleneck}."
    if period is None:
        return f"The {highest}"
    loads = interval_loads(network)
    i, s = np.unravel_index(loads.argmax(), loads.shape)
    when, station = clock_labels(network, [period.starts[i]])[0], network.station_names[s]
    peak = f"The peak is {loads[i, s]:.3f}, at {station} from {when}."
    if math.isinf(loads[i, s]):
        peak = f"From {when}, work comes to {station} while nobody is on shift."
    length = duration_text(period.length, network.time_unit)
    return f"Over the period of {length}, the {highest} {peak}"


def _costs(network: Network) -> Markup:
    holding = "cost of jobs squared" if network.quadratic else "holding cost"
    figures = {"mean flow" if network.period else "flow": analysis_of(network).flows}
    figures[holding] = network.holding_costs
    others = {
        "waiting cost": network.waiting_costs,
        "abandonment cost": network.abandonment_costs,
        "rejection cost": network.rejection_costs,
        "tardiness cost": network.tardiness_costs,
        "reward": network.rewards,
        "reward on leaving": network.exit_rewards,
    }
    figures |= {heading: costs for heading, costs in others.items() if costs.any()}
    columns = {heading: [f"{x:.4g}" for x in values] for heading, values in figures.items()}
    targets = {
        "target wait": (network.target_waits, network.service_levels),
        "target lead time": (network.target_lead_times, network.on_time_levels),
    }
    for heading, (times, levels) in targets.items():
        if np.isfinite(times).any():
            columns[heading] = [_target(network, *own) for own in zip(times, levels, strict=True)]
    return _by_class(network, columns)


def _target(network: Network, time: float, level: float) -> str:
    if math.isinf(time):
        return "–"
    return f"{100 * level:g}% in " * bool(level) + duration_text(time, network.time_unit)


def _shapes(network: Network) -> Markup:
    """The kinds of time that are not all exponential."""
    kinds = {
        "arrival": (network.arrival_distributions, network.arrival_rates),
        "setup": (
            network.setup_distributions,
            network.skills.with_values(network.longest_setups).sum(axis=0),
        ),
        "service": (network.service_distributions, np.ones(network.n_classes)),
        "patience": (network.patience_distributions, network.abandonment_rates),
    }
    columns = {
        f"{kind} times": [str(shape) if rate else "–" for shape, rate in zip(*pair, strict=True)]
        for kind, pair in kinds.items()
        if f"{kind}_distribution" in network.timed_keys
    }
    return _by_class(network, columns) if columns else Markup()


def _machines(network: Network) -> Iterator[Markup]:
    """Set-ups, batches, failures and junctions, where there are any."""
    columns = {}
    if any(network.station_families):
        columns["family"] = list(network.families)
    figures = {
        "longest set-up": network.skills.with_values(network.longest_setups).max(axis=0),
        "set-up cost": network.setup_costs,
        "delay": network.delays,
        "initial jobs": network.initial_jobs,
        "batch size": network.largest_batches * (network.largest_batches.max() > 1),
    }
    columns |= {
        key: [f"{x:.4g}" for x in values] for key, values in figures.items() if values.any()
    }
    if network.group_sizes:
        sizes = (network.group_sizes.get(j, [(1, 1.0)]) for j in range(network.n_classes))
        columns["mean group"] = [f"{sum(n * p for n, p in own):.4g}" for own in sizes]
    if network.may_reject.any():
        columns["may reject"] = ["yes" if may else "no" for may in network.may_reject]
    if columns:
        yield _by_class(network, columns)
    failing = [
        (
            network.station_names[s],
            *(duration_text(t, network.time_unit) for t in times),
            str(network.repair_distributions[s]),
        )
        for s in np.flatnonzero(network.failure_rates)
        for times in [(1 / network.failure_rates[s], network.repair_times[s])]
    ]
    if failing:
        yield table(["station", "fails after", "is repaired in", "repair times"], failing)
    for place, junction in enumerate(network.junctions, network.n_classes):
        pairs = zip(junction.destinations, analysis_of(network).shares_at(place), strict=True)
        places = listed([f"{network.place_names[p]} ({share:.0%})" for p, share in pairs])
        refuses = (
            f", or refuses them at a cost of {junction.rejection_cost:.4g}" * junction.may_reject
        )
        yield tag("p", f"The junction {junction.name} sends jobs to {places}{refuses}.")


def _holding_back(network: Network) -> Iterator[Markup]:
    """Buffers, maintenance and resources, where there are any."""
    names, time = network.station_names, partial(duration_text, time_unit=network.time_unit)
    if limited := [
        (names[s], f"{network.buffers[s]:.0f}") for s in sorted({*network.buffer_of.values()})
    ]:
        yield table(["station", "waiting places"], limited)
    stops = [
        (
            names[s],
            time(plan.every) if plan.every else f"{plan.after_jobs:,} jobs",
            time(plan.takes),
        )
        for s, plans in network.maintenance.items()
        for plan in plans
    ]
    if stops:
        yield table(["station", "maintenance after", "takes"], stops)
    held = [
        (
            each.name,
            str(each.units),
            *(
                ", ".join(network.class_names[j] for j in own) or "–"
                for own in (each.taken, each.through, each.until)
            ),
        )
        for each in network.resources
    ]
    if held:
        yield table(["resource", "units", "from", "through", "until"], held)


def _by_class(network: Network, columns: dict[str, list[str]]) -> Markup:
    return table(["class", *columns], zip(network.class_names, *columns.values(), strict=True))
