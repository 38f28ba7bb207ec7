"""From the text of a test to its terms. It is parsed, and never executed.

test   side COMPARISON side, or time COMPARISON a time, or set_up(CLASS),
       or waited(CLASS) or slack(CLASS) COMPARISON a time
side   terms, joined by + and -
term   a number, or a count, or a whole number * a count
count  CLASS, waiting(CLASS), set_up(CLASS), free(STATION) or down(STATION)
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from qnet.errors import InputError, suggest
from qnet.model.network import Network
from qnet.rule_files.counts import FUNCTIONS, counts_of
from qnet.rule_files.lines import AGE_KINDS, COMPARISONS, TIME, Count, Test
from qnet.spec.clock_times import time_since_start
from qnet.spec.faults import quoted
from qnet.spec.scalars import DECIMAL, fold_key, parse_number
from qnet.spec.units import time_of

MAX_TEST = 20_000  # characters
_MAX_WEIGHT = 10**6
_QUOTED = r'"(?:[^"]|"")*"'
_LETTER = r'[^\s+\-*<>=!≤≥≠()"]'
_NUMBER = rf"{DECIMAL}(?:/{DECIMAL})?(?!{_LETTER})"
_ARGUMENT = rf"(?P<argument>\s*+{_QUOTED}\s*|[^()]*+)"
_TOKEN = re.compile(
    rf"\s*(?:(?P<call>(?P<function>(?i:set[ -]up)|{_LETTER}+)\s*\({_ARGUMENT}\))"
    rf"|(?P<number>{_NUMBER})|(?P<name>{_QUOTED}|{_LETTER}+)|(?P<comparison>[<>=!≤≥≠]+)|(?P<sign>\S))"
)
_MIRRORED = dict(zip(COMPARISONS, reversed(COMPARISONS), strict=True))
_MEANT = {"=": "==", "=<": "<=", "=>": ">=", "≤": "<=", "≥": ">="}
_EXAMPLE = "such as a + b <= 5"


@dataclass(frozen=True)
class _Token:
    kind: str
    match: re.Match[str]

    @property
    def text(self) -> str:
        return self.match[self.kind]


def parse_test(text: str, network: Network, remarks: list[str]) -> Test:
    """Raises InputError with the cause and the cure. Adds any doubts to `remarks`."""
    if len(text) > MAX_TEST:
        raise InputError(f"it is longer than the limit of {MAX_TEST:,} characters; shorten it")
    text = unicodedata.normalize("NFC", text.strip())
    if found := _needing_quotes(network).search(re.sub(_QUOTED, '""', text)):
        raise InputError(
            f"the name {quoted(found[0])} must be in double quotes; {_quote(found[0])}"
        )
    tokens = [_Token(str(match.lastgroup), match) for match in _TOKEN.finditer(text)]
    if len(tokens) == 1 and fold_key(tokens[0].match["function"] or "") == "setup":
        return Test(((_counts(tokens[0], network)[0], 1),), ">=", 1)
    left, comparison, right = _sides(tokens, network)
    if len(left) == 1 and _is_age(left[0]):
        return _age_test(left[0], comparison, text[right[0].match.start() :], network)
    if len(right) == 1 and _is_age(right[0]):
        return _age_test(right[0], _MIRRORED[comparison], text[: left[-1].match.end()], network)
    if any(map(_is_age, tokens)):
        raise InputError("waited() and slack() stand alone, against a time: waited(a) > 10")
    if _is_time(right, network):
        before = text[: left[-1].match.end()]
        return _time_test(_MIRRORED[comparison], before, network)
    if _is_time(left, network):
        return _time_test(comparison, text[right[0].match.start() :], network)
    weights: dict[Count | None, float] = defaultdict(float)
    for side, sign in (left, 1), (right, -1):
        for count, weight in _terms(side, network, remarks):
            weights[count] += sign * weight
    level = -weights.pop(None, 0.0)
    terms = tuple((count, int(weight)) for count, weight in weights.items() if count and weight)
    if not terms:
        cure = f"name a class, {_EXAMPLE}"
        if like := [each.text for each in tokens if each.text in network.class_names]:
            cure = f"a name that looks like a number goes in double quotes; {_quote(like[0])}"
        raise InputError(f"it depends on no count; {cure}")
    if network.preemptive and len(terms) > 1 and any(count.kind == "free" for count, _ in terms):
        raise InputError("with preemption, free() cannot be part of a sum; give it its own test")
    if terms[0][1] < 0:
        return Test(tuple((count, -by) for count, by in terms), _MIRRORED[comparison], 0 - level)
    return Test(terms, comparison, level + 0)


def _sides(tokens: list[_Token], network: Network) -> tuple[list[_Token], str, list[_Token]]:
    words = {each.text.casefold() for each in tokens if each.text not in network.class_names}
    if words & {"and", "&", "&&"}:
        raise InputError("all of a line's tests must hold already; list them: [a <= 2, b > 0]")
    if words & {"or", "|", "||"}:
        raise InputError('a test has no "or"; write a line for each case')
    if "not" in words:
        raise InputError('a test has no "not"; turn it round, as in set_up(a) == 0')
    places = [i for i, each in enumerate(tokens) if each.kind == "comparison"]
    if len(places) > 1:
        raise InputError("it has several comparisons; list them apart: [a >= 2, a <= 5]")
    if not places or places[0] in (0, len(tokens) - 1):
        cure = f"compare two things by <, <=, ==, >= or >, {_EXAMPLE}"
        if len(tokens) == 1 and tokens[0].kind == "number":
            cure = "write a decimal point for a fraction, and no separator between thousands"
        raise InputError(f"it is no comparison; {cure}")
    if (comparison := tokens[places[0]].text) not in COMPARISONS:
        cure = f"write {_MEANT[comparison]}" if comparison in _MEANT else "use <, <=, ==, >= or >"
        raise InputError(f"{quoted(comparison)} is no comparison; {cure}")
    return tokens[: places[0]], comparison, tokens[places[0] + 1 :]


def _is_time(side: list[_Token], network: Network) -> bool:
    word = side[0].text if len(side) == 1 else ""
    return word == "time" or (word.casefold() == "time" and word not in network.class_names)


def _is_age(token: _Token) -> bool:
    return fold_key(token.match["function"] or "") in AGE_KINDS


def _age_test(token: _Token, comparison: str, value: str, network: Network) -> Test:
    if comparison == "==":
        raise InputError("that is one instant; use <, <=, >= or >")
    if "(" in value:
        raise InputError("a job's time is compared with a fixed one; to weigh two, write a score")
    level = time_of(value.strip(), "the time in it", network.time_unit, "a time")
    return Test(((_counts(token, network)[0], 1),), comparison, level)


def _time_test(comparison: str, value: str, network: Network) -> Test:
    if network.period is None:
        named = "time" in network.class_names
        cure = f"for the class, {_quote('time')}" if named else "give it one, or drop the test"
        raise InputError(f"the spec has no period, so there is no time of day; {cure}")
    if comparison == "==":
        raise InputError("that is one instant; give a range, such as [time >= 8, time < 9]")
    return Test(((TIME, 1),), comparison, time_since_start(value.strip(), "the time", network))


def _terms(
    side: list[_Token], network: Network, remarks: list[str]
) -> Iterator[tuple[Count | None, float]]:
    """None stands for the number 1."""
    groups: list[tuple[int, list[_Token]]] = [(1, [])]
    for token in side:
        if token.kind == "sign" and token.text in "+-":
            groups.append((1 if token.text == "+" else -1, []))
        else:
            groups[-1][1].append(token)
    for sign, group in groups[0 if groups[0][1] else 1 :]:
        match [each.text if each.kind == "sign" else each.kind for each in group]:
            case ["number"]:
                if len(groups) > 1 and groups[0][1] and group[0].text in network.class_names:
                    name = group[0].text
                    remarks.append(f"{name} is read as a number; for the class, {_quote(name)}")
                yield None, sign * parse_number(group[0].text, "a number in it")
            case ["name" | "call"]:
                yield from _times(group[0], sign, network)
            case ["number", "*", "name" | "call"]:
                yield from _times(group[2], sign * _weight(group[0].text), network)
            case ["name" | "call", "*", "number"]:
                yield from _times(group[0], sign * _weight(group[2].text), network)
            case _:
                raise _no_term(group)


def _no_term(group: list[_Token]) -> InputError:
    if not group:
        return InputError(f"a + or - has nothing after it; write a sum, {_EXAMPLE}")
    text = group[0].match.string[group[0].match.start() : group[-1].match.end()].strip()
    return InputError(
        f"{quoted(text)} is no count or number; join them by + and -, write a multiple as 2 * a, "
        "and put a name with spaces or punctuation in double quotes"
    )


def _weight(text: str) -> float:
    if (weight := parse_number(text, "a multiple in it")) % 1 or weight > _MAX_WEIGHT:
        raise InputError(
            f"a count is multiplied by {text}; use a whole number up to {_MAX_WEIGHT:,}, "
            "if need be on both sides: 2 * a <= 3 * b"
        )
    return weight


def _times(token: _Token, weight: float, network: Network) -> list[tuple[Count, float]]:
    return [(count, weight) for count in _counts(token, network)]


def _counts(token: _Token, network: Network) -> list[Count]:
    if _is_time([token], network):
        raise InputError(f"the time cannot be part of a sum; for a class, {_quote('time')}")
    if token.kind == "name":
        if re.fullmatch("[0-9.]+,[0-9]+", token.text) and token.text not in network.class_names:
            parse_number(token.text, "a number in it")
        return counts_of("jobs", _unquoted(token.text), network)
    kinds, typed = {fold_key(kind): kind for kind in FUNCTIONS}, token.match["function"]
    if fold_key(typed) not in kinds:
        raise InputError(f"there is no count {quoted(typed)}; {suggest(typed[:100], FUNCTIONS)}")
    return counts_of(kinds[fold_key(typed)], _unquoted(token.match["argument"].strip()), network)


def _unquoted(text: str) -> str:
    return text[1:-1].replace('""', '"').strip() if re.fullmatch(_QUOTED, text) else text


def name_in_a_test(name: str) -> str:
    """As it must be written."""
    is_word = re.fullmatch(r"[^\W\d]\w*", name) and name.casefold() not in ("time", "and", "or")
    return name if is_word else '"' + name.replace('"', '""') + '"'


def _quote(name: str) -> str:
    """YAML would take a leading double quote for its own."""
    test = f"{name_in_a_test(name)} <= 2".replace("'", "''")
    return f"write the test as '{test}'"


@lru_cache(4)
def _needing_quotes(network: Network) -> re.Pattern[str]:
    """Without quotes, a class "a-b" would be read as a less b."""
    names = [
        re.escape(name)
        for name in sorted([*network.class_names, *network.products], key=len, reverse=True)
        if re.search(r"\w", name) and not re.fullmatch(rf"{_LETTER}+", name)
    ]
    return re.compile(rf"(?<!{_LETTER})(?<!\()(?:{'|'.join(names) or '(?!)'})(?!{_LETTER})")
