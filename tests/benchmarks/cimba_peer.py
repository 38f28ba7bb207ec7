"""`six_class_L2` with lognormal service under fcfs, in Cimba: compiled models on a C engine.

    python -m pip install cimba

Like qnet's clock simulator, it draws every time and notes every wait.
"""

import cimba
import numpy as np
from cimba import inputs

MEANS, ARRIVAL_RATE = np.array([8.0, 2.0, 4.0, 6.0, 7.0, 1.0]), 9 / 140
NEXT = np.array([3, 4, 5, 1, -1, -1])
EVENTS_IN_UNIT_TIME = 8 * ARRIVAL_RATE  # two streams of arrivals, and six of completions


class Line(cimba.Model):
    gap: cimba.Input[float] = inputs.dist.exponential(mean=1 / ARRIVAL_RATE)
    work: cimba.Input[float]
    first_classes: cimba.Store[int]
    first_times: cimba.Store[float]
    second_classes: cimba.Store[int]
    second_times: cimba.Store[float]
    waits: cimba.Dataset
    mean_wait: cimba.Output[float]

    @cimba.function
    def join(self, j: int) -> None:
        if j >= 3:
            self.second_times.put(cimba.now())
            self.second_classes.put(j)
        elif j >= 0:
            self.first_times.put(cimba.now())
            self.first_classes.put(j)

    @cimba.function
    def serve(self, j: int, came: float) -> None:
        self.waits.record(cimba.now() - came)
        cimba.hold(MEANS[j] * self.work.next())
        self.join(NEXT[j])

    @cimba.process
    def long_jobs(self):
        while True:
            cimba.hold(self.gap.next())
            self.join(0)

    @cimba.process
    def short_jobs(self):
        while True:
            cimba.hold(self.gap.next())
            self.join(2)

    @cimba.process
    def first_server(self):
        while True:
            self.serve(self.first_classes.get(), self.first_times.get())

    @cimba.process
    def second_server(self):
        while True:
            self.serve(self.second_classes.get(), self.second_times.get())

    @cimba.on_end
    def measure(self):
        self.mean_wait = self.waits.sample_mean()


def mean_wait(events, cv):
    """Of all visits, in one run of about so many events."""
    model, variance = Line(), np.log1p(cv**2)
    model.work = inputs.dist.lognormal(mean=-variance / 2, sigma=variance**0.5)
    window = cimba.Window(warmup=0, duration=events / EVENTS_IN_UNIT_TIME)
    results = cimba.Experiment(model, replications=1, window=window, seed=0).run(workers=1)
    return float(np.mean(results[model].mean_wait))
