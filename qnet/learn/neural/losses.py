"""What the actor and the critic minimise. Weights come with a mean of 1."""

from collections.abc import Sequence

import numpy as np

from qnet.arrays import Ints
from qnet.learn.neural.adam import Loss, Tensor
from qnet.learn.neural.backend import tf
from qnet.learn.neural.networks import ActorNetwork, CriticNetwork
from qnet.model.features import table_of
from qnet.model.network import Network

ACTOR_METRICS = ("kl", "clip_fraction", "entropy")


def squared_error(critic: CriticNetwork) -> Loss:
    """The paper's critic's loss: mean((h - target)^2), in units of `Scales.value`."""

    def loss(
        parameters: Tensor, _: Tensor, minibatch: Sequence[Tensor], __: Tensor
    ) -> tuple[Tensor, Tensor]:
        counts, targets = minibatch
        error = tf.reduce_mean((critic.values(parameters, counts) - targets) ** 2)
        return error, error[None]

    return loss


def error_and_slopes(critic: CriticNetwork) -> Loss:
    """The default critic's loss: its weighted error, and a term for the slopes of h.

    At step t let y be the target, w the weight, and delta the residual of the Poisson equation. Let
    m = h - (h before the fit, centred) be how far the fit has moved h. With b the one coefficient,

        loss = mean(w (h - y)^2) + b (mean(w[t] (m[t + 1] - m[t])^2) - mean(w delta m))

    where h, y and delta are in units of `Scales.value`. A minibatch is [stretches, steps, ...], and
    the differences are within a stretch. The metric is the first term.

    Decisions rest on differences between neighbours, which in heavy traffic are a thousandth of h,
    so a fit to h alone leaves them to the last. The second term moves h along its residual, and
    charges for how that move changes from step to step. Its gradient is zero at the true h, where
    delta = m = 0. Matching the targets' own changes is simpler, but can diverge.
    """

    def loss(
        parameters: Tensor, _: Tensor, minibatch: Sequence[Tensor], coefficients: Tensor
    ) -> tuple[Tensor, Tensor]:
        counts, weights, targets, before, residuals = minibatch
        values = critic.values(parameters, tf.reshape(counts, (-1, counts.shape[-1])))
        values = tf.reshape(values, targets.shape)
        error, moved = tf.reduce_mean(weights * (values - targets) ** 2), values - before
        roughness = tf.reduce_mean(weights[:, :-1] * (moved[:, 1:] - moved[:, :-1]) ** 2)
        alignment = tf.reduce_mean(weights * residuals * moved)
        return error + coefficients[0] * (roughness - alignment), error[None]

    return loss


class Options:
    """The first draw of each group of stations, and of each junction, among what is available."""

    def __init__(
        self,
        network: Network,
        actor: ActorNetwork,
        groups: Ints | None = None,
        resting: bool = True,
    ) -> None:
        groups = network.activity_groups if groups is None else groups
        self._actor, self._rests = actor, int(groups.max() + 1) * (network.idling and resting)
        sizes = [len(junction.options) for junction in table_of(network).junctions]
        groups = np.append(groups, groups.max() + 1 + np.repeat(np.arange(len(sizes)), sizes))
        self.n_groups = groups.max() + 1
        self._members = np.eye(self.n_groups, dtype=np.float32)[groups]  # [outputs, groups]
        self._may_rest = (np.arange(self.n_groups) < self._rests).astype(np.float32)
        self.resting = np.pad(
            np.zeros(len(groups), np.float32), (0, self._rests), constant_values=1
        )
        self._prior = np.pad(actor.prior.astype(np.float32), (0, self._rests))
        self._is_routing = (np.arange(len(groups)) >= network.n_activities).astype(np.float32)

    def prior(self, offsets: Tensor) -> Tensor:
        """[states, options]: the scores toward which the entropy bonus pulls.

        At a junction they are the first policy's in each state. Without the offsets it would pull
        toward refusing seldom however long the queues are, and so would overload the network.
        """
        return self._prior + tf.pad(offsets * self._is_routing, [[0, 0], [0, self._rests]])

    def log_probabilities(
        self, parameters: Tensor, counts: Tensor, available: Tensor, offsets: Tensor = 0.0
    ) -> Tensor:
        """[states, options]. The entries of options that are not available mean nothing."""
        scores = self._actor.outputs(parameters, counts) + offsets
        weights = (available * tf.exp(scores)) @ self._members + self._may_rest
        total = tf.math.log(tf.where(weights > 0, weights, 1.0))  # a group may have nothing to do
        scores = available * (scores - total @ self._members.T)
        return tf.concat([scores, -total[:, : self._rests]], axis=1) if self._rests else scores

    def with_resting(self, available: Tensor) -> Tensor:
        if not self._rests:
            return available
        return tf.concat(
            [available, tf.minimum(available @ self._members[:, : self._rests], 1.0)], 1
        )


def all_actions_surrogate(options: Options) -> Loss:
    """PPO's clipped surrogate, summed over every option in place of the one that was drawn.

    With r an option's new probability over its old, and A its advantage times its old probability,

        loss = mean(weight * the sum over options of max(r A, clip(r) A)) - bonus * entropy.

    Resting costs `penalty` more than the critic says. The coefficients are the clip range and
    the entropy bonus; entropy is relative to the prior, so that it does not favour waste. The
    metrics are per group of stations.
    """

    def loss(
        parameters: Tensor, start: Tensor, minibatch: Sequence[Tensor], coefficients: Tensor
    ) -> tuple[Tensor, Tensor]:
        counts, available, offsets, advantages, weights, penalty = minibatch
        clip, bonus = coefficients[0], coefficients[1]
        new = options.log_probabilities(parameters, counts, available, offsets)
        old = options.log_probabilities(start, counts, available, offsets)
        available = options.with_resting(available)

        def mean(values: Tensor) -> Tensor:
            return tf.reduce_mean(weights * tf.reduce_sum(available * values, 1)) / options.n_groups

        ratio = tf.exp(tf.minimum(new - old, 5.0))
        clipped = tf.clip_by_value(ratio, 1 - clip, 1 + clip)
        entropy = mean(-tf.exp(new) * new)
        advantages += tf.exp(old) * options.resting * penalty[:, None]
        surrogate = mean(tf.maximum(ratio * advantages, clipped * advantages))
        surrogate -= bonus * mean(tf.exp(new) * options.prior(offsets))
        divergence = mean(tf.exp(old) * (old - new))
        clip_fraction = mean(tf.exp(old) * tf.cast(tf.not_equal(ratio, clipped), tf.float32))
        return surrogate - bonus * entropy, tf.stack([divergence, clip_fraction, entropy])

    return loss


def drawn_action_surrogate(options: Options) -> Loss:
    """PPO's clipped surrogate for the stations' joint action as drawn, with its metrics."""

    def loss(
        parameters: Tensor, _: Tensor, minibatch: Sequence[Tensor], coefficients: Tensor
    ) -> tuple[Tensor, Tensor]:
        counts, available, drawn, old, advantages = minibatch
        logs = options.log_probabilities(parameters, counts, available)
        log_ratio = tf.minimum(tf.reduce_sum(drawn * logs, axis=1) - old, 20.0)
        ratio = tf.exp(log_ratio)
        clipped = tf.clip_by_value(ratio, 1 - coefficients[0], 1 + coefficients[0])
        metrics = ratio - 1 - log_ratio, tf.cast(tf.not_equal(ratio, clipped), tf.float32), -old
        surrogate = tf.maximum(ratio * advantages, clipped * advantages)
        return tf.reduce_mean(surrogate), tf.reduce_mean(tf.stack(metrics), axis=1)

    return loss


def cross_entropy(options: Options) -> Loss:
    """For cloning: the teacher's probabilities are given for each activity."""

    def loss(
        parameters: Tensor, _: Tensor, minibatch: Sequence[Tensor], __: Tensor
    ) -> tuple[Tensor, Tensor]:
        counts, available, taught = minibatch
        own = options.log_probabilities(parameters, counts, available)[:, : taught.shape[1]]
        error = -tf.reduce_mean(tf.reduce_sum(taught * own, axis=1))
        return error, error[None]

    return loss
