"""Small systems with set-ups, failures, batches, junctions and admission.

Their costs were found apart from qnet, by policy iteration on every reachable state, to 0.02%.
"""

from typing import NamedTuple


class Case(NamedTuple):
    spec: dict
    rule: str
    options: dict
    cost: float  # of that rule
    optimum: float


def job(station, arrival_rate, service_rate, **more):
    return {"station": station, "arrival_rate": arrival_rate, "service_rate": service_rate, **more}


def system(stations, classes, **more):
    return {"stations": stations, "classes": classes, "preemptive": False, **more}


def polling(setup_cost=0, **more):
    a = job("s", 0.5, 2, holding_cost=2, mean_setup_time=1, setup_cost=setup_cost)
    b = job("s", 0.2, 0.5, mean_setup_time=0.4, setup_cost=setup_cost)
    return system(["s"], {"a": a, "b": b}, **more)


def fork(**door):
    classes = {
        "door": {"arrival_rate": 1.6, "send_to": ["fast", "slow"], **door},
        "fast": job("s1", 0, 1.6),
        "slow": job("s2", 0, 0.4),
    }
    return system(["s1", "s2"], classes, preemptive=True)


FAILING = system(
    {"s1": None, "s2": {"mean_time_to_failure": 30, "mean_time_to_repair": 4}},
    {"a": job("s1", 0.6, 1.5), "b": job("s2", 0, 1, holding_cost=3)},
    routing={"a": {"b": 1}},
    idling=True,
)
OVEN = system(
    ["s"],
    {"a": job("s", 0.9, 0.7, batch_size=4), "b": job("s", 0.5, 0.5, batch_size=4, holding_cost=2)},
    idling=True,
)
GATE = system(["s"], {"a": job("s", 0.9, 1, may_reject=True, rejection_cost=100)}, preemptive=True)
BY_QUEUE = {"route": "shortest-queue"}
CASES = {
    "set-ups": Case(polling(), "exhaustive", {}, 6.310, 4.802),
    "set-up costs": Case(polling(3, idling=True), "exhaustive", {}, 6.805, 5.405),
    "failures": Case(FAILING, "cmu", {}, 9.689, 7.173),
    "batches": Case(OVEN, "cmu", {}, 9.073, 8.684),
    "junction": Case(fork(), "cmu", BY_QUEUE, 5.413, 4.625),
    "refusing junction": Case(
        fork(may_reject=True, rejection_cost=8), "cmu", BY_QUEUE, 5.413, 3.557
    ),
    "admission": Case(GATE, "cmu", {}, 9, 7.587),
}
