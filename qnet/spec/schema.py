"""A JSON Schema from `schemas/`, and its demands in words.

A schema serves editors too, which see `9/140` as a string. So a number's `type` admits strings,
and its `format` (a key of `_FORMATS`) says how the reader parses it.
"""

import json
from functools import cache
from typing import Any

import yaml

from qnet.shipped_files import SCHEMAS

Schema = dict[str, Any]

_FORMATS = {
    "number": "a number",
    "timespan": "a number",
    "rate": "a number",
    "shape": "exponential, deterministic",
    "probability": "a probability",
    "integer": "a whole number",
    "limit": '"unlimited" or a whole number',
    "name": "a name",
    "text": "text",
}
_COLLECTIONS = {"array": "a list", "object": "a mapping"}


@cache
def load_schema(file_name: str) -> Schema:
    """The schema, with each reference to its `definitions` written out."""
    schema = json.loads((SCHEMAS / file_name).read_text(encoding="utf-8"))
    return _inlined(schema, schema.pop("definitions", {}))


def types_of(schema: Schema) -> list[str]:
    types = schema.get("type", [])
    return [types] if isinstance(types, str) else types


def allowed_scalar(schema: Schema) -> str:
    """Such as "a number above 0"; empty where the schema takes only lists or mappings."""
    if "enum" in schema:
        *most, last = schema["enum"]
        return f"{', '.join(most)} or {last}" if most else last
    if "format" in schema:
        return _FORMATS[schema["format"]] + _range(schema)
    return "true or false" if "boolean" in types_of(schema) else ""


def allowed(schema: Schema) -> str:
    """Every form that the value may take, with an example if the schema has one."""
    forms = [allowed_scalar(schema), *(_COLLECTIONS.get(kind) for kind in types_of(schema))]
    phrase = " or ".join(form for form in forms if form)
    if "examples" not in schema:
        return phrase
    example = yaml.safe_dump([schema["examples"][0]], default_flow_style=True, sort_keys=False)
    return f"{phrase}, such as {' '.join(example.split())[1:-1]}"


def _range(schema: Schema) -> str:
    if "minimum" in schema and "maximum" in schema:
        return f" from {schema['minimum']:,} to {schema['maximum']:,}"
    bounds = {
        "minimum": " of {:,} or more",
        "exclusiveMinimum": " above {:,}",
        "maximum": " at most {:,}",
        "exclusiveMaximum": " below {:,}",
    }
    return " and".join(words.format(schema[key]) for key, words in bounds.items() if key in schema)


def _inlined(part: Any, definitions: Schema) -> Any:
    if isinstance(part, list):
        return [_inlined(item, definitions) for item in part]
    if not isinstance(part, dict):
        return part
    own = {key: _inlined(value, definitions) for key, value in part.items() if key != "$ref"}
    if "$ref" in part:
        target: Any = definitions
        for key in part["$ref"].split("/")[2:]:
            target = target[int(key) if isinstance(target, list) else key]
        return _inlined(target, definitions) | own
    return own
