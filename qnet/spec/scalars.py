"""From one typed word to its value, the same in a spec, a settings file and an option.

Each parser takes the `place` that a refusal starts with, such as `--events`. Those for numbers
also take a phrase for what is `allowed` there; checking that range is left to the caller.
"""

import re
import unicodedata
from collections.abc import Iterable
from fractions import Fraction

from qnet.errors import InputError, suggest
from qnet.spec.faults import quoted
from qnet.spec.limits import MAX_EXPONENT, MAX_WORD

_DIGITS = r"[0-9]+(?:_[0-9]{3})*"
DECIMAL = rf"(?:{_DIGITS}\.?|(?:{_DIGITS})?\.[0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?"
_NUMBER = re.compile(rf"([-+]?{DECIMAL})(?:\s*/\s*({DECIMAL}))?")
_WITH_UNIT = re.compile(rf"{_NUMBER.pattern}\s*(?:/\s*)?[^\W\d_][^\d]*")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[., '’][0-9]{3})+(?:[.,][0-9]+)?")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def parse_number(text: str, place: str, allowed: str = "a number") -> float:
    """A decimal such as 0.5 or 1e-3, or a ratio such as 9/140."""
    return in_scale(exact(text, place, allowed), text, place)


def parse_probability(text: str, place: str, allowed: str = "a probability") -> float:
    """A number, or a percentage such as 30%."""
    digits = text.strip().removesuffix("%")
    if digits != text.strip() and len(text) <= MAX_WORD and _NUMBER.fullmatch(digits.strip()):
        return in_scale(exact(digits, place, allowed) / 100, text, place)
    return parse_number(text, place, allowed)


def parse_integer(text: str, place: str, allowed: str = "a whole number") -> int:
    """A whole number in any form of a number, such as 1e6. Leading zeros do not make it octal."""
    value = exact(text, place, allowed)
    if _GROUPED.fullmatch(text.strip()):  # 1.000 is one to some and a thousand to others
        raise refusal(text, place, "write a whole number without a point or separators")
    if value.denominator != 1 or abs(value) >= 10**MAX_WORD:
        raise refusal(text, place, f"it must be {allowed}")
    return int(value)


def parse_boolean(text: str, place: str) -> bool:
    if (word := fold_key(text)) not in _BOOLEANS:
        raise refusal(text, place, "it must be true or false")
    return _BOOLEANS[word]


def parse_word(text: str, place: str, words: Iterable[str]) -> str:
    """One of some fixed words, spelt as in `words`."""
    folded = {fold_key(word): word for word in words}
    if (word := fold_key(text)) not in folded:
        raise refusal(text, place, suggest(text[:MAX_WORD], folded.values()))
    return folded[word]


def parse_name(text: str, place: str) -> str:
    """The text as typed. Unicode's two ways to encode an accent give one name."""
    if len(text) > MAX_WORD:
        raise refusal(text, place, f"shorten it to the limit of {MAX_WORD} characters")
    name = unicodedata.normalize("NFC", text.strip())
    if not name or any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in name):
        raise refusal(text, place, "it must be visible text on one line")
    return name


def parse_text(text: str, place: str) -> str:
    """Free text, on any number of lines."""
    if re.search("[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", text):
        raise refusal(text, place, "remove its control characters")
    return text.strip()


def fold_key(text: str) -> str:
    """The form in which keys and fixed words are compared: no letter case and no separators."""
    return re.sub(r"[\s_-]+", "", text).casefold()


def exact(text: str, place: str, allowed: str) -> Fraction:
    if len(text) > MAX_WORD:
        raise refusal(text, place, f"it must be {allowed}, of at most {MAX_WORD} characters")
    if not (match := _NUMBER.fullmatch(text.strip())):
        raise refusal(text, place, _cure(text.strip(), allowed))
    if (denominator := Fraction(match[2] or 1)) == 0:
        raise refusal(text, place, f"that divides by zero, and it must be {allowed}")
    return Fraction(match[1]) / denominator


def in_scale(value: Fraction, text: str, place: str) -> float:
    if value and not Fraction(1, 10**MAX_EXPONENT) <= abs(value) <= 10**MAX_EXPONENT:
        limit = f"1e-{MAX_EXPONENT} to 1e{MAX_EXPONENT}"
        raise refusal(text, place, f"the limit for a number other than 0 is {limit}; rescale it")
    return float(value)


def _cure(text: str, allowed: str) -> str:
    """What to do about text that is not a number."""
    if _GROUPED.fullmatch(text):
        return "write a decimal point for a fraction, and no separator between thousands"
    if re.search("[0-9],[0-9]", text):
        return f"write a decimal point: {text.replace(',', '.')}"
    if text.endswith("%") and _NUMBER.fullmatch(text[:-1].strip()):
        return f"only a probability can be a percentage, and it must be {allowed}"
    if _WITH_UNIT.fullmatch(text):
        return f"drop the unit: it must be {allowed}"
    return f"it must be {allowed}"


def refusal(text: str, place: str, cure: str) -> InputError:
    return InputError(f"{place} is {quoted(text) if text.strip() else 'empty'}; {cure}")
