"""qnet beside Ciw on a multi-class network with pools, abandonment and feedback.

    python -m pip install ciw

Exits 1 if any figure differs by more than chance allows.
"""

import sys
import time

import ciw
import numpy as np
from agreement import SAMPLES, disagree, estimates
from ledger import markdown

import qnet

# Two types of customer visit a desk, then perhaps the back office, and then perhaps the desk again.
SERVERS = {"desk": 5, "back": 3}
TYPES = {
    "urgent": {"arrival": 1.6, "service": (1.2, 0.8), "patience": (0.5, 0.2), "on": 0.5},
    "routine": {"arrival": 2.2, "service": (0.8, 0.6), "patience": (0.2, 0.1), "on": 0.4},
}
RETURNING = 0.15
WARM_UP, HORIZON = 100, 2500


def with_qnet(rule):
    classes, routing = {}, {}
    for name, kind in TYPES.items():
        for node, station in enumerate(SERVERS):
            classes[f"{name} {station}"] = {
                "station": station,
                "arrival_rate": kind["arrival"] * (node == 0),
                "service_rate": kind["service"][node],
                "abandonment_rate": kind["patience"][node],
            }
        routing[f"{name} desk"] = {f"{name} back": kind["on"]}
        routing[f"{name} back"] = {f"{name} desk": RETURNING}
    stations = {name: {"servers": servers} for name, servers in SERVERS.items()}
    system = {"stations": stations, "classes": classes, "routing": routing, "preemptive": False}
    qnet.baseline(rule, system, events=100, workers=1)  # compile
    result = qnet.baseline(rule, system, events=10**7, workers=1)
    figures = {name: (of.mean_wait, of.abandoned_share) for name, of in result.classes.items()}
    return figures, result.events / result.seconds


def ciw_network(rule):
    def each(make):
        return {name: make(kind) for name, kind in TYPES.items()}

    exponential = ciw.dists.Exponential
    return ciw.create_network(
        arrival_distributions=each(lambda kind: [exponential(kind["arrival"]), None]),
        service_distributions=each(lambda kind: list(map(exponential, kind["service"]))),
        reneging_time_distributions=each(lambda kind: list(map(exponential, kind["patience"]))),
        routing=each(lambda kind: [[0.0, kind["on"]], [RETURNING, 0.0]]),
        number_of_servers=list(SERVERS.values()),
        priority_classes={name: rank * (rule == "fbfs") for rank, name in enumerate(TYPES)},
    )


def with_ciw(rule):
    samples, events, started = {}, 0, time.perf_counter()
    for replication in range(SAMPLES):
        ciw.seed(replication)
        simulation = ciw.Simulation(ciw_network(rule))
        simulation.simulate_until_max_time(HORIZON + 100)  # so that the last to come have left
        records = simulation.get_all_records()
        events += len(records) + simulation.nodes[0].number_of_individuals
        for name in TYPES:
            for node, station in enumerate(SERVERS, 1):
                visits = [
                    (record.waiting_time, record.record_type == "renege")
                    for record in records
                    if (record.customer_class, record.node) == (name, node)
                    and WARM_UP < record.arrival_date < HORIZON
                ]
                samples.setdefault(f"{name} {station}", []).append(np.mean(visits, axis=0))
    figures = {name: estimates(rows) for name, rows in samples.items()}
    return figures, events / (time.perf_counter() - started)


rows, pairs = [], []
for rule in ("fcfs", "fbfs"):
    (ours, our_speed), (theirs, their_speed) = with_qnet(rule), with_ciw(rule)
    print(f"{rule}: {our_speed / their_speed:.0f} times Ciw's {their_speed:,.0f} events a second")
    for name in ours:
        rows.append([rule, name])
        for pair in zip(ours[name], theirs[name], strict=True):
            pairs.append(pair)
            rows[-1] += pair
print(markdown(["rule", "class", "wait", "Ciw", "abandoned", "Ciw"], rows))
sys.exit(disagree(pairs))
