"""A column that says which jobs gave up: in words, as a flag, or by when they did."""

import re
from collections.abc import Sequence

from qnet.logs.files.contents import Kind

_GAVE_UP = re.compile(r"abandon|no ?answer|unanswered|not answered|missed|reneg|lwbs|without being")
_YES, _NO = {"y", "yes", "true", "1"}, {"n", "no", "false", "0"}


def gave_up(text: str, heading: str) -> bool:
    text, heading = text.casefold(), heading.casefold()
    flags = _YES if _GAVE_UP.search(heading) else _NO if "answer" in heading else set()
    return text in flags or bool(_GAVE_UP.search(text))


def tells_of_giving_up(heading: str, kind: Kind, sample: Sequence[str]) -> bool:
    if kind == "text" or {*sample} <= {"0", "1"}:
        return any(gave_up(text, heading) for text in {*sample})
    return bool(_GAVE_UP.search(heading.casefold()))
