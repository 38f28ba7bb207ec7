"""The exact optimum of a small system."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from qnet.api.evaluation import Evaluation
from qnet.api.specs import SpecLike, load
from qnet.exact import solve as solver
from qnet.exact.budget import return_memory
from qnet.exact.truncation import unheeded_truncation
from qnet.progress import Progress, silent
from qnet.runs.folder import create_run, refuse_if_taken
from qnet.runs.stored_policy import format_for, write_table
from qnet.settings import settings_from


@dataclass(frozen=True)
class Optimum:
    """`lower` and `upper` bound the truncated model only; `truncation_error` is an estimate."""

    average_cost: float
    lower: float
    upper: float
    truncation: dict[str, int]
    truncation_error: float
    boundary_probability: float
    states: int
    converged: bool
    seconds: float
    warnings: tuple[str, ...]
    run: str | None
    stand_in: str | None = None  # what the figures are exact for; None: the spec itself


def solve(
    spec: SpecLike,
    name: str | Path | None = None,
    *,
    truncate: int | Sequence[int] | None = None,
    tolerance: float | None = None,
    minutes: float | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> Optimum:
    """The least long-run cost of any policy. With a `name`, that policy is saved as a run."""
    spec = load(spec)
    how = settings_from(
        Evaluation, {"tolerance": tolerance, "minutes": minutes, "workers": workers}
    )
    refuse_if_taken(name)
    solution = solver.solve(
        spec.network,
        truncate=truncate,
        tolerance=how.tolerance,
        threads=how.workers,
        minutes=how.minutes,
        progress=progress,
    )
    return_memory()
    figures = {key: value for key, value in vars(solution).items() if key != "policy"}
    unheeded = unheeded_truncation(spec.network, truncate, how.tolerance)
    figures["warnings"] = spec.warnings + unheeded + solution.warnings
    if name is None:
        figures["warnings"] += _not_the_spec(
            solution, "add --name RUN, and then qnet evaluate --policy RUN"
        )
        return Optimum(**figures, run=None)
    table, settings = solution.policy.scorer, {"truncate": truncate, "tolerance": how.tolerance}
    run = create_run(name, "optimal", spec, settings, format_for(table))
    write_table(run.policy_file, table, spec.network)
    run.update(result=dict(figures), stand_in=solution.stand_in)
    # It is not stored, since compare would repeat it beside a cost from the true system.
    figures["warnings"] += _not_the_spec(solution, f"run {run.evaluate_command}")
    return Optimum(**figures, run=run.name)


def _not_the_spec(solution: solver.Solution, cure: str) -> tuple[str, ...]:
    warning = (
        "this cost is a stand-in's: it is not the spec's optimum, nor a bound on that. To measure "
        f"the policy on the true system, {cure}"
    )
    return (warning,) if solution.stand_in else ()
