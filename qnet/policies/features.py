"""The features of a job, of which an index is a weighted sum.

None has a unit, and none depends on the size of the network, so one set of weights serves every
class. Each is a multiple, for each activity, of something that the scorer reads from the state.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from qnet.analysis.load import plan_load
from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.matrix import Sparse
from qnet.model.network import Network
from qnet.policies.levelled import marginal_costs

# What a feature multiplies. `jobs` is log(1 + jobs), with a column for each class. Those of the
# stations' work have one for each station. The rest belong to the activity.
Reading = Literal[
    "one", "queue", "jobs", "hunger", "congestion", "set_up", "fill", "new",
    "waited", "urgency", "behind",
]  # fmt: skip
AGES: tuple[Reading, ...] = "waited", "urgency", "behind"

PER_TIME = "_per_time"
_STEPS = 3  # that it looks ahead
_UNLIKELY = 0.05  # a step with less chance than this is left out
_FAR, _FADING, _FAINT = 24, 0.9, 0.005  # congestion: its steps, each one's weight, and the least
_GRAIN = 2.0**-30  # of the bulks, so that a running sum of them is exact
_WIDEST = 4.0  # ratio of a job's time to its station's mean, either way
_CHEAPEST = 1e-3  # of the dearest class

# The names are a stored format.
MEANINGS = {
    "constant": "",
    "speed": "the log of its speed, against the station's mean",
    "cost": "the log of its cost of waiting, against that of all classes",
    "work_left": "the share of its work that is left",
    "last": "one over the steps that it has left",
    "skill": "the log of this station's speed at it, against the fastest's",
    "planned": "this station's share of its class in the most even split, less 1",
    "jobs": "log(1 + the jobs that wait in its class)",
    **{
        f"{name}_{n}": meaning.format(step)
        for n, step in enumerate(("next step", "second step on", "third step on"), 1)
        for name, meaning in {
            "jobs": "log(1 + the jobs at its {})",
            "hunger": "the hunger at its {}",
            "bottleneck_hunger": "the hunger at its {}, as far as that is a bottleneck",
            "feeding": "the work that it would bring to a hungry bottleneck at its {}",
        }.items()
    },
    "congestion": "the congestion on its way",
    "set_up": "whether a free server is set up for it (1 or 0)",
    "fill": "the share of its batch that is full, less 1",
    "new": "whether it would be released, from a source that is never empty (1 or 0)",
    "waited": "the log of its wait",
    "urgency": "its urgency",
    "behind": "how far it is behind a steady pace to its due date",
}


def for_class(name: str) -> str:
    """The feature that is 1 for this class alone."""
    return f"class({name})"


class Feature(NamedTuple):
    reads: Reading
    multiples: Sparse  # [A, columns]


class Features(NamedTuple):
    by_name: dict[str, Feature]
    # [A]: a station's work is the sum of these times the jobs, over its activities.
    bulks: Floats
    station_times: Floats  # [A], the mean time of a service at the activity's station
    slowness: Floats  # [S]: twice a station's mean time, over that of all
    watched: Sparse  # [S, J]


@lru_cache(16)
def features_of(network: Network) -> Features:
    """Each comes plain, and again over the time that the job takes, relative to its station's."""
    analysis, (stations, classes) = analysis_of(network), network.activities
    rates = analysis.activity_rates * analysis.largest_batches[classes]
    served = plan_load(network).efforts * analysis.effective_rates
    served = served + 1e-9 * (served.max() or 1.0) * rates / rates.max()
    shares = served / np.bincount(classes, served)[classes]
    times = (np.bincount(stations, served / rates) / np.bincount(stations, served))[stations]
    speeds = rates * times
    plain = _fixed(network, speeds, shares) | _ahead(network, speeds, shares) | _own(network)
    factors = speeds.clip(1 / _WIDEST, _WIDEST)
    per_time = {
        name + PER_TIME: Feature(reads, own.with_values(own.values * factors[own.rows]))
        for name, (reads, own) in plain.items()
    }
    bulks = shares / (2 * speeds * analysis.mean_servers[stations])
    slowness = np.zeros(network.n_stations)
    slowness[stations] = 2 * times / np.average(times, None, served / _ample(network))
    bulks = np.round(bulks / _GRAIN) * _GRAIN
    return Features(plain | per_time, bulks, times, slowness, _watched(network, plain))


def _ample(network: Network) -> Floats:
    """[A]: so large at an unlimited station that it counts only if all are."""
    return np.where(analysis_of(network).unlimited[network.activity_station], 1e12, 1.0)


def _column(values: Floats) -> Sparse:
    return Sparse.of_dense(values[:, None])


def _fixed(network: Network, speeds: Floats, shares: Floats) -> dict[str, Feature]:
    analysis, classes = analysis_of(network), network.activity_class
    costs = marginal_costs(network)
    costs = np.log(np.maximum(costs / (costs.max() or 1.0), _CHEAPEST))
    left = analysis.remaining_work
    columns = {
        "constant": np.ones(len(classes)),
        "speed": np.log(speeds),
        "cost": (costs - costs.mean())[classes],
        "work_left": (left / (left + analysis.work_before))[classes],
        "last": 1 / analysis.traffic.ahead(np.ones(network.n_classes)).clip(1.0)[classes],
        "skill": np.log(analysis.activity_rates / analysis.services.max(axis=0)[classes]),
        "planned": shares - 1,
    }
    return {name: Feature("one", _column(values.round(9))) for name, values in columns.items()}


def _ahead(network: Network, speeds: Floats, shares: Floats) -> dict[str, Feature]:
    """The class's queue, the jobs at its next steps, and how hungry those steps' stations are."""
    analysis, (stations, classes) = analysis_of(network), network.activities
    shape, routing = (network.n_classes, network.n_stations), analysis.routing
    slack = 1 - np.minimum(plan_load(network).station_loads, 0.99)
    critical = (slack.min() / slack)[stations]
    at = shares * ~analysis.unlimited[stations]
    kinds = {
        "hunger": at,
        "bottleneck_hunger": at * critical,
        "feeding": at * critical / speeds.clip(0.25),
    }
    is_delay = analysis.never_waits[routing.columns]
    routing = routing.where(~is_delay) + routing.where(is_delay).times(routing)
    step = Sparse.of(np.arange(len(classes)), classes, 1.0, (len(classes), network.n_classes))
    # To count the jobs in service too would draw a pool's servers to the class that has most.
    features = {"jobs": Feature("queue", _column(np.ones(len(classes))))}
    for n in range(1, _STEPS + 1):
        step = step.times(routing)
        step = step.where(step.values >= _UNLIKELY)
        features[f"jobs_{n}"] = Feature("jobs", step)
        for name, values in kinds.items():
            own = step.times(Sparse.of(classes, stations, values * (at >= _UNLIKELY), shape))
            features[f"{name}_{n}"] = Feature("hunger", own)
    far = _far(network, routing, Sparse.of(classes, stations, at, shape))
    return features | {"congestion": Feature("congestion", far)}


def _far(network: Network, routing: Sparse, at: Sparse) -> Sparse:
    """[A, S]: a job's visits to come, each counting less than the last.

    A station that may rest or be interrupted decides again whenever what it reads has changed, so
    it cannot afford to look far.
    """
    classes, ahead = network.activity_class, Sparse.of_entries((), at.shape)
    for _ in range(_FAR * (not (network.preemptive or network.idling))):
        own = at.with_values((1 - _FADING) * at.values) + ahead.with_values(_FADING * ahead.values)
        ahead = routing.times(own)
        ahead = ahead.where(ahead.values >= _FAINT)
    return Sparse.of(range(len(classes)), classes, 1.0, (len(classes), at.shape[0])).times(ahead)


def _own(network: Network) -> dict[str, Feature]:
    analysis, every = analysis_of(network), np.ones(network.n_activities)
    columns: dict[Reading, Floats] = {
        "set_up": every * analysis.has_setups,
        "fill": every * (analysis.largest_batches[network.activity_class] > 1),
        "new": every * (analysis.release_rates[network.activity_class] > 0),
        "waited": every,
        "urgency": every * analysis.has_targets,
        "behind": every * analysis.has_due_dates,
    }
    return {name: Feature(name, _column(values)) for name, values in columns.items()}


def _watched(network: Network, features: dict[str, Feature]) -> Sparse:
    stations, watched = network.activity_station, Sparse.of_entries((), network.skills.shape)
    for reads, own in features.values():
        if reads in ("jobs", "hunger", "congestion"):
            shape = network.n_stations, own.shape[1]
            seen = Sparse.of(stations[own.rows], own.columns, 1.0, shape)
            watched += seen if reads == "jobs" else seen.times(network.skills)
    return watched
