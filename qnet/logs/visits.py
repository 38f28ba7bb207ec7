"""A log as visits of jobs to classes."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from qnet.arrays import Bools, Floats, Ints
from qnet.logs.times import Clock

RARE = 30  # rows, below which a class's figures are rough


@dataclass(frozen=True, eq=False)
class Visits:
    """Each array has an entry for a visit. Those of one case are together, and in order.

    A visit whose times are at fault has NaN for them, and counts only in arrivals and routes.
    """

    class_names: tuple[str, ...]
    server_names: tuple[str, ...]
    clock: Clock
    case: Ints
    job_class: Ints
    server: Ints  # -1 if the log names none
    seen: Floats  # its first known time
    arrival: Floats  # NaN if it is not known
    start: Floats  # NaN if the job gave up
    end: Floats

    def only(self, chosen: Any) -> "Visits":
        arrays = {each.name: getattr(self, each.name) for each in fields(self)[3:]}
        return replace(self, **{name: array[chosen] for name, array in arrays.items()})

    @cached_property
    def served(self) -> Bools:
        return ~np.isnan(self.start)

    @cached_property
    def abandoned(self) -> Bools:
        return ~self.served & ~np.isnan(self.end)

    @cached_property
    def wait_end(self) -> Floats:
        return np.where(self.served, self.start, self.end)

    @cached_property
    def wait(self) -> Floats:
        return self.wait_end - self.arrival

    @cached_property
    def service(self) -> Floats:
        return self.end - self.start

    @cached_property
    def first(self) -> Bools:
        return np.append(True, self.case[1:] != self.case[:-1])

    @cached_property
    def freed(self) -> Floats:
        """When its server had finished all earlier jobs of these. NaN if there were none."""
        rows = np.flatnonzero(self.served & (self.server >= 0))
        rows = rows[np.lexsort((self.end[rows], self.start[rows], self.server[rows]))]
        servers, freed = self.server[rows], np.full(len(self.end), np.nan)
        latest = pd.Series(self.end[rows]).groupby(servers).cummax().to_numpy()
        freed[rows[1:]] = np.where(servers[1:] == servers[:-1], latest[:-1], np.nan)
        return freed
