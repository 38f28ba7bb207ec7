"""Which column of a log plays which role, from the names that such columns usually have."""

import re
from collections.abc import Mapping, Sequence

from qnet.errors import InputError, suggest
from qnet.spec.faults import listed, quoted

NAME_ROLES = "case", "activity", "resource"
TIME_ROLES = "arrival", "start", "end"

# The likeliest come first. A heading is looked up without its filler words.
_STEPS = "activity concept task step operation stage procedure process event node station"
_OWNERS = "customer client entity item individual"  # a case only beside steps: a caller may return
_USUAL = {
    "case": "case caseconcept trace ticket order workorder job lot part serial encounter visit "
    "patient incident claim application request call contact interaction",
    "activity": "activity concept task step operation type class jobclass customerclass "
    f"servicetype skill queue category tickettype jobtype reason service {_STEPS}",
    "resource": "resource orgresource agent server worker operator employee machine staff "
    "handledby answeredby servedby assignee assignedto performer technician engineer nurse doctor "
    "clerk teller cashier rep user",
    "arrival": "arrival arrived arrive arrives queued enqueued enqueue queueentry queuestart "
    "enabled enable ready entered entry offered received created opened submitted requested "
    "released checkin in",
    "start": "answered answer servicestart servicestarted startservice servicebegin pickup "
    "pickedup connected connect talkstart start started begin began begun from",
    "end": "end ended left leave exit serviceend serviceended endservice complete completed "
    "completion finish finished departure departed depart hangup hungup disconnected disconnect "
    "done stop stopped closed resolved out to stamp",
}
_TIME_WORDS = {"time", "timestamp", "date", "datetime", "ts", "dt", "at", "on", "utc", "local"}
_UNIT_WORDS = {"s", "sec", "seconds", "min", "minutes", "h", "hours", "days", "ms"}
_NAME_WORDS = {"id", "name", "no", "nr", "number", "code", "key"}
_SUBJECTS = {"call", "job", "step", "task", "activity", "event", "work", "operation", "ticket"}
_NEEDED = {"start": "when service began", "end": "when the job left"}


def recognised(headings: Sequence[str], chosen: Mapping[str, str]) -> dict[str, int]:
    """The column of each role that has one. `chosen` are the user's, and "none" leaves one out."""
    found = {}
    for role, heading in chosen.items():
        exact = [i for i, each in enumerate(headings) if each.strip() == heading.strip()]
        alike = [i for i, each in enumerate(headings) if _words(each) == _words(heading) != []]
        if exact or alike:
            found[role] = (exact or alike)[0]
    for role in (*TIME_ROLES, *NAME_ROLES):
        if role not in chosen and (best := _best(headings, role, found)) is not None:
            found[role] = best
    has_steps = "activity" in found and of_steps(headings[found["activity"]])
    owners = [i for i, each in enumerate(headings) if _key(each, "case") in _OWNERS.split()]
    if has_steps and owners and "case" not in (*found, *chosen) and owners[0] not in found.values():
        found["case"] = owners[0]
    # Beside "answered", a call's "start" is its arrival.
    is_free = "start" in found and "arrival" not in found and "arrival" not in chosen
    if is_free and (other := _best(headings, "start", found)) is not None:
        keys = [_key(headings[i], "start") for i in (found["start"], other)]
        if keys[1] in ("start", "started") and keys[0] not in ("start", "started"):
            found["arrival"] = other
    return {role: found[role] for role in _USUAL if role in found}


def of_steps(activity: str) -> bool:
    """Whether the heading suggests steps of a case, and not types of call."""
    return _key(activity, "activity") in _STEPS.split()


def columns_of(headings: Sequence[str], chosen: Mapping[str, str], place: str) -> dict[str, int]:
    """As `recognised`, or a refusal with every column that is missing or in doubt."""
    found, faults = recognised(headings, chosen), []
    names = [heading.strip() for heading in headings if heading.strip()]
    shown = listed([quoted(name) for name in names], 12)
    for role, heading in chosen.items():
        if role not in found and (heading.casefold() != "none" or role in _NEEDED):
            cure = suggest(heading, [quoted(name)[1:-1] for name in names])
            faults.append(f"--{role} is {quoted(heading)}, but there is no such column; {cure}")
    for role in _NEEDED:
        if role not in found and role not in chosen:
            faults.append(f"no column says {_NEEDED[role]}; name it with --{role}, from {shown}")
    for role, i in found.items():
        if names.count(headings[i].strip()) > 1:
            faults.append(f"two columns are called {quoted(headings[i])}; remove or rename one")
        if (first := next(each for each in found if found[each] == i)) != role:
            faults.append(f"--{first} and --{role} both name {quoted(headings[i])}; change one")
    if faults:
        raise InputError("\n".join(f"{place}: {fault}" for fault in faults))
    return found


def _best(headings: Sequence[str], role: str, taken: Mapping[str, int]) -> int | None:
    usual = _USUAL[role].split()
    keys = {i: _key(each, role) for i, each in enumerate(headings) if i not in taken.values()}
    ranked = [(usual.index(key), i) for i, key in keys.items() if key in usual]
    return min(ranked)[1] if ranked else None


def _key(heading: str, role: str) -> str:
    words = _words(heading)
    if role in NAME_ROLES:
        words = [word for word in words if word not in _NAME_WORDS]
        return "".join(words[1:] if words[:1] == ["call"] and len(words) > 1 else words)
    if "".join(words) in ("timetimestamp", "timestamp"):  # XES's name for the end
        return "stamp"
    words = [word for word in words if word not in _TIME_WORDS | _UNIT_WORDS]
    return "".join(words[1:] if len(words) > 1 and words[0] in _SUBJECTS else words)


def _words(heading: str) -> list[str]:
    """Also of a heading that runs them together, as "CallType" and "STARTTIME" do."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]).casefold()
    spaced = re.sub(r"\b(call)(?=[a-z]{2})(?!er|ed)", r"\1 ", spaced)
    spaced = re.sub(r"(?<=[a-z]{3})(timestamp|datetime|time|date|name|id)\b", r" \1", spaced)
    return re.findall(r"[^\W_]+", spaced)
