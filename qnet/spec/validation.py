"""Hold a document to its schema, and put jsonschema's findings in a user's words."""

from collections.abc import Callable
from difflib import get_close_matches
from functools import reduce
from operator import getitem
from typing import Any

from jsonschema import Draft7Validator

from qnet.errors import suggest
from qnet.spec.document import Document, KeyPath
from qnet.spec.faults import listed, quoted
from qnet.spec.schema import Schema, allowed


def validate(document: Document, schema: Schema) -> None:
    """Afterwards each value in the document is either of its schema's type and range, or None."""
    unreadable = set(document.faulty)
    errors = list(Draft7Validator(schema).iter_errors(document.data))
    misspelt = {tuple(e.absolute_path) for e in errors if e.validator == "additionalProperties"}
    wrong = []
    for error in errors:
        path = tuple(error.absolute_path)
        part: Any = error.schema
        if path in unreadable:
            continue
        if "errorMessage" in part:  # a rule across keys; one that is missing may be just misspelt
            if path not in misspelt or error.validator == "not":
                document.refuse(path, f"{document.subject(path)} {part['errorMessage']}")
        elif explain := _ABOUT_MEMBERS.get(str(error.validator)):
            explain(document, path, error.instance, part)
        else:
            _wrong_value(document, path, error.instance, part)
            wrong.append(path)
    for path in sorted(wrong, key=len, reverse=True):
        _blank(document, path)


def _wrong_value(document: Document, path: KeyPath, value: Any, schema: Schema) -> None:
    cure = f"it must be {allowed(schema)}"
    if value == 0 and "zeroMessage" in schema:  # 0 is a common way to say something else
        cure += f"; {schema['zeroMessage']}"
    if schema.get("format") == "probability" and isinstance(value, float) and 2 <= value <= 100:
        cure += f"; for a percentage, write {value:g}%"
    document.refuse(path, f"{document.subject(path)} is {_found(value, schema)}; {cure}")


def _found(value: Any, schema: Schema) -> str:
    if isinstance(value, list):
        return "empty" if "minItems" in schema and not value else "a list"
    if isinstance(value, dict):
        return "empty" if "minProperties" in schema and not value else "a mapping"
    if isinstance(value, str):
        return quoted(value) if value else "empty"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _unknown_keys(document: Document, path: KeyPath, mapping: Any, schema: Schema) -> None:
    for key in mapping:
        if key not in schema["properties"]:
            complaint = f"{document.subject(path)} has the unknown key {quoted(key)}"
            cure = _key_cure(key, schema, document.usual_meaning(key, path))
            document.refuse((*path, key), f"{complaint}; {cure}")


def _key_cure(key: str, schema: Schema, usual_meaning: str | None) -> str:
    keys = schema["properties"]
    if ":" in key or "=" in key:
        return 'write "key: value", with a space after the colon'
    if owner := next((name for name, inner in keys.items() if key in _inner_keys(inner)), None):
        return f'indent it under an entry of "{owner}"'
    is_slip = get_close_matches(key.casefold(), keys, cutoff=0.9)
    if usual_meaning and not is_slip:
        return usual_meaning
    if get_close_matches(key.casefold(), keys, cutoff=0.75):
        return suggest(key, keys)
    cure = f"choose from {listed(list(keys), most=12)}"  # a distant spelling has another meaning
    if "patternProperties" in schema:
        return f'{cure} (a key of your own, say for anchors, must start with "x-")'
    return cure


def _inner_keys(schema: Schema) -> Schema:
    return (schema.get("additionalProperties") or {}).get("properties", {})


def _missing_keys(document: Document, path: KeyPath, mapping: Any, schema: Schema) -> None:
    unknown = [key.casefold() for key in mapping if key not in schema["properties"]]
    for key in schema["required"]:
        if key not in mapping and not get_close_matches(key, unknown, cutoff=0.7):
            document.faulty.add((*path, key))
            cure = f"add it as {allowed(schema['properties'][key])}"
            complaint = f'{document.subject(path)} has no "{key}"'
            document.faults.add(document.lines[path], f"{complaint}; {cure}")


def _repeated_items(document: Document, path: KeyPath, items: Any, schema: Schema) -> None:
    first_lines: dict[str, int] = {}
    for position, item in enumerate(items):
        if isinstance(item, str):
            line = document.lines[(*path, position)]
            if item in first_lines:
                what = f"{quoted(item)} in {document.subject(path)}"
                document.faults.twice(first_lines[item], line, what)
            first_lines.setdefault(item, line)


def _blank(document: Document, path: KeyPath) -> None:
    if path:
        reduce(getitem, path[:-1], document.data)[path[-1]] = None
    else:
        document.data = None


_ABOUT_MEMBERS: dict[str, Callable[[Document, KeyPath, Any, Schema], None]] = {
    "additionalProperties": _unknown_keys,
    "required": _missing_keys,
    "uniqueItems": _repeated_items,
}
