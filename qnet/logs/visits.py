"""A log as visits of jobs to classes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from qnet.arrays import Bools, Floats, Ints
from qnet.logs.clock import Clock
from qnet.logs.sums import freed_at

RARE = 30  # rows, below which a class's figures are rough

Array = TypeVar("Array")


class _Column(Generic[Array]):
    """A part of a log copies only the columns that are read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, visits: "Visits", owner: type) -> Array:
        whole = visits.columns[self._name]
        own = visits.__dict__[self._name] = whole if visits.rows is None else whole[visits.rows]
        return own


@dataclass(frozen=True, eq=False)
class Visits:
    """Each array has an entry for a visit. Those of one case are together, and in order.

    A visit whose times are at fault has NaN for them, and counts only in arrivals and routes.
    """

    class_names: tuple[str, ...]
    server_names: tuple[str, ...]
    clock: Clock
    columns: Mapping[str, Any]
    rows: Ints | None = None  # of those columns, unless it has all

    case = _Column[Ints]()
    job_class = _Column[Ints]()
    server = _Column[Ints]()  # -1 if the log names none
    seen = _Column[Floats]()  # its first known time
    arrival = _Column[Floats]()  # NaN if it is not known
    start = _Column[Floats]()  # NaN if it was not served
    end = _Column[Floats]()
    is_open = _Column[Bools]()  # it was under way at the export, whose time stands as its end
    paused = _Column[Floats]()  # the time during its service in which its station was closed

    def only(self, chosen: Any) -> "Visits":
        rows = np.flatnonzero(chosen) if chosen.dtype == np.bool_ else chosen
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def changed(self, **columns: Any) -> "Visits":
        whole = {
            name: columns[name] if name in columns else getattr(self, name) for name in self.columns
        }
        return replace(self, columns=whole, rows=None)

    @cached_property
    def served(self) -> Bools:
        return ~np.isnan(self.start)

    @cached_property
    def abandoned(self) -> Bools:
        return ~self.served & ~np.isnan(self.end) & ~self.is_open

    @cached_property
    def wait_end(self) -> Floats:
        return np.where(self.served, self.start, self.end)

    @cached_property
    def wait(self) -> Floats:
        return self.wait_end - self.arrival

    @cached_property
    def service(self) -> Floats:
        return self.end - self.start - self.paused

    @cached_property
    def first(self) -> Bools:
        return np.append(True, self.case[1:] != self.case[:-1])

    @cached_property
    def freed(self) -> Floats:
        """When its server had finished all earlier jobs of these. NaN if there were none."""
        return freed_at(self.server, self.start, self.end)
