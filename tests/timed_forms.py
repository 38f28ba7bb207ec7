"""Formulas for queues with general times, service levels and a period. They use nothing of qnet."""

import numpy as np
from closed_forms import birth_death
from scipy import linalg, optimize, stats

# Each with its mean square, for a mean of 1.
SHAPES = {
    "deterministic": ("deterministic", 1),
    "erlang": ({"type": "erlang", "phases": 3}, 4 / 3),
    "gamma": ({"type": "gamma", "cv": 1.3}, 2.69),
    "narrow gamma": ({"type": "gamma", "cv": 0.4}, 1.16),
    "lognormal": ({"type": "lognormal", "cv": 0.8}, 1.64),
    "weibull": ({"type": "weibull", "cv": 1.3}, 2.69),
    "uniform": ({"type": "uniform", "cv": 0.5}, 1.25),
    "balanced": ({"type": "hyperexponential", "cv": 1.5}, 3.25),
    "bursty": ({"type": "hyperexponential", "probabilities": [0.5, 0.5], "means": [2, 18]}, 3.28),
    "empirical": ({"type": "empirical", "values": [0, 1, 1, 6]}, 2.375),
}


def erlang_b(servers, offered):
    return stats.poisson.pmf(servers, offered) / stats.poisson.cdf(servers, offered)


def erlang_c(servers, offered):
    lost = erlang_b(servers, offered)
    return lost / (1 - offered / servers * (1 - lost))


class ErlangA:
    """A caller who finds k waiting is served after k + 1 steps, unless patience ends first."""

    def __init__(self, arrival, service, servers, patience, most=50):
        jobs = np.arange(1, servers + most)
        waiting = np.maximum(jobs - servers, 0)
        found = birth_death(arrival, (jobs - waiting) * service + waiting * patience)[servers:]
        steps = servers * service + patience * np.arange(most)
        self.waited, self._found, self._first_step = found.sum(), found, steps[0]
        self._generator = np.diag(-steps - patience) + np.diag(steps[1:], -1)

    def still_waiting(self, time):
        return self._found @ linalg.expm(self._generator * time).sum(axis=1)

    def level(self, target):
        spent = linalg.solve(
            self._generator, linalg.expm(self._generator * target) - np.eye(len(self._found))
        )
        return 1 - self.waited + self._found @ spent[:, 0] * self._first_step

    def quantile(self, share):
        return optimize.brentq(lambda time: self.still_waiting(time) - 1 + share, 0, 100)


def forward_equations(period, arrivals, servers, service, patience, preemptive, cycles=12, most=60):
    """One queue from empty, through so many periods.

    Returns the last period's mean jobs and mean waiting jobs, each by interval.
    """
    states = [(n, b) for n in range(most) for b in range(min(n, max(servers)) + 1)]
    index, length = {state: i for i, state in enumerate(states)}, period / len(arrivals)

    def settled(n, b, crew):
        return index[n, min(n, crew if preemptive else max(b, crew))]

    steps = []
    for arrival, crew in zip(arrivals, servers, strict=True):
        generator, change = np.zeros((2, len(states), len(states)))
        for i, (n, b) in enumerate(states):
            change[i, settled(n, b, crew)] = 1
            events = (
                (n + 1, b, arrival),
                (n - 1, b - 1, b * service),
                (n - 1, b, (n - b) * patience),
            )
            for jobs, busy, rate in events:
                if rate and jobs < most:
                    generator[i, settled(jobs, busy, crew)] += rate
                    generator[i, i] -= rate
        counts = np.array([(n, n - b) for n, b in states]) / length
        both = linalg.expm(
            np.block([[generator, counts], [np.zeros((2, len(states) + 2))]]) * length
        )
        steps.append(change @ both[:-2])
    law = np.eye(len(states))[0]
    for _ in range(cycles):
        means = []
        for step in steps:
            law, mean = np.split(law @ step, [-2])
            means.append(mean)
    return np.transpose(means)
