"""Single stations whose cost has a formula, and a seeded supply of them."""

import numpy as np


def one_station(servers=1, **classes):
    return {
        "stations": {"s": {"servers": servers}},
        "classes": {name: {"station": "s", **keys} for name, keys in classes.items()},
    }


def birth_death(arrival, departure_rates):
    """The stationary law."""
    logs = np.cumsum([0.0, *np.log(arrival / np.asarray(departure_rates, float))])
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def waits(arrivals, times, order):
    """Each class's mean time out of service at one server. Priority goes to those listed first."""
    loads = arrivals * times
    through, residuals = np.cumsum(loads), np.cumsum(loads * times)
    before = through - loads
    if order == "fcfs":  # Pollaczek and Khinchine
        return np.full(len(times), residuals[-1] / (1 - through[-1]))
    if order == "non-preemptive":  # Cobham
        return residuals[-1] / ((1 - before) * (1 - through))
    return (times * before + residuals / (1 - through)) / (1 - before)


def random_system(seed, orders):
    """A rule, a spec and its true cost. The rates span at most `orders`, and so do the costs."""
    rng = np.random.default_rng(seed)
    draw = _pool if seed % 5 < 2 else _single_server
    while True:
        rule, spec, truth = draw(rng, orders, seed % 5)
        if max(orders - 3, 0) <= span(spec) < orders:
            return rule, spec, truth


def span(spec):
    """The orders of magnitude between the extreme rates, or costs if those are further apart."""
    spans = []
    for ending in "_rate", "_cost":
        keys = (item for job in spec["classes"].values() for item in job.items())
        values = [value for key, value in keys if key.endswith(ending) and value]
        spans.append(np.log10(max(values) / min(values)))
    return max(spans)


def _single_server(rng, orders, kind):
    n, order = rng.integers(2, 5), ("fcfs", "non-preemptive", "preemptive")[kind - 2]
    arrivals, rates, costs = 10 ** rng.uniform(-orders / 2, orders / 2, (3, n))
    if rng.random() < 0.5:  # the hard case: the rarer a class, the slower or dearer it is
        hard = rates if rng.random() < 0.5 else costs[::-1]
        arrivals.sort(), hard.sort()
        arrivals, rates, costs = rng.permutation(np.array([arrivals, rates, costs]), axis=1)
    arrivals *= rng.uniform(0.2, 0.9) / (arrivals / rates).sum()
    classes = {
        f"c{j}": {"arrival_rate": arrivals[j], "service_rate": rates[j], "holding_cost": costs[j]}
        for j in range(n)
    }
    truth = costs @ (arrivals * (1 / rates + waits(arrivals, 1 / rates, order)))
    spec = one_station(**classes) | {"preemptive": order == "preemptive"}
    return "fcfs" if order == "fcfs" else "fbfs", spec, truth


def _pool(rng, orders, kind):
    """Erlang B, C or A, or finite room. Half of them have a second, unrelated queue."""
    servers, load = int(10 ** rng.uniform(0, 1.7)), rng.uniform(0.2, 0.9)
    rate, patience, other_rate = 10 ** rng.uniform(-orders / 2, orders / 2, 3)
    holding, fee, other_cost = 10 ** rng.uniform(-orders / 2, orders / 2, 3)
    job = {"arrival_rate": load * servers * rate, "service_rate": rate, "holding_cost": holding}
    room = servers + 1000
    if kind == 0:
        room = servers + int(rng.choice([0, rng.integers(1, 30)]))
        job |= {"capacity": room, "rejection_cost": fee}
    elif rng.random() < 0.6:
        job |= {"abandonment_rate": patience, "abandonment_cost": fee}
    jobs = np.arange(room + 1)
    leaving = job.get("abandonment_rate", 0) * np.maximum(jobs - servers, 0)
    law = birth_death(job["arrival_rate"], (rate * np.minimum(jobs, servers) + leaving)[1:])
    truth = law @ (holding * jobs + fee * leaving) + fee * job["arrival_rate"] * law[-1]
    spec = one_station(servers, job=job) | {"preemptive": False}
    if rng.random() < 0.5:
        other_load = 0.8 * 10 ** rng.uniform(-orders / 2, 0)
        other = {"arrival_rate": other_load * other_rate, "service_rate": other_rate}
        spec["stations"]["t"] = {"servers": 1}
        spec["classes"]["other"] = {"station": "t", "holding_cost": other_cost, **other}
        truth += other_cost * other_load / (1 - other_load)
    return "cmu", spec, truth
