"""The rules against which a saving is stated, and the best of them."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qnet.api.evaluation import Evaluation, assess
from qnet.api.rules import rule_policy, take_rule_options, tuned_rule
from qnet.errors import InputError, NotConvergedError, UnstableError
from qnet.measure.measure import Measurement
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.dispatch import Terms
from qnet.policies.policy import Policy
from qnet.policies.rules import simple_names
from qnet.policies.terms import ROUTES, with_terms
from qnet.progress import Progress, prefixed
from qnet.runs.folder import Run
from qnet.spec.reader import Spec
from qnet.tune.coinciding import behaviour
from qnet.tune.describing import describe_terms
from qnet.tune.search import FINAL, Search
from qnet.tune.terms import has_terms, tune_terms

LEAST_MINUTES = 0.025  # for measuring a policy, however late its turn comes
_GAP_PRECISION, _LOOSEST = 0.1, 0.05  # of a rule's gap to the policy, and of its cost
_DOUBT = re.compile("within its budget the search|the best rule may be")  # that it is the best

# A budget too small for all the rules is spent on these first.
_LIKELIEST = (
    "exhaustive",
    "maxpressure",
    "kanban",
    "threshold",
    "priority",
    "cmu-theta",
    "cmu",
    "lbfs",
)


def default_rules(search: Search) -> dict[str, Policy]:
    """By the names of their rows.

    Where a spec calls for terms, the best simple rule comes again under each route and on its best
    terms. The rules that are tuned are on those too.
    """
    network = search.network
    rules = {name: tuned_rule(name, search, {}) for name in simple_names(network)}
    if has_terms(network):
        best = tune_terms(search, list(rules.values()))
        search.terms = best.terms
        others: dict[str, Terms] = {
            route: Terms(route) for route in ROUTES[1:] if network.junctions
        }
        others |= {"tuned": best.terms} if best.terms.admit or best.terms.least_batch else {}
        for label, terms in others.items():
            details = {"description": describe_terms(network, terms)}
            rules[f"{best.name}, {label}"] = with_terms(
                network, replace(best, details=details), terms
            )
    tuned = ["priority", "threshold", *["kanban"] * network.idling]
    return rules | {name: tuned_rule(name, search, {}) for name in tuned}


def best_rule(
    spec: Spec,
    how: Evaluation,
    workers: Workers,
    progress: Progress,
    tentative: bool = False,
    known: Policy | None = None,
    effort: float = 1.0,
    beside: float | None = None,
) -> tuple[Measurement | None, tuple[str, ...]]:
    """Its measurement, on a sample that played no part in choosing it, and any warnings.

    `how.minutes`, if set, covers both the search and the measurement. A rule that is `known` to be
    good joins the last race. `effort` is a share of the usual budget. A rule that is far from the
    cost that it is to stand `beside` is measured less precisely.
    """
    started, network = time.monotonic(), spec.network
    search = Search(network, how.seed, workers, progress, how.minutes, effort)
    rules = list(default_rules(search).values())
    ranked = search.rank(FINAL, _finalists(network, rules, known), lambda policy: policy)
    if beside is not None and (cost := search.winning_costs.get(FINAL)):
        enough = min(_GAP_PRECISION * abs(1 - beside / cost), _LOOSEST)
        how = replace(how, precision=max(how.precision, enough))
    deadline = (started if how.minutes else time.monotonic()) + how.seconds
    unmeasured: dict[str, NotConvergedError] = {}
    result = None
    for policy in ranked:
        left = max((deadline - time.monotonic()) / 60, LEAST_MINUTES)
        own = how if how.length and not how.minutes else replace(how, minutes=left)
        try:
            result = assess(spec, policy, own, workers, prefixed(policy.name, progress), tentative)
        except UnstableError:
            continue
        except NotConvergedError as error:
            unmeasured[policy.name] = error
        if result or time.monotonic() > deadline:
            break
    warnings = (
        search.shortfall("qnet compare searches for longer") if effort < 1 else search.shortfall()
    )
    if unmeasured:
        names, reason = ", ".join(unmeasured), next(iter(unmeasured.values()))
        warnings += (f"the best rule may be one that could not be measured ({names}): {reason}",)
    elif result is None:
        warnings += ("every rule is unstable on this network",)
    return result, warnings


def recorded_best_rule(run: Run, spec: Spec, workers: Workers) -> Policy | None:
    """The one that training found, if its search was for this spec and had no time limit."""
    if spec.text != run.spec.text or run.record["settings"].get("minutes"):
        return None
    if (policy := chosen_rule(recorded_choice(run), spec, workers)) is None:
        return None
    texts = map(str, run.record["result"].get("warnings") or ())
    doubts = (text.split("; ")[0] for text in texts if _DOUBT.match(text))
    return replace(policy, warnings=(*policy.warnings, *doubts))


def recorded_choice(run: Run) -> list[Any] | None:
    """The name and the options of the best rule that its training found."""
    result = run.record.get("result")
    return (
        [result.get("best_rule"), result.get("best_rule_options")]
        if isinstance(result, dict)
        else None
    )


def chosen_rule(choice: Any, spec: Spec, workers: Workers) -> Policy | None:
    """None if the record is not of a rule that suits this spec."""
    match choice:
        case [str(name), dict(options)]:
            with suppress(InputError, UnstableError):
                return rule_policy(name, spec.network, take_rule_options(dict(options)), 0, workers)
    return None


def _finalists(
    network: Network, rules: Sequence[Policy], known: Policy | None = None
) -> list[Policy]:
    """Rules that coincide race once, under the first of their names."""
    rules = [*rules, known] if known else rules
    first = {behaviour(network, rule): rule for rule in reversed(rules)}
    named = {rule.name: rule for rule in rules if rule is not known}
    queue = [*filter(None, [known]), *(named[name] for name in _LIKELIEST if name in named), *rules]
    return list(dict.fromkeys(first[behaviour(network, rule)] for rule in queue))
