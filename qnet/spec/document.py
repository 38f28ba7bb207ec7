"""From a tree of text to plain data, with a schema to say what each word means."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from qnet.errors import InputError
from qnet.spec import scalars, units, vocabulary
from qnet.spec.faults import Faults, quoted
from qnet.spec.input_errors import has_error, with_error
from qnet.spec.limits import MAX_WORD
from qnet.spec.schema import Schema, allowed_scalar, types_of
from qnet.spec.tree import Mapping, Node, Scalar, Sequence, split_number
from qnet.warning import Code

KeyPath = tuple[str | int, ...]  # the keys and list positions that lead to a value

_NUMBER_PARSERS: dict[str, Callable[[str, str, str], float]] = {
    "number": scalars.parse_number,
    "probability": scalars.parse_probability,
    "integer": scalars.parse_integer,
    "limit": scalars.parse_integer,
}
_UNIT_PARSERS = {"timespan": units.time_of, "rate": units.rate_of}
_BARE_LIST = re.compile(r"(?![0-9]+(?:,[0-9]{3})+$)[0-9.]+(?:[,; ]+[0-9.]+){2}|[0-9.]+[,;] [0-9]")
_UNLIMITED = ("unlimited", "inf", ".inf", "infinite", "infinity")


def dotted(path: KeyPath) -> str:
    return ".".join(map(str, path)) or "the file"


@dataclass
class Document:
    """A file's data. A value at fault is None, so that the checks can go on around it."""

    faults: Faults
    subject: Callable[[KeyPath], str] = dotted  # what messages call the value at a path
    # The cure for an unknown key of the mapping at a path, where the key's meaning can be told.
    usual_meaning: Callable[[str, KeyPath], str | None] = lambda key, path: None
    time_unit: str | None = None  # of the numbers in `data`
    data: Any = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    nodes: dict[KeyPath, Node] = field(default_factory=dict)  # each value as it was typed
    errors: dict[KeyPath, float] = field(default_factory=dict)  # half-widths, as shares
    faulty: set[KeyPath] = field(default_factory=set)

    def refuse(self, path: KeyPath, message: str) -> None:
        self.faulty.add(path)
        self.faults.add(self.lines.get(path), message)

    def warn(self, path: KeyPath, code: Code, message: str) -> None:
        self.faults.warn(self.lines.get(path), code, message)

    def sound(self, *path: str | int) -> bool:
        """Whether no fault has been found at this path or inside it."""
        return all(fault[: len(path)] != path for fault in self.faulty)


def document_of(
    tree: Node, schema: Schema, faults: Faults, subject: Callable[[KeyPath], str] = dotted
) -> Document:
    """Keys get the schema's spelling and words their values. Pass the result to `validate`."""
    document = Document(faults, subject)
    document.lines[()] = tree.line
    if isinstance(tree, Mapping):  # it may be written below the times that need it
        _, unit = _entries(tree, schema, (), document).get("time_unit", (0, None))
        document.time_unit = unit.text if isinstance(unit, Scalar) and not unit.null else None
    document.data = _value(tree, schema, (), document)
    return document


def _value(node: Node, schema: Schema, path: KeyPath, document: Document) -> Any:
    """A list or mapping where none belongs is left empty: validation refuses it by its type."""
    document.nodes[path] = node
    if isinstance(node, Mapping):
        return _mapping(node, schema, path, document) if "object" in types_of(schema) else {}
    if isinstance(node, Sequence):
        return _list(node, schema, path, document) if "array" in types_of(schema) else []
    if node.null and "null" in types_of(schema):
        return None
    place = document.subject(path)
    parse = partial(scalar_value, schema=schema, place=place, time_unit=document.time_unit)
    try:
        if schema.get("format") not in _UNIT_PARSERS or not has_error(node.text):
            return parse(node.text)
        if path == ("period",) or "unlimited" in scalars.fold_key(node.text):
            raise scalars.refusal(node.text, place, "that cannot have an error; drop it")
        value, document.errors[path] = with_error(node.text, place, parse)
        return value
    except units.NoTimeUnit as error:
        if document.sound("time_unit"):  # it has one cure, and a long list would hide other faults
            document.refuse(path, str(error))
        document.faulty |= {path, ("time_unit",)}
    except InputError as error:
        document.refuse(path, str(error))
    return None


def scalar_value(text: str, schema: Schema, place: str, time_unit: str | None) -> Any:
    form = schema.get("format")
    if form == "limit" and scalars.fold_key(text) in _UNLIMITED:
        return "unlimited"
    # An infinite rate is more often a script's division by zero, so it needs the word.
    if "mayBeUnlimited" in schema and scalars.fold_key(text) == "unlimited":
        return "unlimited"
    if "unlimitedMessage" in schema and scalars.fold_key(text) in _UNLIMITED:
        raise scalars.refusal(text, place, schema["unlimitedMessage"])
    if form and "array" in types_of(schema) and _BARE_LIST.match(text[:MAX_WORD]):
        raise scalars.refusal(text, place, "write a list in brackets, with commas: [4, 6, 5]")
    if form == "shape":  # a word alone stands for {type: word}
        return {"type": scalar_value(text, schema["properties"]["type"], place, time_unit)}
    if form == "family":
        return vocabulary.parse_family(text, place, schema["enum"])
    if form in _UNIT_PARSERS:
        return _UNIT_PARSERS[form](text, place, time_unit, allowed_scalar(schema))
    if form in _NUMBER_PARSERS:
        return _NUMBER_PARSERS[form](text, place, allowed_scalar(schema))
    if form is not None:
        return (scalars.parse_name if form == "name" else scalars.parse_text)(text, place)
    if "enum" in schema:
        return scalars.parse_word(text, place, schema["enum"])
    return scalars.parse_boolean(text, place) if "boolean" in types_of(schema) else text


def _list(node: Sequence, schema: Schema, path: KeyPath, document: Document) -> list[Any]:
    _limit(len(node.items), schema.get("maxItems"), path, document)
    values = []
    for position, item in enumerate(node.items):
        document.lines[(*path, position)] = item.line
        values.append(_value(item, schema["items"], (*path, position), document))
    if schema["items"].get("format") in _UNIT_PARSERS and (number := split_number(node)):
        cure = "write a decimal point, no separator between thousands, and a space after each comma"
        complaint = f"{document.subject(path)} has {quoted(number)}, which reads as two entries"
        document.refuse(path, f"{complaint}; {cure}")
    return values


def _mapping(node: Mapping, schema: Schema, path: KeyPath, document: Document) -> dict[str, Any]:
    entries = _entries(node, schema, path, document)
    _limit(len(entries), schema.get("maxProperties"), path, document)
    values = {}
    for key, (line, child) in entries.items():
        document.lines[(*path, key)] = line
        inner = schema.get("properties", {}).get(key, schema.get("additionalProperties"))
        values[key] = _value(child, inner, (*path, key), document) if inner else None
    return values


def _entries(
    node: Mapping, schema: Schema, path: KeyPath, document: Document
) -> dict[str, tuple[int, Node]]:
    """The line and value of each key. A mapping's own keys override those that it merges."""
    merged: dict[str, tuple[int, Node]] = {}
    for source in node.merged:
        for key, entry in _entries(source, schema, path, document).items():
            merged.setdefault(key, entry)
    spellings = {scalars.fold_key(key): key for key in schema.get("properties", ())}
    own: dict[str, tuple[int, Node]] = {}
    for typed, value in node.entries:
        if (name := _key(typed, schema, spellings, path, document)) is None:
            continue
        if name in own:
            document.faulty.add((*path, name, "twice"))  # inside it: the first still stands
            what = f"{quoted(name)} in {document.subject(path)}"
            document.faults.twice(own[name][0], typed.line, what)
        else:
            own[name] = typed.line, value
    return merged | own


def _key(
    typed: Scalar, schema: Schema, spellings: dict[str, str], path: KeyPath, document: Document
) -> str | None:
    """The key in the schema's spelling, or a user's name as typed. None is for one to pass over."""
    try:
        name = scalars.parse_name(typed.text, f"a key in {document.subject(path)}")
    except InputError as error:
        document.faulty.add((*path, typed.text))
        document.faults.add(typed.line, str(error))
        return None
    if any(re.search(pattern, name) for pattern in schema.get("patternProperties", ())):
        return None
    return spellings.get(scalars.fold_key(name), name) if spellings else name


def _limit(count: int, most: int | None, path: KeyPath, document: Document) -> None:
    """Stop at once, rather than spend time on what is inside."""
    if most is not None and count > most:
        document.faults.stop(
            document.lines[path],
            f"{document.subject(path)} has {count:,} entries; cut them to the limit of {most:,}",
        )
