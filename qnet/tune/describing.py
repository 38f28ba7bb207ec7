"""A rule with orders, levels or limits, in words."""

import math

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.model.network import Network
from qnet.policies.dispatching import by_product
from qnet.policies.junctions import Dispatching
from qnet.policies.orders import station_orders
from qnet.policies.rules import Kanban, Threshold, holds_back

_ROUTES = {
    "shortest-delay": "A job goes where the jobs over the service rate are least, itself included.",
    "shortest-queue": "A job goes where there are fewest jobs.",
    "planned": "A job goes on at random, in the shares of the load plan.",
    "least-cost": "A job goes where its own delay, and that which it causes, cost least.",
}


def describe(network: Network, scorer: Threshold | Kanban) -> list[str]:
    """A sentence for each station that has a choice of class, and one for each limit."""
    if isinstance(scorer, Kanban):
        unlimited = Threshold(0, math.inf, scorer.scores, scorer.scores)
        sentences = _orders(network, unlimited) + _limits(network, scorer)
    else:
        sentences = _orders(network, scorer)
    return sentences or ["Each station serves its one class whenever it can."]


def describe_dispatching(network: Network, dispatching: Dispatching) -> list[str]:
    sentences, names = (
        [_ROUTES[dispatching.route]] if analysis_of(network).destinations else [],
        network.place_names,
    )
    for place, limit in dispatching.admit.items():
        count = (
            f"it has {_jobs(limit)}" if place < network.n_classes else f"it leads to {_jobs(limit)}"
        )
        sentences.append(f"{names[place]} refuses a job while {count} or more.")
    sentences += ["Jobs that need no set-up come first."] * dispatching.keep_setup
    if first := by_product(network, dispatching.first):
        then = "Next, jobs" if dispatching.keep_setup else "Jobs"
        sentences.append(f"{then} of {' and '.join(first)} come before all others.")
    waits = dispatching.least_batch.items()
    return sentences + [
        f"No batch of {names[j]} starts with fewer than {_jobs(n)}." for j, n in waits
    ]


def _orders(network: Network, scorer: Threshold) -> list[str]:
    def in_turn(order: tuple[int, ...]) -> str:
        return ", then ".join(network.class_names[network.activity_class[a]] for a in order)

    sentences, watched = [], network.class_names[scorer.watch]
    orders = station_orders(network, scorer.below), station_orders(network, scorer.above)
    for s, (below, above) in enumerate(zip(*orders, strict=True)):
        station = " with ".join(np.array(network.station_names)[network.contests == s])
        if below != above:
            jobs = f"at most {_jobs(scorer.level)}" if scorer.level else "no jobs"
            sentences.append(
                f"While {watched} has {jobs}, {station} serves {in_turn(below)}; "
                f"otherwise {in_turn(above)}."
            )
        elif len(below) > 1 and network.ordered[s]:
            sentences.append(f"{station} serves {in_turn(below)}.")
    return sentences


def _limits(network: Network, scorer: Kanban) -> list[str]:
    names, sentences = np.array(network.class_names), []
    for k in np.flatnonzero(np.isfinite(scorer.limits)):
        feeders = holds_back(network).T.row(k)
        held = (network.skills @ np.bincount(feeders, minlength=len(names)) > 0) & ~analysis_of(
            network
        ).unlimited
        stations = np.array(network.station_names)[held]
        sentences.append(
            f"While {names[k]} has {_jobs(scorer.limits[k])} or more, {' and '.join(stations)} "
            f"{'does' if len(stations) == 1 else 'do'} not serve {' or '.join(names[feeders])}."
        )
    return sentences


def _jobs(count: float) -> str:
    return f"{count:,.0f} job{'' if count == 1 else 's'}"
