"""From text to YAML's parsing events, with its syntax errors put in a user's words."""

import json
import re
from collections.abc import Iterator

import yaml

from qnet.spec.faults import Faults, quoted
from qnet.spec.limits import MAX_BYTES, TOO_DEEP, TOO_LARGE

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # only its parser is used

# What copying from a web page or a word processor leaves behind, unseen.
_INVISIBLE = {0xA0: " ", 0x2007: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None}
_UNPRINTABLE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_UNUSED_INDENT = re.compile(r"^[ \t]++(?=#|$)", re.MULTILINE)
_JSON_SURROGATES = re.compile(r"(?<!\\)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)


def events_of(text: str, faults: Faults) -> Iterator[yaml.Event]:
    if len(text) > MAX_BYTES:
        faults.stop(None, TOO_LARGE)
    text = tidied(text)
    if found := _UNPRINTABLE.search(text):
        faults.stop(
            text.count("\n", 0, found.start()) + 1,
            f"found the control character {quoted(found[0])}, as in a binary file; "
            "delete it, and save the text as UTF-8",
        )
    try:
        yield from yaml.parse(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        faults.stop(*_explained(error, text.rstrip().split("\n")))
    except (yaml.YAMLError, ValueError, OverflowError):  # from an escape that is no character
        faults.stop(None, "this is not valid YAML; check its backslash and percent escapes")


def tidied(text: str) -> str:
    """Remove what the user cannot see and the parser would trip on. Every line keeps its number."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    for code, replacement in _INVISIBLE.items():
        text = text.replace(chr(code), replacement or "")
    if "\t" in text:
        text = _UNUSED_INDENT.sub(lambda indent: indent[0].replace("\t", " "), text)
    if text.lstrip().startswith("{"):  # JSON escapes a rare character as a pair; YAML does not
        text = _JSON_SURROGATES.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
    return text


def _explained(error: yaml.MarkedYAMLError, lines: list[str]) -> tuple[int, str]:
    at = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    start = min(error.context_mark.line, at) if error.context_mark else at
    context = error.context or ""
    if "nesting depth" in str(error.problem):  # the parser, looking ahead, met its own limit first
        return at + 1, TOO_DEEP
    if re.match(r" *\t", lines[at]) and "flow" not in context:
        return at + 1, "this line is indented with a tab; YAML takes only spaces"
    if lines[at].lstrip().startswith("```"):
        return at + 1, "this line is a Markdown code fence; delete it and its partner"
    for number, line in enumerate(lines[: at + 1], 1):
        if line.lstrip().startswith(("//", "/*")):  # read as text, so the parser trips later
            return number, "this is not a comment in YAML or JSON; start it with # or delete it"
    if "simple key" in context:
        at, cure = start, 'write "key: value", with a space after the colon'
    elif "quoted scalar" in context:
        at, cure = start, "close the quotes, and use single ones around a backslash"
    elif "flow" in context and "node" not in context:
        cure = f"check the commas and the closing bracket of what opens on line {start + 1}"
    else:
        cure = (
            "check the indentation here and above, put a space after each colon, "
            "and quote text that holds any of : # { } [ ] , & * ! % @"
        )
    return at + 1, f"{quoted(lines[at].strip())} is not valid YAML ({error.problem}); {cure}"
