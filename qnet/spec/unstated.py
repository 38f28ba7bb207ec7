"""What a spec must say for itself, since either default would give some users a wrong answer.

Such a spec loads, with a warning. A command whose answer rests on it refuses.
"""

import itertools

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Bools
from qnet.model.network import Network
from qnet.spec.document import Document
from qnet.spec.faults import named


def warn_of_unstated(document: Document, network: Network) -> None:
    _preemption(document, network)
    _loss_costs(document, network)
    _rewards(document, network)


def _preemption(document: Document, network: Network) -> None:
    if "preemptive" in document.data or not (chooses := _could_leave_a_job(network)).any():
        return
    stations = named("station", [network.station_names[s] for s in np.flatnonzero(chooses)])
    cure = (
        'add "preemptive: false" if a job keeps its server to the end, or else "preemptive: true"'
    )
    if not network.preemptive:  # its keys allow nothing else
        cause = f"the spec does not say that a job keeps its server at {stations} to the end"
        document.faults.warn(None, "preemption_missing", f'{cause}; add "preemptive: false"')
    elif _is_the_papers_model(network):
        cause = f"service at {stations} can be interrupted, as the spec does not say otherwise"
        document.faults.warn(None, "preemption_assumed", f"{cause}; {cure}")
    else:
        cause = f"the spec does not say whether service at {stations} can be interrupted"
        document.faults.warn(None, "preemption_missing", f"{cause}; {cure}")


def _could_leave_a_job(network: Network) -> Bools:
    """[S]: for another job, to another server, to rest, or at the end of a shift."""
    analysis = analysis_of(network)
    rates, reached = network.services, analysis.reached
    slower = network.skills.where(rates.values < rates.max(axis=0)[rates.columns]) @ reached > 0
    leaves = network.idling | (analysis.mean_servers < network.servers)
    leaves |= (network.failure_rates > 0) & (network.servers > 1)
    return ((network.skills @ reached > 1 - leaves) & ~network.unlimited) | slower


def _is_the_papers_model(network: Network) -> bool:
    """Dai and Gluzman's, in which preemption is the custom."""
    is_plain = network.servers.max() == 1 and not (
        network.timed_keys or analysis_of(network).may_lose_jobs
    )
    return is_plain and not (network.time_unit or network.targets.any)


def _loss_costs(document: Document, network: Network) -> None:
    analysis = analysis_of(network)
    reached, junctions = analysis.reached, (0, len(network.junctions))
    gives_up = (network.abandonment_rates > 0) & reached & ~analysis.never_waits
    is_limited = np.pad(np.isfinite(analysis.capacities) & reached, junctions)
    ways = {
        "abandonment_cost": (gives_up, "gives up"),
        "rejection_cost": (
            is_limited | analysis.refusing & (analysis.behind @ reached > 0),
            "is turned away",
        ),
    }
    levels = network.service_levels + network.on_time_levels
    levelled = set(itertools.compress(network.class_names, levels))
    for key, (places, how) in ways.items():
        names = list(itertools.compress(network.place_names, places))
        free = [name for name in names if ("classes", name, key) not in document.lines]
        if held := [name for name in free if name in levelled]:
            document.warn(
                ("classes", held[0]),
                "loss_held_by_level",
                f"a job of {named('class', held)} that {how} has no stated cost, so only its level "
                f'counts the loss; for solve-dp, add "{key}: COST" there',
            )
        if free := [name for name in free if name not in levelled]:
            document.warn(
                ("classes", free[0]),
                "loss_cost_missing",
                f"a job of {named('class', free)} that {how} has no stated cost, so losing it "
                f'looks cheaper than serving it; add "{key}: COST" there, with 0 if it is free',
            )


def _rewards(document: Document, network: Network) -> None:
    analysis = analysis_of(network)
    for j in network.sources:
        if not analysis.rewards[analysis.reach_from(np.arange(network.n_classes) == j)].any():
            path = "classes", network.class_names[j], "arrival_rate"
            document.warn(
                path,
                "reward_missing",
                f"{document.subject(path[:2])} is never empty and its jobs earn nothing, so to "
                'release none looks cheapest; add "reward: AMOUNT" to its product or last class',
            )
