"""The commands that find a policy: train and solve-dp."""

from dataclasses import Field
from typing import Any

import click

import qnet
from qnet.cli import options, output
from qnet.cli.summaries import cost_line, truncation_line
from qnet.estimate import Estimate, saving_on
from qnet.learn.hyperparameters import knobs
from qnet.learn.presets import PRESETS
from qnet.report.wording import as_flags, percent
from qnet.settings import names_of, option_name, setting_type
from qnet.spec.scalars import parse_boolean


def _option_for(knob: Field[Any]) -> options.Decorator:
    types = {
        bool: options.Parsed("yes|no", parse_boolean),
        int: options.INTEGER,
        float: options.NUMBER,
    }
    choices, only = knob.metadata["choices"], knob.metadata["only"]
    note = {"events": " (default algorithm)", "episodes": " (the paper's algorithms)", "": ""}[only]
    kind = options.words(*choices) if choices else types[setting_type(knob)]
    own, *aliases = map(option_name, names_of(knob))
    meaning = knob.metadata["meaning"] + "".join(f" Alias: {alias}." for alias in aliases) + note
    # An alias is an option of its own, or of two values click would keep the last in silence.
    return options.together(
        click.option(own, type=kind, help=meaning),
        *(click.option(alias, type=kind, hidden=True) for alias in aliases),
    )


@click.command()
@click.argument("spec", required=False)
@click.option("--name", metavar="RUN", help="A name under ./runs, or a path.  [default: run1, ...]")
@click.option("--algorithm", metavar="NAME", help=f"The preset: {', '.join(PRESETS)}.")
@click.option("--resume", is_flag=True, help="Continue the interrupted run given by --name.")
@click.option("--from", "from_run", metavar="RUN", help="Start from its networks, after a change.")
@click.option("--settings", "settings_file", metavar="FILE", help="YAML with any hyperparameters.")
@options.workers
@options.ray
@options.precision
@options.as_json
@options.together(*map(_option_for, knobs()))
def train(spec: str | None, name: str | None, as_json: bool, **settings: Any) -> None:
    """Learn a policy with PPO, save it as a run, and measure it.

    The options after --json are hyperparameters. None is needed.
    """
    with output.progress() as progress:
        result = qnet.train(spec, name, progress=progress, **settings)
    output.warn(result.warnings)
    if as_json:
        return output.print_json(result)
    network = qnet.load_policy(result.run).spec.network
    length = f"{result.iterations} iteration{'s' * (result.iterations > 1)}"
    output.say(f"trained on {network.name}: {length}, {result.seconds:.0f} s")
    if result.stand_in:
        output.say(f"it learned on a stand-in, with {result.stand_in}")
        output.say("the costs below are measured on the true system")
    doubt = "" if result.settled else " (not settled)"
    output.say(f"average cost {cost_line(result.measurement, network)}{doubt}", "bold")
    if result.fallback_share and result.fallback_share.value:
        output.say(
            f"the fallback rule decided for {100 * result.fallback_share.value:.2g}% of the time"
        )
    if result.best_rule_cost is not None:
        cost = Estimate(result.best_rule_cost, result.best_rule_half_width or 0.0)
        rule = f"{result.best_rule} {as_flags(result.best_rule_options)}".strip()
        saving, own = doubt, Estimate(result.average_cost, result.half_width)
        if result.settled and cost.value and own.value:
            saving = f"; saving {percent(*saving_on(own, cost))}"
        output.say(f"best rule ({rule}) {cost}{saving}")
    return output.say(f"\nNext: {output.command('evaluate', '--policy', result.run)}")


@click.command("solve-dp")
@click.argument("spec")
@options.truncation
@click.option("--name", metavar="RUN", help="Save the optimal policy as this run.")
@click.option("--minutes", type=options.NUMBER, help="Give up after this time.")
@options.workers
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
    cost = rounded(result.average_cost, error)
    if result.stand_in:
        output.say(f"exact for a stand-in, not for the spec: it has {result.stand_in}")
        output.say(f"the stand-in's optimal average cost {cost}", "bold")
    else:
        output.say("exact for the spec, with no stand-in")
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
