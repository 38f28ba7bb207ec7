"""Time zones. Patterns follow the local clock, and lengths of time do not."""

import math
import re
from datetime import UTC, timedelta, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from qnet.arrays import Floats
from qnet.errors import InputError, suggest
from qnet.logs.clock import DAY, HOUR, MONDAY
from qnet.spec.faults import quoted

_LEAD = r" ?(?:(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?|(?P<name>[A-Z]{1,5}))"
_REMARK = r"(?: ?[\[(].*[\])]| [A-Z]{3,5})?"
ZONE = re.compile(
    rf"(?::\d\d|T\d{{4,6}})(?:[.,]\d+)?(?: ?[AP]M)?(?P<zone>(?! ?[AP]M$)(?!M$){_LEAD}{_REMARK})$"
)
_NAMED = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2}
_NAMED |= {"EEST": 3, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4}
_NAMED |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_STEP = 900  # seconds: clocks change on a quarter of an hour


def lead_of(text: str) -> float:
    """Seconds ahead of UTC. NaN for a name that is not known, and infinite for what is no zone."""
    if (zone := re.fullmatch(_LEAD + _REMARK, text)) is None:
        return math.inf
    if zone["name"]:
        return HOUR * _NAMED.get(zone["name"], math.nan)
    return (HOUR * int(zone["hours"]) + 60 * int(zone["minutes"] or 0)) * int(f"{zone['sign']}1")


def zones_of(option: str) -> tuple[tzinfo, tzinfo]:
    """That of times which state none, and the local one."""
    known = {name.casefold(): name for name in available_timezones()}
    zones = []
    for name in (name.strip() for name in option.split(",", 1)):
        if name.casefold() not in known:
            cure = suggest(name, ["Europe/Berlin", "America/New_York", *sorted(known.values())])
            raise InputError(f"--zone is {quoted(name)}, but there is no such zone; {cure}")
        zones.append(ZoneInfo(known[name.casefold()]))
    return zones[0], zones[-1]


def leads_in(zone: tzinfo, times: Floats, are_local: bool) -> Floats:
    """At times on that zone's clock, or else in UTC."""

    def lead(step: float) -> float:
        time = MONDAY + timedelta(seconds=_STEP * step)
        time = time.replace(tzinfo=zone) if are_local else time.replace(tzinfo=UTC).astimezone(zone)
        return (time.utcoffset() or timedelta()).total_seconds()

    codes, steps = pd.factorize(np.floor(times.ravel().clip(-1e9, 1e10) / _STEP))
    return np.array([*map(lead, steps), np.nan])[codes].reshape(times.shape)


def on_local_clock(instants: Floats, leads: Floats) -> Floats:
    """Both are [times, visits]. Summer time moves the clock between visits, and never within one.

    Leads that change more often than that are of different places, and the commonest is kept.
    """
    known = ~np.isnan(instants)
    first = known.argmax(axis=0), np.arange(instants.shape[1])
    times, own = instants[first], leads[first]
    codes, kinds = pd.factorize(own[known.any(axis=0)])
    if len(kinds) < 2:
        return instants + kinds.sum()
    by_time = np.argsort(times)[: len(codes)]
    changes = np.count_nonzero(np.diff(own[by_time]))
    is_one_place = changes <= 2 * np.ptp(times[by_time]) / (365 * DAY) + 2
    return instants + (own if is_one_place else kinds[np.bincount(codes).argmax()])
