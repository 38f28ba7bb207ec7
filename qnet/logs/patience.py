"""Patience, by maximum likelihood. A job that was served had more patience than its wait."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaincc, gammaln, log_ndtr

from qnet.arrays import Bools, Floats
from qnet.logs.figure import Figure
from qnet.logs.shapes import FittedShape
from qnet.model.shapes import DETERMINISTIC, Kind, Shape

_LEAST_FOR_SHAPE = 100  # jobs that gave up
_GAIN = 7.6  # in log-likelihood: a ratio test of one more parameter, at 1 in 10,000
_RIVAL = 3.0  # a family that is no further behind the best adds to the doubt about the mean
_CVS = 0.05, 5.0
_WILD = 2.0  # a cv beyond which the mean lies in the tail, where few waits reach


@dataclass(frozen=True)
class Patience:
    mean: Figure  # its count is of the jobs that gave up
    shape: FittedShape
    censored: int  # jobs that waited and were served


def fit_patience(waits: Floats, gave_up: Bools, tick: float) -> Patience | None:
    lost, total = int(gave_up.sum()), float(waits.sum())
    if not lost or not total:
        return None
    censored, own = int(np.sum(waits[~gave_up] > 0)), waits[gave_up]
    exponential = Figure(total / lost, total / lost**1.5, lost)
    if lost >= 10 and waits.max() - own.min() <= max(tick, 1e-6 * own.max()) < own.mean() / 2:
        return Patience(Figure(float(own.mean()), 0.0, lost), FittedShape(DETERMINISTIC), censored)
    if lost < _LEAST_FOR_SHAPE or tick > own.mean() / 5:
        why = "too few gave up" if lost < _LEAST_FOR_SHAPE else "the log's times are too coarse"
        return Patience(exponential, FittedShape(remark=f"assumed: {why} to tell"), censored)
    scaled = np.where(gave_up, np.maximum(waits, max(tick / 3, 1e-6 * own.mean())), waits)
    scaled = scaled / exponential.value
    groups = _grouped(scaled[gave_up]), _grouped(scaled[~gave_up & (waits > 0)])
    kinds: tuple[Kind, ...] = "gamma", "weibull", "lognormal"
    fits = sorted((_fit(kind, *groups) for kind in kinds), key=lambda fit: fit[0])
    loss, mean, error, shape = fits[0]
    if scaled.sum() - loss < _GAIN:
        return Patience(exponential, FittedShape(), censored)
    rivals = [fit[1] for fit in fits if fit[0] - loss < _RIVAL]
    error = float(np.hypot(error, np.abs(np.log(np.divide(rivals, mean))).max() / 2))
    mean *= exponential.value
    beyond = mean > np.quantile(waits[waits > 0], 0.99)
    if shape.cv > _WILD and (beyond or shape.cv > 0.99 * _CVS[1]):
        remark = "assumed: many give up early, but the waits are too short to show the rest"
        return Patience(exponential, FittedShape(remark=remark), censored)
    remark = "few waited as long as the mean, so it rests on this shape" * int(beyond)
    return Patience(Figure(mean, mean * error, lost), FittedShape(shape, remark), censored)


def _grouped(times: Floats) -> tuple[Floats, Floats]:
    """The means and sizes of groups whose times are within 1%."""
    _, groups, sizes = np.unique(np.round(100 * np.log(times)), False, True, True)
    return np.bincount(groups, times) / sizes, sizes.astype(np.float64)


def _fit(
    kind: Kind, lost: tuple[Floats, Floats], served: tuple[Floats, Floats]
) -> tuple[float, float, float, Shape]:
    """The least loss, the mean, its relative standard error, and the shape."""

    def loss(logs: Floats) -> float:
        mean, shape = np.exp(logs[0]), Shape(kind, float(np.exp(logs[1])))
        with np.errstate(all="ignore"):
            density = _logs(shape, lost[0] / mean)[0] - logs[0]
            total = density @ lost[1] + _logs(shape, served[0] / mean)[1] @ served[1]
        return -float(total) if np.isfinite(total) else 1e300

    bounds = [(-10, 10), tuple(np.log(_CVS))]
    options = {"initial_simplex": [[0, 0], [-0.5, 0], [0, -0.5]], "xatol": 1e-3, "fatol": 1e-2}
    best = minimize(loss, [0.0, 0.0], method="Nelder-Mead", bounds=bounds, options=options)
    mean, cv = np.exp(best.x)
    return best.fun, float(mean), _first_error(loss, best.x), Shape(kind, float(cv))


def _logs(shape: Shape, times: Floats) -> tuple[Floats, Floats]:
    """Of the density and of the chance to last longer, for a mean of 1."""
    if shape.kind == "gamma":
        k = shape.cv**-2
        density = k * np.log(k * times) - k * times - gammaln(k) - np.log(times)
        return density, np.log(gammaincc(k, k * times))
    if shape.kind == "weibull":
        power = shape.weibull_power
        hazard = (times * np.exp(gammaln(1 + power))) ** (1 / power)
        return np.log(hazard / (power * times)) - hazard, -hazard
    variance = np.log1p(shape.cv**2)
    z = (np.log(times) + variance / 2) / np.sqrt(variance)
    return -(z**2) / 2 - np.log(times * np.sqrt(2 * np.pi * variance)), log_ndtr(-z)


def _first_error(loss: Callable[[Floats], float], best: Floats) -> float:
    """The first parameter's standard error, from the curvature of the loss."""
    steps = 0.01 * np.eye(2)

    def curvature(a: Floats, b: Floats) -> float:
        return loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b)

    hessian = np.array([[curvature(a, b) for b in steps] for a in steps]) / 0.02**2
    variance = np.linalg.pinv(hessian)[0, 0]
    return float(np.sqrt(variance)) if variance > 0 else 1.0
