"""Blocking beside Ciw, and the emergency department beside a SimPy model of it.

    python -m pip install ciw simpy

Exits 1 if any figure differs by more than chance allows.
"""

import itertools
import math
import random
import sys

import ciw
import numpy as np
import simpy
from agreement import SAMPLES, disagree, estimates
from ledger import markdown, spec

import qnet

# The first station has ample room, so the loop cannot deadlock. Two stations feed the third.
SERVERS, BUFFERS, RATES, ARRIVALS = (2, 1, 2), (math.inf, 1, 0), (1.0, 1.1, 0.7), (0.7, 0.2, 0.0)
ROUTING = [[0.0, 0.6, 0.4], [0.0, 0.0, 0.8], [0.25, 0.0, 0.0]]
WARM_UP, HORIZON = 200, 20_000

DAY, DAYS, SETTLING = 1440, 1000, 60
HOURLY, DOCTORS = (4, 3, 10, 11, 11, 8), (3, 3, 5, 6, 6, 5)  # in each four hours
CATEGORIES = (40, 1.0), (28, 0.7), (18, 0.15)  # the first consultation, and the chance of tests


def loop_in_qnet(per_job):
    stations = {
        f"s{i}": {"servers": n, "buffer": "unlimited" if b == math.inf else b}
        for i, (n, b) in enumerate(zip(SERVERS, BUFFERS, strict=True))
    }
    classes = {
        f"c{i}": {"station": f"s{i}", "service_rate": rate, "arrival_rate": ARRIVALS[i]}
        for i, rate in enumerate(RATES)
    }
    system = {"stations": stations, "classes": classes, "routing": ROUTING, "preemptive": False}
    result = qnet.baseline("fcfs", system, events=3 * 10**7, per_job=per_job)
    own = result.classes.values()
    return [
        *(of.mean_jobs for of in own),
        *(of.throughput for of in own),
        *(result.stations[s].blocked_share for s in ("s0", "s1")),
    ]


def loop_in_ciw(seed):
    ciw.seed(seed)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[
                ciw.dists.Exponential(rate) if rate else None for rate in ARRIVALS
            ],
            service_distributions=list(map(ciw.dists.Exponential, RATES)),
            routing=ROUTING,
            number_of_servers=list(SERVERS),
            queue_capacities=list(BUFFERS),
        )
    )
    simulation.simulate_until_max_time(HORIZON + 2 * WARM_UP)
    sums = np.zeros((3, 3))
    for visit in simulation.get_all_records(only=["service"]):
        if WARM_UP < visit.arrival_date <= WARM_UP + HORIZON:
            blocked = visit.time_blocked / SERVERS[visit.node - 1]
            sums[:, visit.node - 1] += visit.exit_date - visit.arrival_date, 1, blocked
    return sums.ravel()[:-1] / HORIZON


class Department:
    """A doctor takes whoever has waited longest, of those who have a cubicle or can get one."""

    def __init__(self, seed):
        self.env, self.rng = simpy.Environment(), random.Random(seed)
        self.nurses, *self.wards = (simpy.Resource(self.env, n) for n in (2, 84, 36))
        self.cubicles, self.doctors, self.waiting, self.visits = 20, 0, [], []
        self.env.process(self.shifts())
        self.env.process(self.arrivals())

    def lognormal(self, mean, cv):
        variance = math.log1p(cv**2)
        return self.env.timeout(
            self.rng.lognormvariate(math.log(mean) - variance / 2, variance**0.5)
        )

    def shifts(self):
        before = 0
        for now in itertools.cycle(DOCTORS):
            self.doctors, before = self.doctors + now - before, now
            self.call()
            yield self.env.timeout(DAY / len(DOCTORS))

    def arrivals(self):
        while True:
            yield self.env.timeout(self.rng.expovariate(max(HOURLY) / 60))
            if self.rng.random() * max(HOURLY) < HOURLY[int(self.env.now % DAY // 240)]:
                self.env.process(self.patient())

    def call(self):
        for entry in list(self.waiting):
            if self.doctors > 0 and self.cubicles >= entry[1]:
                self.doctors, self.cubicles = self.doctors - 1, self.cubicles - entry[1]
                self.waiting.remove(entry)
                entry[0].succeed()

    def doctor(self, cubicles):
        self.waiting.append((called := self.env.event(), cubicles))
        self.call()
        return called

    def patient(self):
        env, rng = self.env, self.rng
        came = env.now
        with self.nurses.request() as turn:
            yield turn
            yield env.timeout(rng.expovariate(1 / 6))
        triaged, (minutes, tested) = env.now, rng.choices(CATEGORIES, (15, 40, 45))[0]
        yield self.doctor(cubicles=1)
        seen, ward = env.now, None
        yield self.lognormal(minutes, 0.7)
        if rng.random() < tested:
            self.doctors += 1
            self.call()
            yield self.lognormal(70, 0.5)
            yield self.doctor(cubicles=0)
            yield env.timeout(rng.expovariate(1 / 10))
            ward = rng.choices((0, 1, None), (20, 9, 71))[0]
        self.doctors += 1
        if ward is not None:
            self.call()
            yield (bed := self.wards[ward].request())
        self.cubicles += 1
        self.call()
        if SETTLING * DAY < came <= (SETTLING + DAYS) * DAY:
            self.visits.append(
                (
                    env.now - came <= 240,
                    minutes == 28 and seen - triaged <= 30,
                    minutes == 28,
                    env.now - seen,
                )
            )
        if ward is not None:
            yield self.lognormal((4, 3.5)[ward] * DAY, 1.1)
            self.wards[ward].release(bed)


def department_in_simpy(seed):
    (department := Department(seed)).env.run((2 * SETTLING + DAYS) * DAY)
    on_time, in_time, urgent, held = np.sum(department.visits, axis=0)
    return on_time / len(department.visits), in_time / urgent, held / (20 * DAYS * DAY)


def department_in_qnet():
    result = qnet.baseline("fcfs", spec("emergency_department"), events=5 * 10**7)
    return (
        result.classes["triage"].on_time_share,
        result.classes["cat3"].service_level,
        result.resources["cubicles"].utilization,
    )


if __name__ == "__main__":
    loop = estimates([loop_in_ciw(seed) for seed in range(SAMPLES)])
    names = [f"{what} {i}" for what in ("jobs", "throughput", "blocked") for i in range(3)][:-1]
    rows = [
        (f"{name}, {kind}", *pair)
        for kind in ("Markov", "clocks")
        for name, *pair in zip(names, loop_in_qnet(kind == "clocks"), loop, strict=True)
    ]
    department = estimates([department_in_simpy(seed) for seed in range(SAMPLES)])
    rows += zip(
        ("in four hours", "cat3 in time", "cubicles"), department_in_qnet(), department, strict=True
    )
    print(markdown(["figure", "qnet", "peer"], rows))
    sys.exit(disagree([row[1:] for row in rows]))
