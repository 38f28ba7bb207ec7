"""How hard a network is to learn, from its size and from how long it remembers.

The command line imports this file, so it imports nothing slow.
"""

import math

from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.model.planning.heavy_traffic import has_heavy_traffic_law
from qnet.model.planning.load import plan_load
from qnet.model.planning.timescale import relaxation_events, turnover_events

_SLOW, _USUAL, _MOST = 350, 400, 700  # iterations
_FEW_CLASSES = 4  # whose states recur so often that an iteration costs half as much
_LONG_MEMORY = 1000  # events


def default_iterations(network: Network) -> int:
    least = 0 if _suits_a_short_run(network) else _USUAL
    return min(max(_iterations_needed(network), least), _MOST)


def default_spacing(network: Network) -> int:
    """A network that needs more iterations than it gets must see further in each. It is also a
    large one, where an event changes little, so little is lost with the states between.
    """
    return max(round(math.sqrt(_iterations_needed(network) / _USUAL)), 1)


def needs_early_slopes(network: Network) -> bool:
    """A large network's policy would follow the critic's noise, and a short run cannot wait."""
    return _iterations_needed(network) >= _SLOW or _suits_a_short_run(network)


def needs_direct_solve(network: Network) -> bool:
    """Where a network soon forgets, the fit finds all of h, and the solve would only add noise."""
    return _memory(network) >= _LONG_MEMORY


def _suits_a_short_run(network: Network) -> bool:
    """The direct solve finds most of h where rests, losses and committed servers do not bend it."""
    if network.n_classes <= _FEW_CLASSES:
        return False
    is_plain = network.preemptive and not network.idling and needs_direct_solve(network)
    return is_plain and has_heavy_traffic_law(network, plan_load(network))


def _memory(network: Network) -> float:
    return min(relaxation_events(network, plan_load(network)), turnover_events(network))


def _iterations_needed(network: Network) -> int:
    choices = network.n_activities + len(table_of(network).options)
    return 10 * round((140 + 0.09 * choices * math.sqrt(_memory(network))) / 10)
