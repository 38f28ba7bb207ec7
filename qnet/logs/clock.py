"""A log's times are seconds on the local clock, since a Monday's midnight.

Plain numbers of no known unit stay as they are.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

HOUR, DAY = 3600, 86_400
MONDAY = datetime(1970, 1, 5)


@dataclass(frozen=True)
class Clock:
    in_seconds: bool  # or else in the log's own unit
    dated: bool
    tick: float  # to which the times were rounded; 0 if they were not
    is_utc: bool = False  # the log says so, and no local zone is known

    def date(self, time: float) -> str:
        return f"{MONDAY + timedelta(seconds=time):%Y-%m-%d}"
