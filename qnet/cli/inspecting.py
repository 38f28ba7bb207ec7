"""The commands that answer at once: check and examples."""

import click

import qnet
from qnet.cli import options, output


@click.command()
@click.argument("spec")
@options.as_json
def check(spec: str, as_json: bool) -> None:
    """Validate a spec and show the load on each station."""
    report = qnet.check(spec)
    output.warn(report.warnings)
    if as_json:
        return output.print_json(report)
    output.say(report.name, "bold")
    rows = []
    for name, station in report.stations.items():
        parts = ", ".join(f"{job} {part:.3f}" for job, part in station.classes.items())
        rows.append((name, str(station.servers), f"{station.load:.3f}", parts))
    output.table(("station", "servers", "load", "from"), rows, left=(0, 3))
    output.say(f"\nload {report.load:.4g}; bottleneck: {', '.join(report.bottleneck)}")
    if report.load >= 1:
        output.say("more work comes than can be done, so some jobs will be lost")
    if report.load >= 2:
        output.say("if that is a surprise, check that all rates and times use one unit of time")
    if report.preemptive:
        output.say("service can be interrupted (preemptive: true)")
    else:
        output.say("service is never interrupted (preemptive: false)")
    rate = report.uniformization_rate
    unbounded = "not needed (abandonment rates have no bound)"
    return output.say(f"uniformization rate {f'{rate:.6g}' if rate else unbounded}")


@click.command()
@click.argument("folder", required=False)
@options.as_json
def examples(folder: str | None, as_json: bool) -> None:
    """List the shipped specs, or copy them into FOLDER."""
    paths = qnet.examples(folder)
    files = [str(path) if folder is not None else path.name for path in paths]
    if as_json:
        return output.print_json({"examples": files})
    names = [qnet.load(path).network.name for path in paths]
    output.table(("spec", "system"), zip(files, names, strict=True), left=(0, 1))
    step = ("examples", "specs") if folder is None else ("train", paths[0].with_name("nmodel.yaml"))
    return output.say(f"\nNext: {output.command(*step)}")
