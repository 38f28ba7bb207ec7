"""The command that sizes pools: staff."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import qnet
from qnet.cli import options, output
from qnet.cli.measuring import rule_options, with_counts
from qnet.cli.reporting import wrapped, write_files
from qnet.cli.summaries import provenance, show_cost
from qnet.report import staffing_wording as wording
from qnet.settings import as_flags
from qnet.spec.scalars import parse_name
from qnet.writing import outputs

if TYPE_CHECKING:
    from qnet.api.staffing import Staffing


@click.command()
@click.argument("spec")
@click.option(
    "--station",
    type=options.Parsed("name", parse_name),
    multiple=True,
    help="One to staff, whatever its servers in the spec. Repeatable.  [default: the only one]",
)
@click.option(
    "--service-level",
    metavar="SHARE",
    help="Such as 80%, for each class that has a target_wait and no level of its own.",
)
@options.listing("--shifts", metavar="8h,4h,...", help="Cover the need with shifts this long.")
@click.option("--shrinkage", metavar="SHARE", help="Of those on a shift, who are not at work.")
@options.rule_or_policy
@click.option("--out", metavar="SPEC", help="Write the spec with these servers to this file.")
@options.reports
@click.option(
    "--precision",
    type=options.FRACTION,
    help="The 95% half-width of each level.  [default: 1%; 2% with a period; finer above 90%]",
)
@click.option("--minutes", type=options.NUMBER, help="Time limit.  [default: 10]")
@options.seed
@options.workers
@options.ray
@rule_options
@options.as_json
def staff(
    spec: str,
    out: str | None,
    html: str | None,
    csv: str | None,
    overwrite: bool,
    as_json: bool,
    **settings: Any,
) -> None:
    """Find the cheapest servers that reach the levels.

    With a period they must do so in every interval, and the answer is by time of day: in as many
    parts as the station's own list, if it has one.
    """
    read = map(Path, [spec, *filter(None, [settings["policy"]])])
    files = outputs(named := {"--out": out, "--html": html, "--csv": csv}, overwrite, read)
    with output.progress() as progress:
        result = qnet.staff(spec, progress=progress, **with_counts(settings))
    if not as_json:
        _show(result)
    output.warn(result.warnings)
    output.warn_if_idle(overwrite, named)
    if out is not None:
        files["--out"].write(result.spec.text.encode())
    if out is not None and not as_json:
        output.say(f"\nwrote {out}")
    write_files(result, html, csv, overwrite, as_json)
    if as_json:
        output.print_json(output.plain(result) | {"file": out})


def _show(result: "Staffing") -> None:
    network = result.spec.network
    output.say("\n".join(map(wrapped, wording.answer(result))), "bold")
    varies = any(np.ptp(servers) for servers in result.servers.values())
    for title, (headings, rows) in wording.by_time(network, result.servers) if varies else ():
        output.say(f"\non duty{f' at {title}' * bool(title)}")
        output.table(headings, rows)
    tables = [wording.shift_table(result)] if result.shifts else []
    for headings, rows in *tables, wording.level_table(result), wording.cost_table(result):
        output.say()
        output.table(headings, rows)
    output.say(f"\nthe jobs, under {result.policy} {as_flags(result.options)}".rstrip())
    show_cost(result, network)
    output.say(provenance(result, network))
