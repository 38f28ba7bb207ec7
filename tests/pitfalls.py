"""Small systems on which a careless default gives a wrong answer."""

import yaml


def saved(folder, spec, name="spec.yaml"):
    (folder / name).write_text(yaml.safe_dump(spec, sort_keys=False), encoding="utf-8")
    return name


def two_teams(arrival_rate):
    """Together they can do 25.3 jobs in a unit of time."""
    door = {"send_to": ["x", "y"], "may_reject": True, "rejection_cost": 10}
    return {
        "preemptive": False,
        "stations": {"big": {"servers": 20}, "small": {"servers": 8}},
        "classes": {
            "door": {"arrival_rate": arrival_rate, **door},
            "x": {"station": "big", "mean_service_time": 1},
            "y": {"station": "small", "mean_service_time": 1.5},
        },
    }


def help_desk(**keys):
    """Callers hang up, and `keys` may say what that costs."""
    calls = {"billing": (0.25, 4, 1 / 8), "sales": (0.2, 6, 1 / 3)}
    names = "arrival_rate", "mean_service_time", "abandonment_rate"
    return {
        "preemptive": False,
        "idling": True,
        "stations": {"desk": {"servers": 3}},
        "classes": {
            name: {"station": "desk", **dict(zip(names, rates, strict=True)), **keys}
            for name, rates in calls.items()
        },
    }


def surgery(**keys):
    urgent = {"arrival_rate": "1/h", "mean_service_time": 20, "holding_cost": 10, "target_wait": 5}
    return {
        "time_unit": "minute",
        "stations": {"doctors": {"servers": 2}},
        "classes": {
            "urgent": {"station": "doctors", **urgent},
            "routine": {"station": "doctors", "arrival_rate": "2.5/h", "mean_service_time": 30},
        },
        **keys,
    }


def queue(servers=1, station=None, **job):
    return {
        "preemptive": False,
        "stations": {"desk": {"servers": servers, **(station or {})}},
        "classes": {"job": {"station": "desk", "mean_service_time": 1, **job}},
    }
