"""From YAML text to a tree that knows its lines, and whose leaves are still the text as typed.

PyYAML's own loaders would make `no` false and `1:2` sixty-two, keep the last of two equal keys,
and expand aliases without bound. So only its parser is used, and the tree is built here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import Any

import yaml

from qnet.errors import suggest
from qnet.spec.faults import Faults, quoted
from qnet.spec.limits import MAX_DEPTH, MAX_NODES, TOO_DEEP, TOO_MANY_NODES
from qnet.spec.syntax import events_of

_YAML_TAG = "tag:yaml.org,2002:"
_HARMLESS_TAGS = {None, "!"} | {
    _YAML_TAG + kind for kind in ("str", "int", "float", "bool", "null", "seq", "map", "merge")
}


@dataclass(frozen=True, slots=True)
class Scalar:
    line: int
    text: str
    plain: bool = True  # written without quotes
    columns: tuple[int, int] = (0, 0)

    @property
    def null(self) -> bool:
        return self.plain and self.text in ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True, slots=True)
class Sequence:
    line: int
    items: list["Node"]


@dataclass(frozen=True, slots=True)
class Mapping:
    line: int
    entries: list[tuple[Scalar, "Node"]]  # as written, so a key may come twice
    merged: list["Mapping"] = field(default_factory=list)  # by `<<`; the first has priority


Node = Scalar | Sequence | Mapping


def parse_tree(text: str, faults: Faults) -> Node:
    """The one document in the text."""
    events = events_of(text, faults)
    builder = _Builder(events, faults)
    root: Node | None = None
    for event in events:
        if isinstance(event, yaml.DocumentStartEvent):
            node, _ = builder.node(next(events), 0)
            if isinstance(node, Scalar) and node.null:
                continue
            if root is not None:
                faults.stop(_line(event), "a second document starts here; keep one in each file")
            root = node
    if root is None:
        faults.stop(None, 'the file is empty, or holds only comments; write "key: value" lines')
    return root


class _Builder:
    """Shares an aliased node, but counts it as if it were copied, since its readers will."""

    def __init__(self, events: Iterator[yaml.Event], faults: Faults) -> None:
        self._events = events
        self._faults = faults
        self._count = 0
        self._anchors: dict[str, tuple[Node, int, int]] = {}  # node, height, count

    def node(self, event: Any, depth: int) -> tuple[Node, int]:
        """The node that starts with this event, and its height."""
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        before = self._count
        self._admit(event, 1, depth)
        self._check_tag(event)
        self._anchors.pop(event.anchor, None)
        if isinstance(event, yaml.ScalarEvent):
            node, height = _scalar(event), 0
        else:
            node, height = self._collection(event, depth)
        if event.anchor:
            self._anchors[event.anchor] = node, height, self._count - before
        return node, height

    def _collection(self, start: yaml.Event, depth: int) -> tuple[Node, int]:
        children, height = [], 0
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            child, child_height = self.node(event, depth + 1)
            children.append(child)
            height = max(height, child_height + 1)
        if isinstance(start, yaml.SequenceStartEvent):
            return Sequence(_line(start), children), height
        return _mapping(_line(start), children, self._faults), height

    def _alias(self, event: Any, depth: int) -> tuple[Node, int]:
        if event.anchor not in self._anchors:
            cure = (
                suggest(event.anchor[:100], self._anchors) if self._anchors else "define it first"
            )
            alias = quoted("*" + event.anchor)
            self._faults.stop(_line(event), f"{alias} names no complete anchor above it; {cure}")
        node, height, count = self._anchors[event.anchor]
        self._admit(event, count, depth + height)
        return node, height

    def _admit(self, event: yaml.Event, count: int, depth: int) -> None:
        self._count += count
        if self._count > MAX_NODES:
            self._faults.stop(_line(event), TOO_MANY_NODES)
        if depth > MAX_DEPTH:
            self._faults.stop(_line(event), TOO_DEEP)

    def _check_tag(self, event: Any) -> None:
        if event.tag not in _HARMLESS_TAGS:
            tag = quoted(event.tag.replace(_YAML_TAG, "!!"))
            self._faults.stop(
                _line(event),
                f"found the tag {tag}, but only plain data is read; remove the tag "
                "(from Python, write plain lists and numbers with yaml.safe_dump)",
            )


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _scalar(event: Any) -> Node:
    columns = event.start_mark.column, event.end_mark.column
    return Scalar(_line(event), event.value, not event.style, columns)


def _mapping(line: int, children: list[Node], faults: Faults) -> Mapping:
    mapping = Mapping(line, [])
    merge_keys = []
    for key, value in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key, Scalar):
            faults.add(key.line, "a key is a list or a mapping; quote a name that has brackets")
        elif key.plain and key.text == "<<":
            merge_keys.append(key)
            mapping.merged.extend(_merged(key, value, faults))
        elif mapping.entries and (whole := _rejoined(mapping.entries[-1][1], key, value)):
            mapping.entries[-1] = mapping.entries[-1][0], whole
        else:
            mapping.entries.append((key, value))
    for first, second in pairwise(merge_keys):
        faults.twice(first.line, second.line, '"<<", which takes a list such as [*a, *b],')
    return mapping


def _merged(key: Scalar, value: Node, faults: Faults) -> list[Mapping]:
    sources = value.items if isinstance(value, Sequence) else [value]
    mappings = [source for source in sources if isinstance(source, Mapping)]
    if len(mappings) < len(sources):
        faults.add(key.line, '"<<" merges only mappings; write <<: *anchor')
    return mappings


def split_number(node: Sequence) -> str | None:
    """Such as "0,5" in [0,5, 1,5], where only the commas between entries have a space."""
    scalars = [item for item in node.items if isinstance(item, Scalar)]
    pairs = [(left, right) for left, right in pairwise(scalars) if left.line == right.line]
    tight = [right.columns[0] == left.columns[1] + 1 for left, right in pairs]
    if all(tight) or any(one and other for one, other in pairwise(tight)):
        return None
    joined = (f"{left.text},{right.text}" for left, right in compress(pairs, tight))
    return next((text for text in joined if re.match("[0-9]+,[0-9]+(?![.0-9])", text)), None)


def _rejoined(before: Node, key: Scalar, value: Node) -> Scalar | None:
    """YAML splits {a: 0,5} into {a: 0, 5: nothing}. Put "0,5" together again, to be refused."""
    if not (isinstance(before, Scalar) and isinstance(value, Scalar)) or value.text:
        return None
    adjacent = key.line == before.line and key.columns[0] - before.columns[1] in (1, 2)
    if adjacent and before.text[-1:].isdigit() and key.text[:1].isdigit():
        columns = before.columns[0], key.columns[1]
        return Scalar(key.line, f"{before.text},{key.text}", True, columns)
    return None
