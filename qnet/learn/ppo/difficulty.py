"""How hard a network is to learn, from its size and from how long it remembers.

The command line imports this file, so it imports nothing slow.
"""

import math

from qnet.analysis.heavy_traffic import has_heavy_traffic_law
from qnet.analysis.load import plan_load
from qnet.analysis.timescale import relaxation_events, turnover_events
from qnet.model.features import table_of
from qnet.model.network import Network

_SLOW, _USUAL, _MOST = 350, 400, 700  # iterations
_FEW_CLASSES = 4  # whose states recur so often that an iteration costs half as much
_LONG_MEMORY = 1000  # events
_MOST_CLASSES, _WIDEST_SPACING = 40, 3
_FULL_PACE_STEPS, _LEAST_PACE = 30_000, 0.2  # the first is a memory, in recorded steps


def suits_ppo(network: Network) -> bool:
    """Beyond this, the far future drowns the differences on which decisions rest."""
    return network.n_classes <= _MOST_CLASSES and default_spacing(network) <= _WIDEST_SPACING


def default_iterations(network: Network) -> int:
    return _USUAL if _has_time_to_spare(network) else min(_iterations_needed(network), _MOST)


def default_spacing(network: Network) -> int:
    """A network that needs more iterations than it gets must see further in each. It is also a
    large one, where an event changes little, so little is lost with the states between.
    """
    return max(round(math.sqrt(_iterations_needed(network) / _USUAL)), 1)


def needs_early_slopes(network: Network) -> bool:
    """A large network's policy would follow the critic's noise, and a quadratic h is soon found."""
    return _iterations_needed(network) >= _SLOW or _is_nearly_quadratic(network)


def actor_slowdown(network: Network) -> int:
    """What the policy's learning rate is divided by.

    A policy that changes faster than slow chains can follow leads them astray. And one that is sure
    of itself before the critic is sharp stays wrong, so a run with time to spare goes at half pace.
    But only in a plain network, since elsewhere the first policy may have very far to go.
    """
    return 2 if _has_time_to_spare(network) and _is_plain(network) else default_spacing(network)


def solve_pace(network: Network) -> float:
    """Of the direct solve, from 0 to 1.

    Most networks need none: the fit has time to find all of h. And where the chains are very slow,
    a critic that ran far ahead of the chains would lead them off to states that it gets wrong.
    """
    if _memory(network) < _LONG_MEMORY or not needs_early_slopes(network):
        return 0.0
    steps = _memory(network) / default_spacing(network)
    return min(max(_FULL_PACE_STEPS / steps, _LEAST_PACE), 1.0)


def _has_time_to_spare(network: Network) -> bool:
    """Whether it gets more iterations than its memory calls for, since few would not do."""
    suits_a_short_run = network.n_classes > _FEW_CLASSES and _is_nearly_quadratic(network)
    return _iterations_needed(network) < _SLOW and not suits_a_short_run


def _is_nearly_quadratic(network: Network) -> bool:
    """The direct solve finds most of h where rests, losses and committed servers do not bend it."""
    return _is_plain(network) and _memory(network) >= _LONG_MEMORY


def _is_plain(network: Network) -> bool:
    can_switch = network.preemptive and not network.idling
    return can_switch and has_heavy_traffic_law(network, plan_load(network))


def _memory(network: Network) -> float:
    return min(relaxation_events(network, plan_load(network)), turnover_events(network))


def _iterations_needed(network: Network) -> int:
    choices = network.n_activities + len(table_of(network).options)
    return 10 * round((140 + 0.09 * choices * math.sqrt(_memory(network))) / 10)
