"""A rate or a time with its 95% half-width, such as `4.5 ± 0.2 min` or `120/h +- 5%`."""

import re
from collections.abc import Callable

from qnet.spec.limits import MAX_WORD
from qnet.spec.scalars import parse_probability, refusal

_SIGN = re.compile(r"±|\+/?-")
_UNIT = re.compile(r"(?:\s*(?:/|(?i:per)\s)\s*[0-9.]*)?\s*[^\W\d_]+\.?$")
_RATIO = re.compile(r"/\s*[0-9.]")


def has_error(text: str) -> bool:
    return len(text) <= MAX_WORD and bool(_SIGN.search(text))


def with_error(text: str, place: str, parse: Callable[[str], float]) -> tuple[float, float]:
    """The value, and its half-width as a share of it. A unit on one side holds for both."""
    value, error = (part.strip() for part in _SIGN.split(text, maxsplit=1))
    if not (value and error) or _SIGN.search(error):
        raise refusal(text, place, "write a value and its 95% half-width, such as 4.5 ± 0.2")
    if error.endswith("%"):
        number, share = parse(value), parse_probability(error, place, "a percentage")
    else:
        own, other = ("".join(_UNIT.findall(part)) for part in (value, error))
        if _RATIO.search(value) and not (own and other):
            cure = "the error could be that of either number; write it as a percentage"
            raise refusal(text, place, cure)
        number, width = parse(value + other * (not own)), parse(error + own * (not other))
        share = width / number if number else 2.0 * bool(width)
    if not 0 <= share <= 1:
        raise refusal(text, place, "the error must be between 0 and the value itself")
    return number, share
