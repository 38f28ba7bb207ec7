"""Spells in which jobs are past due. Where those are rare and dear, they make most of the cost.

The lead time is taken to have an exponential tail beyond its mean, on the scale of the longest stay
on a job's way. All of it is rough, and meant to err on the safe side.
"""

from typing import Any

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.analysis.traffic import Traffic
from qnet.arrays import Floats
from qnet.matrix import Sparse, greatest_upstream
from qnet.model.network import Network
from qnet.simulate.totals import Totals, columns_of


def late_rows(network: Network) -> Any:
    """Sparse totals: for each class that pays for it, one unit of time past due."""
    layout = columns_of(network)
    tallied = enumerate(layout.tallied, layout.ends[-1])
    entries = ((own.job_class, c, 1.0) for c, own in tallied if own.name == "tardiness")
    return Sparse.of_entries(entries, (network.n_classes, layout.width)).csr()


def late_spells(seen: Totals, flows: Floats, tails: Floats) -> tuple[Floats, Floats]:
    """[J] each: the rate of spells, and the time past due that one holds.

    `tails` say how much longer than an exponential time's the tail of each class's wait may be.
    """
    network, analysis = seen.network, analysis_of(seen.network)
    rates, sizes = np.zeros((2, network.n_classes))
    targets = analysis.targets
    if not (paying := np.flatnonzero(targets.tardiness_costs).tolist()):
        return rates, sizes
    visits = np.maximum(flows * seen.time, 1.0)
    waits, cvs = seen.waiting / visits, np.array([own.cv for own in analysis.service_distributions])
    for ends in {targets.lead_time_ends[j] for j in paying}:
        counts = ~np.isin(np.arange(network.n_classes), ends)  # the class's service
        routing = analysis.routing.where(counts[analysis.routing.rows])
        traffic, services = Traffic(routing), analysis.service_times * counts
        stays = waits + services
        before = traffic.flows((flows * stays) @ routing) / np.where(flows > 0, flows, np.inf)
        slack = (targets.lead_times - before - traffic.ahead(stays)).clip(0.0)
        queue, scale = (
            np.maximum(greatest_upstream(own, routing), greatest_upstream(own, routing.T))
            for own in (tails * waits, tails * waits + services * np.maximum(cvs, cvs**2))
        )
        for j in (j for j in paying if targets.lead_time_ends[j] == ends and scale[j]):
            jobs = 1 + flows[j] * queue[j]
            rates[j], sizes[j] = flows[j] * np.exp(-slack[j] / scale[j]) / jobs, jobs * scale[j]
    return rates, sizes
