"""What a user may say about a log."""

from dataclasses import dataclass
from typing import Literal, get_args

from qnet.settings import check_settings, setting

Order = Literal["day-first", "month-first", "year-first"]
Column = str | int | None  # a heading, a number from 1, or "none"

ROLES = {
    "case": "The column that ties a job's steps together.",
    "activity": "That of the activity, or the type of call.",
    "resource": "That of the server or agent.",
    "arrival": "That of the time when the job joined the queue, or an interval began.",
    "start": "That of the time when its service began.",
    "end": "That of the time when it left, served or not, or of an event.",
    "date": "That of the date, if the times have none.",
    "wait": "That of the length of its wait.",
    "duration": "That of the length of its service, or of the mean in an interval.",
    "hold": "That of the time on hold, if the service's length is without it.",
    "wrap": "That of the wrap-up work after it: its length, or the time when it ended.",
    "event": "With a row for each event: that of its kind, such as start or complete.",
    "offered": "With a row for each interval: that of the number of calls that came.",
    "abandoned": "That which says that a job gave up, or when; or their number in an interval.",
}


@dataclass(frozen=True)
class FitOptions:
    case: Column = None
    activity: Column = None
    resource: Column = None
    arrival: Column = None
    start: Column = None
    end: Column = None
    date: Column = None
    wait: Column = None
    duration: Column = None
    hold: Column = None
    wrap: Column = None
    event: Column = None
    offered: Column = None
    abandoned: Column = None
    sheet: str | int | None = None
    dates: Order | None = setting(None, choices=get_args(Order))
    date_format: str | None = None
    zone: str | None = None
    unit: str | None = None
    origin: str | None = None
    period: str | float | None = None
    target_wait: str | float | None = None
    preemptive: bool = setting(False)
    check: bool = setting(True)
    seed: int = setting(0, least=0)
    workers: int | None = setting(None, least=1, most=1024)

    def __post_init__(self) -> None:
        check_settings(self)
        for name in "date_format", "zone", "unit", "origin":  # such as a ZoneInfo, or a date
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(value))

    @property
    def chosen(self) -> dict[str, str]:
        return {role: str(given) for role in ROLES if (given := getattr(self, role)) is not None}
