"""The clock simulator beside Ciw, on three networks that have no closed form.

    python -m pip install ciw

Exits 1 if any figure differs by more than chance allows.
"""

import math
import sys
from collections import defaultdict

import ciw
import numpy as np
from agreement import SAMPLES, disagree, estimates
from ledger import markdown

import qnet

WARM_UP, HORIZON, RUN_ON, TARGET = 240, 9600, 200, 0.5
KEYS = "time_in_system", "service_level", "wait_p90"


def lognormal(cv):
    return {"type": "lognormal", "cv": cv}


# Each type of customer has its arrivals, and a time at each node. A time is a mean and a shape.
# No node routes to itself: Ciw would give its server away before the job is back in the queue.
NETWORKS = {
    "feedback": {
        "servers": [2, 1, 3],
        "routing": [[0, 0.5, 0.4], [0.2, 0, 0.5], [0.1, 0, 0]],
        "types": [
            {
                "arrivals": (1.0, {"type": "gamma", "cv": 1.5}),
                "service": [(1.2, lognormal(1.2)), (1.1, "deterministic"), (2.8, lognormal(0.5))],
            }
        ],
    },
    "priority, patience and a period": {
        "servers": [5, 2],
        "period": 24,
        "routing": [[0, 0.3], [0.3, 0]],
        "types": [
            {
                "arrivals": (rates, "exponential"),
                "service": [(mean, lognormal(0.9)), (mean, "deterministic")],
                "patience": (patience, {"type": "gamma", "cv": 0.5}),
            }
            for rates, mean, patience in (([0.5, 2, 1], 2.0, 1.0), ([2, 2.5, 0.5, 1], 1.2, 3.0))
        ],
    },
    "preemptive shifts": {
        "servers": [[1, 5, 3], [2, 0, 4, 3]],
        "period": 12,
        "preemptive": True,
        "routing": [[0, 0.8], [0.1, 0]],
        "types": [
            {
                "arrivals": ([1, 2], "exponential"),
                "service": [(1.3, lognormal(0.8)), (1.1, {"type": "uniform", "cv": 0.4})],
            }
        ],
    },
}


def with_qnet(network):
    classes, routing = {}, {}
    for t, kind in enumerate(network["types"]):
        for node, (mean, shape) in enumerate(kind["service"]):
            keys = {"mean_service_time": mean, "service_distribution": shape, "target_wait": TARGET}
            if node == 0:
                keys["arrival_rate"], keys["arrival_distribution"] = kind["arrivals"]
            if node == 0 and "patience" in kind:
                patience, keys["patience_distribution"] = kind["patience"]
                keys["abandonment_rate"] = 1 / patience
            classes[f"type {t} at {node}"] = {"station": f"s{node}", **keys}
            onward = enumerate(network["routing"][node])
            routing[f"type {t} at {node}"] = {f"type {t} at {k}": p for k, p in onward}
    spec = {
        "stations": {f"s{s}": {"servers": servers} for s, servers in enumerate(network["servers"])},
        "classes": classes,
        "routing": routing,
        "preemptive": network.get("preemptive", False),
    } | {key: network[key] for key in network.keys() & {"period"}}
    rule = "fbfs" if len(network["types"]) > 1 else "fcfs"
    result = qnet.baseline(rule, spec, events=10**7, workers=1)
    return {name: [getattr(of, key) for key in KEYS] for name, of in result.classes.items()}


def ciw_time(mean, shape):
    if shape == "deterministic":
        return ciw.dists.Deterministic(mean)
    cv = shape["cv"]
    if shape["type"] == "gamma":
        return ciw.dists.Gamma(cv**-2, mean * cv**2)
    if shape["type"] == "uniform":
        return ciw.dists.Uniform(mean * (1 - 3**0.5 * cv), mean * (1 + 3**0.5 * cv))
    variance = math.log(1 + cv**2)
    return ciw.dists.Lognormal(math.log(mean) - variance / 2, variance**0.5)


def ciw_network(network):
    def ends(entries):
        return [network["period"] * (i + 1) / len(entries) for i in range(len(entries))]

    def arrivals(rate, shape):
        if isinstance(rate, list):
            return ciw.dists.PoissonIntervals(list(map(float, rate)), ends(rate), HORIZON + RUN_ON)
        return ciw_time(1 / rate, shape)

    def each(make):
        return {f"type {t}": make(kind) for t, kind in enumerate(network["types"])}

    later = [None] * (len(network["servers"]) - 1)
    return ciw.create_network(
        arrival_distributions=each(lambda kind: [arrivals(*kind["arrivals"]), *later]),
        service_distributions=each(lambda kind: [ciw_time(*time) for time in kind["service"]]),
        reneging_time_distributions=each(
            lambda kind: [ciw_time(*kind["patience"]) if "patience" in kind else None, *later]
        ),
        routing=each(lambda kind: np.array(network["routing"], float).tolist()),
        number_of_servers=[
            ciw.Schedule(servers, ends(servers), "resume") if isinstance(servers, list) else servers
            for servers in network["servers"]
        ],
        priority_classes={f"type {t}": t for t in range(len(network["types"]))},
    )


def with_ciw(network):
    samples = defaultdict(list)
    for replication in range(SAMPLES):
        ciw.seed(replication)
        simulation = ciw.Simulation(ciw_network(network))
        simulation.simulate_until_max_time(HORIZON + RUN_ON)
        visits = defaultdict(lambda: defaultdict(list))  # an interruption has a record of its own
        for record in simulation.get_all_records():
            if WARM_UP < record.arrival_date <= HORIZON:
                name = f"{record.customer_class} at {record.node - 1}"
                visits[name][record.id_number, record.arrival_date].append(record)
        for name, own in visits.items():
            stays, in_time, waits = np.transpose([figures_of(*visit) for visit in own.values()])
            samples[name].append((stays.mean(), in_time.mean(), np.quantile(waits, 0.9)))
    return {name: estimates(rows) for name, rows in samples.items()}


def figures_of(first, *later):
    served = first.record_type != "renege"
    wait = (first.service_start_date if served else first.exit_date) - first.arrival_date
    return (first, *later)[-1].exit_date - first.arrival_date, served and wait <= TARGET, wait


rows, pairs = [], []
for title, network in NETWORKS.items():
    ours, theirs = with_qnet(network), with_ciw(network)
    for name in ours:
        rows.append([title, name])
        for pair in zip(ours[name], theirs[name], strict=True):
            pairs.append(pair)
            rows[-1] += pair
print(markdown(["network", "class", *(word for key in KEYS for word in (key, "Ciw"))], rows))
sys.exit(disagree(pairs))
