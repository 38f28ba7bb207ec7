"""Options that several commands share. Numbers and names are read as they are in a spec."""

from collections.abc import Callable
from typing import Any

import click

from qnet.errors import InputError
from qnet.spec import scalars

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Parsed(click.ParamType):
    def __init__(self, name: str, parse: Callable[[str, str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return self._parse(value, param.opts[0]) if isinstance(value, str) and param else value


def _list_of(parse: Callable[[str, str], Any]) -> Callable[[str, str], list[Any]]:
    return lambda text, place: [parse(item, place) for item in text.split(",")]


def one_or_each(text: str, place: str) -> int | list[int]:
    numbers = _list_of(scalars.parse_integer)(text, place)
    return numbers[0] if len(numbers) == 1 else numbers


def counts(text: str, option: str) -> dict[str, int]:
    return named(text, option, scalars.parse_integer)


def named(text: str, option: str, parse: Callable[[str, str], Any]) -> dict[str, Any]:
    found = {}
    for item in filter(str.strip, text.split(",")):
        typed, equals, number = item.rpartition("=")
        if not equals:
            raise InputError(
                f'{option}: "{item}" lacks a name or a number; write it as CLASS=N, such as c1=3'
            )
        if (name := scalars.parse_name(typed, f"{option}: a name")) in found:
            raise InputError(f'{option}: "{name}" is given twice; keep one')
        found[name] = parse(number, f"{option}: {name}")
    return found


def words(*choices: str) -> Parsed:
    return Parsed("|".join(choices), lambda text, place: scalars.parse_word(text, place, choices))


INTEGER = Parsed("n", scalars.parse_integer)
NUMBER = Parsed("x", scalars.parse_number)
FRACTION = Parsed("fraction", scalars.parse_probability)
NUMBERS = Parsed("x,y,...", _list_of(scalars.parse_number))
NAME = Parsed("class", scalars.parse_name)
NAMES = Parsed("a,b,...", _list_of(scalars.parse_name))


def listing(name: str, **attributes: Any) -> Decorator:
    """A list with commas. Given twice, its parts are joined, lest the first be lost."""
    return click.option(
        name,
        multiple=True,
        callback=lambda _, __, parts: ",".join(parts) if parts else None,
        **attributes,
    )


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
overwrite = click.option("--overwrite", is_flag=True, help="Let an output replace a file.")
policy = click.option(
    "--policy", metavar="RUN", required=True, help="A name under ./runs, a path, or a rule file."
)
spec = click.option(
    "--spec", metavar="SPEC", help="That of a rule file; for a run, another of the same shape."
)
seed = click.option("--seed", type=INTEGER, help="Fixes every random draw.  [default: 0]")
workers = click.option("--workers", type=INTEGER, help="Cores to use.  [default: all]")
ray = click.option(
    "--ray",
    metavar="ADDRESS",
    help="A Ray cluster: HOST:PORT on a node, ray://HOST:10001 elsewhere, or local.",
)
precision = click.option(
    "--precision",
    type=FRACTION,
    help="Stop when the 95% half-width is this share of the mean.  [default: 1%]",
)
horizon = click.option(
    "--horizon", metavar="TIME", help="Average over this time from an empty start, such as 8h."
)
per_job = click.option(
    "--per-job", is_flag=True, default=None, help="Add quantiles of the wait, and lead times."
)
rule_or_policy = together(
    click.option("--rule", metavar="RULE", help="As in baseline.  [default: fcfs]"),
    click.option("--policy", metavar="RUN", help="A run or a rule file, in place of a rule."),
)
reports = together(
    click.option("--html", metavar="FILE", help="Write a report, as one page that works offline."),
    click.option("--csv", metavar="FILE", help="Write the table, for a spreadsheet."),
    overwrite,
)
truncation = together(
    click.option(
        "--truncate",
        type=Parsed("n[,n...]", one_or_each),
        help="Fix the most jobs of each class, instead of growing the caps.",
    ),
    click.option("--tolerance", type=FRACTION, help="Relative error allowed.  [default: 0.1%]"),
)
sampling = together(
    seed,
    workers,
    ray,
    precision,
    click.option("--events", type=INTEGER, help="Simulate this many events after warm-up."),
    click.option("--arrivals", type=INTEGER, help="Simulate this many arrivals after warm-up."),
    click.option(
        "--warm-up", type=INTEGER, help="Events that each chain discards.  [default: from the spec]"
    ),
    horizon,
    per_job,
    click.option("--batches", type=INTEGER, help="Batches behind each interval.  [default: 50]"),
    click.option(
        "--minutes", type=NUMBER, help="Time limit.  [default: 10; 60 if exact; none for a length]"
    ),
    click.option(
        "--method",
        type=words("batch-means", "regenerative", "exact"),
        metavar="METHOD",
        help="batch-means, regenerative, or exact for a small system.  [default: batch-means]",
    ),
)
decisions = click.option(
    "--decisions",
    type=words("greedy", "held", "redrawn"),
    metavar="HOW",
    help="How a randomised policy is run: greedy, held or redrawn.",
)
