"""What the trainer needs from a way of learning. There are two: by events, and by episodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from qnet.arrays import Singles
from qnet.learn.critic import ValueFunction
from qnet.learn.neural.adam import Loss
from qnet.learn.neural.networks import ActorNetwork, CriticNetwork
from qnet.learn.rollout import Chains
from qnet.learn.start import Start
from qnet.learn.visited_bounds import VisitedBounds
from qnet.parallel.workers import Workers
from qnet.policies.neural import Actor


@dataclass(frozen=True)
class Batch:
    """One iteration's experience, as the losses take it."""

    cost: float
    chains: Chains  # where the next iteration starts
    counts: Singles  # [paths, steps, counts]
    critic_data: Sequence[Any]  # the columns for the critic's loss
    # The columns for the actor's loss. The argument waits for the newly fitted critic.
    actor_data: Callable[[Callable[[], ValueFunction]], Sequence[Any]]


class Method(Protocol):
    actor: ActorNetwork
    critic: CriticNetwork
    actor_loss: Loss
    critic_loss: Loss
    stretch: int  # the consecutive steps in a row of the critic's data

    def first_actor(self, start: Start, rng: np.random.Generator) -> Singles:
        """The actor's parameters before the first iteration."""

    def deployed(self, parameters: Singles, seen: VisitedBounds) -> Actor: ...

    def batch(
        self,
        actor: Actor,
        value: ValueFunction,
        chains: Chains,
        workers: Workers,
        rng: np.random.Generator,
        progress: float,
    ) -> Batch: ...
