"""Open what --policy names: a run, or a rule file."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

from qnet.api.specs import SpecLike, load
from qnet.errors import InputError
from qnet.learn.stored_critic import with_control_variate
from qnet.model.network import Network
from qnet.policies.decision_list import rule_policy
from qnet.policies.dispatch import Terms
from qnet.policies.policy import Policy
from qnet.policies.traps import traps
from qnet.rule_files.lines import Rule
from qnet.rule_files.reader import RuleFile, read_rule
from qnet.rule_files.words import NO_PROOF, describe_rule
from qnet.runs.folder import Run, open_run, run_path
from qnet.runs.stored_policy import read_policy
from qnet.spec.decoding import read_text
from qnet.spec.faults import quoted
from qnet.spec.reader import Spec


@dataclass(frozen=True)
class Saved:
    """It has either a run or a rule file."""

    path: Path
    spec: Spec  # that the policy is to control
    policy: Policy
    run: Run | None = None
    rule_file: RuleFile | None = None

    def to_measure(self) -> "Saved":
        """With a run's critic, which shortens a measurement."""
        if self.run is None:
            return self
        return replace(self, policy=with_control_variate(self.policy, self.run, self.spec.network))


def open_saved(source: str | Path, spec: SpecLike | None = None) -> Saved:
    if not _is_rule_file(source):
        run = open_run(source)
        system = run.spec if spec is None else load(spec)
        return Saved(run.path, system, read_policy(run, system.network), run)
    if spec is None:
        read_text(source)  # a wrong path is the likelier fault
        raise InputError(
            f"{source} is no run, and a rule file holds no spec; add --spec SPEC, or name a run"
        )
    system = load(spec)
    rule_file = read_rule(source, system.network)
    policy = policy_of(rule_file, system.network, str(source))
    return Saved(Path(source), system, policy, rule_file=rule_file)


def policy_of(rule_file: RuleFile, network: Network, name: str) -> Policy:
    found = traps(network, rule_file.rule)
    doubts = (
        f"{name}: with {jobs:,} jobs of class {quoted(network.class_names[j])} and no others, the "
        "servers rest, though with fewer they serve; a queue that gets so long may stay so, "
        "which a simulation can miss; check the lines that rest"
        for j, jobs in found.items()
    )
    return replace(
        rule_policy(network, rule_file.rule, name),
        traps=found,
        terms=Terms(admit=_limits(network, rule_file.rule)),
        details={"description": [*describe_rule(network, rule_file.rule), NO_PROOF]},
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
