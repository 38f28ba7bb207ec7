"""Why a policy's queues grow, from what the servers of the growing classes were seen to do."""

from qnet.analysis.load import plan_load
from qnet.analysis.network import analysis_of
from qnet.analysis.resources import units_of
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.simulate.totals import Totals
from qnet.spec.faults import quoted

_NOTICEABLE = 0.02  # of a station's time


def cure_for_growth(network: Network, seen: Totals, growing: list[str]) -> str:
    """`seen` is one row, and the first of the `growing` classes has the most jobs."""
    own = network.activity_class == network.class_names.index(growing[0])
    s = network.activity_station[own][seen.busy[own].argmax()]
    analysis = analysis_of(network)
    here, time = network.activity_station == s, seen.time * analysis.mean_servers[s]
    setting_up = seen.servers_in("setup")[s] / time
    # The time that went into each class's empty places, in batches that were not full.
    served = seen.count("completion")[: network.n_classes]
    can_do = analysis.activity_rates * analysis.largest_batches[network.activity_class] * seen.busy
    classes = network.activity_class[here]
    most = (network.activity_class == classes[:, None]) @ can_do
    wasted = seen.busy[here] / time * (1 - served[classes] / most.clip(1e-300))
    wasted *= analysis.largest_batches[classes] > 1
    station = f"station {quoted(network.station_names[s])}"
    if wasted.sum() > max(setting_up, _NOTICEABLE):
        j = classes[wasted.argmax()]
        option = f"--least-batch {network.class_names[j]}={analysis.largest_batches[j]:.0f}"
        needs = ' and the spec "idling: true"' * (not network.idling)
        return (
            f"{station} loses {wasted.sum():.0%} of its time to batches that are not full, so give "
            f"the rule {option}{needs}, or try qnet train"
        )
    if setting_up > _NOTICEABLE:
        return (
            f"{station} spends {setting_up:.0%} of its time on set-ups, so give the rule "
            "--keep-setup, or try exhaustive or qnet train"
        )
    if (blocked := seen.servers_in("blocked")[s] / time) > _NOTICEABLE:
        return (
            f"{station} is blocked for {blocked:.0%} of its time, so enlarge the buffers after it"
        )
    for name, free in table_of(network).resources.items():
        if seen.slots[free] < _NOTICEABLE * seen.time * units_of(network)[name]:
            return f"resource {quoted(name)} is all but never free, so give it more units"
    if analysis.refusing.any() and plan_load(network).load >= 1:
        return "more comes than can be done, so give a rule --admit, or use qnet train"
    return f"{station} does not keep up, so try another rule, or qnet train"
