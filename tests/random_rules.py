"""Random rules, and a reading of them that shares no code with the scorer."""

import operator

from hypothesis import strategies as st

from qnet.rule_files import lines
from qnet.rule_files.lines import COMPARISONS, Count, Decider, Line

_OPERATORS = operator.lt, operator.le, operator.eq, operator.ge, operator.gt


def comparisons(counts):
    weights = st.dictionaries(
        st.sampled_from(counts), st.sampled_from([1, 1, 1, -1, 2]), min_size=1, max_size=2
    )
    terms = weights.filter(lambda own: max(own.values()) > 0).map(
        lambda own: tuple(sorted(own.items(), key=lambda term: term[1] < 0))
    )
    levels = st.sampled_from([-1, 0, 1, 1.5, 2, 3])
    return st.builds(lines.Test, terms, st.sampled_from(COMPARISONS), levels)


def rules(network, *more):
    counts = [Count("jobs", j) for j in range(network.n_classes)] + list(more)
    tests = st.lists(comparisons(counts), max_size=2).map(tuple)
    return st.fixed_dictionaries(
        {
            each: st.lists(
                st.builds(Line, st.sampled_from(each.choices(network)), tests),
                min_size=1,
                max_size=5,
            ).map(tuple)
            for each in lines.deciders(network)
        }
    )


def first_line(own, values, has_job):
    """The position of the line that decides, or None."""
    for i, line in enumerate(own):
        holds = (
            _OPERATORS[COMPARISONS.index(test.comparison)](
                sum(weight * values[count] for count, weight in test.terms), test.level
            )
            for test in line.tests
        )
        if all(holds) and (line.choice is None or has_job[line.choice]):
            return i
    return None


def starts(network, rule, jobs, busy):
    """The servers [J] on each class, where each has one station: one server after another."""
    busy = list(busy)
    for s, able in enumerate(network.service_rates > 0):
        while (free := network.servers[s] - able @ busy) > 0:
            waiting = [n - served for n, served in zip(jobs, busy, strict=True)]
            values = {Count("jobs", j): n for j, n in enumerate(jobs)} | {Count("free", s): free}
            values |= {Count("waiting", j): n for j, n in enumerate(waiting)}
            own, has_job = rule.get(Decider(False, s), ()), able & [n > 0 for n in waiting]
            i = first_line(own, values, has_job)
            choice = has_job.argmax() if i is None else own[i].choice
            if choice is None or not has_job[choice]:
                break
            busy[choice] += 1
    return busy
