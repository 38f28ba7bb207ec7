"""A rule too slow to compute at each event: its answers so far, and a clone for the rest."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.arrays import Floats, Ints
from qnet.model.dynamics import Dynamics
from qnet.model.state import Part, State
from qnet.policies.counts import no_inputs
from qnet.policies.lookup import place_of
from qnet.policies.memo import hash_multipliers, hash_of
from qnet.policies.neural import Actor, Neural, has_choice, neural_scorer, write_outputs
from qnet.policies.perceptron import Layers
from qnet.policies.policy import Scores, scores_for

CLONE_FEATURES = ("ratio", "linear")  # those that take fractions of a job
_JOBS_A_CLASS = 8.0


class Remembered(NamedTuple):
    multipliers: NDArray[np.uint64]  # [J], which hash a state
    keys: NDArray[np.uint64]  # [states], ascending
    ranks: NDArray[np.int16]  # [states, A]
    clone: Neural


def remembered(answers: Mapping[tuple[int, ...], Ints], clone: Layers) -> Remembered:
    """`answers` holds the rank of each activity in each known state."""
    states = np.array(list(answers), np.uint64)
    multipliers = hash_multipliers(states.shape[1])
    order = np.argsort(keys := states @ multipliers)
    return Remembered(
        multipliers,
        keys[order],
        np.array(list(answers.values()), np.int16)[order],
        neural_scorer(Actor(clone, proportional=False, handover=np.inf), no_inputs()),
    )


def directions(states: Ints) -> Floats:
    """What the clone sees: each state scaled to one size, which the fluid rules ignore."""
    return states * (_JOBS_A_CLASS * states.shape[1] / states.sum(axis=1, keepdims=True))


@scores_for(Remembered)
def _remembered(
    scorer: Remembered, model: Dynamics, state: State, part: Part, scores: Scores
) -> None:
    row = 0
    if has_choice(model, state):
        row = place_of(scorer.keys, hash_of(scorer.multipliers, state.jobs))
    if row >= 0:
        for a in range(len(scores.values)):
            scores.values[a] = scorer.ranks[row, a]
        return
    total = 0.0
    for j in range(len(state.jobs)):
        total += state.jobs[j]
    for j in range(len(state.jobs)):
        scorer.clone.counts[j] = state.jobs[j] * (_JOBS_A_CLASS * len(state.jobs) / total)
    write_outputs(scorer.clone, scores.values)
