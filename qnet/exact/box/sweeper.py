"""Relative values on a box, and threads that back them up."""

import math
from concurrent.futures import Executor

import numpy as np

from qnet.arrays import Floats, Ints
from qnet.exact.box.backup import BLOCK, back_up, empty_scratch, grid_of
from qnet.exact.box.parameters import parameters_of
from qnet.exact.box.size import likely_nodes, sweep_rate, sweep_seconds
from qnet.exact.box.states import Box, Counts
from qnet.exact.generator import Actions, chunks, non_preemptive_actions, preemptive_actions

# Seconds of one kernel call: enough to pay for waking a thread, and little enough for Ctrl-C.
_SHORTEST_CALL = 3e-4
_LONGEST_CALL = 0.05
_BYTES_PER_STATE = 64


class BoxSweeper:
    def __init__(self, space: Box, prices: Floats | None, pool: Executor, threads: int) -> None:
        self.space = space
        self.rate = sweep_rate(space.network, space.caps)
        self.seconds = sweep_seconds(space.network, space.caps)
        self.likely_nodes = likely_nodes(space.network, space.caps)
        # The rest is for two arrays of values, the jobs and two masks.
        self.spare_bytes = _BYTES_PER_STATE - 16 - space.jobs.nbytes / space.size - 2
        self._parameters = parameters_of(space.network, space.caps, prices)
        self._grid = grid_of(space, self.rate)
        self._pool = pool
        padded = space.size + 2 * self._grid.margin
        self._arrays = (np.zeros(padded), np.zeros(padded))
        self._shares = _shares(space.cells, self.seconds, threads)
        self._scratches = [empty_scratch(self._parameters) for _ in self._shares[0]]
        self._unrecorded = np.zeros((0, space.network.n_activities), space.jobs.dtype)

    @property
    def values(self) -> Floats:
        return self._arrays[0][self._grid.margin : -self._grid.margin]

    @property
    def previous(self) -> Floats:
        return self._arrays[1][self._grid.margin : -self._grid.margin]

    def sweep(self, times: int) -> None:
        whole = self._shares == [[(0, self.space.cells)]]
        at_once = max(1, int(_LONGEST_CALL / self.seconds)) if whole else 1
        for done in range(0, times, at_once):
            self._back_up(min(at_once, times - done))

    def actions(self) -> Actions:
        if not self.space.network.preemptive:
            after = self._best_patterns() * self.space.cells + np.arange(self.space.cells)
            return non_preemptive_actions(self.space, after.ravel())
        chosen = np.zeros((self.space.cells, self._unrecorded.shape[1]), self._unrecorded.dtype)
        # Recording takes the slow path in every state, so it goes in short pieces.
        for part in chunks(self.space.cells):
            self._call(0, (part.start, part.stop), 1, chosen)
        return preemptive_actions(chosen)

    def _best_patterns(self) -> Ints:
        """A backup copies the value of the best start, so equal values show which that was."""
        space, values = self.space, self.values.reshape(-1, self.space.cells)
        best = np.empty(values.shape, np.int64)
        for pattern in reversed(range(len(values))):
            best[pattern] = pattern
            for a, j in reversed(list(enumerate(space.network.activity_class))):
                if (after := space.started[pattern, a]) >= 0:
                    waiting = space.jobs[j] > space.in_service[pattern, j]
                    taken = waiting & (values[after] == values[pattern])
                    np.copyto(best[pattern], best[after], where=taken)
        return best

    def _back_up(self, sweeps: int) -> None:
        for own, *others in self._shares:
            calls = [
                self._pool.submit(self._call, thread, cells, sweeps, self._unrecorded)
                for thread, cells in enumerate(others, start=1)
            ]
            self._call(0, own, sweeps, self._unrecorded)
            for call in calls:
                call.result()
        if sweeps % 2:
            self._arrays = (self._arrays[1], self._arrays[0])

    def _call(self, thread: int, cells: tuple[int, int], sweeps: int, chosen: Counts) -> None:
        scratch = self._scratches[thread]
        back_up(self._parameters, self._grid, scratch, self._arrays, cells, sweeps, chosen)


def _shares(box: int, seconds: float, threads: int) -> list[list[tuple[int, int]]]:
    """Ranges of cells: a list of turns, each with one range for every thread at work."""
    threads = max(1, min(threads, int(seconds / _SHORTEST_CALL), box // BLOCK))
    count = threads * math.ceil(seconds / threads / _LONGEST_CALL)
    ranges = [(box * i // count, box * (i + 1) // count) for i in range(count)]
    return [ranges[first : first + threads] for first in range(0, count, threads)]
