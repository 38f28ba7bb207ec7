"""Default training with each feature of the spec, and on the worked examples.

Small systems are judged exactly, against the optimum. Large ones are measured on a fresh seed,
beside the best rule.
"""

import yaml
from ledger import OPTIMUM_HEADINGS, RULE_HEADINGS, Ledger, markdown, spec


def read(name):
    return yaml.safe_load(spec(name).read_text(encoding="utf-8"))


def criss_cross(stations=None, each=None, **top):
    """The balanced medium regime, with these keys at the top and in its three classes."""
    system = read("crisscross_BM") | top | ({"stations": stations} if stations else {})
    for settings, more in zip(system["classes"].values(), each or [{}] * 3, strict=True):
        settings |= more
    return system


POOLS = {"s1": {"servers": 3}, "s2": {"servers": 2}}
BUSIER = [{"arrival_rate": 1.4}, {"holding_cost": 2}, {"arrival_rate": 1.9}]
ROOM = [{"capacity": room, "rejection_cost": fee} for room, fee in ((6, 4), (3, 30), (5, 12))]
PATIENCE = [
    {"abandonment_rate": rate, "abandonment_cost": fee}
    for rate, fee in ((0.3, 8), (0.1, 9), (0.5, 2))
]
EVERYTHING = [a | b | c for a, b, c in zip(BUSIER, ROOM, PATIENCE, strict=True)]
EVERYTHING[0]["arrival_rate"] = 2.1  # more than the second station can take
SHARED = {"c3": {"arrival_rate": 1.9, "service_rate": {"s1": 2, "s2": 0.7}} | ROOM[2] | PATIENCE[2]}
ALL = criss_cross(POOLS, EVERYTHING, preemptive=False, idling=True)
SMALL = {
    "pools": criss_cross(POOLS, BUSIER),
    "no-preemption": criss_cross(preemptive=False),
    "capacity": criss_cross(each=ROOM),
    "abandonment": criss_cross(each=PATIENCE),
    "idling-quadratic": read("crisscross_BM_quadratic") | {"idling": True},
    "all-features": ALL | {"classes": ALL["classes"] | SHARED},
    "flexible": {  # the PR rule is unstable here
        "stations": ["s1", "s2"],
        "classes": {
            "c1": {"arrival_rate": 0.8, "service_rate": {"s1": 1, "s2": 0.1}},
            "c2": {"arrival_rate": 0.8, "service_rate": {"s1": 0.1, "s2": 1}},
        },
    },
}
EXAMPLES = ("call_centre", "fab_line", "hospital_wards", "costly_stock")

ledger = Ledger(__doc__, "features")
small = [ledger.against_the_optimum(name, system) for name, system in SMALL.items()]
large = [ledger.against_the_rules(name, spec(name)) for name in EXAMPLES]
print(markdown(OPTIMUM_HEADINGS, [row for row, _ in filter(None, small)]))
print(markdown(RULE_HEADINGS, filter(None, large)))
