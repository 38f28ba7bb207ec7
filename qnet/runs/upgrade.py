"""Runs of formats 1 to 3, brought to the present format as they are read. No file is changed.

An old run that is resumed gets a new record while some of its arrays are still old. So arrays are
upgraded by what they lack, and not by the record's format.
"""

import math
from typing import Any

import numpy as np

from qnet.runs.files import Arrays

FORMAT_VERSION = 4
_RENAMED = {
    "recall": "probability_floor",
    "reluctance": "idling_penalty",
    "skipped": "burn_in",
    "horizon": "trace_length",
    "hold": "anneal_from",
}
_LEARNED = {"cost": "average_cost", "half_width": "half_width"}


def upgraded_record(record: dict[str, Any]) -> dict[str, Any]:
    if record["format"] == FORMAT_VERSION:
        return record
    new = _with_codes(record) | {"format": FORMAT_VERSION}
    new["settings"] = {_RENAMED.get(key, key): value for key, value in record["settings"].items()}
    if record["kind"] == "trained":
        new["learner"] = "ppo"
    if isinstance(known := record.get("known_rule"), list) and len(known) == 2:
        new["known_rule"] = {"name": known[0], "options": known[1]}
    if isinstance(result := record.get("result"), dict):
        new["result"] = result = _with_codes(result)
        if record["kind"] == "trained":
            learned = {f"learned_{key}": result.get(old) for key, old in _LEARNED.items()}
            result |= {"learner": "ppo", "full_search": False, **learned}
        elif result.get("stand_in"):
            result |= {"stand_in_cost": result.get("average_cost"), "average_cost": None}
    return new


def _with_codes(entries: dict[str, Any]) -> dict[str, Any]:
    texts = entries.get("warnings")
    texts = texts if isinstance(texts, list) else []
    return entries | {"warnings": texts, "warning_codes": ["earlier_release"] * len(texts)}


def upgraded_actor(arrays: Arrays) -> Arrays:
    return {"staying": np.zeros(()), "ramps": np.zeros(())} | arrays


def upgraded_checkpoint(arrays: Arrays) -> Arrays:
    lacking = {
        "round": 0,
        "level": 0,
        "misfits": 0,
        "memory": math.inf,
        "setbacks": 0,
        "ramps": 0.0,
    }
    return {key: np.array(value) for key, value in lacking.items()} | arrays
