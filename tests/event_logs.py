"""Logs with a known truth, from a small simulator that shares no code with qnet. Times are minutes.

A system is a mapping with a spec's keys, in the plainest of their forms.
"""

import heapq
import itertools
import math
import random
from collections import deque

import numpy as np
import pandas as pd

TIMES = ["arrival", "start", "end"]
DAY = 1440


def draw(rng, mean, shape=None):
    if shape is None:
        return rng.expovariate(1 / mean)
    if shape == "deterministic":
        return mean
    if shape["type"] == "gamma":
        return rng.gammavariate(shape["cv"] ** -2, mean * shape["cv"] ** 2)
    variance = math.log1p(shape["cv"] ** 2)
    return rng.lognormvariate(math.log(mean) - variance / 2, variance**0.5)


def listed(value):
    return value if isinstance(value, list) else [value]


class Simulation:
    """Jobs start in order of arrival, or by `priority`, at the fastest station that has room."""

    def __init__(self, system, seed, priority=()):
        self.system, self.rng, self.priority = system, random.Random(seed), list(priority)
        self.classes, self.period = system["classes"], system.get("period", DAY)
        self.events, self.numbers, self.rows, self.now = [], itertools.count(), [], 0.0
        self.queues = {name: deque() for name in self.classes}
        self.shifts = {name: listed(s["servers"]) for name, s in system["stations"].items()}
        self.free = {name: list(range(max(shifts))) for name, shifts in self.shifts.items()}
        self.on_shift = {}
        for name in self.shifts:
            self.change_shift(name, 0)
        for name, own in self.classes.items():
            if "arrival_rate" in own:
                self.await_arrival(name)

    def at(self, time, action, *arguments):
        heapq.heappush(self.events, (time, next(self.numbers), action, arguments))

    def run(self, rows):
        while len(self.rows) < rows:
            self.now, _, action, arguments = heapq.heappop(self.events)
            action(*arguments)
            while self.start_one():
                pass
        return pd.DataFrame(self.rows, columns=["case", "activity", "resource", *TIMES])

    def change_shift(self, station, number):
        shifts = self.shifts[station]
        self.on_shift[station] = shifts[number % len(shifts)]
        if len(shifts) > 1:
            self.at(
                (number + 1) * self.period / len(shifts), self.change_shift, station, number + 1
            )

    def await_arrival(self, name):
        own = self.classes[name]
        gap = draw(self.rng, 1 / max(listed(own["arrival_rate"])), own.get("arrival_distribution"))
        self.at(self.now + gap, self.arrive, name)

    def arrive(self, name):
        rates = listed(self.classes[name]["arrival_rate"])
        if (
            self.rng.random() * max(rates)
            < rates[int(self.now / self.period * len(rates)) % len(rates)]
        ):
            self.join(next(self.numbers), name)
        self.await_arrival(name)

    def join(self, case, name):
        own, job = self.classes[name], (self.now, case)
        self.queues[name].append(job)
        if "abandonment_rate" in own:
            patience = draw(self.rng, 1 / own["abandonment_rate"], own.get("patience_distribution"))
            self.at(self.now + patience, self.give_up, name, job)

    def give_up(self, name, job):
        if job in self.queues[name]:
            self.queues[name].remove(job)
            self.rows.append((job[1], name, None, job[0], math.nan, self.now))

    def start_one(self):
        choices = [
            (self.priority.index(name) if self.priority else 0, queue[0], mean, name, station)
            for name, queue in self.queues.items()
            if queue
            for station, mean in self.classes[name]["mean_service_time"].items()
            if max(self.shifts[station]) - len(self.free[station]) < self.on_shift[station]
        ]
        if choices:
            *_, mean, name, station = min(choices)
            job, server = self.queues[name].popleft(), self.free[station].pop(0)
            time = draw(self.rng, mean, self.classes[name].get("service_distribution"))
            self.at(self.now + time, self.finish, name, job, station, server, self.now)
        return bool(choices)

    def finish(self, name, job, station, server, start):
        self.free[station].append(server)
        self.rows.append((job[1], name, f"{station}-{server + 1}", job[0], start, self.now))
        chance = self.rng.random()
        for onward, share in self.system.get("routing", {}).get(name, {}).items():
            if (chance := chance - share) < 0:
                return self.join(job[1], onward)
        return None


def simulated_log(system, rows, seed=0, priority=()):
    """It is cut off at its last row, as an export is."""
    return Simulation(system, seed, priority).run(rows)


def dated(log, tick="ms"):
    """From Monday 1 January 2024, with each time rounded down."""
    first = pd.Timestamp("2024-01-01")
    times = {key: (first + pd.to_timedelta(log[key], "min")).dt.floor(tick) for key in TIMES}
    return log.assign(**times)


def random_system(seed, load_of):
    """3 to 8 classes with shared pools and feedback. Odd seeds have shifts, and half of each kind
    have abandonment. `load_of` gives a system's load, which is then set between 0.6 and 0.85."""
    rng = np.random.default_rng(seed)
    names = [f"step{j + 1}" for j in range(rng.integers(3, 9))]
    pools = [f"team{letter}" for letter in "ABCD"[: rng.integers(2, min(len(names), 4) + 1)]]
    shapes = [
        None,
        "deterministic",
        *({"type": t, "cv": cv} for t in ("gamma", "lognormal") for cv in (0.5, 1.3)),
    ]
    system = {"time_unit": "minute", "preemptive": False, "classes": {}, "routing": {}}
    system["stations"] = {pool: {"servers": int(rng.integers(1, 7))} for pool in pools}
    for j, name in enumerate(names):
        means = {pools[j % len(pools)]: rng.uniform(2, 10)}
        if j == 0 or rng.random() < 0.3:
            means[pools[(j + 1) % len(pools)]] = means[pools[j % len(pools)]] * rng.uniform(
                1.1, 1.6
            )
        own = system["classes"][name] = {"mean_service_time": means}
        if shape := shapes[rng.integers(len(shapes))]:
            own["service_distribution"] = shape
        if j == 0 or rng.random() < 0.3:
            own["arrival_rate"] = 1e-3 * rng.uniform(0.5, 1)
        if seed % 4 > 1 and (j == 0 or rng.random() < 0.4):
            own["abandonment_rate"] = 1 / rng.uniform(10, 40)
        routes = {names[j + 1]: rng.uniform(0.4, 0.75)} if j + 1 < len(names) else {}
        if j + 1 == len(names) or rng.random() < 0.3:
            routes[names[rng.integers(j + 1)]] = rng.uniform(0.05, 0.2)
        system["routing"][name] = routes
    if seed % 2:
        _add_shifts(system, rng)
    factor = rng.uniform(0.6, 0.85) / load_of(system)
    for own in system["classes"].values():
        if "arrival_rate" in own:
            own["arrival_rate"] = np.multiply(own["arrival_rate"], factor).tolist()
    return system


def _add_shifts(system, rng):
    system["period"], parts = DAY, int(rng.choice([2, 3, 4, 6]))
    busyness = rng.uniform(0.6, 1.4, parts)
    for station in system["stations"].values():
        noisy = station["servers"] * busyness * rng.uniform(0.85, 1.15, parts)
        station["servers"] = np.maximum(np.round(noisy), 1).astype(int).tolist()
    for own in system["classes"].values():
        if "arrival_rate" in own:
            own["arrival_rate"] = (own["arrival_rate"] * busyness).tolist()
