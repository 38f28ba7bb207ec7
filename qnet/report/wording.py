"""A comparison in words, the same in the terminal and on the page."""

import math
import shlex
from typing import TYPE_CHECKING

from qnet.analysis.network import analysis_of
from qnet.estimate import Estimate
from qnet.settings import as_flags
from qnet.spec.clock_times import duration_text
from qnet.warning import with_code

if TYPE_CHECKING:
    from qnet.api.comparing import Comparison, Standing
    from qnet.measure.measure import Measurement
    from qnet.model.network import Network

LONGEST_OPTIONS = 1000  # characters that are worth showing
_NEGLIGIBLE = 1e-3  # a share of the time


def cost_heading(network: "Network") -> str:
    return f"cost per {network.time_unit}" if network.time_unit else "average cost"


def cost_text(row: "Standing") -> str:
    if row.average_cost is None:
        return row.status
    return str(Estimate(row.average_cost, row.half_width or 0.0))


def saving_text(comparison: "Comparison", row: "Standing") -> str:
    if row.name == comparison.best_rule:
        return "best rule"
    if row.same_as:
        return ""
    return "" if row.saving is None else percent(row.saving, row.saving_half_width or 0.0)


def percent(share: float, half_width: float) -> str:
    share = share or 1e-9 * half_width  # a share of just 0 is no upper limit
    value, _, error = Estimate(100 * share, 100 * half_width).as_difference().partition(" ± ")
    return f"{value if float(value) else value.lstrip('-')} ± {error or 0}%"


def level_headings(comparison: "Comparison") -> list[str]:
    """That of the column of shares in time, if there is one."""
    rows = comparison.policies
    if comparison.spec.network.targets.has_levels:
        return ["margin"]
    is_wait = all(row.worst_share == row.service_level for row in rows)
    return ["service level" if is_wait else "in time"] * any(row.worst_share for row in rows)


def level_text(row: "Standing | Measurement") -> str:
    if margin := row.target_margin:
        return f"{percent(margin.value, margin.half_width)}{', met' * bool(row.targets_met)}"
    level = row.worst_share if row.targets_met is None else None  # or no job came to a level
    return f"{Estimate(100 * level.value, 100 * level.half_width).brief()}%" if level else ""


def ties_text(comparison: "Comparison", row: "Standing") -> str:
    """The ranks of the rows that the data cannot tell from this one. A rule counts once."""
    if row.same_as:
        return f"same as {row.same_as}"
    distinct = [other for other in comparison.policies if not other.same_as]
    ranks = [other.rank or 0 for other in distinct if other.name in row.tied_with]
    span = sorted([row.rank or 0, *ranks])
    within = sum(span[0] <= (other.rank or 0) <= span[-1] for other in distinct)
    if len(ranks) > 3 and within == len(span):
        return f"#{ranks[0]} to #{ranks[-1]}"
    return ", ".join(f"#{rank}" for rank in ranks)


def verdict(comparison: "Comparison") -> list[str]:
    """Which policy to use, and how it stands to the best rule and to the optimum."""
    if with_code(comparison.warnings, "loss_cost_missing") and not comparison.best_rule:
        return [
            "No policy is named as the best, since a lost job has no stated cost: the cheapest may "
            "just lose the most."
        ]
    if with_code(comparison.warnings, "reward_missing") and not comparison.best_rule:
        return [
            "No policy is named as the best, since with no reward the cheapest may just "
            "release the fewest jobs."
        ]
    usable = [row for row in comparison.policies if row.rank and row.kind != "optimal"]
    leader, best_rule = usable[0], comparison.best_rule
    rivals = [row.name for row in usable if row.name in leader.tied_with and not row.same_as]
    if (by := comparison.spec.network.targets.ranks_by) != "cost" and not leader.targets_met:
        return _by_shares(leader, by, rivals)
    besides = "" if comparison.optimal is None else "After the optimum, "
    lowest = f"{besides}{leader.name} has the lowest cost, {cost_text(leader)}"
    if leader.targets_met:
        lowest = f"{leader.name} meets every level at the lowest cost, {cost_text(leader)}"
    elif leader.unseen:
        lowest = f"No cost arose under {leader.name}, so it costs {cost_text(leader)}"
    sentences = [f"{lowest}, but is tied with {listed(rivals)}." if rivals else f"{lowest}."]
    if leader.targets_met and not any(row.targets_met and row.kind == "rule" for row in usable):
        sentences.append("No rule here meets them all.")
    elif leader.kind != "rule" and leader.saving and best_rule not in rivals:
        saving = saving_text(comparison, leader)
        sentences.append(f"It saves {saving} against {_best_of(comparison)}, {best_rule}.")
    if "optimal" in leader.tied_with and comparison.optimal is not None:
        sentences.append("At this precision it cannot be told from the optimum.")
    elif comparison.optimal and leader.average_cost and leader.average_cost > comparison.optimal:
        best = comparison.policies[0]
        size = (
            best.measurement.cost_to_compare.size if best.measurement else abs(comparison.optimal)
        )
        ratio = 1 + (leader.average_cost - comparison.optimal) / size
        half_width = ((leader.half_width or 0.0) + ratio * (best.half_width or 0.0)) / size
        sentences.append(f"It costs {percent(ratio - 1, half_width)} more than the optimum.")
    if "reward" in comparison.spec.network.machine_keys:
        sentences.append("Percentages are of the costs and the rewards added together.")
    return sentences


def _by_shares(leader: "Standing", by: str, rivals: list[str]) -> list[str]:
    tied = f", but is tied with {listed(rivals)}" if rivals else ""
    if by != "levels":
        return [
            f"{leader.name} does best by its worst class, with {level_text(leader)} in time{tied}."
        ]
    return [
        f"No policy here is shown to meet every level. {leader.name} comes nearest, with a margin "
        f"of {level_text(leader)}{tied}.",
        "qnet train looks for one that does. If it finds none, add servers or ease a target.",
    ]


def _best_of(comparison: "Comparison") -> str:
    if "rules" in comparison.settings:
        return "the best of the chosen rules"
    if any(row.kind == "rule" and row.status == "unmeasured" for row in comparison.policies):
        return "the best rule that could be measured"
    return "the best rule"


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def notes(comparison: "Comparison") -> list[str]:
    """What the rows have no room for."""
    lines = []
    for row in comparison.policies:
        if row.same_as:
            continue
        if row.note:
            lines.append(f"{row.name} is {row.status}: {row.note}")
        elif row.description:
            lines.append(
                f"{row.name}{', as tuned' * (row.kind == 'rule')}: {' '.join(row.description)}"
            )
        elif row.options:
            lines.append(f"{row.name} was tuned to {as_flags(row.options)}")
        if row.run and row.stand_in:
            made = "was trained on" if row.run.record["kind"] == "trained" else "is optimal for"
            lines.append(
                f"{row.name} {made} a Markov approximation, with {row.stand_in}. "
                "Its figures here are for the true system."
            )
        if copies := [other.name for other in comparison.policies if other.same_as == row.name]:
            verb = "is" if len(copies) == 1 else "are"
            order = {"fbfs": ", the listed order", "lbfs": ", the listed order reversed"}
            same = f"the same as {row.name}{order.get(row.name, '')}"
            lines.append(f"On this network {listed(copies)} {verb} {same}.")
        if (share := row.fallback_share) and share.value >= _NEGLIGIBLE:
            percent = Estimate(100 * share.value, 100 * share.half_width)
            lines.append(f"{row.name} hands over to its fallback rule {percent}% of the time.")
    return lines


def legend(comparison: "Comparison") -> list[str]:
    exact = comparison.settings.get("method") == "exact"
    lines = ["± is the estimated numerical error." if exact else "± is a 95% confidence interval."]
    if comparison.optimal is not None and not exact:
        lines = ["± is a 95% confidence interval; for the optimum, its estimated error."]
    if any(row.unseen for row in comparison.policies):
        lines.append("< is the upper limit of a cost that never arose in the simulation.")
    lines.append("Rows are tied if their difference may be 0.")
    if any(row.saving is not None for row in comparison.policies):
        lines[-1] += f" Savings are against {_best_of(comparison)}."
    elif comparison.best_rule:
        lines.append("No saving is given, since the best rule's cost cannot be told from 0.")
    return lines + _level_legend(comparison) + _scope(comparison)


def _level_legend(comparison: "Comparison") -> list[str]:
    if not level_headings(comparison):
        return []
    network, targets = comparison.spec.network, comparison.spec.network.targets
    if targets.has_levels:
        return [
            "The margin is the least of the shares in time, less their levels. Policies that meet "
            "every level come first, by cost, and the rest follow by margin."
        ]
    ranks = "Ranks go by cost." if targets.priced else "With no cost in the spec, ranks go by it."
    waits = targets.waits[targets.waits < math.inf]
    if len(waits) != 1 or min(targets.lead_times) < math.inf:
        noun = "share in time" if min(targets.lead_times) < math.inf else "service level"
        return [f"The {noun} is that of the worst-served class. {ranks}"]
    return [
        f"The service level is for a wait of {duration_text(waits[0], network.time_unit)}. {ranks}"
    ]


def _scope(comparison: "Comparison") -> list[str]:
    network = comparison.spec.network
    if horizon := horizon_of(comparison):
        return [
            f"Figures are over a time of {duration_text(horizon, network.time_unit)}, "
            f"from {start_of(network)}.",
            "Rules are tuned for that time. The long run's optimum is left out.",
        ]
    if not network.targets.in_counts:
        return ["The optimum is not shown: it knows nothing of targets."]
    if network.timed_keys or analysis_of(network).clock_keys:
        return ["The optimum is not shown: it needs exponential times, and no period."]
    if comparison.optimal is None:
        return ["The optimum is not shown, since it is not quick to compute."]
    return []


def start_of(network: "Network") -> str:
    return "the initial jobs" if network.initial_jobs.any() else "an empty start"


def horizon_of(comparison: "Comparison") -> float | None:
    measured = (row.measurement for row in comparison.policies if row.measurement)
    return next((result.details.get("horizon") for result in measured), None)


def command(comparison: "Comparison") -> str:
    """The command that repeats the comparison."""
    words = ["qnet", "compare", comparison.spec.origin]
    for row in comparison.policies:
        words += ["--policy", row.run.name] if row.run else []
        words += ["--policy", row.policy.name] if row.policy and row.rule_file else []
    line = f"{shlex.join(words)} {as_flags(comparison.settings | {'seed': comparison.seed})}"
    functions = [row.name for row in comparison.policies if row.kind == "function"]
    return f"{line}\n# and, from Python: {listed(functions)}" if functions else line
