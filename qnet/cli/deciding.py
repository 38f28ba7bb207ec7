"""The decide command: one question from the options, or a stream of them as JSON lines."""

import json
import sys
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli import options, output
from qnet.errors import InputError, suggest

if TYPE_CHECKING:
    from qnet.api.deciding import SavedPolicy


@click.command()
@options.policy
@options.listing(
    "--state", metavar="CLASS=N,...", help="Jobs, waiting or in service; others have 0."
)
@options.listing(
    "--busy", metavar="STATION:CLASS=N,...", help="Without preemption: servers at work."
)
@click.option("--spec", metavar="SPEC", help="Another spec of the same shape.")
@options.as_json
def decide(
    policy: str, state: str | None, busy: str | None, spec: str | None, as_json: bool
) -> None:
    """Say what each station should do in a state.

    \b
    Without --state, it answers each line of standard input with a line of JSON:
      {"state": {"c1": 3}, "busy": {"s1": {"c1": 1}}}
    """
    saved = qnet.load_policy(policy, spec)
    output.warn(saved.warnings)
    if busy is not None and (state is None or saved.spec.network.preemptive):
        reason = "without --state" if state is None else "with service that can be interrupted"
        output.warn([f"--busy has no effect {reason}; drop it"])
        busy = None
    if state is None:
        return _answer_lines(saved)
    working = _by_station(options.counts(busy or "", "--busy"), saved.spec.network.station_names)
    answer = _answer(saved, options.counts(state, "--state"), working)
    if as_json:
        return output.print_json(answer)
    for (station, classes), servers in zip(
        answer["allocation"].items(), saved.spec.network.servers, strict=True
    ):
        output.say(f"{station}: {_orders(classes, working.get(station, {}), servers)}")
    if answer["fallback"]:
        output.say("The fallback rule answered, since the policy was not made for this state.")
    return None


def _answer(saved: "SavedPolicy", state: Any, busy: Any = None) -> dict[str, Any]:
    return {"allocation": saved.decide(state, busy), "fallback": saved.falls_back(state, busy)}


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


def _orders(allocation: dict[str, int], busy: dict[str, int], servers: int) -> str:
    def jobs(name: str, count: int) -> str:
        return name if servers == 1 else f"{count} on {name}"

    starts = {name: count - busy.get(name, 0) for name, count in allocation.items()}
    parts = [
        f"{verb} {', '.join(jobs(name, count) for name, count in counts.items() if count)}"
        for verb, counts in (("start" if busy else "serve", starts), ("continue", busy))
        if any(counts.values())
    ]
    if idle := servers - sum(allocation.values()):
        parts.append("idle" if servers == 1 else f"{idle} idle")
    return "; ".join(parts)


def _answer_lines(saved: "SavedPolicy") -> None:
    """A bad line gets an error for its answer, and the next line is read as usual."""
    _answer(saved, {})  # compile now, so that the first answer is as quick as the rest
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
    """A line is {"state": ..., "busy": ...}, or just the state."""
    try:
        question = json.loads(line, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON ({error}); send one object a line") from None
    if not isinstance(question, dict) or not isinstance(question.get("state"), dict):
        return {"state": question}
    for key in question.keys() - {"state", "busy"}:
        raise InputError(f'there is no key "{key}"; {suggest(key, ["state", "busy"])}')
    return question


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        raise InputError("a key is given twice; keep one")
    return entries
