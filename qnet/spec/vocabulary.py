"""The field's usual words for things that qnet calls otherwise, or does not model.

By spelling alone, `priority` is nearest to `capacity` and `setup_time` to `mean_service_time`, and
a user who took such a hint would get the figures of another system. So these words come first.
When a key joins the schema, move its words from `UNMODELLED` to `SYNONYMS`.

The patterns are searched for, in order, in a key without letter case and separators.
"""

import re

from qnet.spec.scalars import fold_key

# The pattern, what qnet does not model, and what to do.
UNMODELLED: list[tuple[str, str, str]] = [
    (
        "population|closed|conwip|pallets|thinktime|terminals",
        "closed networks, in which a fixed number of jobs circulates",
        "its jobs arrive from outside, at an arrival_rate, and in the end leave",
    ),
    (
        "setup|changeover|switch(over|ing)|family",
        "set-ups",
        "if every job has one, add it to mean_service_time",
    ),
    (
        "mt[bt][fr]|fail|break(down|s$)|repair|(up|down)time|availability|maintenance|vacation",
        "servers that fail or go away",
        "a lower service_rate gives their lost capacity, but not their extra delay",
    ),
    (
        "distribution|dist$|^s?cv|cv$|varia(nce|tion|bility)|std|sigma|erlang|phases|deterministic",
        "the shape of a time",
        "arrivals are Poisson, and services and patience are exponential",
    ),
    ("batch|bulk|lotsize|groupsize", "batches", "jobs arrive and are served one at a time"),
    (
        "duedate|deadline|tardiness|lateness|servicelevel|^sla?$|target|^asa$|^awt$",
        "due dates or service levels",
        "say how urgent a class is with holding_cost; results give its mean wait",
    ),
    (
        "retr(y|ial|ies)|redial|callback|orbit",
        "retrials",
        "a job that is lost or abandons does not come back",
    ),
    (
        "shift|schedule|calendar|roster|period|season|timeofday|profile|interval$|intervals",
        "rates or staffing that change with time",
        "write a spec for each period that is long enough to settle",
    ),
    (
        "ba(l|ul)k|jockey",
        "balking or jockeying",
        "a job is turned away only when its class is at its capacity",
    ),
    (
        "^block(ing|ed)?$|blockingafter",
        "blocking",
        "a job that comes to a full class is lost, and does not hold its server",
    ),
    ("fork|^join|assembl", "jobs that split or join", "a job is in one class at a time"),
    (
        "travel|transport|transfertime|transit(time|$)",
        "travel times",
        "make the journey a class, at a station with many servers",
    ),
    (
        "(wait|queue|queueing|delay)(ing)?cost|costofwait",
        "a cost of waiting alone",
        '"holding_cost" of a class counts its jobs in service too',
    ),
    (
        "wage|salary|(server|agent|staff|staffing|idle)cost|costper(server|agent)",
        "a cost of servers",
        "add it to the result",
    ),
    (
        "reward|revenue|profit|price",
        "rewards",
        "give what a lost job forgoes as rejection_cost and abandonment_cost",
    ),
    (
        "horizon|^(sim|simulation|run|end|max|total)(time|length|duration)$|discount|^initial",
        "a finite or discounted horizon",
        "its figures are long-run averages, and --precision or --events sets a run's length",
    ),
]

# The pattern, our key, where it goes, and what it counts.
SYNONYMS: list[tuple[str, str, str, str]] = [
    (
        "(abandon|reneg|hangup).*(cost|penalty)",
        "abandonment_cost",
        "class",
        "the cost of each job that leaves unserved",
    ),
    (
        "(reject|block|loss|lost|drop|overflow).*(cost|penalty)",
        "rejection_cost",
        "class",
        "the cost of each job that is lost because the class is full",
    ),
    (
        "patien|reneg|abandon|timeout|^theta$|maxwait",
        "abandonment_rate",
        "class",
        "1 over the mean patience of a waiting job",
    ),
    (
        "arriv|^lam(bda)?$|^iat$|demand|volume|callsper|releaserate|takt",
        "arrival_rate",
        "class",
        "the jobs that come from outside per unit of time: 1 over the mean time between arrivals",
    ),
    (
        "^mu$|^speed$|(service|processing|production)(rate|speed)",
        "service_rate",
        "class",
        "the jobs that one busy server finishes per unit of time",
    ),
    (
        "^aht$|^a?los$|^acw$|lengthofstay|wrapup|duration|^meanservice$|[^y]times?$|^time$",
        "mean_service_time",
        "class",
        "the mean time for which a job holds its server, without its wait",
    ),
    (
        "capacit|buffer|queue(size|length|limit)|waiting(room|places|space)|trunks|^lines$|^k$"
        "|^max(queue|jobs|wip|size|length)|wip(limit|cap)",
        "capacity",
        "class",
        "the most jobs of the class, those in service included: waiting places plus servers",
    ),
    (
        "holding|inventorycost|carryingcost|^weights?$|^costs?$|^h$",
        "holding_cost",
        "class",
        "the cost per job, waiting or in service, per unit of time",
    ),
    (
        "servers|agents|machines|beds|staff|headcount|workers|operators|channels|^count$|^[cnm]$",
        "servers",
        "station",
        "the number of identical servers that share the station's work",
    ),
    (
        "^skills?$|^serves$|eligib|compatib",
        "service_rate",
        "class",
        "a mapping of each station that can serve the class to its rate there",
    ),
    (
        "^rout|^next|^to$|^then$|destination|transition|rework|feedback|^yield$|scrap",
        "routing",
        "spec",
        "{from: {to: probability}}, where a job goes after service; the rest of a row leaves",
    ),
    ("preempt|interrupt", "preemptive", "spec", "whether a service may be interrupted"),
    (
        "^idl|workconserving|nonidling",
        "idling",
        "spec",
        "whether a policy may rest a server that has work",
    ),
    (
        "^(nodes|resources|pools|workstations|workcent(er|re)s)$",
        "stations",
        "spec",
        "the pools of servers, by name",
    ),
    (
        "^(node|resource|pool|server|machine|workstation)$",
        "station",
        "class",
        "the name of the station that serves the class",
    ),
    (
        "^(queues|jobs|customers|products|(job|call|customer)(types|classes))$",
        "classes",
        "spec",
        "the kinds of job, by name, with one for each step of a route",
    ),
    ("^(time)?units?$", "time_unit", "spec", "a label for the one unit of all rates and times"),
]

# Not part of a system at all.
OPTIONS: list[tuple[str, str]] = [
    (
        "^prio|^rank$|discipline|policy|^rule$|scheduling|dispatch|^[fl](cfs|ifo)$",
        "a spec does not say who is served first; remove it, and choose a rule, as in "
        "qnet baseline priority SPEC --order A,B",
    ),
    (
        "seed|warmup|burnin|replications",
        "a spec does not say how to simulate; remove it, and see the options of qnet baseline",
    ),
]

_HOMES = {"spec": "at the top level", "station": "under a station", "class": "under a class"}
_LEVELS = {"stations": "station", "classes": "class"}


def usual_meaning(key: str, path: tuple[str | int, ...]) -> str | None:
    """The cure for an unknown key in the mapping at this path, if it is a word of the field."""
    word, level = fold_key(key), _LEVELS[str(path[0])] if path else "spec"
    if (word, level) == ("capacity", "station"):  # as SimPy calls a resource's servers
        return f"{_pointer('servers', level)} Or {_pointer('capacity', level)}"
    for pattern, cure in OPTIONS:
        if re.search(pattern, word):
            return cure
    for pattern, what, instead in UNMODELLED:
        if re.search(pattern, word):
            return f"qnet does not model {what}; {instead}"
    return _pointer(word, level)


def _pointer(word: str, level: str) -> str | None:
    for pattern, key, home, meaning in SYNONYMS:
        if re.search(pattern, word):
            where = "" if home == level else f", {_HOMES[home]}"
            return f'did you mean "{key}"{where}? It is {meaning}.'
    return None
