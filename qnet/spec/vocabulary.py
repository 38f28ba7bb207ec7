"""The field's usual words for things that qnet calls otherwise, or does not model.

By spelling alone, `priority` is nearest to `capacity` and `setup_time` to `mean_service_time`, and
a user who took such a hint would get the figures of another system. So these words come first.
When a key joins the schema, move its words from `UNMODELLED` to `SYNONYMS`.

The patterns are searched for, in order, in a key without letter case and separators.
"""

import re

from qnet.spec.scalars import fold_key, parse_word, refusal

# The pattern, what qnet does not model, and what to do.
UNMODELLED: list[tuple[str, str, str]] = [
    (
        "population|closed|thinktime|terminals",
        "closed networks, in which a fixed number of jobs circulates",
        "give the first class arrival_rate: unlimited, and a resource with a unit for each job",
    ),
    (
        "^(max(imum)?|critical)?q(ueue|ueueing)?time(limit|constraint)?$|time(link|constraint|window)",
        "limits on the time between two steps",
        "a target_wait measures how many jobs wait for longer",
    ),
    (
        "retr(y|ial|ies)|redial|callback|orbit",
        "retrials",
        "a job that is lost or abandons does not come back",
    ),
    (
        "ba(l|ul)k|jockey",
        "balking or jockeying",
        "a job is turned away only at its class's capacity, or by the policy with may_reject",
    ),
    ("fork|^join|assembl", "jobs that split or join", "a job is in one class at a time"),
    (
        "discount",
        "discounting",
        "its figures are averages over the long run, or over a --horizon",
    ),
]

_SHAPE = "distribution|dist$|^s?cv|cv$|varia(nce|tion|bility)|std|sigma|erlang|phases|deterministic"
_SETUP = "setup|changeover|switch(over|ing)"
_SUCH_AS = "such as deterministic or {type: lognormal, cv: 1.3}"

# The pattern, our key, where it goes, and what it counts.
SYNONYMS: list[tuple[str, str, str, str]] = [
    (
        "conwip|pallets|^cards$|cubicles",
        "resources",
        "spec",
        "units that jobs hold across steps, such as {cards: {units: 12, from: [a]}}",
    ),
    (
        "wage|salary|(server|agent|staff|staffing|idle)cost|costper(server|agent)",
        "server_cost",
        "station",
        "the cost of each server on shift, per unit of time",
    ),
    (
        "(demand|day|daily|volume).*(cv|variation|variability)|busyness",
        "demand_cv",
        "spec",
        "how much demand differs from day to day, as a share of its mean",
    ),
    (
        "(demand|forecast).*(error|uncertain)",
        "demand_error",
        "spec",
        "the 95% half-width of an error that all arrival rates share",
    ),
    (
        "maintenance|vacation|^pms?$",
        "maintenance",
        "station",
        "a list of planned stops, such as [{every: 720, takes: 8}]",
    ),
    (
        "^block(ing|ed)?$|blockingafter|^buffer(size)?$",
        "buffer",
        "station",
        "its waiting places; a finished job that finds none blocks its own server",
    ),
    (
        "travel|transport|transfertime|transit(time|$)|^delay(time)?$",
        "delay",
        "class",
        "a fixed time after the service, with no server",
    ),
    (
        "reward|revenue|profit|price",
        "reward",
        "class",
        "what each completed service takes off the cost",
    ),
    ("^initial|startingwip", "initial_jobs", "class", "the jobs that wait at time 0"),
    (
        "batch(family|group)",
        "batch_family",
        "class",
        "a name that classes share if their jobs may share a batch",
    ),
    (
        f"({_SETUP}).*({_SHAPE}|shape)",
        "setup_distribution",
        "class",
        f"the shape of the set-up time, {_SUCH_AS}",
    ),
    (
        f"({_SETUP})(times|matrix|table)$|sequencedependent",
        "setup_times",
        "station",
        "the mean set-up time by the last family and the next, such as {red: {white: 50}}",
    ),
    (
        "(batch|bulk|group)(arriv|demand)|arriv.*(batch|bulk|group)|(group|party)size",
        "group_size",
        "class",
        "the jobs in each arrival: a number, or a mapping of size to probability",
    ),
    (f"({_SETUP}).*(cost|penalty)", "setup_cost", "class", "the cost of each set-up for the class"),
    (
        "family|families|recipe|setup(group|type|id)",
        "family",
        "class",
        "a name that classes share if they need no set-up between them",
    ),
    (
        _SETUP,
        "mean_setup_time",
        "class",
        "the mean time that a server takes to set up for the class, after a job of another family",
    ),
    (
        f"(repair|downtime).*({_SHAPE}|shape)",
        "repair_distribution",
        "station",
        f"the shape of the repair time, {_SUCH_AS}",
    ),
    (
        "mttr|repair|downtime",
        "mean_time_to_repair",
        "station",
        "the mean time for which a server that has failed is down",
    ),
    (
        "mt[bt]f|fail|break(down|s$)|uptime|availability",
        "mean_time_to_failure",
        "station",
        "the mean time for which each server is up, not counting its repair",
    ),
    (
        "^(min(imum)?|least|smallest)(batch|lot)(size)?$",
        "min_batch",
        "class",
        "the fewest jobs with which a batch can start",
    ),
    (
        "batch|bulk|lotsize",
        "batch_size",
        "class",
        "the most jobs that a server takes at once; the fewest is min_batch",
    ),
    (
        "^(admi(t|ssion)(control)?|(can|allow)?reject(able|ion)?|mayrefuse)$",
        "may_reject",
        "class",
        "whether the policy may refuse a job that comes, at its rejection_cost",
    ),
    (
        "^(send|sendsto|junction|loadbalanc.*|dispatchto|chooses?)$",
        "send_to",
        "class",
        "the classes among which the policy chooses, for each job that comes to this one",
    ),
    (
        f"(arriv|^iat).*({_SHAPE}|process|shape)",
        "arrival_distribution",
        "class",
        f"the shape of the time between arrivals, {_SUCH_AS}",
    ),
    (
        f"(patien|reneg|abandon).*({_SHAPE}|shape)",
        "patience_distribution",
        "class",
        f"the shape of a waiting job's patience, {_SUCH_AS}",
    ),
    (
        f"{_SHAPE}|shape|^sd$",
        "service_distribution",
        "class",
        f"the shape of the service time, {_SUCH_AS}",
    ),
    (
        "(wait|queue|queueing|delay)(ing)?cost|costofwait",
        "waiting_cost",
        "class",
        "the cost per job that is not in service, per unit of time",
    ),
    (
        "tardiness|late(ness)?(cost|penalty)",
        "tardiness_cost",
        "class",
        "the cost for each job and unit of time past its target_lead_time",
    ),
    (
        "^due|deadline|lateness|leadtime(?!ends)|cycletimetarget",
        "target_lead_time",
        "class",
        "the time after its entry at which a job is due",
    ),
    (
        "servicelevel|^sla?$",
        "service_level",
        "class",
        "the share of jobs that must begin service within target_wait",
    ),
    (
        "target|^asa$|^awt$|answer(time|within)|acceptablewait",
        "target_wait",
        "class",
        "the time within which service should begin; the service level is the share that does",
    ),
    (
        "shift|roster|(staff|server|agent)(ing|s)?(schedule|profile|plan)",
        "servers",
        "station",
        'the number of servers, or with a "period" a list of those on shift in its equal parts',
    ),
    (
        "forecast|(arrival|demand|rate)s?(schedule|profile|pattern)",
        "arrival_rate",
        "class",
        'the jobs that come per unit of time, or with a "period" a list for its equal parts',
    ),
    (
        "schedule|calendar|period|season|timeofday|profile|^intervals?(length)?$|^cycle$|daylength",
        "period",
        "spec",
        "the length of a repeating day or week, which lists of arrival_rate and servers divide",
    ),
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
        "the cost of each job that is lost because the class is full, or that is refused",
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
        "^aht$|^a?los$|^acw$|lengthofstay|wrapup|^meanservice$|^(mean|avg|average)?"
        "(service|serv|svc|proc|process|processing|handle|handling|talk|call|work|job|task|step|op"
        "|operation|treatment|consult|consultation|exam|machining|execution)?(times?|duration)$",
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
        "^(nodes|pools|workstations|workcent(er|re)s)$",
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
        "^(products?|parts|pathways)$",
        "products",
        "spec",
        "the kinds of job that follow a route of steps, by name",
    ),
    (
        "^(queues|jobs|customers|(job|call|customer)(types|classes))$",
        "classes",
        "spec",
        "the kinds of job, by name",
    ),
    ("^(time)?units?$", "time_unit", "spec", "the unit of all rates and times that name none"),
]

# Not part of a system at all.
OPTIONS: list[tuple[str, str]] = [
    (
        "^prio|^rank$|discipline|policy|^rule$|scheduling|dispatch|^[fl](cfs|ifo)$",
        "a spec does not say who is served first; remove it, and choose a rule, as in "
        "qnet baseline priority SPEC --order A,B",
    ),
    (
        "seed|warmup|burnin|replications|horizon"
        "|^(sim|simulation|run|end|max|total)(time|length|duration)$",
        "a spec does not say how to simulate; remove it, and see the options of qnet baseline, "
        "such as --horizon",
    ),
]

# Inside a distribution: the pattern, and what to write. The mean is each time's own.
_MEANS = {
    "arrival_distribution": "arrival_rate (1 over the mean time between arrivals)",
    "service_distribution": "mean_service_time",
    "patience_distribution": "abandonment_rate (1 over the mean patience)",
    "setup_distribution": "mean_setup_time",
    "repair_distribution": "station's mean_time_to_repair",
}
_CV = "cv, which is the standard deviation over the mean"
PARAMETERS: list[tuple[str, str]] = [
    (
        "^(mean|average|avg|rate|lam(bda)?|scale|value|time)$|^mean.*time$|[el]rate$",
        "a distribution gives only the shape, so put the mean beside it, in the class's {mean}",
    ),
    ("^(sd|std|stdev|stddev|standarddeviation)$", "write cv, which is sd / mean"),
    ("^(scv|cv2|c2|cs2|ca2)$", "write cv, which is the square root of that"),
    ("^var", f"write {_CV}"),
    (
        "^(mu|sigma|meanlog|sdlog|median)$",
        f"put the time's own mean in the class's {{mean}}, and write {_CV}; for a lognormal time "
        "whose logarithm has mu and sigma, they are exp(mu + sigma^2/2) and sqrt(exp(sigma^2) - 1)",
    ),
    (
        "^(min|max|low|high|lower|upper|a|b|minimum|maximum|range)$",
        "put the mean in the class's {mean}, and write cv; for a uniform time from a to b, they "
        "are (a + b) / 2 and 0.577 (b - a) / (a + b)",
    ),
    (
        "^(k|n|shape|alpha|stages|order)$",
        f"erlang takes phases, and the others {_CV}; a gamma time of shape k has 1 / sqrt(k)",
    ),
    ("^(name|kind|family|dist|distribution)$", 'did you mean "type"?'),
    ("^(data|samples?|observations|times)$", 'did you mean "values"?'),
    ("^(p|probs?|weights)$", 'did you mean "probabilities"?'),
]

# Families by other names, and those that qnet lacks.
FAMILIES: list[tuple[str, str]] = [
    ("^(fixed|const(ant)?|det|d)$", 'did you mean "deterministic"?'),
    ("^(poisson|markov(ian)?|memoryless|exp|expo|expon|m)$", 'did you mean "exponential"?'),
    (
        "^(trunc(ated)?)?normal$|gauss|triang|^pert$|^beta$|pareto|loglogistic|cox|phasetype",
        "qnet has no such shape; use gamma or lognormal with the same cv, or empirical with a "
        "sample of its values",
    ),
]

_HOMES = {"spec": "at the top level", "station": "under a station", "class": "under a class"}
_LEVELS = {"stations": "station", "classes": "class"}


def usual_meaning(key: str, path: tuple[str | int, ...]) -> str | None:
    """The cure for an unknown key in the mapping at this path, if it is a word of the field."""
    if path[:1] == ("products",):
        return _in_a_product(key, path)
    if path[:1] == ("resources",):
        return "a resource has units, from, through and until; servers go under stations"
    if path[2:3] == ("maintenance",):
        return "write a stop as {every: TIME, takes: TIME} or {after_jobs: N, takes: TIME}"
    word, level = fold_key(key), _LEVELS[str(path[0])] if path else "spec"
    if path[2:] and path[2] in _MEANS:
        cure = _first_match(PARAMETERS, word)
        return cure and cure.format(mean=_MEANS[str(path[2])]).replace("class's station", "station")
    if (word, level) == ("capacity", "station"):  # as SimPy calls a resource's servers
        return f"{_pointer('servers', level)} Or {_pointer('capacity', level)}"
    if cure := _first_match(OPTIONS, word):
        return cure
    for pattern, what, instead in UNMODELLED:
        if re.search(pattern, word):
            return f"qnet does not model {what}; {instead}"
    return _pointer(word, level)


def _in_a_product(key: str, path: tuple[str | int, ...]) -> str | None:
    if path[-1] == "rework":
        return "write it as {to: STEP, share: 2%}"
    if len(path) == 2 and re.search("^(rout|steps|operations|sequence|flow|path)", fold_key(key)):
        return 'did you mean "route"? It is the list of its steps.'
    in_step = path[2:3] == ("route",)
    cure = usual_meaning(key, ("classes", path[1], *path[4 if in_step else 2 :]))
    if len(path) == 2 and cure and cure.startswith(f'did you mean "{key}"?'):
        return "give it to a step of the route"
    return cure


def parse_family(text: str, place: str, families: list[str]) -> str:
    """The type of a distribution."""
    if re.search("[0-9]", text):
        cure = f"it must be a shape, {_SUCH_AS}, and the mean has a key of its own"
        raise refusal(text, place, cure)
    if usual := _first_match(FAMILIES, fold_key(text)):
        raise refusal(text, place, usual)
    return parse_word(text, place, families)


def _first_match(cures: list[tuple[str, str]], word: str) -> str | None:
    return next((cure for pattern, cure in cures if re.search(pattern, word)), None)


def _pointer(word: str, level: str) -> str | None:
    for pattern, key, home, meaning in SYNONYMS:
        if re.search(pattern, word):
            where = "" if home == level else f", {_HOMES[home]}"
            return f'did you mean "{key}"{where}? It is {meaning}.'
    return None
