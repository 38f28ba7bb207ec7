"""The words by which a log with a row for each event says what happened."""

import re
from collections.abc import Sequence

ARRIVED, STARTED, ENDED, GAVE_UP = range(4)
OTHER = -1

# A job that is put down frees its server, so it is a visit that ends and another that starts.
_WORDS = {
    ARRIVED: "schedule arrival arrive arrived arrives enqueue enqueued enterqueue queued queue "
    "enabled ready offered created submitted waiting",
    STARTED: "start started starts begin begins began connect connected answer answered resume "
    "resumed inprogress",
    ENDED: "complete completed completes completeagent completecaller end ended ends finish "
    "finished done left depart departure hangup transfer blindtransfer attendedtransfer suspend "
    "suspended",
    GAVE_UP: "abandon abandoned withdraw withdrawn ateabort piabort abort aborted cancel cancelled "
    "canceled exitwithtimeout exitwithkey exitempty renege",
}
_KINDS = {word: kind for kind, text in _WORDS.items() for word in text.split()}


def event_of(text: str) -> tuple[int, str]:
    """Its kind, and the rest of the text, which may name an activity."""
    if (whole := re.sub(r"[\W_]", "", text).casefold()) in _KINDS:
        return _KINDS[whole], ""
    for pattern in (
        r"(?P<rest>.*?)[\W_]+(?P<word>[^\W_]+)\W*",
        r"(?P<word>[^\W_]+)[\W_]+(?P<rest>.*)",
    ):
        if (match := re.fullmatch(pattern, text[:200])) and match["word"].casefold() in _KINDS:
            return _KINDS[match["word"].casefold()], match["rest"]
    return OTHER, ""


def has_starts(sample: Sequence[str]) -> bool:
    """A log that is sorted by kind may show no end in its first rows."""
    texts = {text.casefold() for text in sample}
    return "start" in texts or {(STARTED, ""), (ENDED, "")} <= {*map(event_of, texts)}


def is_of_events(sample: Sequence[str]) -> bool:
    """Whole words may all be ends. Parts of names must pair up, or they are only names."""
    events = [event_of(text) for text in sample]
    starts, ends = ({rest for kind, rest in events if kind == own} for own in (STARTED, ENDED))
    if has_starts(sample) or events.count((ENDED, "")) > 0.5 * len(events):
        return True
    return sum(kind != OTHER and rest in starts & ends for kind, rest in events) > 0.5 * len(events)
