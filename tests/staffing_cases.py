"""Erlang's service levels, worked out apart from qnet, and queues and days to staff."""

import itertools

import numpy as np
from closed_forms import birth_death
from scipy import sparse
from scipy.sparse.linalg import expm_multiply


def erlang_c_level(servers, load, target):
    """The target wait is in mean service times."""
    if servers <= load:
        return 0.0
    blocked = 1.0
    for n in range(1, servers + 1):  # Erlang B's recursion
        blocked = load * blocked / (n + load * blocked)
    waits = blocked / (1 - load / servers * (1 - blocked))
    return 1 - waits * np.exp((load - servers) * target)


def erlang_a_level(servers, load, target, impatience, places=400):
    """A caller with k ahead moves up at the rate servers + k impatience, unless giving up first."""
    jobs = np.arange(1, servers + places)
    law = birth_death(load, np.minimum(jobs, servers) + impatience * np.maximum(jobs - servers, 0))
    up = servers + impatience * np.arange(float(places))
    generator = sparse.diags_array([np.append(0, -up - impatience), up], offsets=[0, -1])
    served = expm_multiply(target * generator.tocsr(), np.eye(places + 1)[0])[1:]
    return law[:servers].sum() + law[servers:] @ served


def fewest(level_with, level):
    return next(servers for servers in itertools.count(1) if level_with(servers) >= level)


def queue(load, target, servers=1, **keys):
    """Its mean service time is 1."""
    job = {"arrival_rate": load, "service_rate": 1, "target_wait": target, **keys}
    return {
        "stations": {"desk": {"servers": servers}},
        "classes": {"call": {"station": "desk", **job}},
        "preemptive": False,
    }


def random_queue(seed, most_load=1000):
    """A load, a target wait and a level."""
    rng = np.random.default_rng(seed)
    load = float(np.exp(rng.uniform(np.log(0.3), np.log(most_load))))
    target = float(10 ** rng.uniform(-2, 0) * (rng.random() < 0.85))
    return load, target, float(rng.choice([0.5, 0.7, 0.8, 0.9, 0.95, 0.99]))


def daily_loads(peak):
    """48 half-hours: a quiet night, a peak at half past ten, and a lower one at half past three."""
    hours = np.arange(48) / 2 + 0.25
    bumps = [np.exp(-(((hours - at) / width) ** 2) / 2) for at, width in ((10.5, 2), (15.5, 3))]
    shape = 0.2 + bumps[0] + 0.85 * bumps[1]
    return peak * shape / shape.max()


def random_pools(seed):
    """Two or three pools that share calls, or that a job with a due date passes through."""
    rng = np.random.default_rng(seed)
    names = "abc"[: 2 + seed % 2]
    stations = {name: {"server_cost": round(rng.uniform(1, 2.5), 2)} for name in names}
    level, spec = float(rng.choice([0.7, 0.8, 0.9])), {"preemptive": False, "stations": stations}
    if seed % 4 < 2:
        classes = {
            f"call_{n}": {
                "arrival_rate": round(rng.uniform(0.5, 2.5), 2),
                "mean_service_time": {own: 1, names[-1]: round(rng.uniform(1, 1.6), 2)},
                "target_wait": round(rng.uniform(0.05, 0.4), 2),
                "service_level": level,
                "abandonment_rate": float(rng.choice([0, 0.5])),
            }
            for n, own in enumerate([names[0], names[-2]])
        }
        return spec | {"classes": classes}
    times = rng.uniform(0.5, 2, len(names)).round(2)
    route = [{"station": n, "mean_service_time": t} for n, t in zip(names, times, strict=True)]
    due = {"target_lead_time": round(times.sum() * rng.uniform(2.1, 2.6), 2), "on_time": level}
    job = {"arrival_rate": round(rng.uniform(1, 2.5), 2), "route": route}
    return spec | {"products": {"job": job | due}}
