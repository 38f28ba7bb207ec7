"""Open what --policy names: a run, or a rule file."""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from qnet.api.rules import PolicyFor, baseline_command, stored_rule
from qnet.api.specs import SpecLike, load_to_run
from qnet.errors import InputError
from qnet.estimate import Estimate
from qnet.learn.ppo.stored_critic import with_control_variate
from qnet.model.network import Network
from qnet.policies.policy import Policy
from qnet.rule_files.lines import Rule
from qnet.rule_files.policy import file_policy
from qnet.rule_files.reader import RuleFile, parse_rule, read_rule
from qnet.rule_files.traps import traps
from qnet.rule_files.words import NO_PROOF, describe_rule, describe_scoring
from qnet.runs.files import DamagedRunError
from qnet.runs.folder import Run, open_run, run_path, stored_warnings
from qnet.runs.stored_policy import doubts_about_spec, read_policy, refuse_other_shape
from qnet.spec.decoding import read_text
from qnet.spec.faults import quoted
from qnet.spec.reader import Spec
from qnet.warning import CodedWarning, Warnings, with_code


@dataclass(frozen=True)
class Saved:
    """It has either a run or a rule file."""

    path: Path
    spec: Spec  # that the policy is to control
    policy: Policy
    run: Run | None = None
    rule_file: RuleFile | None = None

    @property
    def inputs(self) -> tuple[Path, ...]:
        """The files that were read, and that no output may replace."""
        own = self.path.rglob("*.npz") if self.run else [self.path]
        return tuple(path.absolute() for path in (*own, self.spec.path) if path)

    def to_measure(self) -> "Saved":
        """With a run's critic, which shortens a measurement of its learned policy."""
        if self.run is None or self.run.holds_rule or self.run.learned_by == "index":
            return self
        return replace(self, policy=with_control_variate(self.policy, self.run, self.spec.network))


def open_saved(source: str | Path, spec: SpecLike | None = None, finite: bool = False) -> Saved:
    """A spec that is only to run for a `finite` time may be overloaded."""
    if not _is_rule_file(source):
        run = open_run(source)
        system = run.spec if spec is None else load_to_run(spec, finite)
        return Saved(run.path, system, _of_run(run, system.network), run)
    if spec is None:
        read_text(source)  # a wrong path is the likelier fault
        raise InputError(
            f"{source} is no run, and a rule file holds no spec; add --spec SPEC, or name a run"
        )
    system = load_to_run(spec, finite)
    rule_file = read_rule(source, system.network)
    policy = policy_of(rule_file, system.network, str(source))
    return Saved(Path(source), system, policy, rule_file=rule_file)


def saved_policy_for(source: str | Path) -> tuple[PolicyFor, tuple[Path, ...]]:
    """Its policy on any network that it suits, and the files that it is in."""
    if not _is_rule_file(source):
        run = open_run(source)
        return partial(_of_run, run), tuple(run.path.absolute().rglob("*.npz"))
    text, name = read_text(source), str(source)
    return (
        lambda network: policy_of(parse_rule(text, name, network), network, name),
        (Path(source).absolute(),),
    )


def _of_run(run: Run, network: Network) -> Policy:
    return _rule_of(run, network) if run.holds_rule else _learned(run, network)


def _rule_of(run: Run, network: Network) -> Policy:
    refuse_other_shape(run, network)
    try:
        rule = stored_rule(run.record.get("rule"), network)
    except InputError as error:
        raise DamagedRunError(run.path / "run.json", error) from None
    details = rule.details | {
        "description": [
            f"{run.name} holds the rule {rule.name}.",
            *rule.details.get("description", ()),
        ]
    }
    doubts = with_code(stored_warnings(run.result), "search_cut_short", "unsettled")
    warnings = (*rule.warnings, *doubts, *doubts_about_spec(run, network))
    return replace(rule, name=run.name, details=details, warnings=warnings)


def _learned(run: Run, network: Network) -> Policy:
    policy = read_policy(run, network)
    return replace(policy, warnings=policy.warnings + worse_than_rule(run, run.result))


def worse_than_rule(run: Run, result: dict[str, Any]) -> Warnings:
    """The paper's algorithms keep such a policy, and so did earlier releases."""
    match result:
        case {"learner": "ppo" | "index"} if run.spec.network.targets.ranks_by != "cost":
            return ()  # it may cost more, to be in time
        case {
            "average_cost": float(cost),
            "half_width": float(error),
            "best_rule": str(name),
            "best_rule_cost": float(other),
            "best_rule_half_width": float(other_error),
        } if cost - error > other + other_error:
            options = result.get("best_rule_options") or {}
            command = baseline_command(name, options, run.path / "spec.yaml")
            cause = (
                f"the policy of {run.name} costs {Estimate(cost, error)}, which is worse than "
                f"{name} at {Estimate(other, other_error)}"
            )
            return (CodedWarning("worse_than_rule", cause, f"use that rule: {command}"),)
    return ()


def policy_of(rule_file: RuleFile, network: Network, name: str) -> Policy:
    found = traps(network, rule_file.rule, rule_file.scoring)
    doubts = (
        CodedWarning(
            "rests_for_good",
            f"{name}: with {jobs:,} jobs of class {quoted(network.class_names[j])} and no others, "
            "the servers rest, though with fewer they serve; a queue that gets so long may stay "
            "so, which a simulation can miss; check what makes them rest",
        )
        for j, jobs in found.items()
    )
    rule, scoring = rule_file.rule, rule_file.scoring
    scores = describe_scoring(network, rule, scoring).items()
    words = [f"{who}: the highest score, for which {'; '.join(own)}." for who, own in scores]
    admit = scoring.dispatching.admit | _limits(network, rule)
    return replace(
        file_policy(network, rule, scoring, name),
        traps=found,
        dispatching=replace(scoring.dispatching, admit=admit),
        details={"description": [*describe_rule(network, rule), *words, NO_PROOF]},
        warnings=(*rule_file.warnings, *doubts),
    )


def _is_rule_file(source: str | Path) -> bool:
    """A run of the same name comes first."""
    path = Path(source)
    try:
        if run_path(source).is_dir() or path.is_dir():
            return False
        return path.is_file() or path.suffix.lower() in (".yaml", ".yml", ".json")
    except OSError:  # such as a name that is too long
        return True


def _limits(network: Network, rule: Rule) -> dict[int, int]:
    """The queues at which lines refuse, so that an interval allows for refusals that are rare."""
    limits = {}
    for decider, lines in rule.items():
        tests = (test for line in lines for test in line.tests if not test.is_of_time)
        edges = [edge for test in tests for edge in test.bounds(network) if 0 < edge < math.inf]
        if decider.is_junction and edges and any(line.choice is None for line in lines):
            limits[decider.index] = int(min(edges))
    return limits
