"""Which column plays which role. Its heading must be a usual one, and its content must fit."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Literal

from qnet.errors import InputError, suggest
from qnet.logs.files.contents import Kind, are_bare_clocks
from qnet.logs.files.table import Table
from qnet.logs.layouts.event_words import has_starts, is_of_events
from qnet.logs.layouts.headings import (
    LENGTH_ROLES,
    LOOSE,
    NAME_ROLES,
    TIME_ROLES,
    has_role,
    key_of,
    of_handling,
    of_means,
    of_owners,
    of_rooms,
    of_steps,
    of_talk,
    rank,
    words,
)
from qnet.logs.layouts.outcomes import tells_of_giving_up
from qnet.spec.faults import listed, quoted

Layout = Literal["visits", "events", "intervals"]

_DATED: tuple[Kind, ...] = "stamp", "clock", "date", "empty"
_LENGTHS: tuple[Kind, ...] = "clock", "length", "number"
_NAMES: tuple[Kind, ...] = "text", "number", "length", "date", "empty"
_WHAT = {"stamp": "dates", "date": "dates", "clock": "times of day", "number": "plain numbers"}


def count_known(row: Sequence[str], chosen: Mapping[str, str]) -> int:
    named = {words(heading) for heading in chosen.values() if not heading.isdecimal()}
    return sum(has_role(cell) or words(cell) in named for cell in {*row} if cell)


class Columns:
    """`found` has a column for each role. The date of a time of day has a role like "end date"."""

    def __init__(self, table: Table, chosen: Mapping[str, str]) -> None:
        """`chosen` are the user's, and "none" leaves one out. A refusal has every fault."""
        self._table, self._chosen, self.kinds = table, chosen, table.kinds()
        self.headings = [name or f"column {i}" for i, name in enumerate(table.headings, 1)]
        self.found: dict[str, int] = {}
        self.layout: Layout = "visits"
        faults = list(self._take_chosen())
        if not faults:
            self._find_all()
            faults = list(self._faults())
        if faults:
            raise InputError("\n".join(f"{table.place}: {fault}" for fault in faults))

    def _take_chosen(self) -> Iterator[str]:
        headings = self._table.headings
        for role, given in self._chosen.items():
            same = [i for i, each in enumerate(headings) if each == " ".join(given.split())]
            same += [i for i, each in enumerate(headings) if words(each) == words(given) != ()]
            same += [i for i in range(len(headings)) if str(i + 1) == given.strip()]
            if other := next((r for r, i in self.found.items() if [i] == same[:1]), None):
                yield f"--{other} and --{role} both name {self._shown(same[0])}; change one"
            elif same:
                self.found[role] = same[0]
            elif given.casefold() != "none":
                names = [quoted(name)[1:-1] for name in headings if name]
                cure = suggest(given, names) if names else f"give a number up to {len(headings)}"
                yield f"--{role} is {quoted(given)}, but there is no such column; {cure}"

    def _find_all(self) -> None:
        if not self._find_intervals():
            self._find_times()
            self._find_lengths()
            if not self._is_whole:
                self._find_events()
            if self.layout == "visits":
                self._find_outcome()
        times = [self.found[role] for role in self._times]
        if {self.kinds[i] for i in times} == {"number"} and are_bare_clocks(
            [cell for i in times for cell in self._table.sample(i)]
        ):
            self.kinds = ["clock" if i in times else kind for i, kind in enumerate(self.kinds)]
        for role in self._times:
            if self.kinds[self.found[role]] == "clock":
                self._find_date(role)
        self.found.pop("date", None)
        if self.layout == "visits" and "abandoned" in self.found:
            i = self.found["abandoned"]
            self.kinds[i] = "text" if {*self._table.sample(i)} <= {"0", "1"} else self.kinds[i]
        for role in NAME_ROLES[1:2] if self.layout == "intervals" else NAME_ROLES:
            self._find(role, (*_NAMES, "stamp") if role == "case" else _NAMES)
        owners = [i for i in self._free(_NAMES) if of_owners(self.headings[i])]
        has_steps = "activity" in self.found and of_steps(self.headings[self.found["activity"]])
        if owners and (has_steps or self.layout == "events") and self._lacks("case"):
            self.found["case"] = owners[0]

    def _find_intervals(self) -> bool:
        means = [i for i in self._free(_LENGTHS) if of_means(self.headings[i])]
        lost = [
            i for i in self._free(["number"]) if rank(self.headings[i], "abandoned") is not None
        ]
        if "offered" not in self.found and not (means + lost and self._find("offered", ["number"])):
            return False
        self.layout = "intervals"
        self._find("duration", _LENGTHS, "mean duration")
        self._find("mean wait", _LENGTHS)
        for role in "abandoned", "agents":
            self._find(role, ["number"])
        self._find_parts(_LENGTHS, means)
        self._find("arrival", _DATED[:3], "moment")
        return True

    def _find_times(self) -> None:
        """Numbers are times only in a log with no dates: phone numbers may be "from" and "to"."""
        given = {self.kinds[self.found[role]] for role in TIME_ROLES if role in self.found}
        is_dated = any(
            rank(self.headings[i], role) is not None
            for i in self._free(["stamp", "clock"])
            for role in (*TIME_ROLES, "moment")
        )
        before, options = dict(self.found), [_DATED, ("number", "empty")]
        for kinds in options[1:] if "number" in given else options[: 1 if given or is_dated else 2]:
            self.found = dict(before)
            for loose in False, True:
                for role in TIME_ROLES:
                    self._find(role, kinds, loose=loose)
            # Beside "answered", a call's "start" is its arrival.
            bare = [i for i in self._free(kinds) if self._is_bare_start(i)]
            if bare and self._lacks("arrival") and self._is_answer(self.found.get("start")):
                self.found["arrival"] = bare[0]
            if any(self.kinds[self.found[role]] != "empty" for role in self._times):
                break
        if "arrival" not in self.found and "start" in self.found:
            for i in self._free(["stamp"]):
                if key_of(self.headings[i], "moment") in ("call", "queue", "") and self._lacks(
                    "arrival"
                ):
                    self.found["arrival"] = i

    def _find_lengths(self) -> None:
        if not {"start", "end"} <= self.found.keys():
            self._find("duration", _LENGTHS, loose=True)
        if not {"arrival", "start"} <= self.found.keys():
            self._find("wait", _LENGTHS, loose=True)
        ends = [i for i in self._free(["stamp"]) if rank(self.headings[i], "end") is not None]
        self._find_parts((*_LENGTHS, "stamp"), [*ends, *self._free(_LENGTHS)])
        if "duration" in self.found and self._times == ["end"] and "end" not in self._chosen:
            if words(self.headings[self.found["end"]]) in (("timestamp",), ("time", "stamp")):
                self.found["arrival"] = self.found.pop("end")
        elif "duration" in self.found and not self._times:
            self._find("arrival", _DATED[:3], "moment")
        if self._is_talk and self._times == ["arrival"] and "wait" not in self.found:
            self._find("whole", _LENGTHS)

    def _find_parts(self, kinds: Collection[Kind], among: Sequence[int]) -> None:
        """The holds and the wrap-up. With no wrap-up, a handling time is better than a talk's."""
        if "duration" in self.found and of_handling(self.headings[self.found["duration"]]):
            return
        for role in "wrap", "hold":
            for i in sorted({*among} & {*self._free(kinds if role == "wrap" else _LENGTHS)}):
                parts = [word for word in words(self.headings[i]) if not of_means(word)]
                is_due = self._lacks(role) and (role == "wrap" or self._is_talk)
                if is_due and rank(" ".join(parts), role) is not None:
                    self.found[role] = i
        handling = [
            i
            for i in self._free(_LENGTHS)
            if of_handling(self.headings[i]) and rank(self.headings[i], "duration") is not None
        ]
        is_free = not ({"duration", "hold"} & self._chosen.keys() or "wrap" in self.found)
        if handling and self._is_talk and is_free:
            self.found["duration"] = handling[0]
            self.found.pop("hold", None)

    def _find_outcome(self) -> None:
        ranked = [
            (place, i)
            for i in self._free((*_LENGTHS, "stamp", "text"))
            if (place := rank(self.headings[i], "outcome")) is not None
            and tells_of_giving_up(self.headings[i], self.kinds[i], self._table.sample(i))
        ]
        if ranked and self._lacks("abandoned"):
            self.found["abandoned"] = min(ranked)[1]

    def _find_events(self) -> None:
        """Their kind may be a word of the activity's name, as in "triage started"."""
        ranked = [
            (place + 100 * (role == "activity"), i)
            for i in self._free(["text"])
            for role in ("event", "activity")
            if (place := rank(self.headings[i], role)) is not None
            and is_of_events(self._table.sample(i))
        ]
        ranked += [(LOOSE, i) for i in self._free(["text"]) if has_starts(self._table.sample(i))]
        if ranked and self._lacks("event"):
            self.found["event"] = min(ranked)[1]
        if "event" in self.found:
            self.layout, times = "events", [self.found.pop(role) for role in self._times]
            self.found = {role: i for role, i in self.found.items() if role not in LENGTH_ROLES}
            self.found |= {"end": times[-1]} if times else {}
            self._find("end", (*_DATED[:3], "number"), "moment")

    def _find_date(self, role: str) -> None:
        """Its own, as "Start Date" is of "Start Time", or else the log's only one."""
        dates = [i for i, kind in enumerate(self.kinds) if kind == "date"]
        key = key_of(self.headings[self.found[role]], role)
        own = [i for i in dates if key and key_of(self.headings[i], role) == key]
        named = [i for i in dates if rank(self.headings[i], "date") is not None]
        named += [i for i in self._free(["number"]) if self._is_serial_date(i)]
        given = [self.found["date"]] if "date" in self.found else []
        if found := given or (own or named or dates[: len(dates) == 1]) * self._lacks("date"):
            self.found[f"{role} date"] = found[0]

    def _find(
        self, role: str, kinds: Collection[Kind], like: str | None = None, loose: bool = False
    ) -> bool:
        """Of two that only contain the same usual word, neither is taken."""
        ranked = sorted(
            (self.kinds[i] in ("date", "empty") or self._is_notes(i, role), place, i)
            for i in self._free(kinds)
            if (place := rank(self.headings[i], like or role)) is not None
            and (loose or place < LOOSE)
            and not (role in TIME_ROLES and rank(self.headings[i], "wrap") is not None)
        )
        is_tied = len(ranked) > 1 and ranked[0][1] >= LOOSE and ranked[0][:2] == ranked[1][:2]
        if ranked and not is_tied and self._lacks(role):
            self.found[role] = ranked[0][2]
        return role in self.found

    def _is_serial_date(self, i: int) -> bool:
        """As a spreadsheet saves a date that has lost its format."""
        are_serial = all(re.fullmatch(r"[345]\d{4}(\.0+)?", cell) for cell in self._table.sample(i))
        return are_serial and rank(self.headings[i], "date") is not None

    def _is_notes(self, i: int, role: str) -> bool:
        cells = self._table.sample(i) if role == "activity" else []
        return len({*cells}) > max(len(cells) / 2, 20)

    def _is_bare_start(self, i: int) -> bool:
        return key_of(self.headings[i], "start") in ("start", "started")

    def _is_answer(self, i: int | None) -> bool:
        return i is None or not (self._is_bare_start(i) or of_rooms(self.headings[i]))

    def _lacks(self, role: str) -> bool:
        return role not in self.found and role not in self._chosen

    def _free(self, kinds: Collection[Kind]) -> list[int]:
        taken = self.found.values()
        return [i for i, kind in enumerate(self.kinds) if kind in kinds and i not in taken]

    @property
    def _times(self) -> list[str]:
        return [role for role in TIME_ROLES if role in self.found]

    @property
    def _is_talk(self) -> bool:
        return "duration" in self.found and of_talk(self.headings[self.found["duration"]])

    @property
    def _is_whole(self) -> bool:
        """Whether a row shows both ends of a service."""
        has = self.found.keys()
        if "event" in has:
            return False
        return (
            {"start", "end"} <= has
            or {"arrival", "wait", "end"} <= has
            or bool("duration" in has and self._times)
        )

    def _shown(self, i: int) -> str:
        return quoted(self.headings[i]) if self._table.headings[i] else self.headings[i]

    def _faults(self) -> Iterator[str]:
        yield from self._missing()
        for role, i in self.found.items():
            name, kind = self._table.headings[i], self.kinds[i]
            is_numbered = self._chosen.get(role, "").isdecimal()
            if name and self._table.headings.count(name) > 1 and not is_numbered:
                cure = f"give the number of one to --{role.split()[-1]}"
                yield f"two columns are called {quoted(name)}; {cure}"
            if role in (*TIME_ROLES, *LENGTH_ROLES) and kind == "text" and not self._has_digits(i):
                yield f"--{role} is {self._shown(i)}, which holds no times; name another column"

    def _has_digits(self, i: int) -> bool:
        return any(map(str.isdigit, "".join(self._table.sample(i))))

    def _missing(self) -> Iterator[str]:
        needs = {
            "visits": {}
            if self._is_whole
            else {"start": "when service began", "end": "when the job left"},
            "events": {"end": "when each event happened"},
            "intervals": {"arrival": "when each interval began", "duration": "how long calls took"},
        }[self.layout]
        if not (missing := [role for role in needs if role not in self.found]):
            return
        if not any(self._table.headings):
            times = [str(i + 1) for i, kind in enumerate(self.kinds) if kind in ("stamp", "clock")]
            pairs = zip(TIME_ROLES[-len(times) :], times, strict=False)
            example = " ".join(f"--{role} {n}" for role, n in pairs) or "--start 2 --end 3"
            yield f"there are no headings; give the columns by their numbers, such as {example}"
            return
        shown = listed([quoted(name) for name in self._table.headings if name], 40)
        if len(self.headings) == 1 and len(self.headings[0].split()) > 2:
            yield "only spaces part its cells; export it with commas, semicolons, tabs or bars"
            return
        for role in missing:
            cure = f"name it with --{role}"
            cure += ", or the service's length with --duration" * (self.layout == "visits")
            yield f"no column says {needs[role]}{self._misfit(role)}; {cure}, from {shown}"
        if self.layout == "visits" and len(missing) == 1:
            yield "a fit needs both ends of a service, to tell it from the wait before it"

    def _misfit(self, role: str) -> str:
        """Of a column that has the role's heading, and not its content."""
        for i in self._free([*_DATED[:3], "number", "text", "length"]):
            if rank(self.headings[i], role) is not None:
                kind, example = self.kinds[i], quoted(self._table.sample(i)[0])
                what = _WHAT.get(kind, "no times that qnet can read")
                return f" ({self._shown(i)} holds {what}, such as {example})"
        return ""
