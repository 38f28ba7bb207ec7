"""Rules that imitate a policy, in rounds: DAgger, after Ross, Gordon and Bagnell (2011).

The first round asks the policy about its own states. A rule's small errors lead it to others, so
each later round adds those that the last rule visits.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.arrays import Floats
from qnet.explaining.decisions import decisions, states_met
from qnet.explaining.examples import Examples, examples_of, joined
from qnet.explaining.imitation import Fits, imitate
from qnet.explaining.sums import counts_for
from qnet.model.features import table_of
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.policies.query import Oracle
from qnet.rule_files.decision_list import rule_policy
from qnet.rule_files.lines import Decider, Lines, Rule, deciders
from qnet.tune.search import Search

RULE = "the readable rule"
_STATES = 60_000  # in a round
_EXAMPLES = 20_000  # in a fit
_RARE = 200  # states with a job of a class
_MOST_FURTHER = 12  # lines of one decider
_LEAST_GAIN = 0.005  # of a line, as a share of the loss that is left to the mean decider


@dataclass(frozen=True)
class Proposal:
    fits: Mapping[Decider, Fits]

    @property
    def least(self) -> int:
        """The lines of the plain orders."""
        return sum(len(fits[0][0]) for fits in self.fits.values())

    def within(self, most: int) -> Rule:
        """Each line goes where it lowers the loss most.

        All classes are named first, unless that would leave under a line for each decider.
        """
        plain = {decider: fits[0] for decider, fits in self.fits.items()}
        chosen = dict(plain)
        if most < self.least + len(plain):
            chosen = {
                each: min(fits, key=lambda fit: len(fit[0])) for each, fits in self.fits.items()
            }
        while gains := list(self._gains(chosen, most - self._length(chosen))):
            _, decider, fit = max(gains, key=lambda each: each[0])
            chosen[decider] = fit
        for decider, fit in plain.items():
            if fit[1] <= chosen[decider][1] and self._length(chosen | {decider: fit}) <= most:
                chosen[decider] = fit
        return {decider: lines for decider, (lines, _) in chosen.items()}

    @staticmethod
    def _length(chosen: Mapping[Decider, tuple[Lines, float]]) -> int:
        return sum(len(lines) for lines, _ in chosen.values())

    def _gains(
        self, chosen: Mapping[Decider, tuple[Lines, float]], room: int
    ) -> Iterator[tuple[float, Decider, tuple[Lines, float]]]:
        least = _LEAST_GAIN * np.mean([loss for _, loss in chosen.values()])
        for decider, (lines, loss) in chosen.items():
            for other, less in self.fits[decider]:
                more = len(other) - len(lines)
                if more <= room and (gain := (loss - less) / max(more, 0.5)) > least:
                    yield gain, decider, (other, less)


def proposals(search: Search, teacher: Policy, most: int) -> Iterator[Proposal]:
    """One for each round, without end, for rules of at most so many lines."""
    network, rng = search.network, np.random.default_rng(search.stream(RULE))
    oracle, policy, proposal = Oracle(network, teacher), teacher, None
    counts = {decider: counts_for(network, decider) for decider in deciders(network)}
    examples: dict[Decider, list[Examples]] = {decider: [] for decider in counts}
    further = max(most - classes_named(network), 0)
    each = min(math.ceil(further / len(counts)) + 2, _MOST_FURTHER)
    while True:
        states = states_met(network, policy, rng.bit_generator.random_raw(4), _STATES)
        if proposal:  # the fallback rule is not what is to be explained
            states = states[~oracle.hands_over(states)]
        else:
            states = np.vstack([states, _with_rare_jobs(network, states, rng)])
        for decider, turns in decisions(oracle, states, counts):
            examples[decider].append(examples_of(network, decider, counts[decider], turns, rng))
        units = [
            (network, decider, own, joined(examples[decider], _EXAMPLES, rng), each)
            for decider, own in counts.items()
        ]
        proposal = Proposal(dict(zip(counts, search.workers.map(imitate, units), strict=True)))
        yield proposal
        policy = rule_policy(network, proposal.within(most))


def classes_named(network: Network) -> int:
    """The lines that a plain order takes at each station with a choice."""
    stations = [each.index for each in deciders(network) if not each.is_junction]
    return int(network.skills.sum(axis=1)[stations].sum())


def _with_rare_jobs(network: Network, states: Floats, rng: np.random.Generator) -> Floats:
    """Some of the states, each with a job of a class that the sample has hardly any of."""
    table, analysis = table_of(network), analysis_of(network)
    is_rare = (np.count_nonzero(states[:, table.jobs], axis=0) < _RARE) & analysis.reached
    is_rare &= analysis.longest_queues > 0
    parts = [states[:0]]
    for j in np.flatnonzero(is_rare).tolist():
        own, change = rng.choice(states, _RARE), table.with_sums({table.waiting[j]: 1})
        parts.append(own := own[own[:, table.jobs[j]] == 0])
        own[:, list(change)] += list(change.values())
    return np.vstack(parts)
