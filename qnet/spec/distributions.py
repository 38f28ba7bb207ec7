"""The shapes of a spec's times, with the checks of each family's parameters."""

import math
from collections.abc import Iterable
from typing import Any

from qnet.model import distributions as shapes
from qnet.model.distributions import DETERMINISTIC, EXPONENTIAL, Distribution
from qnet.spec.document import Document, KeyPath
from qnet.spec.limits import MAX_CV, MIN_CV

# Each family's parameters, as an example. Any family that is not here takes a cv.
_PARAMETERS: dict[str, dict[str, str]] = {
    "exponential": {},
    "deterministic": {},
    "erlang": {"phases": "3"},
    "uniform": {"cv": "0.5"},
    "empirical": {"values": "[2, 3, 3, 8]"},
}
_BRANCHES = {"probabilities": "[0.9, 0.1]", "means": "[1, 10]"}
_KEYS = {"cv", "phases", "values", *_BRANCHES}
_WIDEST_UNIFORM = 1 / math.sqrt(3)
_ROUNDING = 1e-3  # so that 0.3333 three times is 1


def distribution_at(
    document: Document, path: KeyPath, given: dict[str, Any] | None
) -> Distribution:
    """The shape at this path, or an exponential one if there is none or it is at fault."""
    if not given or given.get("type") is None or not _has_its_parameters(document, path, given):
        return EXPONENTIAL
    shape = _shape(document, path, given)
    if shape.cv > MAX_CV * (1 + 1e-9):
        complaint = f"{document.subject(path)} has a cv of {shape.cv:.4g}"
        document.refuse(path, f"{complaint}; the limit is {MAX_CV}, so shorten its longest times")
    # One form for one distribution, so that equal systems compare equal.
    return EXPONENTIAL if shape.memoryless else DETERMINISTIC if shape.cv == 0 else shape


def _has_its_parameters(document: Document, path: KeyPath, given: dict[str, Any]) -> bool:
    family, wanted = given["type"], _PARAMETERS.get(given["type"], {"cv": "1.3"})
    if family == "hyperexponential" and "cv" not in given and given.keys() & _BRANCHES:
        wanted = _BRANCHES
    entries = ", ".join(f"{key}: {value}" for key, value in {"type": family, **wanted}.items())
    form = f"write it as {{{entries}}}" if wanted else f"write just {family}"
    for key in given.keys() & _KEYS - wanted.keys():
        cure = f"{form}, or use gamma, which takes any cv" if key == "cv" else form
        if family == "hyperexponential" and key in _BRANCHES:
            cure = "give either cv, or probabilities and means"
        complaint = f'{document.subject(path)} is {family}, and cannot take "{key}"'
        document.refuse((*path, key), f"{complaint}; {cure}")
    # A key that does not belong has been refused, with what to write in its place.
    if given.keys() <= {"type", *wanted} and (missing := [k for k in wanted if k not in given]):
        complaint = f'{document.subject(path)} is {family}, and has no "{missing[0]}"'
        meaning = ", where cv is the standard deviation over the mean" * (missing == ["cv"])
        document.refuse(path, f"{complaint}; {form}{meaning}")
    return all(key in given and document.sound(*path, key) for key in wanted)


def _shape(document: Document, path: KeyPath, given: dict[str, Any]) -> Distribution:
    match given["type"]:
        case "exponential":
            return EXPONENTIAL
        case "deterministic":
            return DETERMINISTIC
        case "erlang":
            return shapes.erlang(given["phases"])
        case "empirical":
            return _empirical(document, (*path, "values"), given["values"])
    if "cv" in given:
        return _by_cv(document, (*path, "cv"), given["type"], given["cv"])
    return _branches(document, (*path, "probabilities"), given["probabilities"], given["means"])


def _by_cv(document: Document, path: KeyPath, family: shapes.Kind, cv: float) -> Distribution:
    if family == "hyperexponential" and cv < 1:
        cure = "a hyperexponential time has a cv of 1 or more, so use gamma or lognormal"
    elif family == "uniform" and cv > round(_WIDEST_UNIFORM, 4):
        cure = (
            "a uniform time has a cv of at most 0.577, or it could be negative, "
            "so use gamma or lognormal"
        )
    elif 0 < cv < MIN_CV:
        cure = f"the limit for a cv other than 0 is {MIN_CV}, so write deterministic"
    elif family == "hyperexponential":
        return shapes.balanced_hyperexponential(cv)
    else:
        return Distribution(family, min(cv, _WIDEST_UNIFORM) if family == "uniform" else cv)
    document.refuse(path, f"{document.subject(path)} is {cv:.12g}; {cure}")
    return EXPONENTIAL


def _branches(
    document: Document, path: KeyPath, chances: list[float], means: list[float]
) -> Distribution:
    if len(chances) != len(means):
        complaint = f"has {len(chances)} probabilities and {len(means)} means"
        cure = "give one probability for each mean"
        document.refuse(path, f"{document.subject(path[:-1])} {complaint}; {cure}")
    elif sum_to_one(document, path, chances, document.subject(path)):
        return shapes.mixture("hyperexponential", chances, means)
    return EXPONENTIAL


def sum_to_one(document: Document, path: KeyPath, chances: Iterable[float], subject: str) -> bool:
    """Refuses probabilities that do not, beyond rounding."""
    if is_off := abs((total := math.fsum(chances)) - 1) > _ROUNDING * (1 + 1e-9):
        document.refuse(path, f"{subject} sum to {total:.10g}; make them sum to 1")
    return not is_off


def _empirical(document: Document, path: KeyPath, values: list[float]) -> Distribution:
    if any(values):
        return shapes.mixture("empirical", [1.0] * len(values), values)
    cure = "they are rescaled to the mean, so at least one must be above 0"
    document.refuse(path, f"{document.subject(path)} are all 0; {cure}")
    return EXPONENTIAL
