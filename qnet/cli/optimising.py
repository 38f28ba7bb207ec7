"""The commands that find a policy: train and solve-dp."""

from dataclasses import Field
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli import options, output, tables
from qnet.cli.summaries import show_cost, truncation_line
from qnet.estimate import Estimate
from qnet.learn.hyperparameters import knobs
from qnet.learn.presets import PRESETS
from qnet.report.wording import LONGEST_OPTIONS, percent
from qnet.settings import option_name, setting_type
from qnet.spec.scalars import parse_boolean

if TYPE_CHECKING:
    from qnet.api.training import Training

_LEARNED = {"ppo": "a learned policy", "index": "a learned index"}


def _option_for(knob: Field[Any]) -> options.Decorator:
    types = {
        bool: options.Parsed("yes|no", parse_boolean),
        int: options.INTEGER,
        float: options.NUMBER,
    }
    choices, only = knob.metadata["choices"], knob.metadata["only"]
    note = {"events": " (PPO)", "episodes": " (the paper's algorithms)", "": ""}[only]
    kind = options.words(*choices) if choices else types[setting_type(knob)]
    return click.option(option_name(knob.name), type=kind, help=knob.metadata["meaning"] + note)


@click.command()
@click.argument("spec", required=False)
@click.option("--name", metavar="RUN", help="A name under ./runs, or a path.  [default: run1, ...]")
@click.option("--algorithm", metavar="NAME", help=f"The learner: {', '.join(PRESETS)}.")
@click.option("--resume", is_flag=True, help="Continue the interrupted run given by --name.")
@click.option(
    "--from", "from_run", metavar="RUN", help="Start from what it learned, after a change."
)
@click.option("--settings", "settings_file", metavar="FILE", help="YAML with any hyperparameters.")
@options.workers
@options.ray
@options.precision
@options.as_json
@click.option("--horizon", hidden=True)  # refused, with the option that is meant
@options.together(*map(_option_for, knobs()))
def train(spec: str | None, name: str | None, as_json: bool, **settings: Any) -> None:
    """Learn a policy, and save it or the best rule, whichever does better.

    The options after --json are hyperparameters. None is needed.
    """
    with output.progress() as progress:
        result = qnet.train(spec, name, progress=progress, **settings)
    output.warn(result.warnings)
    if as_json:
        return output.print_json(result)
    return _show_training(result, spec)


def _show_training(result: "Training", spec: str | None) -> None:
    from qnet.api.rules import baseline_command  # the compiler is slow to import
    from qnet.runs.folder import open_run

    run = open_run(result.run)
    network, is_rule = run.spec.network, result.learner == "rule"
    held = f"the rule {result.best_rule}" if is_rule else _LEARNED[result.learner]
    output.say(f"saved {held} for {network.name} as {result.run}", "bold")
    is_rough = "unsettled" in result.measurement.warning_codes
    show_cost(result.measurement, network, " (not settled)" * is_rough)
    if result.best_rule:
        by_cost = network.targets.ranks_by == "cost"
        output.say(_about_the_learned(result, by_cost) if is_rule else _about_the_rule(result))
        rule = result.best_rule, result.best_rule_options, spec or run.path / "spec.yaml"
        is_long = len(command := baseline_command(*rule)) > LONGEST_OPTIONS
        stored = f"its options are too many to show; {run.path / 'run.json'} has them"
        output.say(f"that rule: {stored if is_long else command}")
    tables.show_losses_and_levels(result.measurement)
    length = f"{result.iterations} iteration{'s' * (result.iterations > 1)}"
    output.say()
    tables.show_products(result.measurement)
    output.say(f"trained for {length}; {result.seconds:.0f} s in all")
    if result.stand_in:
        output.say(f"it learned on a Markov approximation, with {result.stand_in}")
        output.say("the costs above are measured on the true system")
    if result.fallback_share and result.fallback_share.value:
        output.say(
            f"the fallback rule decided for {100 * result.fallback_share.value:.2g}% of the time"
        )
    unranked = result.best_rule and not result.full_search
    step = ("compare", spec or run.path / "spec.yaml") if unranked else ("evaluate",)
    output.say(f"\nNext: {output.command(*step, '--policy', result.run)}")


def _about_the_learned(result: "Training", by_cost: bool) -> str:
    if result.learned_cost is None:
        return "the learned policy was unstable, or could not be measured"
    cost = Estimate(result.learned_cost, result.learned_half_width or 0.0)
    if not result.settled:
        return f"the time ran out before the learned policy ({cost}) was shown to be better"
    by = "" if by_cost else " by the targets"
    return f"it did better{by} on the sample that chose; the learned policy costs {cost}"


def _about_the_rule(result: "Training") -> str:
    cost = Estimate(result.best_rule_cost or 0.0, result.best_rule_half_width or 0.0)
    if not result.full_search:
        return f"best rule of a short search ({result.best_rule}) {cost}; compare gives the saving"
    saving = ""
    if result.settled and result.saving:
        saving = f"; saving {percent(result.saving.value, result.saving.half_width)}"
    return f"best rule ({result.best_rule}) {cost}{saving}"


@click.command("solve-dp")
@click.argument("spec")
@options.truncation
@click.option("--name", metavar="RUN", help="Save the optimal policy as this run.")
@click.option("--minutes", type=options.NUMBER, help="Give up after this time.")
@options.workers
@options.precision
@options.seed
@options.as_json
def solve_dp(spec: str, name: str | None, as_json: bool, **settings: Any) -> None:
    """Find the optimal cost of a small system by dynamic programming."""
    system = qnet.load(spec)
    with output.progress() as progress:
        result = qnet.solve(system, name, progress=progress, **settings)
    output.warn(result.warnings)
    if as_json:
        return output.print_json(result)
    output.say(f"{system.network.name}: {result.states:,} states, {result.seconds:.1f} s")
    error = max(result.truncation_error, result.upper - result.lower)
    cost = rounded(
        result.average_cost if result.stand_in_cost is None else result.stand_in_cost, error
    )
    if result.stand_in:
        true = Estimate(result.average_cost, result.half_width)
        output.say(f"average cost {true} under the policy found, simulated on the spec", "bold")
        output.say(f"that policy is optimal for a Markov approximation, with {result.stand_in}")
        output.say(f"the approximation's own optimum is {cost}, and the figures below are for it")
    else:
        output.say("exact for the spec, with no approximation")
        output.say(f"optimal average cost {cost}", "bold")
    output.say(f"bounds on the truncated model only: {result.lower:.7g} to {result.upper:.7g}")
    output.say(
        truncation_line(result.truncation, result.truncation_error, result.boundary_probability)
    )
    if result.run:
        output.say(f"\nNext: {output.command('evaluate', '--policy', result.run)}")
    return None


def rounded(cost: float, error: float) -> str:
    """To the digit that the error reaches, and to no more than the default tolerance supports."""
    return Estimate(cost, max(error, 2e-3 * cost)).brief().partition(" ±")[0]
