"""A spec's text with one station's servers changed, and all else as it was typed."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from qnet.errors import InputError
from qnet.spec import scalars
from qnet.spec.document import Document
from qnet.spec.drafts import Draft
from qnet.spec.reader import parse_network
from qnet.spec.syntax import tidied

_WIDTH, _ROW = 88, 12  # characters, and entries


class Rewritten(NamedTuple):
    text: str
    kept_layout: bool


def with_servers(
    text: str, document: Document, station: str, servers: int | list[int]
) -> Rewritten:
    """`document` is that of the text. An edit counts only if it reads back as intended."""
    draft = Draft.of(document).edited({("stations", station, "servers"): servers})
    try:
        edited = _Editor(tidied(text), servers).edited(station)
        if Draft.of(parse_network(edited, document.faults.origin)[0]) == draft:
            return Rewritten(edited, True)
    except (InputError, KeyError, yaml.YAMLError):  # such as where other stations share the number
        pass
    return Rewritten(draft.text, False)


class _Node(NamedTuple):
    event: Any  # the first
    end: int
    children: list["_Node"]

    @property
    def start(self) -> int:
        return int(self.event.start_mark.index)

    def entry(self, key: str) -> tuple["_Node", "_Node"]:
        """The key and its value. A name is found as typed, and a keyword however it is spelt."""
        pairs = list(zip(self.children[::2], self.children[1::2], strict=True))
        for form in (lambda text: scalars.parse_name(text, "a key")), scalars.fold_key:
            for pair in pairs:
                if form(pair[0].event.value) == key:
                    return pair
        raise KeyError(key)


def _node(event: Any, events: Iterator[Any]) -> _Node:
    if not isinstance(event, yaml.CollectionStartEvent):
        return _Node(event, event.end_mark.index, [])
    children = []
    while not isinstance(inner := next(events), yaml.CollectionEndEvent):
        children.append(_node(inner, events))
    end = _node(inner, events).end if event.flow_style else children[-1].end
    return _Node(event, end, children)


class _Editor:
    def __init__(self, text: str, servers: int | list[int]) -> None:
        self._text, self._servers = text, servers
        self._is_json = text.lstrip().startswith("{")
        self._key = '"servers"' if self._is_json else "servers"

    def edited(self, station: str) -> str:
        events = yaml.parse(self._text, yaml.BaseLoader)  # libyaml's marks may count bytes
        first = next(event for event in events if isinstance(event, yaml.MappingStartEvent))
        key, stations = _node(first, events).entry("stations")
        if isinstance(stations.event, yaml.SequenceStartEvent):
            return self._from_list(key, stations, station)
        name, entry = stations.entry(station)
        if isinstance(entry.event, yaml.AliasEvent):
            return self._replaced(name, entry, f"{{<<: *{entry.event.anchor}, {self._pair(name)}}}")
        if not entry.children:
            return self._replaced(name, entry, f"{{{self._pair(name)}}}")
        try:
            key, value = entry.entry("servers")
        except KeyError:
            key = entry.children[0]
            gap = ", " if entry.event.flow_style else "\n" + " " * key.event.start_mark.column
            return self._spliced(key.start, key.start, self._pair(key) + gap)
        return self._replaced(key, value, self._value(key))

    def _from_list(self, key: _Node, stations: _Node, station: str) -> str:
        """A list of names must become a mapping, whose other stations have nothing after them."""
        flow, edited = stations.event.flow_style, self._text
        for item in reversed(stations.children):
            name = self._text[item.start : item.end]
            if scalars.parse_name(item.event.value, "a name") == station:
                name += f": {{{self._pair(item)}}}"
            else:
                name += ": null" if flow else ":"
            if flow:
                edited = edited[: item.start] + name + edited[item.end :]
            else:
                dash = self._text.rindex("-", 0, item.start)
                indent = " " * max(key.event.start_mark.column + 2 - self._column(dash), 0)
                edited = edited[:dash] + indent + name + edited[item.end :]
        if not flow:
            return edited
        end = stations.end + len(edited) - len(self._text)
        return f"{edited[: stations.start]}{{{edited[stations.start + 1 : end - 1]}}}{edited[end:]}"

    def _pair(self, beside: _Node) -> str:
        return f"{self._key}: {self._value(beside)}"

    def _value(self, key: _Node) -> str:
        """A long list goes on lines of its own, further in than the line of its key."""
        written = json.dumps(self._servers)
        line = self._text[key.start - self._column(key.start) : key.end]
        if isinstance(self._servers, int) or len(line) + len(written) <= _WIDTH:
            return written
        indent = " " * (len(line) - len(line.lstrip()) + 2)
        entries = written.strip("[]").split(", ")
        rows = (", ".join(entries[i : i + _ROW]) for i in range(0, len(entries), _ROW))
        return "[\n" + ",\n".join(indent + row for row in rows) + "]"

    def _replaced(self, key: _Node, value: _Node, written: str) -> str:
        same_line = key.event.end_mark.line == value.event.start_mark.line
        if same_line and value.start < value.end:
            return self._spliced(value.start, value.end, written)
        return self._spliced(key.end, value.end, f": {written}")

    def _spliced(self, start: int, end: int, written: str) -> str:
        return self._text[:start] + written + self._text[end:]

    def _column(self, index: int) -> int:
        return index - self._text.rfind("\n", 0, index) - 1
