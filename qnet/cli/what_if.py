"""The command that sets changes to a spec against it: what-if."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli import options, output
from qnet.cli.measuring import rule_options, with_counts
from qnet.cli.reporting import wrapped, write_files
from qnet.report import what_if_wording as wording
from qnet.writing import outputs

if TYPE_CHECKING:
    from qnet.api.what_if import WhatIf

_MOST_EFFECTS, _MOST_EXPLAINED = 3, 12


@click.command("what-if")
@click.argument("specs", metavar="SPEC...", nargs=-1, required=True)
@click.option(
    "--vary",
    metavar="PATH=V,V",
    multiple=True,
    help="Such as stations.ward.servers=84,88 or demand=+10%. Several give all combinations.",
)
@options.rule_or_policy
@options.reports
@click.option(
    "--precision",
    type=options.FRACTION,
    help="The 95% half-width of each difference, as a share of the base's cost.  [default: 0.3%]",
)
@click.option("--minutes", type=options.NUMBER, help="Time limit.  [default: 10]")
@options.horizon
@options.per_job
@options.seed
@options.workers
@options.ray
@rule_options
@options.as_json
def what_if(
    specs: tuple[str, ...],
    html: str | None,
    csv: str | None,
    overwrite: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Measure changes to a spec against it.

    The first SPEC is the base, and any others are scenarios. With one spec and no --vary, each
    station gets one more server in turn, each resource one more unit, and demand 10% more.
    """
    read = map(Path, [*specs, *filter(None, [settings["policy"]])])
    outputs(named := {"--html": html, "--csv": csv}, overwrite, read)
    with output.progress() as progress:
        result = qnet.what_if(specs, progress=progress, **with_counts(settings))
    if not as_json:
        _show(result)
    output.warn(result.warnings)
    output.warn_if_idle(overwrite, named)
    write_files(result, html, csv, overwrite, as_json)
    if as_json:
        rows = [
            (output.plain(row.measurement) or {}) | output.plain(row) for row in result.scenarios
        ]
        output.print_json(output.plain(result) | {"scenarios": rows})


def _show(result: "WhatIf") -> None:
    base, *others = result.scenarios
    output.say(wrapped(" ".join(wording.verdict(result))) + "\n", "bold")
    output.table(*wording.ranking_table(result))
    for note in wording.notes(result):
        output.say("\n" + wrapped(note, indent="  "))
    rows = [
        (wording.label(row) * (n == 0), *effect.cells)
        for row in others[:_MOST_EXPLAINED]
        for n, effect in enumerate(wording.effects(base, row)[:_MOST_EFFECTS])
    ]
    if rows:
        output.say()
        output.table(("scenario", "changes most", "from", "to", "by"), rows, left=(0, 1))
    unit = base.spec.network.time_unit
    how = f"{result.name} under {result.policy}: 95% intervals, in {result.seconds:.0f} s"
    output.say(f"\n{how}" + f"; the unit of time is the {unit}" * bool(unit))
