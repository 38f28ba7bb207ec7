"""A Markov chain in place of a network that has distributions or a period, for training and for
solve-dp.

It is the same network with one or two more features, which rewrite its table: `ring` for the
schedule, and `phases` for the distributions. The slots that they add are hidden and come last. So a
state of the true system is the start of the approximation's, and one policy runs on both.
"""

from dataclasses import dataclass, replace

from qnet.analysis.timescale import event_rate
from qnet.approximation.phases import Phases, phases_for
from qnet.approximation.ring import Ring
from qnet.errors import InputError
from qnet.model.features import table_of
from qnet.model.network import Network


@dataclass(frozen=True)
class Approximation:
    network: Network  # its table is Markov
    description: str | None  # how it differs from the spec; None: it is the spec


def exponential_approximation(network: Network, parts: int = 1) -> Approximation:
    """Every time is exponential. Each stage of a schedule is cut into so many `parts`."""
    network = network.for_costs
    if table_of(network).markov:
        return Approximation(network, None)
    if keys := ", ".join(f'"{key}"' for key in table_of(network).clock_keys):
        raise InputError(
            f"PPO and solve-dp cannot take a spec with {keys}, which "
            "needs the jobs to be followed; use qnet train, with the index"
        )
    distributions = ", ".join(key for key in network.timed_keys if key != "period")
    plain = network.with_exponential_times
    return _approximation(
        plain, parts, distributions and f"exponential times in place of {distributions}"
    )


def phased_approximation(network: Network) -> Approximation | None:
    """With phases for the times that can have them. None: there is no such time."""
    network = network.for_costs
    if not (phases := phases_for(table_of(network), network)):
        return None
    return _approximation(network, 1, phases.description, phases)


def _approximation(network: Network, parts: int, times: str, *phases: Phases) -> Approximation:
    stages = parts * len(table_of(network).schedule)
    ring = (Ring(parts),) if stages else ()
    period = stages and f"a ring of {stages} stages of exponential length in place of the period"
    demand = table_of(network).demand_cv and "the mean demand on every day"
    return Approximation(
        replace(network, rewrites=(*network.rewrites, *ring, *phases)),
        "; ".join(words for words in (times, period, demand) if words),
    )


def dilution(network: Network) -> float:
    """A Markov approximation's events for each event of the system that it stands for."""
    rate = sum(each.added_rate for each in network.rewrites if isinstance(each, Phases))
    rate += len(table_of(network).ring) / table_of(network).period
    return 1 + rate / event_rate(network) if rate else 1.0
