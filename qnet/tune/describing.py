"""A rule with orders, levels or limits, in words."""

import math

import numpy as np

from qnet.model.network import Network
from qnet.policies.orders import station_orders
from qnet.policies.rules import Kanban, Threshold, holds_back


def describe(network: Network, scorer: Threshold | Kanban) -> list[str]:
    """A sentence for each station that has a choice of class, and one for each limit."""
    if isinstance(scorer, Kanban):
        unlimited = Threshold(0, math.inf, scorer.scores, scorer.scores)
        sentences = _orders(network, unlimited) + _limits(network, scorer)
    else:
        sentences = _orders(network, scorer)
    return sentences or ["Each station serves its one class whenever it can."]


def _orders(network: Network, scorer: Threshold) -> list[str]:
    def in_turn(order: tuple[int, ...]) -> str:
        return ", then ".join(network.class_names[network.activity_class[a]] for a in order)

    sentences, watched = [], network.class_names[scorer.watch]
    orders = station_orders(network, scorer.below), station_orders(network, scorer.above)
    for s, (station, below, above) in enumerate(zip(network.station_names, *orders, strict=True)):
        if below != above:
            jobs = f"at most {_jobs(scorer.level)}" if scorer.level else "no jobs"
            sentences.append(
                f"While {watched} has {jobs}, {station} serves {in_turn(below)}; "
                f"otherwise {in_turn(above)}."
            )
        elif len(below) > 1 and not network.unlimited[s]:
            sentences.append(f"{station} serves {in_turn(below)}.")
    return sentences


def _limits(network: Network, scorer: Kanban) -> list[str]:
    names, sentences = np.array(network.class_names), []
    for k in np.flatnonzero(np.isfinite(scorer.limits)):
        feeders = holds_back(network)[:, k]
        held = network.service_rates[:, feeders].any(axis=1) & ~network.unlimited
        stations = np.array(network.station_names)[held]
        sentences.append(
            f"While {names[k]} has {_jobs(scorer.limits[k])} or more, {' and '.join(stations)} "
            f"{'does' if len(stations) == 1 else 'do'} not serve {' or '.join(names[feeders])}."
        )
    return sentences


def _jobs(count: float) -> str:
    return f"{count:,.0f} job{'' if count == 1 else 's'}"
