"""The sizes of the groups in which a spec's jobs arrive."""

import math
from typing import Any

from qnet.errors import InputError
from qnet.model.network import GroupSizes
from qnet.spec.distributions import sum_to_one
from qnet.spec.document import Document, KeyPath
from qnet.spec.limits import MAX_GROUP
from qnet.spec.scalars import parse_integer
from qnet.spec.schedules import Entries


def group_sizes(document: Document, places: Entries) -> dict[int, GroupSizes]:
    """By place, where jobs do not come singly."""
    found = {}
    for place, (name, entry) in enumerate(places.items()):
        given, path = entry.get("group_size"), ("classes", name, "group_size")
        if given is not None and document.sound(*path):
            own = _chances(document, path, given) if isinstance(given, dict) else {given: 1.0}
            if max(own, default=1) > 1:
                found[place] = tuple(sorted(own.items()))
    return found


def _chances(document: Document, path: KeyPath, given: dict[str, Any]) -> dict[int, float]:
    chances, allowed = dict[int, float](), f"a whole number from 1 to {MAX_GROUP}"
    for text, chance in given.items():
        place = f"a size in {document.subject(path)}"
        try:
            if not 1 <= (size := int(parse_integer(text, place, allowed))) <= MAX_GROUP:
                raise InputError(f"{place} is {size}; it must be {allowed}")
            if size in chances:
                raise InputError(f"{document.subject(path)} has the size {size} twice; keep one")
            chances[size] = chance
        except InputError as error:
            document.refuse((*path, text), str(error))
    sum_to_one(document, path, given.values(), f"the probabilities in {document.subject(path)}")
    total = math.fsum(given.values())
    return {size: chance / total for size, chance in chances.items() if chance}
