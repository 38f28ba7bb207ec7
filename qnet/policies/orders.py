"""Orders of priority: as a list of names, and as a fixed score for each activity.

Scores matter only through the order that they give each station. A name is a class, or an activity
written as station:class. Stations that compete for units have one order, which stands at the first.
"""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

import numpy as np

from qnet.arrays import Floats
from qnet.errors import InputError
from qnet.model.network import Network

Orders = tuple[tuple[int, ...], ...]  # each station's activities, the most urgent first

_ROUNDING = 1e-9  # keys that are equal on paper may differ by this fraction


def station_orders(network: Network, scores: Floats) -> Orders:
    """As the allocator reads the scores: ties go to the class listed first."""
    scores = np.where(network.ordered[network.activity_station], scores, 0.0)
    stations = network.contests[network.activity_station]
    ranked = np.lexsort((-scores, stations)).tolist()
    ends = np.bincount(stations, minlength=network.n_stations).cumsum().tolist()
    return tuple(tuple(ranked[start:end]) for start, end in itertools.pairwise([0, *ends]))


def scores_in(orders: Orders) -> Floats:
    scores = np.zeros(sum(map(len, orders)))
    for order in orders:
        scores[list(order)] = np.arange(len(order), 0, -1)
    return scores


def scores_by(*keys: Floats) -> Floats:
    """Scores that put the activity with the largest first key first; later keys break ties."""
    levels = [_levels(key) for key in reversed(keys)]
    return np.lexsort((-np.arange(len(keys[0])), *levels)).argsort().astype(np.float64)


def _levels(key: Floats) -> Floats:
    values, places = np.unique(key, return_inverse=True)
    rises = np.diff(values, prepend=values[0]) > _ROUNDING * np.abs(values)
    return rises.cumsum()[places]


def read_order(network: Network, order: Sequence[str], option: str) -> Floats:
    """The named come first, in order, and the rest after them as listed.

    A class stands for those of its activities that are not named themselves, and a product
    likewise for its steps.
    """
    if isinstance(order, str) or not np.iterable(order):
        raise InputError(f"{option} must be a list of classes, not {order!r}")
    of_class, of_activity = np.zeros(network.n_classes), np.zeros(network.n_activities)
    of_product = np.zeros(len(network.products))
    for position, name in enumerate(order):
        if name in network.products:
            noun, ranks, index = "product", of_product, list(network.products).index(name)
        elif name in network.class_names or ":" not in str(name):
            noun, ranks, index = "class", of_class, network.classes_named(name, option)[0]
        else:
            noun, ranks, index = "activity", of_activity, _activity(network, str(name), option)
        if ranks[index]:
            raise InputError(f'{option}: {noun} "{name}" is named twice; name each {noun} once')
        ranks[index] = len(order) - position
    for steps, rank in zip(map(list, network.products.values()), of_product, strict=True):
        of_class[steps] = np.where(of_class[steps] > 0, of_class[steps], rank)
    return np.where(of_activity > 0, of_activity, of_class[network.activity_class])


def _activity(network: Network, name: str, option: str) -> int:
    """Names may hold colons themselves, so each colon is tried as the one that parts the two."""
    splits = [(name[:i].strip(), name[i + 1 :].strip()) for i, c in enumerate(name) if c == ":"]
    at_stations = [split for split in splits if split[0] in network.station_names]
    known = [split for split in at_stations if split[1] in network.class_names]
    if len(known) > 1:
        readings = " or ".join(f'"{station}: {job_class}"' for station, job_class in known)
        raise InputError(f'{option}: "{name}" can be read in several ways; write {readings}')
    station, job_class = (known or at_stations or splits)[0]
    if not at_stations and any(":" in other for other in network.class_names):
        network.class_index(name, option)  # more likely a class, misspelt
    s, j = network.station_index(station, option), network.class_index(job_class, option)
    found = np.flatnonzero((network.activity_station == s) & (network.activity_class == j))
    if not len(found):
        own = ", ".join(np.array(network.class_names)[network.skills.row(s)])
        raise InputError(f'{option}: "{station}" does not serve "{job_class}"; it serves {own}')
    return int(found[0])


def write_order(network: Network, scores: Floats) -> list[str]:
    """The inverse of `read_order`: classes if one order of them suits all stations."""
    orders = list(itertools.compress(station_orders(network, scores), network.ordered))
    classes = network.activity_class.tolist()
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(network.n_classes), ()))
    for order in orders:
        for first, second in itertools.pairwise(order):
            sorter.add(classes[second], classes[first])
    try:
        return [network.class_names[j] for j in sorter.static_order()]
    except CycleError:
        return [_name(network, a) for order in orders if len(order) > 1 for a in order]


def _name(network: Network, a: int) -> str:
    """Spaces after the colon tell it from a class, or another activity, that is spelt alike."""
    station = network.station_names[network.activity_station[a]]
    job_class = network.class_names[network.activity_class[a]]
    names = (f"{station}:{' ' * spaces}{job_class}" for spaces in itertools.count())
    return next(name for name in names if _means_one_activity(network, name))


def _means_one_activity(network: Network, name: str) -> bool:
    with suppress(InputError):
        _activity(network, name, "")
        return name not in network.class_names
    return False
