"""A warning is a text for a person, with a code for a program. docs/warnings.md lists them."""

from collections.abc import Iterable
from typing import Any, Literal, Self

Code = Literal[
    # Specs and rule files
    "unused_key",
    "routing_leak",
    "target_as_fraction",
    "drifting_streams",
    "small_capacity",
    "free_refusal",
    "loss_cost_missing",
    "loss_held_by_level",
    "reward_missing",
    "preemption_assumed",
    "preemption_missing",
    "may_be_unstable",
    "may_deadlock",
    "load_is_lower_bound",
    "unused_line",
    "unserved_class",
    "name_as_number",
    "rests_for_good",
    # Options and rules
    "unused_option",
    "blind_rule",
    "approximate_rule",
    "search_cut_short",
    "rule_unmeasured",
    "no_stable_rule",
    "ages_unknown",
    "random_route",
    # Measurements
    "unsettled",
    "out_of_time",
    "short_warm_up",
    "short_run",
    "correlated_batches",
    "rare_episodes",
    "upper_limit_only",
    "jobs_left_over",
    "policy_unmeasured",
    "no_range",
    # Exact answers
    "truncated",
    "tiny_cost",
    "hidden_state",
    "no_figures_per_job",
    "not_the_optimum",
    "no_optimum",
    "targets_ignored",
    # Runs
    "hardly_trained",
    "unsettled_start",
    "diverged",
    "worse_than_rule",
    "tied_with_rule",
    "unfinished_run",
    "other_spec",
    "damaged_critic",
    "earlier_release",
    "rule_not_saved",
    "missing_font",
    # What-ifs and staffing
    "ranking_uncertain",
    "server_cost_assumed",
    "borderline",
    "level_missed",
    "level_imprecise",
    "class_unseen",
    "may_need_none",
    "comments_lost",
    # Logs
    "rows_dropped",
    "rows_mended",
    "column_missing",
    "sheet_assumed",
    "times_assumed",
    "clock_shift",
    "trend",
    "closed_time",
    "interval_report",
    "days_left_out",
    "short_log",
    "few_rows",
    "fit_differs",
    "fit_cause",
    "fit_unchecked",
]


class CodedWarning(str):
    """`cure` may be kept apart from `cause`, so that another command can give its own."""

    code: Code
    cause: str
    cure: str

    def __new__(cls, code: Code, cause: str, cure: str = "") -> Self:
        warning = super().__new__(cls, f"{cause}; {cure}" if cure else cause)
        warning.code, warning.cause, warning.cure = code, cause, cure
        return warning

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, self.cause, self.cure

    def prefixed(self, text: str) -> "CodedWarning":
        return CodedWarning(self.code, text + self.cause, self.cure)


Warnings = tuple[CodedWarning, ...]


class Warned:
    """A result that has warnings."""

    warnings: Warnings

    @property
    def warning_codes(self) -> tuple[Code, ...]:
        return tuple(warning.code for warning in self.warnings)


def with_code(warnings: Iterable[CodedWarning], *codes: Code) -> Warnings:
    return tuple(warning for warning in warnings if warning.code in codes)


def unused_option(option: str, reason: str) -> CodedWarning:
    return CodedWarning("unused_option", f"{option} has no effect {reason}", "drop it")
