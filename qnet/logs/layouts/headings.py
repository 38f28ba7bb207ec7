"""The headings that the columns of each role usually have. The likeliest come first."""

import re
from functools import lru_cache

_STEPS = "activity concept task step operation stage procedure process event node station"
_OCCUPIED = "wheelsin inroom"  # a room is in use before the work in it starts
_USUAL = {
    "case": "case caseconcept trace ticket order workorder job lot part serial encounter visit "
    "stay patientvisit patient incident claim application request call contact interaction issue",
    "activity": "activity concept task step operation type class jobclass customerclass "
    "servicetype skill queue category tickettype issuetype jobtype reason service ward "
    f"department specialty partition handling {_STEPS}",
    "resource": "resource orgresource agent server worker operator employee machine staff "
    "handledby answeredby servedby assignee assignedto performer technician engineer nurse "
    "doctor physician provider clerk teller cashier rep bed chair room orsuite theatre theater "
    "cubicle bay desk counter till lane tool equipment workstation originator user users owner",
    "arrival": "arrival arrived arrive arrives queued enqueued enqueue queueentry queuestart "
    "qstart enabled enable ready entered entry offered received created opened submitted submit "
    "requested released checkin checkedin initiation initiated in",
    "start": f"{_OCCUPIED} answered answer servicestart serstart servicestarted startservice "
    "servicebegin pickup pickedup connected connect talkstart start started begin began begun "
    "admitted admission admit seen from",
    "end": "wheelsout outroom end ended left leave exit serviceend serexit serviceended "
    "endservice complete completed completion finish finished departure departed depart "
    "discharged discharge hangup hungup disconnected disconnect done stop stopped closed "
    "resolved checkout checkedout out to stamp",
    "date": "date day call business",
    "moment": "stamp startinterval intervalending intervalend endinterval "
    "call interval period intervalstart periodstart halfhour slot when start",
    "wait": "wait waiting waited queue queuewait queued inqueue q ring ringing delay "
    "speedofanswer speedanswer toanswer",
    "duration": "talk talking billsec service serv ser agentinteraction conversation handle "
    "handling processing process treatment consultation lengthofstay los elapsed duration length "
    "total",
    "wrap": "wrap wrapup acw aftercallwork aftercontactwork aftercall postcall postprocessing",
    "hold": "hold held onhold customerhold",
    "whole": "duration length",
    "outcome": "abandoned abandon toabandon abandonedafter outcome disposition result status "
    "answered answeredyn",
    "event": "lifecycletransition lifecycle transition eventtype event state status action",
    "offered": "offered offer contactsqueued callsqueued "
    "callsoffered contactsoffered nco volume callvolume contactvolume calls "
    "contacts totalcalls received callsreceived incoming incomingcalls inbound inboundcalls "
    "arrivals",
    "abandoned": "abandoned abandons callsabandoned abandonedcalls contactsabandoned abandon abn "
    "abandonrate abandonmentrate lost",
    "mean duration": "aht cct handle handling talk talkduration acd service duration",
    "agents": "agents staffed agentsstaffed staff agentsloggedin loggedin positionsstaffed",
    "mean wait": "asa queueanswer speedofanswer answerspeed wait waiting",
}
_OWNERS = "customer client entity item individual"  # a case only beside steps: a caller may return
# These count only as a whole heading.
_WEAK = {"in", "out", "from", "to", "q", "ser", "total", "length", "seen", "day", "call", "queue"}
_PLANS = {
    "planned",
    "plan",
    "scheduled",
    "expected",
    "due",
    "target",
    "estimated",
    "booked",
    "shift",
}
_TIME_WORDS = {"time", "timestamp", "date", "datetime", "ts", "dt", "at", "on", "utc", "local"}
_MEAN_WORDS = {"average", "avg", "mean"}
_NAME_WORDS = {"id", "name", "no", "nr", "number", "code", "key", "login"}
_NO_LENGTHS = {"level", "rate", "pct", "percent", "count", "cost", "revenue", "score", "reason"}
_SUBJECTS = {"call", "job", "step", "task", "activity", "event", "work", "operation", "ticket"}
UNITS = {
    **dict.fromkeys(["ms", "millis", "milliseconds"], 0.001),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "billsec"], 1.0),
    **dict.fromkeys(["min", "mins", "minute", "minutes", "mm"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "hh"], 3600.0),
    **dict.fromkeys(["d", "days"], 86_400.0),
}
NAME_ROLES = "case", "activity", "resource"
TIME_ROLES = "arrival", "start", "end"
LENGTH_ROLES = "wait", "duration", "hold", "wrap"
LOOSE = 1000  # added to the rank of a heading that only contains a usual one


def rank(heading: str, role: str) -> int | None:
    """Lower is likelier. None: it is no heading of that role."""
    usual, own = _USUAL[role].split(), key_of(heading, role)
    if own in usual:
        return usual.index(own)
    parts = words(heading)
    if role in ("moment", "date") and not own and parts:  # such as "Time" alone
        return len(usual)
    if role not in (*TIME_ROLES, *LENGTH_ROLES) or {*parts} & (_PLANS | _MEAN_WORDS):
        return None
    if role in LENGTH_ROLES and {*parts} & (_NAME_WORDS | _NO_LENGTHS):
        return None
    runs = {"".join(parts[i : i + n]) for i in range(len(parts)) for n in (1, 2, 3)} - _WEAK
    return min((LOOSE + usual.index(run) for run in runs if run in usual), default=None)


@lru_cache(4096)
def has_role(heading: str) -> bool:
    return any(map(str.isalpha, heading)) and any(
        rank(heading, role) is not None for role in _USUAL
    )


def of_steps(activity: str) -> bool:
    """Whether the heading suggests steps of a case, and not types of call."""
    return key_of(activity, "activity") in _STEPS.split()


def of_owners(heading: str) -> bool:
    return key_of(heading, "case") in _OWNERS.split()


def of_rooms(heading: str) -> bool:
    return key_of(heading, "start") in _OCCUPIED.split()


def of_talk(heading: str) -> bool:
    """Whether a length is of the talking alone."""
    return bool({*words(heading)} & {"talk", "talking", "billsec", "interaction", "acd"})


def of_handling(heading: str) -> bool:
    """Whether a length has the holds and the wrap-up in it."""
    return bool({*words(heading)} & {"handle", "handling", "aht"})


def of_means(heading: str) -> bool:
    return bool({*words(heading)} & {*_MEAN_WORDS, "aht", "cct"})


def key_of(heading: str, role: str) -> str:
    """The heading without its filler words."""
    parts = list(words(heading))
    if role in NAME_ROLES:
        parts = [word for word in parts if word not in _NAME_WORDS]
        parts = parts[:-1] if parts[1:] == ["user"] else parts
        return "".join(parts[1:] if parts[:1] == ["call"] and len(parts) > 1 else parts)
    if "".join(parts) in ("timetimestamp", "timestamp"):
        return "stamp"
    fillers = _TIME_WORDS | UNITS.keys() - {"billsec"} | {"ss"}
    fillers |= _MEAN_WORDS if role.startswith("mean") else set()
    parts = [word for word in parts if word not in fillers]
    is_subject = len(parts) > 1 and parts[0] in {*_SUBJECTS, "total"} and role != "event"
    return "".join(parts[is_subject:])


@lru_cache(4096)
def words(heading: str) -> tuple[str, ...]:
    """Also of a heading that runs them together, as "CallType" and "STARTTIME" do."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]).casefold()
    spaced = re.sub(r"\b(call)(?=[a-z]{2})(?!er|ed)", r"\1 ", spaced)
    spaced = re.sub(r"(?<=[a-z]{3})(timestamp|datetime|time|date|name|id)\b", r" \1", spaced)
    return tuple(re.findall(r"[^\W_]+", spaced))
