"""What the terminal and the page both say of an explanation."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from qnet.estimate import Estimate
from qnet.measure.pairs import Sampled
from qnet.measure.targets import ranking_margin
from qnet.report.wording import LONGEST_OPTIONS, cost_heading, level_text, percent
from qnet.settings import as_flags

if TYPE_CHECKING:
    from qnet.api.explaining import Explanation
    from qnet.explaining.reading import WordedList
    from qnet.measure.measure import Measurement

STEPS = "The shorter rules come from imitation alone, and are measured more roughly."


def about_shares(lists: Iterable["WordedList"]) -> list[str]:
    has_lines = any(each.kind != "score" for each in lists)
    return ["Beside each line is its share of the decisions there, from a simulation."] * has_lines


def share_text(share: float | None) -> str:
    if not share:
        return "not seen"
    return "< 1%" if share < 0.005 else "> 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def lines_text(count: int) -> str:
    return f"{count} line{'s' * (count != 1)}"


def cost_table(result: "Explanation") -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """The headings and the rows. Where shares in time rank, they have a column."""
    network = result.spec.network
    more = {"levels": ("margin",), "worst share": ("in time",)}.get(network.targets.ranks_by, ())
    named = [
        (f"this rule, of {lines_text(result.lines)}", result.measurement),
        (f"the policy of {result.policy}", result.policy_measurement),
        (f"the best standard rule, {result.best_rule}", result.best_rule_measurement),
    ]
    rows = [
        (name, str(Estimate(own.average_cost, own.half_width)), *(level_text(own) for _ in more))
        for name, own in named
        if own
    ]
    return ("", cost_heading(network), *more), rows


def step_rows(result: "Explanation") -> list[tuple[str, str, str]]:
    """The lines, the cost, and the saving on the row before. None if there is only one step."""
    rows = []
    before: Estimate | None = None
    for step in result.steps if len(result.steps) > 1 else ():
        cost = (
            None
            if step.average_cost is None
            else Estimate(step.average_cost, step.half_width or 0.0)
        )
        saving = _saving(cost, before) if cost and before else None
        rows.append((str(step.lines), str(cost or step.status), percent(*saving) if saving else ""))
        before = cost
    return rows


def verdict(result: "Explanation") -> list[str]:
    if not result.settled:
        return ["The rule's cost has not settled, so nothing can be said of its saving."]
    sentences = []
    if result.targets_met is not None:
        sentences.append(
            f"The rule {'meets' if result.targets_met else 'is not shown to meet'} every level."
        )
    if rival := result.best_rule_measurement:
        name = f"the best standard rule, {result.best_rule}"
        sentences.append(_by_shares(result, rival, name) or _against_the_rival(result))
    if (policy := result.policy_measurement) and (said := _by_shares(result, policy, "the policy")):
        sentences.append(said)
    elif policy:
        saving = _pair(result.saving_on_policy)
        if saving is None or abs(saving[0]) <= saving[1]:
            sentences.append("At this precision the rule cannot be told from the policy.")
        else:
            change = f"{percent(abs(saving[0]), saving[1])} {'less' if saving[0] > 0 else 'more'}"
            sentences.append(f"The rule costs {change} than the policy.")
    return sentences


def _by_shares(result: "Explanation", other: "Measurement", name: str) -> str | None:
    """None where the two are ranked by their costs."""
    by = result.spec.network.targets.ranks_by
    own, theirs = ranking_margin(by, result.measurement), ranking_margin(by, other)
    if not (own and theirs):
        does = f"{name[0].upper()}{name[1:]}{',' * (',' in name)} does"
        return f"{does}." if own else f"{does} not." if theirs else None
    if abs(own.value - theirs.value) <= own.half_width + theirs.half_width:
        return f"By its shares in time, the rule cannot be told from {name}."
    how = "better" if own.value > theirs.value else "worse"
    return f"By its shares in time, the rule does {how} than {name}."


def _against_the_rival(result: "Explanation") -> str:
    name, saving = (
        f"the best standard rule, {result.best_rule}",
        _pair(result.saving),
    )
    if saving and saving[0] > saving[1] and not result.full_search:
        return f"The rule beats {result.best_rule}, but a longer search may find a better one."
    if saving and saving[0] > saving[1]:
        return f"The rule saves {percent(*saving)} against {name}."
    was_sought = len(result.steps) > 1 or result.policy_cost is not None
    start = "No short rule was found that beats" if was_sought else "This rule does not beat"
    if saving and saving[0] < -saving[1]:
        return f"{start} {name}: it costs {percent(-saving[0], saving[1])} more than that."
    return f"{start} {name}: at this precision they are tied."


def rival_options(result: "Explanation") -> list[str]:
    flags = as_flags(result.best_rule_options)
    flags = flags if len(flags) <= LONGEST_OPTIONS else "too many to show; --json has them"
    return [f"The options of {result.best_rule}: {flags}"] if flags else []


def _pair(saving: Estimate | None) -> tuple[float, float] | None:
    return (saving.value, saving.half_width) if saving else None


def _saving(cost: Estimate, other: Estimate) -> tuple[float, float] | None:
    own, before = (Sampled.unpaired(each.value, each.half_width) for each in (cost, other))
    return _pair(own.saving_on(before))
