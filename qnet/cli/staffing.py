"""The command that sizes a pool: staff."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli import options, output
from qnet.cli.measuring import rule_options, with_counts
from qnet.cli.summaries import show_measurement
from qnet.spec.scalars import parse_name
from qnet.writing import outputs

if TYPE_CHECKING:
    from qnet.api.staffing import Staffing


@click.command()
@click.argument("spec")
@click.option(
    "--station",
    type=options.Parsed("name", parse_name),
    help="The station to staff. Its servers in the spec are ignored.  [default: the only one]",
)
@click.option(
    "--service-level",
    required=True,
    metavar="SHARE",
    help="The share of jobs whose service must begin within their target_wait, such as 80%.",
)
@click.option("--rule", default="fcfs", metavar="RULE", help="As in baseline.  [default: fcfs]")
@click.option("--out", metavar="SPEC", help="Write the spec with these servers to this file.")
@options.overwrite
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
def staff(spec: str, out: str | None, overwrite: bool, as_json: bool, **settings: Any) -> None:
    """Find the fewest servers that reach a service level.

    Each class with a target_wait must reach it. With a period it must do so in every interval, and
    the answer is a list: as long as the station's own, if it has one.
    """
    files = outputs({"--out": out}, overwrite, [Path(spec)])
    settings = with_counts(settings)
    with output.progress() as progress:
        result = qnet.staff(spec, progress=progress, **settings)
    output.warn_if_idle(overwrite, {"--out": out})
    if as_json:
        output.warn(result.warnings)
    else:
        _show_answer(result)
        show_measurement(result, result.spec.network, as_json)
    for file in files.values():
        file.write(result.spec.text.encode())
    if as_json:
        output.print_json(output.plain(result) | {"file": out})
    elif out is not None:
        output.say(f"\nwrote {out}")


def _show_answer(result: "Staffing") -> None:
    ((station, servers),) = result.servers.items()
    goal = f"a service level of {100 * result.target_level:g}%"
    if isinstance(servers, int):
        return output.say(f"{station}: {servers} server{'s' * (servers != 1)} for {goal}\n", "bold")
    output.say(f"{station}: servers for {goal} in every interval", "bold")
    output.say(textwrap.fill(str(servers), 80, subsequent_indent=" "))
    hours = f"; {result.server_hours:,.6g} server-hours" if result.server_hours else ""
    return output.say(f"{result.mean_servers:.4g} on average, {max(servers)} at most{hours}\n")
