"""The check of a fit: the spec is simulated under fcfs, and set beside the log.

A figure *agrees* if the two are within its tolerance. Beyond that it *differs*, unless the noise
of the log and the simulation could explain the gap, when it is *unclear*.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from qnet.estimate import Estimate
from qnet.logs.checking.causes import Cause, likely_causes
from qnet.logs.checking.observed import observed_utilisation, observed_waits
from qnet.logs.estimates.model import Model
from qnet.spec.clock_times import handy_unit
from qnet.spec.faults import quoted

if TYPE_CHECKING:
    from qnet.measure.measure import Measurement

Verdict = Literal["agrees", "differs", "unclear", "unchecked"]
LABELS = {
    "mean_wait": "mean wait",
    "abandoned_share": "abandoned",
    "service_level": "service level",
    "utilization": "utilisation",
    "mean_service_time": "mean service",
}
_TOLERANCES = {
    "mean_wait": 0.15,
    "abandoned_share": 0.15,
    "service_level": 0.0,
    "utilization": 0.05,
}  # relative
_POINTS = 0.03  # by which a service level may be off
_ROUGH = 0.1  # a mean service time with so wide an interval may well be 15% off
_TRIFLE = 0.01  # of a median service time or of the servers; a fifth of that for a share of jobs
_MANY = 1.7  # widens a 95% interval to about 99.9%, for one of many classes or stations
_MANY_DROPPED = 0.03  # of the rows

_DROPPED = (
    "rows that could not be used: {:.0%} of all, so the spec may lack a part of the system. If "
    "they are jobs that gave up, each needs the time at which it left, and no start"
)
_SPLIT = (
    "the work may be split otherwise: where stations share a class, the check gives a job to the "
    "fastest that is free, and the log's system may have another preference"
)
_UNKNOWN = (
    "the log shows none of the usual causes; times that depend on each other or on the hour, or "
    "jobs that come in groups, would do it"
)


@dataclass(frozen=True)
class Check:
    figure: str  # a key of a measurement
    of: str | None  # a class or a station; None for all jobs
    log: Estimate
    simulated: Estimate | None
    verdict: Verdict


def checks_of(model: Model, result: "Measurement | None", target: float | None) -> Iterator[Check]:
    by_class = {j: waits for j in model.classes if (waits := observed_waits(model, [j], target))}
    groups: dict[str | None, list[int]] = {None: list(by_class)}
    if len(model.classes) > 1:
        groups |= {model.classes[j].name: [j] for j in by_class}
    service = float(np.nanmedian(model.visits.service)) / model.unit
    events = len(model.counted.case) + int(model.counted.first.sum())
    shorter = math.sqrt(result.events / events) if result else 1.0
    trifles = {
        "mean_wait": _TRIFLE * service,
        "abandoned_share": _TRIFLE / 5,
        "service_level": _POINTS,
    }
    observed = {
        name: by_class[own[0]] if len(own) == 1 else observed_waits(model, own, target)
        for name, own in groups.items()
        if own
    }
    for figure, trifle in trifles.items():
        for name, seen in observed.items():
            log = getattr(seen, figure, None)
            if log and (figure != "abandoned_share" or log.value):
                weights = {model.classes[j].name: by_class[j].visits for j in groups[name]}
                simulated = _over_classes(result, figure, weights) if result else None
                yield _judged(figure, name, log, simulated, trifle, shorter)
    for p, station in model.stations.items():
        if used := observed_utilisation(model, p):
            simulated = result.stations[station.name].utilization if result else None
            yield _judged("utilization", station.name, used, simulated, _TRIFLE)
    yield from _rough_services(model)


def _rough_services(model: Model) -> Iterator[Check]:
    """Where the log cuts services off, nothing else would show that their mean is uncertain."""
    for own in model.classes.values():
        mean = max(own.service.means.values(), key=lambda each: each.count).estimate(1 / model.unit)
        # A log that lacks the unfinished jobs altogether leans harder on the shape.
        most = _ROUGH if own.service.missing_after == math.inf else _ROUGH / 2
        if own.service.is_cut and mean.half_width > most * mean.value:
            yield Check("mean_service_time", own.name, mean, None, "unclear")


def _over_classes(result: "Measurement", figure: str, weights: dict[str, int]) -> Estimate | None:
    """With the log's mix. Classes wait together, so their errors are added as if they were one."""
    parts = [(n, getattr(result.classes[name], figure)) for name, n in weights.items()]
    if not (total := sum(n for n, each in parts if each)):
        return None
    value = sum(n * each.value for n, each in parts if each) / total
    return Estimate(value, sum(n * each.half_width for n, each in parts if each) / total)


def _judged(
    figure: str,
    of: str | None,
    log: Estimate,
    simulated: Estimate | None,
    trifle: float,
    shorter: float = 1.0,
) -> Check:
    """`shorter`: the noise of a simulation as short as the log, over that of this one."""
    if simulated is None:
        return Check(figure, of, log, None, "unchecked")
    gap = abs(simulated.value - log.value)
    if gap <= max(_TOLERANCES[figure] * log.value, trifle):
        return Check(figure, of, log, simulated, "agrees")
    # A short log's batches understate its noise, and say nothing of the error of the fit itself.
    noise = max(log.half_width, shorter * simulated.half_width)
    noise = math.hypot(noise, simulated.half_width) * (_MANY if of else 1)
    # Noise grows with the figure, so one that is many times the other is judged by their ratio.
    low, high = sorted([max(log.value, trifle), simulated.value])
    spread = min(noise / high, 1.0) + log.half_width / max(log.value, trifle)
    is_beyond = gap > noise or high > low * math.exp(1.5 + spread)
    return Check(figure, of, log, simulated, "differs" if is_beyond else "unclear")


def verdicts_by_figure(checks: Sequence[Check]) -> dict[str, Verdict]:
    """That for all jobs, or where a figure has none the worst of its parts."""
    order: list[Verdict] = ["differs", "unclear", "unchecked", "agrees"]
    found: dict[str, Verdict] = {}
    for figure in dict.fromkeys(each.figure for each in checks):
        own = [each for each in checks if each.figure == figure]
        whole = [each for each in own if each.of is None] or own
        found[figure] = min((each.verdict for each in whole), key=order.index)
    return found


def overall_verdict(checks: Sequence[Check], simulated: bool) -> Verdict:
    """The servers were fitted to the work, so utilisation alone cannot show a fit to be right."""
    if any(each.verdict == "differs" for each in checks):
        return "differs"
    if not simulated:
        return "unchecked"
    main = [each.verdict for each in checks if _is_main(each)]
    return "agrees" if set(main) == {"agrees"} else "unclear"


def _is_main(check: Check) -> bool:
    return check.of is None or check.figure == "mean_service_time"


def causes_of(model: Model, checks: Sequence[Check], dropped: float) -> list[Cause]:
    """Those that could explain the gaps as they are. A share of the rows was `dropped`."""
    gaps = [each for each in checks if each.verdict == "differs"]
    too_long = any(
        each.of is None
        and each.figure != "service_level"
        and each.simulated
        and each.simulated.value > each.log.value
        for each in gaps
    )
    causes = [
        each for each in likely_causes(model) if each.grave or not (too_long and each.shortens)
    ]
    unlike = {each.of for each in gaps if each.figure == "utilization"}
    shared = (own.service.means for own in model.classes.values() if len(own.service.means) > 1)
    if any(model.stations[p].name in unlike for pools in shared for p in pools):
        causes.append(Cause(_SPLIT, False))
    if dropped > _MANY_DROPPED:
        causes.insert(0, Cause(_DROPPED.format(dropped), True))
    return causes or [Cause(_UNKNOWN, False)] * bool(gaps)


def shown(check: Check, time_unit: str | None) -> tuple[str, str, str]:
    """The log's figure, the simulation's, and how far the second is from the first."""
    factor, unit = 100.0, "%"
    if check.figure in ("mean_wait", "mean_service_time"):
        factor, unit = handy_unit(check.log.value, time_unit)
    suffix = unit if unit in ("%", "") else f" {unit}"
    log, simulated = (
        f"{Estimate(factor * each.value, factor * each.half_width)}{suffix}" if each else "-"
        for each in (check.log, check.simulated)
    )
    if not (check.simulated and check.log.value):
        return log, simulated, "-"
    return log, simulated, f"{check.simulated.value / check.log.value - 1:+z.0%}"


def conclusion(verdict: Verdict, checks: Sequence[Check], time_unit: str | None) -> str:
    """Of a check that was made, and did not agree."""
    found = [
        each
        for each in checks
        if each.verdict == verdict and (verdict == "differs" or _is_main(each))
    ]
    if not found:
        return "too few waits could be compared to tell whether the spec fits the log"
    gaps = []
    for check in [each for each in found if not each.of] or found[:2]:
        log, simulated, gap = shown(check, time_unit)
        subject = LABELS[check.figure] + (f" of {quoted(check.of)}" if check.of else "")
        against = f"{simulated} against the log's" if check.simulated else "is known only as"
        gaps.append(f"{subject} {against} {log}{f' ({gap})' * (gap != '-')}")
    if verdict == "unclear":
        return f"the log is too short or too noisy to tell whether the spec fits: {'; '.join(gaps)}"
    more = f"; and {len(found) - len(gaps)} more of its figures" * (len(found) > len(gaps))
    return f"the simulated spec differs from the log: {'; '.join(gaps)}{more}"
