"""From a rule's name and options, or a scoring function, to its policy."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from qnet.errors import InputError
from qnet.model.network import Network
from qnet.parallel.workers import Workers
from qnet.policies.custom import ScoringFunction, custom_policy
from qnet.policies.dispatching import DISPATCHING, read_dispatching, with_dispatching
from qnet.policies.policy import Policy
from qnet.policies.registry import RULES, builder_of
from qnet.progress import Progress, silent
from qnet.settings import as_flags, check_settings, option_name, setting
from qnet.spec.scalars import parse_word
from qnet.tune.baselines import tuned_rule
from qnet.tune.search import Search

Rule = str | ScoringFunction
PolicyFor = Callable[[Network], Policy]


@dataclass(frozen=True)
class _RuleOptions:
    order: Sequence[str] | None = None
    limits: Mapping[str, int] | None = None
    watch: str | None = None
    level: int | None = setting(None, least=0, most=10**9)
    below: Sequence[str] | None = None
    above: Sequence[str] | None = None
    weights: Sequence[float] | None = None
    targets: Sequence[float] | None = None
    budget: float | Sequence[float] | None = None
    deviation: float | None = setting(None, least=0, most=100)
    programs: int | None = setting(None, least=10, most=10**6)
    rates: Mapping[str, float] | None = None
    remaining: Sequence[float] | None = None
    first: Sequence[str] | None = None
    route: str | None = None
    admit: Mapping[str, int] | None = None
    least_batch: Mapping[str, int] | None = None
    keep_setup: bool | None = setting(None)


def take_rule_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove from `options` those that belong to some rule, and return the ones that are set."""
    own = {item.name: options.pop(item.name, None) for item in fields(_RuleOptions)}
    check_settings(checked := _RuleOptions(**own))
    return {key: value for key, value in vars(checked).items() if value is not None}


def rule_policy(
    rule: Rule,
    network: Network,
    options: dict[str, Any],
    seed: int,
    workers: Workers,
    progress: Progress = silent,
    minutes: float | None = None,
    horizon: float | None = None,
) -> Policy:
    """The rule with these options, and with any that it can tune and that were left out."""
    name = (
        "a scoring function" if callable(rule) else parse_word(str(rule), "the rule", tuple(RULES))
    )
    taken = RULES[name].options if name in RULES else ()
    dispatching = read_dispatching(network, options)
    options = {key: value for key, value in options.items() if key not in DISPATCHING}
    if foreign := [key for key in options if key not in taken]:
        own = ", ".join(map(option_name, taken)) or "no options of its own"
        raise InputError(f"{option_name(foreign[0])} does not apply to {name}, which takes {own}")
    if callable(rule):
        return with_dispatching(network, custom_policy(rule, network), dispatching)
    if not taken:
        return with_dispatching(network, builder_of(name)(network), dispatching)
    search = Search(network, seed, workers, progress, minutes, horizon=horizon)
    search.dispatching = dispatching
    policy = tuned_rule(name, search, options)
    return replace(policy, warnings=policy.warnings + search.shortfall())


def held_rule(rule: Rule, options: dict[str, Any], tuned: Policy, workers: Workers) -> PolicyFor:
    """On any network, with the options that it has in `tuned`."""

    def policy_for(network: Network) -> Policy:
        policy = rule_policy(rule, network, options | tuned.options, 0, workers)
        return replace(policy, warnings=tuple(dict.fromkeys(policy.warnings + tuned.warnings)))

    return policy_for


def refuse_both(rule: Rule | None, options: dict[str, Any], policy: object) -> None:
    if policy is not None and (rule is not None or options):
        other = "--rule" if rule is not None else option_name(next(iter(options)))
        raise InputError(f"--policy and {other} both say how to schedule; drop one")


def stored_rule(choice: Any, network: Network) -> Policy:
    """From its name and all its options, as a run records them. Raises InputError if unfit."""
    match choice:
        case {"name": str(name), "options": dict(options)}:
            return rule_policy(name, network, take_rule_options(dict(options)), 0, Workers(1))
    raise InputError("a rule needs a name and its options")


def baseline_command(name: str, options: dict[str, Any], spec: str | Path) -> str:
    """The whole command that measures a rule."""
    return f"{shlex.join(['qnet', 'baseline', name, str(spec)])} {as_flags(options)}".strip()
