"""Every rule that a user can name. The commands, the search and the report all read this list.

Builders are named and not imported, so that `--help` stays quick. That of a simple rule takes the
network. That of a rule with options takes a search and the options given, and tunes the rest.
"""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from qnet.model.network import Network
    from qnet.policies.policy import Policy


class Entry(NamedTuple):
    builder: str
    meaning: str  # what a server takes
    options: tuple[str, ...] = ()
    # Where the search for the best rule tries it: a property of the analysis, "always" or "never".
    tried: str = "always"
    promise: int = 0  # a budget too small for all the rules is spent on the highest first


_SIMPLE, _AGES, _TUNED = "qnet.policies.rules:", "qnet.policies.ages:", "qnet.tune."
RULES = {
    "fcfs": Entry(_SIMPLE + "fcfs", "the job that has waited longest in its class"),
    "lbfs": Entry(_SIMPLE + "lbfs", "the class listed last", promise=1),
    "fbfs": Entry(_SIMPLE + "fbfs", "the class listed first"),
    "pr": Entry(_SIMPLE + "pr", "a class at random, in proportion to its jobs"),
    "cmu": Entry(_SIMPLE + "cmu", "the highest holding cost times service rate", promise=2),
    "maxweight": Entry(
        _SIMPLE + "maxweight", "the highest holding cost times service rate times jobs"
    ),
    "maxpressure": Entry(
        _SIMPLE + "maxpressure",
        "as maxweight, less the queues that a job would join next",
        promise=7,
    ),
    "cmu-theta": Entry(
        _SIMPLE + "cmu_theta",
        "the highest cost of waiting times service rate, over the rate of abandonment",
        promise=3,
    ),
    "specialist": Entry(
        _SIMPLE + "specialist", "the class at which the station is nearest in speed to the fastest"
    ),
    "planned": Entry(
        _SIMPLE + "planned",
        "the class of which the most even split of the work gives it the largest share",
    ),
    "exhaustive": Entry(
        _SIMPLE + "exhaustive",
        "its own family while that has work, and then as cmu",
        tried="suits_exhaustive",
        promise=8,
    ),
    "oldest": Entry(
        _AGES + "oldest", "the job that entered the network first", tried="has_routes_to_order"
    ),
    "srpt": Entry(_AGES + "srpt", "the job with the least work left", tried="has_routes_to_order"),
    "edd": Entry(_AGES + "edd", "the job that is due first", tried="has_targets", promise=3),
    "odd": Entry(
        _AGES + "odd", "the job whose step is due first", tried="has_due_dates", promise=3
    ),
    "critical-ratio": Entry(
        _AGES + "critical_ratio",
        "the job with the least time until due, over its work left",
        tried="has_due_dates",
        promise=3,
    ),
    "accumulating": Entry(
        _TUNED + "ages:with_rates",
        "the job with the longest wait, over its target or times its class's rate",
        ("rates",),
        tried="has_target_waits",
        promise=3,
    ),
    "fsmct": Entry(
        _TUNED + "ages:tune_fsmct",
        "the job that is furthest behind a steady flow",
        ("remaining",),
        tried="has_routes_to_order",
        promise=3,
    ),
    "priority": Entry(
        _TUNED + "priority:tune_priority",
        "a fixed order for each station, tuned by simulation",
        ("order",),
        promise=4,
    ),
    "threshold": Entry(
        _TUNED + "threshold:tune_threshold",
        "one order of priority up to a level of one class, and another above it",
        ("watch", "level", "below", "above"),
        promise=5,
    ),
    "kanban": Entry(
        _TUNED + "kanban:tune_kanban",
        "a fixed order, but no class that feeds another which is at its limit",
        ("order", "limits"),
        tried="may_rest",
        promise=6,
    ),
    "target-pursuing": Entry(
        _TUNED + "pursuit:tune_pursuit",
        "the class that moves the queues fastest toward tuned targets",
        ("weights", "targets"),
        tried="never",
    ),
    "fluid": Entry(
        _TUNED + "fluid:fluid_policy",
        "the class on which a fluid model would work hardest",
        ("programs",),
        tried="never",
    ),
    "robust-fluid": Entry(
        _TUNED + "fluid:robust_fluid_policy",
        "as fluid, with capacity kept spare for slow services",
        ("budget", "deviation", "programs"),
        tried="never",
    ),
}


def builder_of(name: str) -> Callable[..., "Policy"]:
    builder: Callable[..., Any] = resolve_name(RULES[name].builder)
    return builder


def usual_names(network: "Network", tuned: bool = False) -> list[str]:
    """Of the simple rules, or of the tuned ones, that are worth trying here."""
    from qnet.analysis.network import analysis_of

    analysis, fixed = analysis_of(network), {"always": True, "never": False}
    return [
        name
        for name, entry in RULES.items()
        if bool(entry.options) == tuned
        and (fixed[entry.tried] if entry.tried in fixed else getattr(analysis, entry.tried))
    ]


def simple_rules(network: "Network") -> list["Policy"]:
    return [builder_of(name)(network) for name in usual_names(network)]
