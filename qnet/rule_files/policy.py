"""The policy of a whole rule file, whose stations may go by lines or by a score."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qnet.arrays import Bools, Floats
from qnet.matrix import Sparse
from qnet.model.dynamics import Dynamics
from qnet.model.network import Network
from qnet.model.state import Part, State, can_start
from qnet.policies.features import AGES, PER_TIME, features_of
from qnet.policies.index import Index, begin_scoring, index_policy, reading_ages, score_of
from qnet.policies.policy import Policy, Scores, routes_for, score, score_options, scores_for
from qnet.rule_files.decision_list import DecisionList, keep_one_claim, rule_policy
from qnet.rule_files.lines import Rule, reads_ages
from qnet.rule_files.scores import Scoring


class Mixed(NamedTuple):
    lines: DecisionList
    terms: Any
    scored: Bools  # [S]
    in_turns: bool
    routes: bool  # whether any junction has lines

    def watched(self, network: Network) -> Sparse | None:
        own = self.lines.watched(network)
        return None if own is None else own + features_of(network).watched


def file_policy(network: Network, rule: Rule, scoring: Scoring, name: str = "rule") -> Policy:
    policy = rule_policy(network, rule, name)
    by_age = reads_ages(rule)
    if scoring.scores:
        scores = scoring.by_station(network, rule)
        weights: Any = {
            key: np.array([(own or {}).get(key, 0.0) for own in scores])[network.activity_station]
            for key in dict.fromkeys(key for own in scoring.scores for key in own)
        }
        by_age |= any(key.removesuffix(PER_TIME) in AGES and weights[key].any() for key in weights)
        index = Index(weights, np.zeros(network.n_activities), by_age, scoring.dispatching)
        indexed, scored = index_policy(network, index), [own is not None for own in scores]
        lines, routes = policy.scorer._replace(in_turns=False), any(d.is_junction for d in rule)
        scorer = Mixed(lines, indexed.scorer.terms, np.array(scored), policy.in_turns, routes)
        policy = replace(indexed, name=name, in_turns=policy.in_turns, moments=policy.moments)
        policy = replace(policy, scorer=scorer) if rule or not all(scored) else policy
    return reading_ages(network, policy) if by_age else policy


@scores_for(Mixed)
def _serve(scorer: Mixed, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    score(scorer.lines, model, state, part, scores)
    begin_scoring(scorer.terms)
    for a in range(part.first, part.last):
        if scorer.scored[model.activity_station[a]] and can_start(model, state, a):
            scores.values[a] = score_of(scorer.terms, model, state, scores, a)
            if scorer.in_turns and model.idling and scores.values[a] < 0:
                scores.limits[a] = 0.0  # or its rest would use up the turn
    if scorer.in_turns:
        keep_one_claim(model, state, scores)


@routes_for(Mixed)
def _send(scorer: Mixed, model: Dynamics, state: State, scores: Scores, values: Floats) -> bool:
    return scorer.routes and score_options(scorer.lines, model, state, scores, values)
