"""The decide command: one question from the options, or a stream of them as JSON lines."""

import json
import sys
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli import options, output
from qnet.errors import InputError, suggest
from qnet.settings import option_name
from qnet.spec.clock_times import on_shift, time_in_period
from qnet.spec.scalars import parse_integer
from qnet.warning import unused_option

if TYPE_CHECKING:
    from qnet.api.deciding import SavedPolicy

_KEYS = (
    "state",
    "busy",
    "time",
    "set_up",
    "down",
    "in_service",
    "arriving",
    "waited",
    "slack",
    "blocked",
    "delayed",
    "with_unit",
)


@click.command()
@options.policy
@options.listing(
    "--state", metavar="CLASS=N,...", help="Jobs, waiting or in service; others have 0."
)
@options.listing(
    "--busy", metavar="STATION:CLASS=N,...", help="Without preemption: servers at work."
)
@click.option(
    "--time", metavar="TIME", help="With a period: the time in it, such as 09:30 or 90min."
)
@options.listing(
    "--set-up", metavar="STATION:FAMILY=N,...", help="What the servers with no job are set up for."
)
@options.listing("--down", metavar="STATION=N,...", help="Servers under repair.")
@options.listing(
    "--in-service", metavar="CLASS=N,...", help="Jobs in batches.  [default: all that fit]"
)
@click.option("--arriving", metavar="CLASS", help="Where a job has just come, beside --state.")
@options.listing("--waited", metavar="CLASS=TIME,...", help="How long each first job has waited.")
@options.listing("--slack", metavar="CLASS=TIME,...", help="How long it has until it is due.")
@options.listing("--blocked", metavar="CLASS=N,...", help="Of --busy, those whose job is finished.")
@options.listing("--delayed", metavar="CLASS=N,...", help="Of --state, the jobs in their delay.")
@options.listing("--with-unit", metavar="CLASS=N,...", help="Waiting jobs that have their units.")
@options.spec
@options.as_json
def decide(
    policy: str,
    state: str | None,
    busy: str | None,
    time: str | None,
    spec: str | None,
    as_json: bool,
    **more: Any,
) -> None:
    """Say what each station should do in a state.

    \b
    Without --state, it answers each line of standard input with a line of JSON:
      {"state": {"c1": 3}, "busy": {"s1": {"c1": 1}}}
    With a period, each line also has a "time". The other options are keys too, such as "set_up".
    """
    saved = qnet.load_policy(policy, spec)
    network = saved.spec.network
    guesses = state is None or _lacks_times(state, more)
    output.warn([each for each in saved.warnings if guesses or each.code != "ages_unknown"])
    if busy is not None and (state is None or saved.interrupts):
        reason = "without --state" if state is None else "with service that can be interrupted"
        output.warn([unused_option("--busy", reason)])
        busy = None
    if time is not None and (state is None or network.period is None):
        reason = "without --state" if state is None else "on a spec with no period"
        output.warn([unused_option("--time", reason)])
        time = None
    more = {key: value for key, value in more.items() if value is not None}
    if state is None:
        output.warn([unused_option(option_name(key), "without --state") for key in more])
        return _answer_lines(saved)
    for key in ("waited", "slack"):
        if key in more and "ages_unknown" not in saved.warning_codes:
            output.warn([unused_option(option_name(key), "on a policy that reads no ages")])
    for key in more.keys() - {"arriving"}:
        parse = (lambda text, _: text) if key in ("waited", "slack") else parse_integer
        more[key] = options.named(more[key], option_name(key), parse)
    if "set_up" in more:
        more["set_up"] = _by_station(more["set_up"], network.station_names, "--set-up")
    working = _by_station(options.counts(busy or "", "--busy"), network.station_names, "--busy")
    answer = saved.answer(options.counts(state, "--state"), working, time=time, **more)
    if as_json:
        return output.print_json(answer)
    present = on_shift(network, 0.0 if time is None else time_in_period(time, "--time", network))
    if "send_to" in answer:
        output.say(
            f"send the job to {answer['send_to']}" if answer["send_to"] else "refuse the job"
        )
    for s, (station, classes) in enumerate(answer["allocation"].items()):
        parts = _orders(classes, working.get(station, {}), network.servers[s])
        down, taken = more.get("down", {}).get(station, 0), sum(classes.values())
        idle_down = min(down, max(present[s] - taken, 0))
        if not network.unlimited[s] and not (idle_down and present[s] == taken + idle_down):
            parts += _spare(present[s] - idle_down, taken, network.servers[s])
        parts += ["down" if network.servers[s] == 1 else f"{down} down"] if down else []
        output.say(f"{station}: {'; '.join(parts) or 'idle'}")
    if answer["fallback"]:
        output.say("The fallback rule answered, since the policy was not made for this state.")
    return None


def _lacks_times(state: str, given: dict[str, Any]) -> bool:
    """Whether a class that has jobs is in neither --waited nor --slack."""
    timed = {
        name
        for key in ("waited", "slack")
        for name in options.named(given[key] or "", option_name(key), lambda text, _: text)
    }
    return any(
        jobs and name not in timed for name, jobs in options.counts(state, "--state").items()
    )


def _by_station(
    counts: dict[str, int], stations: tuple[str, ...], option: str
) -> dict[str, dict[str, int]]:
    """A name may hold a colon itself, so the station is found by its name."""
    busy: dict[str, dict[str, int]] = {}
    for pair, count in counts.items():
        if ":" not in pair:
            raise InputError(
                f'{option}: "{pair}" names no station; write {stations[0]}:{pair}={count}'
            )
        known = [name for name in stations if pair.startswith(f"{name}:")]
        station = max(known, key=len, default=pair.partition(":")[0])
        busy.setdefault(station, {})[pair[len(station) + 1 :].strip()] = count
    return busy


def _orders(allocation: dict[str, int], busy: dict[str, int], servers: int) -> list[str]:
    def jobs(name: str, count: int) -> str:
        return name if servers == 1 else f"{count} on {name}"

    starts = {name: count - busy.get(name, 0) for name, count in allocation.items()}
    return [
        f"{verb} {', '.join(jobs(name, count) for name, count in counts.items() if count)}"
        for verb, counts in (("start" if busy else "serve", starts), ("continue", busy))
        if any(counts.values())
    ]


def _spare(present: int, working: int, servers: int) -> list[str]:
    if working > present:
        return ["on overtime" if servers == 1 else f"{working - present} on overtime"]
    if working < present:
        return ["idle" if servers == 1 else f"{present - working} idle"]
    return [] if present else ["nobody is on shift"]


def _answer_lines(saved: "SavedPolicy") -> None:
    """A bad line gets an error for its answer, and the next line is read as usual."""
    # Compile now, so that the first answer is as quick as the rest.
    saved.answer({}, time=0 if saved.spec.network.period else None)
    if sys.stdin.isatty():
        click.echo(
            'reading JSON lines such as {"state": {...}}; for one state, use --state', err=True
        )
    for number, line in enumerate(sys.stdin.buffer, 1):
        if not line.strip():
            continue
        try:
            answer = saved.answer(**_question(line))
        except InputError as error:
            answer = {"error": {"kind": error.kind, "message": f"line {number}: {error}"}}
        output.print_json(answer)


def _question(line: bytes) -> dict[str, Any]:
    """A line is {"state": ..., "busy": ..., "time": ...}, or just the state."""
    try:
        question = json.loads(line, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON ({error}); send one object a line") from None
    if not isinstance(question, dict) or not isinstance(question.get("state"), dict):
        return {"state": question}
    for key in question.keys() - set(_KEYS):
        raise InputError(f'there is no key "{key}"; {suggest(key, _KEYS)}')
    return question


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        raise InputError("a key is given twice; keep one")
    return entries
