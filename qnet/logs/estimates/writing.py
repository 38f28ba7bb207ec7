"""A fitted model as the text of a spec: rounded, with each figure's sample and each assumption."""

import json
import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.logs.clock import DAY
from qnet.logs.estimates.arrivals import Stream
from qnet.logs.estimates.figure import Figure
from qnet.logs.estimates.fitted import Fitted, JobClass, Station
from qnet.logs.estimates.pattern import Pattern
from qnet.logs.estimates.shapes import FittedShape
from qnet.logs.visits import RARE
from qnet.spec.faults import listed, quoted

_LOSS_COST = 5  # so that losing a job costs more than serving it
_WIDTH, _LIST_WIDTH = 100, 150  # characters; a day of hours reads best on one line
_SHORT_LIST = 12
_Z, _WIDE = 1.96, 0.5
_WEEKDAYS = "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"
_BASES = {
    "pinned": "the number who were busy, the {:,} times that a job waited",
    "average": "assumed: the average at work, less any breaks; a job waited {:,} times",
    "peak": "assumed: the most seen at work; waits in the log: {:,}",
    "named": "assumed: all that the log names, since hardly any job waited",
    "reported": "assumed: the mean of those whom the report counts, at all its queues",
    "assumed": "assumed: the report does not show them; put your own",
}


def spec_text(model: Fitted, rows: int, preemptive: bool, target_wait: float | None) -> str:
    lines = [*_heading(model, rows, preemptive), "stations:"]
    for station in model.stations.values():
        lines += _station(model, station)
    lines.append("classes:")
    for j in model.classes:
        lines += _class(model, j)
        if target_wait is not None:
            target = f"{target_wait:.12g}" + " s" * model.clock.in_seconds
            lines.append(_entry("target_wait", target, "as you said"))
    if routes := [line for each in model.classes.values() for line in _routes(model, each)]:
        lines += ["routing:", *routes]
    return "\n".join(lines) + "\n"


def _heading(model: Fitted, rows: int, preemptive: bool) -> Iterator[str]:
    clock, window = model.clock, model.window
    yield f"# Fitted by qnet fit to a log of {rows:,} rows. ± gives a 95% interval."
    yield "# A log has no costs: each job is assumed to cost 1 per unit of time. Before you train,"
    yield "# give each class its holding_cost, and your own abandonment_cost if jobs give up."
    if model.time_unit:
        yield f"time_unit: {model.time_unit}"
    if model.days and clock.in_seconds and window.day == DAY:
        start = "Monday" if model.days == 7 else "midnight"
        yield _entry("period", f"{model.days} d", f"from {start}", 0)
    elif model.days:
        yield f"period: {window.day:.12g}{' s' * clock.in_seconds}"
    if model.demand_cv:
        remark = "how much demand differs from one day to another, beyond chance"
        yield _entry("demand_cv", _number(model.demand_cv, 2), remark, 0)
    if _shares_error(model):
        remark = "of the arrival rates, all together"
        yield _entry("demand_error", _percent(_Z * model.arrivals.error), remark, 0)
    remark = "as you said" if preemptive else "assumed: a job keeps its server to the end"
    yield _entry("preemptive", str(preemptive).lower(), remark, 0)


def _shares_error(model: Fitted) -> bool:
    """A list has no place for the error of its level, and a busy day is busy for every class."""
    streams = model.arrivals.streams.values()
    return bool(model.demand_cv) or any(stream.pattern.size > 1 for stream in streams)


def _station(model: Fitted, station: Station) -> Iterator[str]:
    members, roster = [quoted(name)[1:-1] for name in station.members], station.roster
    who = listed(members, 6) if members else "assumed: the log names no servers"
    yield _entry(_name(station.name), "", who, 2)
    if station.merged:
        yield "    # assumed alike: their skills or speeds differ, but they keep no regular hours"
    remark = _BASES[roster.basis].format(roster.evidence)
    yield from _list(model, "servers", roster.pattern, [str(n) for n in roster.servers], remark)


def _class(model: Fitted, j: int) -> Iterator[str]:
    job_class, stream = model.classes[j], model.arrivals.streams.get(j)
    rare = ", too few for sound figures" * (job_class.visits < RARE)
    yield _entry(_name(job_class.name), "", _so_many(job_class.visits, "visit") + rare, 2)
    if stream:
        yield from _arrivals(model, stream)
    yield from _service(model, j)
    if patience := job_class.patience:
        mean, scale = patience.mean, 1 / model.unit
        remark = patience.assumed or (
            f"patience {mean.estimate(scale)}; {mean.count:,} gave up, "
            f"{patience.censored:,} waited and were served"
        )
        error = f" ± {_percent(_Z * mean.error / mean.value)}" * bool(mean.estimate().half_width)
        yield _entry("abandonment_rate", f"1/{_rounded(mean, scale)}{error}", remark)
        yield from _shape("patience_distribution", patience.shape)
        longest = max(each.value for each in job_class.service.means.values())
        cost = _number(_LOSS_COST * scale * (mean.value + longest), 2)
        remark = f"assumed: {_LOSS_COST} times that of a job's patience and service; put your own"
        yield _entry("abandonment_cost", cost, remark)


def _service(model: Fitted, j: int) -> Iterator[str]:
    service, scale, moved = model.classes[j].service, 1 / model.unit, model.slowed(j)
    if len(service.means) == 1:
        ((p, mean),) = service.means.items()
        remark = service.remark or f"from {_so_many(mean.count, 'service')}"
        remark += f", {service.censored:,} of them cut off by the log's end" * bool(
            service.censored
        )
        yield _entry("station", _name(model.stations[p].name))
        yield _entry("mean_service_time", _rounded(mean, scale) + _error(mean, scale), remark)
    else:
        yield _entry("mean_service_time", "", service.remark)
        for p, mean in service.means.items():
            remark = f"from {_so_many(mean.count, 'service')}"
            if p in moved:
                remark = f"{mean.estimate(scale)} {remark}; assumed, so that jobs choose their "
                remark += "pool as in the log"
            value = _number(scale * moved.get(p, mean.value), max(mean.digits, 3))  # order counts
            yield _entry(_name(model.stations[p].name), value + _error(mean, scale), remark, 6)
    yield from _shape("service_distribution", service.shape)


def _arrivals(model: Fitted, stream: Stream) -> Iterator[str]:
    remark = f"from {_so_many(stream.rate.count, 'arrival')}"
    remark += f"; the latest, after a change of {stream.trend.change:+.0%}" * bool(
        stream.trend.change
    )
    if stream.pattern.size == 1:
        error = "" if _shares_error(model) else _error(stream.rate, model.unit)
        yield _entry("arrival_rate", _rounded(stream.rate, model.unit) + error, remark)
    else:
        rates = _rates(stream.rates * model.unit, stream.rate.count)
        remark = f"mean {stream.rate.estimate(model.unit)} {remark}"
        remark += "; assumed to follow all arrivals" * stream.borrowed
        yield from _list(model, "arrival_rate", stream.pattern, rates, remark)
    yield from _shape("arrival_distribution", stream.shape)


def _rates(rates: Floats, arrivals: int) -> list[str]:
    """To two or three digits, and to no finer places than the larger ones have."""
    digits = 2 + int(arrivals > 1000 * np.count_nonzero(rates))
    places = digits - 1 - int(np.floor(np.log10(np.median(rates[rates > 0]))))
    return [_number(round(rate, places), digits) for rate in rates]


def _shape(key: str, fitted: FittedShape) -> Iterator[str]:
    shape = fitted.shape
    if shape.kind not in ("exponential", "deterministic"):
        cv = _number(shape.cv, 3 if 1 < shape.cv < 2 else 2)
        yield _entry(key, f"{{type: {shape.kind}, cv: {cv}}}", fitted.remark)
    elif shape.kind == "deterministic" or fitted.remark:
        yield _entry(key, shape.kind, fitted.remark)


def _routes(model: Fitted, job_class: JobClass) -> Iterator[str]:
    if onward := [k for k in model.classes if job_class.routes[k]]:
        shares = _shares(job_class.routes)
        pairs = [f"{_name(model.classes[k].name)}: {_number(shares[k], 9)}" for k in onward]
        name, remark = _name(job_class.name), f"of {_so_many(job_class.routes.sum(), 'service')}"
        if len(line := _entry(name, f"{{{', '.join(pairs)}}}", remark, 2)) <= _WIDTH:
            yield line
        else:
            yield _entry(name, "", remark, 2)
            yield from (f"    {pair}" for pair in pairs)


def _shares(counts: Ints) -> Floats:
    """They still sum to 1, and none that was seen is lost."""
    total = int(counts.sum())
    whole = 100 if total < 1000 else 1000 if total < 100_000 else 10_000
    while whole * counts[counts > 0].min() < min(5, counts[counts > 0].min()) * total:
        whole *= 10
    parts, left = np.divmod(counts * whole, total)
    parts[np.argsort(-left, kind="stable")[: whole - parts.sum()]] += 1
    return parts / whole


def _list(
    model: Fitted, key: str, pattern: Pattern, entries: Sequence[str], remark: str
) -> Iterator[str]:
    """Each day has its own lines. A daily list is repeated to fill a week."""
    if len(entries) == 1:
        yield _entry(key, entries[0], remark)
        return
    entries = list(entries) * (model.days // pattern.days)
    if len(entries) <= _SHORT_LIST:
        yield _entry(key, f"[{', '.join(entries)}]", remark)
        return
    yield _entry(key, "[", remark)
    row = next(n for n in (48, 24, 12, 8, 6, 4, 3, 2, 1) if _fits(entries, pattern.parts, n))
    for i in range(0, len(entries), row):
        close = "]" if i + row == len(entries) else ","
        yield f"      {', '.join(entries[i : i + row])}{close}  # {_when(model, pattern, i)}"


def _fits(entries: Sequence[str], parts: int, row: int) -> bool:
    widths = (len(", ".join(entries[i : i + row])) for i in range(0, len(entries), row))
    return parts % row == 0 and max(widths) <= _LIST_WIDTH


def _when(model: Fitted, pattern: Pattern, i: int) -> str:
    day, part = divmod(i, pattern.parts)
    if not (model.clock.in_seconds and model.window.day == DAY):
        return f"from {model.window.day / model.unit * part / pattern.parts:g}"
    hours, minutes = divmod(1440 * part // pattern.parts, 60)
    return f"{_WEEKDAYS[day]} " * (model.days == 7) + f"{hours:02}:{minutes:02}"


def _entry(key: str, value: str, remark: str = "", indent: int = 4) -> str:
    """A remark that would make the line too long goes above it."""
    margin = " " * indent
    line = f"{margin}{key}: {value}".rstrip()
    if len(line) + len(remark) + 4 <= _WIDTH or value.startswith("{") and indent == 2:
        return f"{line}  # {remark}" if remark else line
    above = textwrap.wrap(remark, _WIDTH - indent - 2)
    return "".join(f"{margin}# {text}\n" for text in above) + line


def _name(name: str) -> str:
    is_plain = re.fullmatch(r"[^\W\d][\w .&/-]*", name)
    is_word = name.casefold() in ("y", "n", "yes", "no", "on", "off", "true", "false", "null")
    return name if is_plain and not is_word else json.dumps(name, ensure_ascii=False)


def _error(figure: Figure, scale: float) -> str:
    """A spec takes none that is above the value itself."""
    half_width = figure.estimate(scale).half_width
    if half_width > _WIDE * scale * figure.value:
        return f" ± {_percent(_Z * figure.error / figure.value)}"
    return f" ± {_number(half_width, 2)}" if half_width else ""


def _percent(share: float) -> str:
    return f"{_number(100 * min(share, 1.0), 2)}%"


def _so_many(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * int(count != 1)}"


def _rounded(figure: Figure, scale: float) -> str:
    scaled = Figure(figure.value * scale, figure.error * scale, figure.count)
    return _number(scaled.value, min(scaled.digits + 1, 4))  # lest rounding add to the error


def _number(value: float, digits: int) -> str:
    return np.format_float_positional(float(f"{value:.{digits}g}"), trim="-")
