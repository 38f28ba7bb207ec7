"""The command that turns a policy into a readable rule: explain."""

import itertools
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli import options, output
from qnet.errors import InputError
from qnet.warning import CodedWarning
from qnet.writing import outputs

if TYPE_CHECKING:
    from qnet.api.explaining import Explanation


@click.command()
@options.policy
@options.spec
@click.option(
    "--lines",
    type=options.INTEGER,
    help="The most in all.  [default: a few more than the classes; 8 terms of a score]",
)
@click.option("--out", metavar="FILE", help="The rule file.  [default: rule.yaml in the run]")
@options.overwrite
@click.option("--html", metavar="FILE", help="Write the rule in words, as a page to print.")
@options.sampling
@options.as_json
def explain(
    policy: str,
    spec: str | None,
    out: str | None,
    overwrite: bool,
    html: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Turn a run's policy into a few lines that you can read and edit.

    The rule is measured beside the policy and the best standard rule. A rule file, with --spec, is
    put in words and measured as it stands.
    """
    from qnet.api.saved import open_saved

    saved = open_saved(policy, spec, bool(settings["horizon"]))
    outputs(named := {"--out": out, "--html": html}, overwrite, saved.inputs)
    with output.progress() as progress:
        result = qnet.explain(policy, spec, progress=progress, **settings)
    output.warn(result.warnings)
    output.warn_if_idle(overwrite, named)
    if not as_json:
        _show(result)  # first, so that a full disk does not lose it
    if out is None and saved.run:
        out = _free_name(saved.path)
    if out is not None:
        outputs({"--out": out}, overwrite, saved.inputs)["--out"].write(result.text.encode())
    if html is not None:
        qnet.write_report(result, html, overwrite=overwrite)
    if as_json:
        output.print_json(output.plain(result) | {"file": out})
    elif files := [file for file in (out, html) if file]:
        output.say(f"\nwrote {' and '.join(files)}")


def _free_name(run: Path) -> str | None:
    """An earlier rule may have been edited."""
    names = (run / f"rule{number if number > 1 else ''}.yaml" for number in itertools.count(1))
    try:
        outputs({"--out": (file := next(name for name in names if not name.exists()))}, False)
    except InputError:
        output.warn(
            [
                CodedWarning(
                    "rule_not_saved",
                    f"{run} cannot be written to, so the rule is not saved; give --out FILE",
                )
            ]
        )
        return None
    return str(file)


def _show(result: "Explanation") -> None:
    from qnet.report import explaining, wording  # the compiler is slow to import
    from qnet.rule_files.words import HOW_TO_READ, NO_PROOF

    network = result.spec.network
    output.say(f"a rule of {explaining.lines_text(result.lines)} for {network.name}", "bold")
    kinds = {each.kind for each in result.words}
    for text in (
        *(HOW_TO_READ[k] for k in HOW_TO_READ if k in kinds),
        *explaining.about_shares(result.words),
    ):
        output.say(_wrapped(text))
    for worded in result.words:
        output.say(f"\n{worded.name}", "bold")
        for number, line in enumerate(worded.lines, 1):
            share, label = explaining.share_text(line.share), "else" if line.is_default else number
            start = f"{share:>8} " * (worded.kind != "score") + f"{label:>4}  "
            output.say(_wrapped(line.words, start))
    cost = wording.cost_heading(network)
    if steps := explaining.step_rows(result):
        output.say()
        output.table(("lines", cost, "saving"), steps, left=())
        output.say(explaining.STEPS)
    output.say()
    output.table(*explaining.cost_table(result))
    for text in explaining.rival_options(result):
        output.say(text)
    output.say("\n" + "\n".join(map(_wrapped, explaining.verdict(result))), "bold")
    output.say(_wrapped(NO_PROOF))


def _wrapped(text: str, start: str = "") -> str:
    wrapper = textwrap.TextWrapper(
        80, start, " " * len(start), break_long_words=False, break_on_hyphens=False
    )
    return wrapper.fill(text)
