"""Small plants with buffers, resources and sources, by hand and at random."""

import numpy as np
import pytest

import qnet

METHODS = pytest.mark.parametrize(
    "how",
    [{"events": 2 * 10**6}, {"events": 2 * 10**6, "per_job": True}, {"method": "exact"}],
    ids=["Markov", "clocks", "exact"],
)


def measured(spec, rule="fbfs", **options):
    return qnet.baseline(rule, spec, workers=1, **options)


def holds(figure, truth):
    value = figure.value if isinstance(figure, qnet.Estimate) else figure.average_cost
    return abs(value - truth) <= 1.7 * figure.half_width + 2e-3 * truth < 0.1 * truth


def step(station, rate=1, **more):
    return {"station": station, "service_rate": rate, **more}


def line(length, buffer=None, arrival_rate="unlimited", product=(), **more):
    """Single servers at rate 1, in a row."""
    stations = {
        f"s{i}": {} if buffer is None or i == 1 else {"buffer": buffer}
        for i in range(1, length + 1)
    }
    own = {
        "arrival_rate": arrival_rate,
        "route": [step(name) for name in stations],
        **dict(product),
    }
    return {"stations": stations, "products": {"p": own}, "preemptive": False, **more}


def network(stations, classes, routing=None, **more):
    return {
        "stations": stations,
        "classes": classes,
        "routing": routing,
        "preemptive": False,
        **more,
    }


def rooms(units):
    classes = {"seen": step("doctor", 1.2, arrival_rate=0.6), "stay": step("bed")}
    room = {"units": units, "from": ["seen"], "until": ["stay"]}
    return network(["doctor", "bed"], classes, {"seen": {"stay": 1}}, resources={"room": room})


def blocking_loop(**more):
    """a to b and back to a, with no waiting places."""
    classes = {"x": step("a", arrival_rate=0.5, rejection_cost=20), "y": step("b"), "z": step("a")}
    stations = {"a": {"buffer": 0}, "b": {"buffer": 0}}
    return network(stations, classes, {"x": {"y": 1}, "y": {"z": 1}}, **more)


def random_plant(seed, timed=False):
    """Two products on up to three stations, with some of each feature. It may be refused."""
    rng = np.random.default_rng([30, seed])

    def maybe(chance):
        return rng.random() < chance

    stations = {name: {"servers": 1 + maybe(0.25)} for name in "abc"[: 2 + maybe(0.6)]}
    for station in stations.values():
        if maybe(0.55):
            station["buffer"] = int(rng.integers(3))
        if maybe(0.15):
            station |= {"mean_time_to_failure": 10, "mean_time_to_repair": 1}
        if timed and maybe(0.3):
            station["maintenance"] = [
                {"every": 15, "takes": 1} if maybe(0.5) else {"after_jobs": 4, "takes": 0.5}
            ]
    products = {name: _random_product(rng, name, list(stations), timed) for name in "pq"}
    steps = [f"{name}_{n + 1}" for name, own in products.items() for n in range(len(own["route"]))]
    resources = {}
    for name, own in products.items():
        if own["arrival_rate"] == "unlimited" or maybe(0.25):
            resources[f"cards {name}"] = {"units": int(rng.integers(2, 5)), "from": [f"{name}_1"]}
    if maybe(0.4):
        attended = [str(name) for name in rng.choice(steps, 2, replace=False)]
        resources["operator"] = {"units": 1, "from": attended, "through": attended}
    at = [(s["station"], s) for own in products.values() for s in own["route"]]
    if maybe(0.3) and len(shared := [s for name, s in at if name == at[0][0]]) == 2:
        shared[0]["family"], shared[1]["family"] = "red", "white"
        times = rng.uniform(0.05, 0.4, 2).round(2).tolist()
        stations[at[0][0]]["setup_times"] = {"red": {"white": times[0]}, "white": {"red": times[1]}}
    used = {name: own for name, own in stations.items() if name in dict(at)}
    return {
        "stations": used,
        "products": products,
        "resources": resources,
        "preemptive": False,
        "idling": maybe(0.4),
    }


def _random_product(rng, name, stations, timed):
    visited = sorted(rng.choice(stations, 1 + (rng.random() < 0.8), replace=False).tolist())
    route = [step(s, round(float(rng.uniform(1, 3)), 2)) for s in visited]
    product = {"route": route, "holding_cost": round(float(rng.uniform(0.5, 3)), 1)}
    if rng.random() < 0.3:
        product |= {"arrival_rate": "unlimited", "reward": round(float(rng.uniform(4, 12)), 1)}
    else:
        product["arrival_rate"] = round(float(rng.uniform(0.15, 0.4)), 2)
        route[0] |= {"rejection_cost": 20, "capacity": int(rng.integers(4, 9))}
        if rng.random() < 0.3:
            product |= {
                "group_size": {1: 0.5, 2: 0.5},
                "arrival_rate": round(product["arrival_rate"] / 1.5, 2),
            }
        if rng.random() < 0.3:
            product["reward"] = 3
    if rng.random() < 0.15:
        route[0] |= {"batch_size": 2}
    elif rng.random() < 0.2:
        route[-1]["rework"] = {"to": f"{name}_{rng.integers(len(route)) + 1}", "share": 0.2}
    for own in route:
        if timed and rng.random() < 0.4:
            own["delay"] = 0.3
    return product
