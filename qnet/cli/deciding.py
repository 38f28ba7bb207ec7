"""The decide command: one question from the options, or a stream of them as JSON lines."""

import json
import sys
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli import options, output
from qnet.errors import InputError, suggest
from qnet.spec.clock_times import on_shift, time_in_period

if TYPE_CHECKING:
    from qnet.api.deciding import SavedPolicy

_KEYS = "state", "busy", "time"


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
@click.option("--spec", metavar="SPEC", help="Another spec of the same shape.")
@options.as_json
def decide(
    policy: str,
    state: str | None,
    busy: str | None,
    time: str | None,
    spec: str | None,
    as_json: bool,
) -> None:
    """Say what each station should do in a state.

    \b
    Without --state, it answers each line of standard input with a line of JSON:
      {"state": {"c1": 3}, "busy": {"s1": {"c1": 1}}}
    With a period, each line also has a "time".
    """
    saved = qnet.load_policy(policy, spec)
    network = saved.spec.network
    output.warn(saved.warnings)
    if busy is not None and (state is None or network.preemptive):
        reason = "without --state" if state is None else "with service that can be interrupted"
        output.warn([f"--busy has no effect {reason}; drop it"])
        busy = None
    if time is not None and (state is None or network.period is None):
        reason = "without --state" if state is None else "on a spec with no period"
        output.warn([f"--time has no effect {reason}; drop it"])
        time = None
    if state is None:
        return _answer_lines(saved)
    working = _by_station(options.counts(busy or "", "--busy"), network.station_names)
    answer = _answer(saved, options.counts(state, "--state"), working, time)
    if as_json:
        return output.print_json(answer)
    present = on_shift(network, 0.0 if time is None else time_in_period(time, "--time", network))
    for s, (station, classes) in enumerate(answer["allocation"].items()):
        parts = _orders(classes, working.get(station, {}), network.servers[s])
        if not network.unlimited[s]:
            parts += _spare(present[s], sum(classes.values()), network.servers[s])
        output.say(f"{station}: {'; '.join(parts) or 'idle'}")
    if answer["fallback"]:
        output.say("The fallback rule answered, since the policy was not made for this state.")
    return None


def _answer(saved: "SavedPolicy", state: Any, busy: Any = None, time: Any = None) -> dict[str, Any]:
    allocation = saved.decide(state, busy, time=time)
    return {"allocation": allocation, "fallback": saved.falls_back(state, busy, time=time)}


def _by_station(counts: dict[str, int], stations: tuple[str, ...]) -> dict[str, dict[str, int]]:
    """A name may hold a colon itself, so the station is found by its name."""
    busy: dict[str, dict[str, int]] = {}
    for pair, count in counts.items():
        if ":" not in pair:
            raise InputError(
                f'--busy: "{pair}" names no station; write {stations[0]}:{pair}={count}'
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
    _answer(saved, {}, time=0 if saved.spec.network.period else None)
    if sys.stdin.isatty():
        output.warn(['reading JSON lines such as {"state": {...}}; for one state, use --state'])
    for number, line in enumerate(sys.stdin.buffer, 1):
        if not line.strip():
            continue
        try:
            answer = _answer(saved, **_question(line))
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
