"""The first policy's scores, which stay in the learned one as its prior."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qnet.arrays import Bools, Floats
from qnet.estimate import Estimate
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.planning.load import Plan
from qnet.model.planning.outages import run_lengths
from qnet.model.planning.timescale import event_rate
from qnet.policies.dispatch import option_rates, planned_shares, usual_limits
from qnet.policies.neural import Actor
from qnet.policies.rules import queueing_costs

_EAGERNESS = 3.0  # where idling is allowed, a server with n jobs first rests at odds of 1 : n e^3
_STAYING_ODDS = 20.0  # at the least, beside another queue as long
_ADMITTED_LOAD = 0.9  # at first, where more comes than can be done
_TRICKLE = 0.02  # of its flow, served from a class that is left full


def stable_scores(network: Network, plan: Plan) -> Floats:
    """What to add to log(jobs) so that drawing by the scores is stable.

    Where each class has one station, nothing: that is the PR rule. Flexible servers would waste
    capacity under it, so each activity is weighted by its share of its class's flow in the plan.
    One that the plan leaves out gets a weight too small to use up the slack.
    """
    classes, rates = network.activity_class, network.effective_activity_rates
    flows = network.flows[classes]
    shares = np.divide(plan.efforts * rates, flows, out=np.ones_like(flows), where=flows > 0)
    slack = max(1 - plan.load, 0.02)
    least = 0.2 * slack * rates / network.effective_rates.max(axis=0)[classes]
    scores = np.log(np.maximum(shares, least)) + (_EAGERNESS if network.idling else 0.0)
    return np.append(scores, _option_scores(network, plan, slack))


def _option_scores(network: Network, plan: Plan, slack: float) -> Floats:
    """A destination is weighted by its planned share, over its jobs plus one. So refusals grow with
    the queues. They are rare at about the best limit of a single queue, unless the load needs them.
    """
    options = table_of(network).options
    if not options:
        return np.zeros(0)
    sizes = [len(junction.options) for junction in table_of(network).junctions]
    rates, owners = option_rates(network), np.repeat(np.arange(len(sizes)), sizes)
    least = 0.2 * slack * rates / np.bincount(owners, rates)[owners]
    served = np.bincount(network.activity_class, plan.efforts) * network.largest_batches
    usual = 1 + np.array([served[list(option.classes)].sum() for option in options])
    limits = usual + np.sqrt(2 * usual_limits(network, queueing_costs(network)).clip(0, 1e8))
    overload = (plan.load / _ADMITTED_LOAD - 1) * (slack <= 0.02)
    refusals = np.maximum(0.1 / limits, overload / usual)
    refuses = np.array([option.place is None for option in options])
    return np.log(np.where(refuses, refusals, np.maximum(planned_shares(network), least)))


def staying_bonus(network: Network, plan: Plan) -> Floats | float:
    """[A], where no set-up is needed. A first policy that switched freely could be unstable."""
    if not any(network.station_families):
        return 0.0
    others = np.array([max(len(own) - 1, 1) for own in network.station_families])
    odds = np.maximum(4 * others * run_lengths(network, plan), _STAYING_ODDS)
    return np.log(odds)[network.activity_station]


def with_gates(
    network: Network, prior: Floats, actor: Actor, cost_of: Callable[[Actor], Estimate]
) -> Floats:
    """The prior, changed to leave a class full wherever that clearly improves on the actor.

    A full class turns away jobs that would cost more downstream. Small steps never find that: a
    policy that serves the class does not see it full, and resting anywhere else only adds delay.
    """
    limited = np.flatnonzero(np.isfinite(network.capacities) & (network.flows > 0))
    if not (network.idling and limited.size):
        return prior
    least = cost_of(actor)
    for j in limited:
        room, gate = network.capacities[j], np.zeros(len(prior), np.bool_)
        gate[: network.n_activities] = network.activity_class == j
        holding = network.holding_costs[j] * room ** (1 + network.quadratic)
        holding += network.waiting_costs[j] * room
        if holding + network.arrival_rates[j] * network.rejection_costs[j] >= least.value:
            continue
        cost = cost_of(trial := _without(actor, gate))
        if cost.value + cost.half_width < least.value - least.half_width:
            chances = event_rate(network) + network.servers @ network.service_rates[:, j]
            seldom = np.log(_TRICKLE * network.flows[j] / (chances * max(room, 1)))
            prior, actor, least = np.where(gate, seldom, prior), trial, cost
    return prior


def _without(actor: Actor, activities: Bools) -> Actor:
    *hidden, last = actor.layers.biases
    biases = *hidden, np.where(activities, np.float32(-1e6), last)
    return replace(
        actor,
        layers=replace(actor.layers, biases=biases),
        handover=np.inf,
        resting_limit=np.where(
            activities[: np.size(actor.resting_limit)], np.inf, actor.resting_limit
        ),
    )
