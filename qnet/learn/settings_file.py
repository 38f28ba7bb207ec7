"""Hyperparameters from a YAML file, read by the rules of a spec."""

from dataclasses import Field
from pathlib import Path
from typing import Any

from qnet.learn.hyperparameters import knobs
from qnet.learn.presets import PRESETS
from qnet.settings import setting_type
from qnet.spec.decoding import read_text
from qnet.spec.document import document_of
from qnet.spec.faults import Faults
from qnet.spec.schema import Schema
from qnet.spec.tree import parse_tree
from qnet.spec.validation import validate

_KEYWORDS = {
    "least": "minimum",
    "above": "exclusiveMinimum",
    "most": "maximum",
    "below": "exclusiveMaximum",
}


def read_settings(path: str | Path) -> dict[str, Any]:
    properties = {knob.name: _schema_of(knob) for knob in knobs()}
    properties["algorithm"] = {"type": "string", "enum": list(PRESETS)}
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    faults = Faults(str(path))
    document = document_of(parse_tree(read_text(path), faults), schema, faults)
    validate(document, schema)
    faults.raise_any()
    return dict(document.data)


def _schema_of(knob: Field[Any]) -> Schema:
    if choices := knob.metadata["choices"]:
        return {"type": "string", "enum": list(choices)}
    if setting_type(knob) is bool:
        return {"type": "boolean"}
    kind = "integer" if setting_type(knob) is int else "number"
    bounds = {_KEYWORDS[name]: bound for name, bound in knob.metadata["bounds"].items()}
    return {"type": [kind, "null"] if knob.default is None else kind, "format": kind, **bounds}
