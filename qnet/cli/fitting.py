"""The command that makes a spec from an event log: fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli import options, output
from qnet.logs.options import ROLES
from qnet.writing import outputs

if TYPE_CHECKING:
    from qnet.api.fitting import Fit


@click.command()
@click.argument("log")
@click.option("--out", metavar="SPEC", required=True, help="Write the spec to this file.")
@options.overwrite
@click.option("--html", metavar="FILE", help="Write the check as a page with plots.")
@options.together(
    *(click.option(f"--{role}", metavar="COLUMN", help=text) for role, text in ROLES.items())
)
@click.option("--sheet", metavar="NAME", help="Of a workbook.  [default: the one most like a log]")
@click.option("--target-wait", metavar="TIME", help="Such as 20s: for the service level.")
@click.option("--zone", metavar="ZONE", help="The local time zone, such as Europe/Berlin.")
@click.option(
    "--date-format", metavar="FORMAT", help='Such as "%d/%m/%Y %H:%M".  [default: as the log shows]'
)
@click.option(
    "--dates",
    type=options.words("day-first", "month-first", "year-first"),
    help="For dates such as 03/04/2024.  [default: as the log shows]",
)
@click.option(
    "--unit",
    metavar="UNIT",
    help="Of times or lengths that are plain numbers: ms, s, min, h, d or w.",
)
@click.option("--origin", metavar="DATE", help="Of their time 0.  [default: a Monday's midnight]")
@click.option(
    "--period",
    metavar="TIME",
    help="Look for a pattern of this length, such as 8h, or for none.  [default: a day or a week]",
)
@click.option("--preemptive", is_flag=True, help="Say in the spec that service can be interrupted.")
@click.option(
    "--check/--no-check", default=True, help="Simulate the spec, and compare it with the log."
)
@options.seed
@options.workers
@options.as_json
def fit(
    log: str, out: str, overwrite: bool, html: str | None, as_json: bool, **settings: Any
) -> None:
    """Make a spec from an event log, and check how well it fits.

    LOG is CSV, a workbook, Parquet or XES, with a row for each call or step, each event, or each
    interval. Its columns are found by their usual names. An option gives another's heading or
    number, or leaves one out with "none".
    """
    files = outputs({"--out": out, "--html": html}, overwrite, [Path(log).expanduser()])
    with output.progress() as progress:
        result = qnet.fit(log, progress=progress, **settings)
    files["--out"].write(result.text.encode())
    if html is not None:
        qnet.write_report(result, html, overwrite=overwrite)
    if not as_json:
        _show(result)
    output.warn(result.warnings)
    if as_json:
        output.print_json({"spec": out, **output.plain(result), "html": html})
    else:
        output.say(f"\nwrote {' and '.join(filter(None, [out, html]))}")
        output.say("a log has no costs: put yours in the spec before you train")


def _show(result: "Fit") -> None:
    from qnet.report import fit_wording  # pandas is slow to import

    for line in fit_wording.summary(result):
        output.say(line)
    for headings, rows in fit_wording.fitted_tables(result):
        output.say()
        output.table(headings, rows)
    if result.checks:
        output.say()
        output.table(*fit_wording.check_table(result), left=(0, 1, 5))
    output.say(f"\n{fit_wording.verdict(result)}", "bold")
