"""The commands that show results: compare and plot."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.api.specs import load_to_run
from qnet.cli import options, output
from qnet.report import wording
from qnet.writing import outputs

if TYPE_CHECKING:
    from qnet.api.comparing import Comparison


@click.command()
@click.argument("spec")
@click.option(
    "--policy", "runs", metavar="RUN", multiple=True, help="A run or rule file. Repeatable."
)
@options.listing(
    "--rules", metavar="A,B,...", help="Only these rules.  [default: all the quick ones]"
)
@options.reports
@options.sampling
@options.as_json
def compare(
    spec: str,
    runs: tuple[str, ...],
    rules: str | None,
    html: str | None,
    csv: str | None,
    overwrite: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Rank the rules, saved runs and the optimum.

    The optimum is included where it is quick to compute. Tuning and all policies share
    --minutes.
    """
    system = load_to_run(spec, finite=bool(settings["horizon"]))
    outputs(named := {"--html": html, "--csv": csv}, overwrite, map(Path, [spec, *runs]))
    chosen = None if rules is None else list(filter(str.strip, rules.split(",")))
    with output.progress() as progress:
        result = qnet.compare(system, runs, rules=chosen, progress=progress, **settings)
    output.warn(result.warnings)
    output.warn_if_idle(overwrite, named)
    if not as_json:
        _show_ranking(result)  # first, so that a full disk does not lose it
    write_files(result, html, csv, overwrite, as_json)
    if as_json:
        output.print_json(result)


def write_files(
    result: Any, html: str | None, csv: str | None, overwrite: bool, quiet: bool
) -> None:
    if files := [file for file in (html, csv) if file]:
        with output.progress() as progress:
            progress("writing the report")
            qnet.write_report(result, html, csv=csv, overwrite=overwrite)
        if not quiet:
            output.say(f"\nwrote {' and '.join(files)}")


def _show_ranking(result: "Comparison") -> None:
    output.say(f"{result.name}: {len(result.policies)} policies, {result.seconds:.0f} s\n")
    levels = wording.level_headings(result)
    rows = [
        (
            str(row.rank or ""),
            row.name,
            wording.cost_text(row),
            wording.saving_text(result, row),
            wording.ties_text(result, row),
            *([wording.level_text(row)] if levels else []),
        )
        for row in result.policies
    ]
    cost = wording.cost_heading(result.spec.network)
    output.table(("#", "policy", cost, "saving", "tied with", *levels), rows, left=(1, 4))
    output.say("\n" + "\n".join(map(wrapped, wording.verdict(result))), "bold")
    notes = [wrapped(note, indent="  ") for note in wording.notes(result)]
    output.say("\n" + "\n".join(notes + wording.legend(result)))


def wrapped(text: str, indent: str = "") -> str:
    if " --" in text:
        return text  # options are for pasting
    return textwrap.fill(
        text, 80, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


@click.command()
@options.policy
@options.spec
@click.option("--out", metavar="FILE", required=True, help="Ends with .png, .svg or .pdf.")
@click.option(
    "--kind",
    type=options.words("map", "curve", "profile", "waits"),
    default="map",
    metavar="KIND",
    help="map, curve, profile or waits.  [default: map]",
)
@click.option("--station", type=options.NAME, metavar="NAME", help="[default: the most congested]")
@click.option(
    "--classes", type=options.NAMES, metavar="A,B", help="A map's axes, or the classes to draw."
)
@options.listing(
    "--fix",
    metavar="CLASS=N,...",
    help="The jobs of other classes.  [default: their medians]",
)
@click.option(
    "--up-to", type=options.Parsed("n[,n]", options.one_or_each), help="The most jobs on each axis."
)
@click.option("--stage", type=options.INTEGER, help="Map the policy saved at this iteration.")
@click.option("--time", metavar="TIME", help="Of a map, such as 09:30.  [default: the busiest]")
@options.overwrite
@options.precision
@options.workers
@options.as_json
def plot(policy: str, out: str, fix: str | None, as_json: bool, **settings: Any) -> None:
    """Draw a run's policy map, learning curve or waits.

    A map shows what a station does as two classes vary. Without preemption, it counts waiting jobs
    and shows what a free server starts. A profile shows the load, waits and service level through
    the period. Waits shows their distribution.
    """
    with output.progress() as progress:
        progress("drawing")
        fixed = None if fix is None else options.counts(fix, "--fix")
        result = qnet.plot(policy, out, fix=fixed, progress=progress, **settings)
    output.warn(result.warnings)
    if as_json:
        return output.print_json(result)
    output.say(result.caption)
    return output.say(f"wrote {result.file}")
