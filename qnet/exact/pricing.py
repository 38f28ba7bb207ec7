"""What a job is worth when it is lost at a cap.

Were it charged exactly what it adds to the future cost, the cap would change nothing. The price is
a generous estimate of that: its holding cost until the fluid model has drained a full box, any fee
that it might incur, and the losses of the jobs that it crowds out.
"""

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.errors import OverloadedError
from qnet.exact.size import likely_caps
from qnet.model.network import Network
from qnet.model.planning.linear_program import greatest_last, solved
from qnet.model.planning.load import plan_load

# Beyond this load, queues that can shed jobs are emptied by shedding rather than by service.
_SHEDDING_LOAD = 0.99
_FREE_CLASS_SHARE = 0.01  # of the greatest holding cost, charged for a class that has none


class Pricing:
    def __init__(self, network: Network) -> None:
        self._network = network
        overloaded = plan_load(network).load > _SHEDDING_LOAD
        self._shedding = network.self_limiting & overloaded
        self._usual_queues = likely_caps(network, 1e-3, share=0.25)
        self._clearing_times = _clearing_times(network, self._shedding)

    def prices(self, caps: Ints) -> Floats:
        network = self._network
        # However small the box, the job would have joined queues of the usual length.
        caps = np.maximum(caps, self._usual_queues)
        able = network.service_rates > 0
        slowest = np.where(able, network.service_rates, np.inf).min(axis=0)
        rates = network.abandonment_rates
        patience = np.divide(1.0, rates, out=np.full(len(rates), np.inf), where=rates > 0)
        draining = self._clearing_times @ caps
        waits = np.where(self._shedding & (rates > 0), patience, np.minimum(draining, patience))
        holding = network.holding_costs
        holding = np.where(holding > 0, holding, _FREE_CLASS_SHARE * holding.max())
        holding = holding * (2 * caps + 1 if network.quadratic else 1)
        fees = np.maximum(
            network.rejection_costs * np.isfinite(network.capacities),
            network.abandonment_costs * (rates > 0),
        )
        visits = np.linalg.inv(np.eye(network.n_classes) - network.routing)
        # Without idling the job may be pushed on, to wait wherever that is dearest.
        dearest = np.where(visits > 1e-12, holding * waits + fees, 0.0).max(axis=1)
        # Its services may also cost other jobs theirs, where those can be turned away or give up.
        shed = network.self_limiting * (holding * waits + fees)
        crowding = ((network.service_rates * shed).max(axis=1)[:, None] * able).max(axis=0)
        return dearest + visits @ ((holding + crowding) / slowest)


def _clearing_times(network: Network, shedding: Bools) -> Floats:
    """The time that the spare capacity takes to clear one more job of each class."""
    times = 1 / (network.servers @ network.service_rates)
    for j in np.flatnonzero(~shedding & (network.flows > 0)).tolist():
        times[j] = 1 / _spare_rate(network, ~shedding, j)
    return times


def _spare_rate(network: Network, kept: Bools, j: int) -> float:
    """The greatest further arrival rate to class j at which the kept classes are still served."""
    onward = (np.eye(network.n_classes) - network.routing)[network.activity_class]
    net_inflow = -(onward * network.activity_rates[:, None]).T  # [J, A]
    units = np.abs(net_inflow).max(axis=1)  # each class's own, lest a slow one round to nothing
    net_inflow /= units[:, None]
    staffing = np.eye(network.n_stations)[network.activity_station].T  # [S, A]
    extra = np.append(np.eye(network.n_classes)[j][kept], np.zeros(network.n_stations))
    solver = greatest_last(
        np.column_stack([np.vstack([net_inflow[kept], staffing]), extra]),
        np.append(-(network.arrival_rates / units)[kept], network.servers),
    )
    spare = solver.getSolution().col_value[-1] if solved(solver) else 0.0
    if spare <= 0:
        raise OverloadedError(
            f'no policy can keep up with class "{network.class_names[j]}"; see `qnet check`'
        )
    return float(spare * units[j])
