"""Queues that a rule stops serving once they are long.

A simulation may never reach such a length, and the first caps of an exact method may lie below it.
Yet in the long run the queue gets there, and may then stay. So the rule is asked about each class
alone in the network, at each length at which one of its tests changes. A rule with a score or a
job's times is asked at lengths of every size, if it rests beside the longest queue.
"""

import math
from functools import cache

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Bools
from qnet.model.features.time_of_day import TICKS
from qnet.model.network import Network
from qnet.policies.query import Oracle
from qnet.rule_files.lines import Rule, moments, reads_ages, tests_of
from qnet.rule_files.policy import file_policy
from qnet.rule_files.scores import Scoring

_LONGEST = 10**9
_LENGTHS = [*range(1, 64), *(int(64 * 1.5**k) for k in range(42))]  # at which a score is asked
_MOST_SCANNED = 20  # classes
_NO_SCORES = Scoring()


def traps(network: Network, rule: Rule, scoring: Scoring = _NO_SCORES) -> dict[int, int]:
    """For each such class, the least of those lengths that is never served, though a shorter is."""
    lines = (line for decider, own in rule.items() if not decider.is_junction for line in own)
    if all(line.choice is not None for line in lines) and not (scoring.scores and network.idling):
        return {}

    @cache
    def oracle() -> Oracle:
        return Oracle(network, file_policy(network, rule, scoring))

    def unserved(cases: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """Those that follow a case of their class that is served."""
        served = _served(oracle(), cases, _times(network, rule)) if cases else np.zeros(0, np.bool_)
        falls = np.flatnonzero(~served[1:] & served[:-1]).tolist()
        return [cases[i + 1] for i in falls if cases[i][0] == cases[i + 1][0]]

    if scoring.scores or reads_ages(rule):  # no test says where these turn, and a rest may end
        analysis = analysis_of(network)
        most = (
            np.minimum(analysis.capacities, analysis.longest_queues.clip(1, _LONGEST))
            .astype(np.int64)
            .tolist()
        )
        stuck = [(j, most[j]) for j in np.flatnonzero(analysis.abandonment_rates == 0).tolist()]
        served = _served(oracle(), stuck, _times(network, rule)) if stuck else ()
        stuck = [case for case, is_served in zip(stuck, served, strict=True) if not is_served]
        cases = sorted({(j, min(n, top)) for j, top in stuck[:_MOST_SCANNED] for n in _LENGTHS})
    else:
        cases = _cases(network, rule)
    return dict(sorted(dict(reversed(unserved(cases))).items()))


def _served(oracle: Oracle, cases: list[tuple[int, int]], times: list[float]) -> Bools:
    network, (classes, lengths) = oracle.network, np.array(cases).T
    jobs = (np.arange(network.n_classes) == classes[:, None]) * lengths[:, None]
    nobody = np.zeros((0, network.n_activities), np.int64)
    return np.any([oracle.ask(jobs, nobody, time).any(axis=1) for time in times], axis=0)


def _cases(network: Network, rule: Rule) -> list[tuple[int, int]]:
    """Classes and lengths, in order. Jobs that abandon get away by themselves."""
    cases = set()
    analysis = analysis_of(network)
    for test in tests_of(rule):
        edges = [edge for edge in test.bounds(network) if math.isfinite(edge)]
        for count, weight in test.terms:
            if count.kind in ("jobs", "waiting") and not analysis.abandonment_rates[count.index]:
                most = min(
                    analysis.capacities[count.index], analysis.longest_queues[count.index], _LONGEST
                )
                near = (math.floor(edge / weight) + step for edge in edges for step in (-1, 0, 1))
                cases |= {(count.index, n) for n in near if 1 <= n <= most}
    return sorted(cases)


def _times(network: Network, rule: Rule) -> list[float]:
    if network.period is None:
        return [0.0]
    shares = [*map(float, moments(network, rule)), *(i / TICKS for i in range(TICKS))]
    return [share * network.period.length for share in shares]
