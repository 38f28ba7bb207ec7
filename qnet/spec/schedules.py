"""A spec's arrival rates and servers, which with a period may be lists."""

from fractions import Fraction
from statistics import fmean
from typing import Any

from qnet.model.network import UNLIMITED
from qnet.model.period import Period
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import listed
from qnet.spec.limits import MAX_INTERVALS, MIN_CV, MIN_PERIOD_ARRIVALS
from qnet.spec.units import seconds_in

_DAY = 86_400  # seconds

Entries = dict[str, dict[str, Any]]  # the keys of each class or station, by its name
Lists = tuple[tuple[Any, ...], ...]  # one for each class or station; a constant has one entry


def arrival_lists(classes: Entries) -> Lists:
    """A source that is never empty has a rate of 1, until a better guess is made."""
    rates = (entry.get("arrival_rate", 0.0) for entry in classes.values())
    return tuple(_as_list(1.0 if rate == "unlimited" else rate) for rate in rates)


def server_lists(stations: Entries) -> Lists:
    return tuple(_as_list(entry.get("servers", 1)) for entry in stations.values())


def period_of(document: Document, classes: Entries, stations: Entries) -> Period | None:
    """None if the spec has no period, or if it or a list is at fault."""
    paths = _list_paths("classes", classes, "arrival_rate")
    paths += _list_paths("stations", stations, "servers")
    rates, servers = arrival_lists(classes), server_lists(stations)
    for name, shifts in zip(stations, servers, strict=True):
        if set(shifts) == {0}:
            path: KeyPath = "stations", name, "servers"
            cure = "put a server on shift in some part of the period, or remove the station"
            document.refuse(path, f"{document.subject(path)} are all 0; {cure}")
    if "period" not in document.data:
        if document.data.get("demand_cv"):
            cause = "demand_cv is drawn for each day, but the spec has no period"
            document.refuse(("demand_cv",), f'{cause}; add one, such as "period: 24 h"')
        for path in paths:
            cure = 'write one number, or add "period", the length of time that the list divides'
            complaint = f"{document.subject(path)} is a list, but the spec has no period"
            document.refuse(path, f"{complaint}; {cure}")
    if document.data.get("period") is None or any(None in each for each in (*rates, *servers)):
        return None
    length, cv = document.data["period"], document.data.get("demand_cv") or 0.0
    days = Fraction(length * (seconds_in(document.time_unit) or 0) / _DAY).limit_denominator(10**6)
    period = Period(length, rates, servers, demand_cv=cv, day=1 / max(days * bool(cv), Fraction(1)))
    if cv and not cv >= MIN_CV:
        document.refuse(("demand_cv",), f"demand_cv is {cv:g}; it must be 0, or at least {MIN_CV}")
    if cv and days > MAX_INTERVALS:
        cause = f"with demand_cv the period has {float(days):,.0f} days, past the limit"
        document.refuse(("period",), f"{cause} of {MAX_INTERVALS:,}; shorten it")
    _check_intervals(document, period)
    _check_length(document, period)
    return period


def _as_list(given: Any) -> tuple[Any, ...]:
    if isinstance(given, list):
        return tuple(given)
    return (UNLIMITED if given == "unlimited" else given,)


def _list_paths(kind: str, entries: Entries, key: str) -> list[KeyPath]:
    return [(kind, name, key) for name in entries if isinstance(entries[name].get(key), list)]


def _check_intervals(document: Document, period: Period) -> None:
    sizes = sorted({len(each) for each in (*period.arrival_rates, *period.servers)})
    # Equal fractions give equal floats, and these are far quicker.
    if (count := len({i / size for size in sizes for i in range(size)})) > MAX_INTERVALS:
        lengths = listed([str(size) for size in sizes if size > 1])
        document.refuse(
            ("period",),
            f"lists of {lengths} entries cut the period into {count:,} intervals, past the limit "
            f"of {MAX_INTERVALS:,}; use lengths that divide the longest",
        )


def _check_length(document: Document, period: Period) -> None:
    arrivals = period.length * sum(map(fmean, period.arrival_rates))
    if 0 < arrivals < MIN_PERIOD_ARRIVALS:
        document.refuse(
            ("period",),
            f"period is {period.length:.6g}, in which only {arrivals:.2g} jobs arrive on average, "
            f"below the limit of {MIN_PERIOD_ARRIVALS}; check that it and the arrival rates are in "
            "one unit of time",
        )
