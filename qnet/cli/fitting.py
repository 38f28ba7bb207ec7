"""The command that makes a spec from an event log: fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli import options, output
from qnet.writing import outputs

if TYPE_CHECKING:
    from qnet.api.fitting import Fit

_COLUMNS = {
    "case": "The column that ties a job's steps together.",
    "activity": "That of the activity, or the type of call.",
    "resource": "That of the server or agent.",
    "arrival": "That of the time when the job joined the queue.",
    "start": "That of the time when its service began.",
    "end": "That of the time when it left, served or not.",
}


@click.command()
@click.argument("log")
@click.option("--out", metavar="SPEC", required=True, help="Write the spec to this file.")
@options.overwrite
@click.option("--html", metavar="FILE", help="Write the check as a page with plots.")
@options.together(
    *(click.option(f"--{role}", metavar="COLUMN", help=text) for role, text in _COLUMNS.items())
)
@click.option(
    "--dates",
    type=options.words("day-first", "month-first", "year-first"),
    help="For dates such as 03/04/2024.  [default: as the log shows]",
)
@click.option(
    "--unit", metavar="UNIT", help="Of times that are plain numbers: ms, s, min, h, d or w."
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

    LOG is a CSV file with a row for each call, or for each step of a case. Its columns are found
    by their usual names. An option names another, or leaves one out with "none".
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
    output.say()
    output.table(*fit_wording.check_table(result), left=(0, 1, 5))
    output.say(f"\n{fit_wording.verdict(result)}", "bold")
