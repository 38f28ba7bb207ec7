"""Read a rule file against a network, by the same steps as a spec."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from qnet.analysis.network import analysis_of
from qnet.errors import InputError
from qnet.model.network import Network
from qnet.policies.dispatching import read_dispatching
from qnet.policies.junctions import Dispatching
from qnet.rule_files.comparisons import parse_test
from qnet.rule_files.counts import known
from qnet.rule_files.lines import FORMAT_VERSION, Decider, Line, Rule, Test, length
from qnet.rule_files.scores import Score, Scoring, feature_named, has_effect
from qnet.rule_files.warnings import warn_of_likely_slips
from qnet.settings import option_name
from qnet.spec.decoding import read_text
from qnet.spec.document import Document, KeyPath, document_of, dotted
from qnet.spec.faults import Faults, listed, quoted
from qnet.spec.reader import refuse_newer_format
from qnet.spec.schema import load_schema
from qnet.spec.tree import Node, parse_tree
from qnet.spec.validation import validate
from qnet.warning import Warnings

_MAX_TEXT = 2_000_000  # characters in all tests, with aliases expanded
_KEYS = {"stations": ("serve", "rest"), "junctions": ("send", "refuse")}
_OPTIONS = "route", "admit", "least_batch", "first"
_OPEN_QUOTE = re.compile(r"""(?:[\[,:]|^\s*-)\s*"[^"\n]*"\s*[-+*<>=]""")


@dataclass(frozen=True)
class RuleFile:
    rule: Rule
    text: str
    warnings: Warnings
    scoring: Scoring = field(default_factory=Scoring)

    @property
    def length(self) -> int:
        return length(self.rule) + self.scoring.terms


def read_rule(path: str | Path, network: Network) -> RuleFile:
    """Raises InputError with every fault of the file."""
    return parse_rule(read_text(path), str(path), network)


def parse_rule(text: str, origin: str, network: Network) -> RuleFile:
    faults, schema = Faults(origin), load_schema("rule.schema.json")
    document = document_of(_tree(text, faults), schema, faults, _subject)
    document.usual_meaning = _usual_meaning
    refuse_newer_format(document, "rule file", FORMAT_VERSION)
    if isinstance(document.data, dict) and {"classes", "products"} & document.data.keys():
        Faults(origin).stop(None, "this is a spec; give a run or a rule file, and this as the spec")
    validate(document, schema)
    reader, rule, scores, data = _Reader(document, network), {}, {}, document.data or {}
    for section in _KEYS:
        for name, entries in (data.get(section) or {}).items():
            if (decider := reader.decider(section, name)) and isinstance(entries, dict):
                scores[decider.index] = reader.score((section, name, "score"), entries.get("score"))
            elif decider:
                paths = (((section, name, i), entry) for i, entry in enumerate(entries or ()))
                rule[decider] = tuple(
                    line
                    for each in paths
                    if each[1] is not None
                    for line in reader.lines(decider, *each)
                )
    common = reader.score(("score",), data["score"]) if "score" in data else None
    rule = {decider: lines for decider, lines in rule.items() if lines or common is None}
    scoring = Scoring(common, scores, reader.options(rule, common is not None or bool(scores)))
    faults.raise_any()
    scored = [own is not None for own in scoring.by_station(network, rule)]
    warn_of_likely_slips(rule, np.array(scored), network, faults)
    return RuleFile(rule, text, faults.warnings, scoring)


def _tree(text: str, faults: Faults) -> Node:
    try:
        return parse_tree(text, faults)
    except InputError as error:
        place = re.match(rf"{re.escape(faults.origin)}:(\d+): .* is not valid YAML", str(error))
        if place and _OPEN_QUOTE.search(text.split("\n")[int(place[1]) - 1]):
            cure = """put single quotes around the whole of it: '"etch 2" <= 3'"""
            Faults(faults.origin).stop(int(place[1]), f"a test starts with a quoted name; {cure}")
        raise


def _subject(path: KeyPath) -> str:
    match path:
        case (str(section), str(name)) if section in _KEYS:
            return f"{section[:-1]} {quoted(name)}"
        case (_, _, int(position)):
            return f"entry {position + 1} of {_subject(path[:2])}"
        case (_, _, int(), str(key)):
            return f'"{key}" in {_subject(path[:3])}'
        case (_, _, _, _, int(position)):
            return f"test {position + 1} in {_subject(path[:3])}"
    return dotted(path)


def _usual_meaning(key: str, path: KeyPath) -> str | None:
    if len(path) == 2 and path[0] == "stations":
        return 'start each of its lines with "- ", or give it a "score"'
    if len(path) != 3:
        return None
    (choose, decline), word = _KEYS[str(path[0])], key.casefold()
    if word in ("when", "while", "tests", "test", "condition", "conditions"):
        return 'write "if"'
    if word in ("idle", "wait", "reject", "rest", "refuse"):
        return f'write "{decline}: true"'
    if word in ("serve", "send", "send_to", "to", "route", "class", "then", "do"):
        return f'write "{choose}"'
    if re.search("[<>=]", key):
        return "put a line's tests in brackets: if: [a <= 2, b > 0]"
    return None


class _Reader:
    """What is at fault is noted in the document, and the reading goes on."""

    def __init__(self, document: Document, network: Network) -> None:
        self._document, self._network, self._characters = document, network, 0

    def decider(self, section: str, name: str) -> Decider | None:
        network = self._network
        names = tuple(n for p, n in enumerate(network.place_names) if self._has_choice(p))
        try:
            if section == "stations":
                if name in names and name not in network.station_names:
                    raise InputError(f'{quoted(name)} is no station; put it under "junctions"')
                return Decider(False, known(name, network.station_names, "station"))
            if name in network.class_names and name not in names:
                raise InputError(f"class {quoted(name)} must take every job; give it may_reject")
            if not names:
                raise InputError(f"the spec has no junction, so none is {quoted(name)}; drop it")
            known(name, names, "junction")
            return Decider(True, network.place_names.index(name))
        except InputError as error:
            self._document.refuse((section, name), str(error))
            return None

    def _has_choice(self, place: int) -> bool:
        return place >= self._network.n_classes or bool(analysis_of(self._network).refusing[place])

    def score(self, path: KeyPath, given: dict[str, float | None] | None) -> Score:
        document, score = self._document, dict[str, float]()
        for key, weight in (given or {}).items():
            try:
                name = feature_named(key, weight or 0.0, self._network)
                if name in score:
                    raise InputError(f"the score has {name} twice; keep one")
            except InputError as error:
                document.refuse((*path, key), str(error))
                continue
            score[name] = weight or 0.0
            if not has_effect(name, self._network):
                text = f"{name} is 0 for every job of this spec; drop it"
                document.warn((*path, key), "unused_line", text)
        return score

    def options(self, rule: Rule, has_score: bool) -> Dispatching:
        data = self._document.data or {}
        given = {key: data[key] for key in _OPTIONS if data.get(key) is not None}
        for key, value in list(given.items()):
            try:
                if not has_score:
                    raise InputError(f"{key} goes with a score; drop it, and say the same in lines")
                if key in ("route", "admit") and any(decider.is_junction for decider in rule):
                    raise InputError(f'{key} and "junctions" both say where jobs go; keep one')
                read_dispatching(self._network, {key: value})
            except InputError as error:
                self._document.refuse((key,), str(error).replace(option_name(key), key))
                del given[key]
        return read_dispatching(self._network, given)

    def lines(self, decider: Decider, path: KeyPath, entry: dict[str, Any]) -> list[Line]:
        """A product has one for each of its steps that is a choice here, in the route's order."""
        document, choices = self._document, list[int | None]([None])
        try:
            choices = self._choices(decider, path, entry) or choices
        except InputError as error:
            document.refuse(path, str(error))
        texts = entry.get("if")
        if isinstance(texts, str):
            tests = [self._test((*path, "if"), texts)]
        else:
            tests = [self._test((*path, "if", i), text) for i, text in enumerate(texts or ())]
        return [Line(own, tuple(filter(None, tests)), document.lines[path]) for own in choices]

    def _choices(self, decider: Decider, path: KeyPath, entry: dict[str, Any]) -> list[int | None]:
        network, (choose, decline) = self._network, _KEYS[str(path[0])]
        choices, who = decider.choices(network), _subject(path[:2])
        if entry.get(choose, "") is None or entry.get(decline, "") is None:
            return []  # that fault is known
        if (choose in entry) == (decline in entry) or entry.get(decline) is False:
            if choose in entry or decline in entry or entry.keys() <= {"if"}:
                raise InputError(
                    f'{_subject(path)} needs either "{choose}: NAME" or "{decline}: true"; '
                    "give one of them, with any tests in the same entry"
                )
            return []
        if decline in entry:
            key = "may_reject: true" if decider.is_junction else "idling: true"
            if None not in choices:
                raise InputError(
                    f"{who} may not {decline}; add {key} to the spec, or drop the line"
                )
            return [None]
        place = known(entry[choose], (*network.place_names, *network.products), "class")
        named = network.products.get(entry[choose], (place,))
        if not any(place in choices for place in named):
            own = listed([network.place_names[each] for each in choices if each is not None])
            verb = "send to" if decider.is_junction else "serve"
            raise InputError(
                f"{who} cannot {verb} {quoted(entry[choose])}; choose from {own or 'none'}"
            )
        return [place for place in named if place in choices]

    def _test(self, path: KeyPath, text: str | None) -> Test | None:
        if text is None:
            return None
        self._characters += len(text)
        if self._characters > _MAX_TEXT:
            self._document.faults.stop(
                self._document.lines[path],
                f"with aliases expanded, the tests pass the limit of {_MAX_TEXT:,} characters; "
                "use fewer",
            )
        remarks: list[str] = []
        try:
            test = parse_test(text, self._network, remarks)
        except InputError as error:
            self._document.refuse(path, f"in the test {quoted(text)}, {error}")
            return None
        for remark in remarks:
            self._document.warn(path, "name_as_number", f"in the test {quoted(text)}, {remark}")
        return test
