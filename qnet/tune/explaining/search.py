"""The search for a readable rule: race the proposals, and then change the winner's lists.

A change is kept only if the experiment shows that it saves, or that it shortens the rule at next to
no cost. Where simulation cannot tell, imitation has the last word.
"""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qnet.model.features.time_of_day import TICKS
from qnet.model.network import Network
from qnet.policies.decision_list import rule_policy
from qnet.policies.policy import Policy
from qnet.policies.traps import traps
from qnet.progress import prefixed
from qnet.rule_files.lines import Count, Decider, Line, Lines, Rule, Test, deciders, length
from qnet.tune.explaining.experiment import Effect, experiment, run_length
from qnet.tune.explaining.imitation import tidied
from qnet.tune.explaining.proposing import RULE, Proposal, classes_named, proposals
from qnet.tune.search import Search, event_seconds

_FURTHER, _LEAST_FURTHER = 3, 6  # lines with tests by default: for each decider, and in all
_ROUNDS = 6
_PASSES = 3
_RELAXATIONS = 120_000  # the events of the whole search
_LEAST_WORK, _MOST_WORK = 15.0, 90.0  # nominal seconds
_IMITATING, _RACING, _CONFIRMING = 0.4, 0.3, 0.05  # shares of the time; of the work
_RUNS_A_LIST = 24  # the fewest, over all rounds
_MOST_LISTS = 48
_SURE = 1.5  # standard errors
_PRICE = 0.001  # of a test, as a share of the cost


@dataclass(frozen=True)
class Findings:
    rules: list[Rule]  # the best first; the others are there in case it proves unstable
    proposal: Proposal  # for the shorter rules
    finished: bool  # False: the minutes ran out first


def usual_length(network: Network) -> int:
    own = deciders(network)
    return classes_named(network) + max(_FURTHER * len(own), _LEAST_FURTHER)


def find_rule(search: Search, teacher: Policy, most: int) -> Findings:
    network, started, seconds = search.network, time.monotonic(), search.seconds_left(RULE)
    rounds: list[Proposal] = []
    for proposal in proposals(search, teacher, most):
        rounds.insert(0, proposal)
        search.progress(f"imitating the policy: round {len(rounds)} of {_ROUNDS}")
        if len(rounds) == _ROUNDS or time.monotonic() > started + _IMITATING * seconds:
            break
    each = event_seconds(network, rule_policy(network, {}))
    work = np.clip(_RELAXATIONS * search.relaxation * each, _LEAST_WORK, _MOST_WORK)
    work = min(float(work), search.work_left(RULE))
    guarded = [_guarded(network, rule, most) for rule in _candidates(rounds, most)]
    rules = _race(search, list(filter(None, guarded)) or _candidates(rounds, most), _RACING * work)
    runs = int((1 - _RACING - _PASSES * _CONFIRMING) * work / (run_length(search) * each))
    passes = int(np.clip(runs // (_RUNS_A_LIST * _MOST_LISTS // 2), 1, _PASSES))
    rng = np.random.default_rng(search.stream(RULE, 0))
    for done in range(passes):
        if time.monotonic() > started + seconds:
            break
        prefixed(f"tuning {RULE}", search.progress)(f"pass {done + 1} of {passes}")
        tried = min(runs // passes // _RUNS_A_LIST, _MOST_LISTS)
        if others := _other_lists(network, rules[0], rounds, tried, most - length(rules[0])):
            effects = experiment(search, rules[0], others, runs // passes, rng, started + seconds)
            changed = _guarded(network, _with_changes(rules[0], effects, most), most)
            if changed and changed != rules[0]:
                rules[:1] = _race(search, [changed, rules[0]], _CONFIRMING * work)
    return Findings(
        rules, rounds[0], len(rounds) == _ROUNDS and time.monotonic() < started + seconds
    )


def _guarded(network: Network, rule: Rule, most: int) -> Rule | None:
    """With a line that serves each queue that it could leave for good. None if that is too long."""
    guarded = dict(rule)
    for j, jobs in traps(network, rule).items():
        decider = Decider(False, int(network.service_rates[:, j].argmax()))
        lines, guard = guarded[decider], Line(j, (Test(((Count("jobs", j), 1),), ">=", jobs),))
        rest = next((i for i, line in enumerate(lines) if line.choice is None), 0)
        guarded[decider] = tidied(network, decider, (*lines[:rest], guard, *lines[rest:]))
    return guarded if length(guarded) <= most else None


def _race(search: Search, rules: list[Rule], work: float) -> list[Rule]:
    part = min(work / max(search.work_left(RULE), 1e-9), 1.0)
    return search.rank(RULE, rules, lambda rule: rule_policy(search.network, rule), part, math.inf)


def _candidates(rounds: Sequence[Proposal], most: int) -> list[Rule]:
    """Those of every round, and shorter ones: a line that imitates well may still do harm."""
    shortest = min(most, rounds[0].least)
    sizes = np.linspace(most, shortest, 4).round().astype(int)[1:].tolist()
    rules = [each.within(most) for each in rounds] + [rounds[0].within(size) for size in sizes]
    return list({tuple(rule.items()): rule for rule in rules}.values())


def _other_lists(
    network: Network, rule: Rule, rounds: Sequence[Proposal], most: int, room: int
) -> dict[Decider, list[Lines]]:
    """At most so many for each decider, of each kind in turn."""
    found = {}
    for decider, lines in rule.items():
        fits = (sorted(each.fits[decider], key=lambda fit: fit[1]) for each in rounds)
        proposed = (
            [other for other, _ in own if len(other) <= len(lines) + room][:2] for own in fits
        )
        kinds = _in_turn(*proposed), _shifted(network, lines), _shortened(decider, lines)
        tidy = dict.fromkeys(tidied(network, decider, other) for other in _in_turn(*kinds))
        if own := [other for other in tidy if other != lines][:most]:
            found[decider] = own
    return found


def _in_turn(*kinds: Iterator[Lines] | list[Lines]) -> Iterator[Lines]:
    return (each for group in itertools.zip_longest(*kinds) for each in group if each is not None)


def _shifted(network: Network, lines: Lines) -> Iterator[Lines]:
    """With one level a little higher or lower, and then a lot."""
    for steps, (i, line) in itertools.product((1, 3), enumerate(lines)):
        for t, sign in itertools.product(range(len(line.tests)), (1, -1)):
            test = line.tests[t]
            moved = replace(test, level=test.level + sign * steps * _step(network, test))
            tests = *line.tests[:t], moved, *line.tests[t + 1 :]
            if not _always_holds(network, moved):
                yield *lines[:i], replace(line, tests=tests), *lines[i + 1 :]


def _step(network: Network, test: Test) -> float:
    if network.period and test.is_of_time:
        return network.period.length / TICKS
    return max(round(abs(test.level) / 8), 1)


def _always_holds(network: Network, test: Test) -> bool:
    low, high = test.bounds(network)
    return all(weight > 0 for _, weight in test.terms) and low <= 0 and high == math.inf


def _shortened(decider: Decider, lines: Lines) -> Iterator[Lines]:
    """Without one line, and then without one test."""
    for i, line in enumerate(lines):
        if line.tests or line.choice is None or decider.is_junction:
            yield lines[:i] + lines[i + 1 :]
    for i, line in enumerate(lines):
        for test in line.tests if len(line.tests) > 1 else ():
            yield *lines[:i], replace(line, tests=(test,)), *lines[i + 1 :]


def _with_changes(rule: Rule, effects: Sequence[Effect], most: int) -> Rule:
    def regret(effect: Effect) -> float:
        more = _tests(effect.lines) - _tests(rule[effect.decider])
        return effect.change + _SURE * effect.error + _PRICE * more

    changed = dict(rule)
    for effect in sorted(effects, key=regret):
        trial = changed | {effect.decider: effect.lines}
        if (
            regret(effect) < 0
            and changed[effect.decider] == rule[effect.decider]
            and length(trial) <= most
        ):
            changed = trial
    return changed


def _tests(lines: Lines) -> int:
    return sum(len(line.tests) for line in lines)
