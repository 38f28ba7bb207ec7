"""A user's own scoring function as a scorer.

The function is compiled apart, in each process that runs it, and the simulator calls it through a
pointer. So the simulator is compiled and cached once for all such functions, and an edit to one can
never meet stale code.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import dill
import numba
from llvmlite import ir
from numba import types
from numba.core.errors import NumbaError
from numba.extending import intrinsic

from qnet.errors import InputError
from qnet.model.arrays import Floats
from qnet.model.dynamics import Dynamics
from qnet.model.network import Network
from qnet.policies.policy import Bids, PerProcess, Policy, scores_for
from qnet.policies.state import State, can_start


class View(NamedTuple):
    """What a scoring function sees: read-only arrays, in the order of the spec."""

    jobs: Floats  # of each class, waiting or in service
    waiting: Floats  # of each class; where service can be interrupted, all of them
    free: Floats  # servers of each station; where service can be interrupted, all of them


ScoringFunction = Callable[[View, int, int], float]


class Custom(NamedTuple):
    address: Any


@dataclass(frozen=True)
class _Address(PerProcess):
    pickled: bytes  # by value, since a worker cannot import a notebook or a script

    def here(self) -> int:
        return int(_compiled(self.pickled).address)


def custom_policy(function: ScoringFunction, network: Network) -> Policy:
    function = getattr(function, "py_func", function)
    name = getattr(function, "__name__", "the scoring function")
    _refuse_names(function, name, network)
    try:
        address = _Address(dill.dumps(function, recurse=True))
        address.here()
    except (NumbaError, TypeError, dill.PicklingError) as error:
        raise InputError(
            f"{name} cannot be compiled. It must take (state, station, job_class), return a number "
            "and use only what numba supports; state has jobs, waiting and free"
            f":\n{error}"
        ) from None
    return Policy(name, Custom(address))


def _refuse_names(function: ScoringFunction, name: str, network: Network) -> None:
    """numba finds a number and a name unequal without complaint, and every score would tie."""
    constants = getattr(getattr(function, "__code__", None), "co_consts", ())
    words = {word for c in constants for word in (c if isinstance(c, tuple | frozenset) else [c])}
    for names in network.class_names, network.station_names:
        for word in sorted(words.intersection(names)):
            raise InputError(
                f'{name} uses the name "{word}", but is given classes and stations by number; '
                f"write {names.index(word)}"
            )


@cache
def _compiled(pickled: bytes) -> Any:
    array = types.Array(types.float64, 1, "C", readonly=True)
    signature = types.float64(types.NamedUniTuple(array, 3, View), types.int64, types.int64)
    function = numba.njit(signature, boundscheck=True)(dill.loads(pickled))
    pointer = types.CPointer(types.float64)
    as_array = numba.njit(array(pointer, types.int64))(lambda data, size: numba.carray(data, size))

    @numba.cfunc(types.float64(pointer, pointer, pointer, *[types.int64] * 4))
    def entry(
        jobs: Any, waiting: Any, free: Any, classes: int, stations: int, s: int, j: int
    ) -> float:
        view = View(as_array(jobs, classes), as_array(waiting, classes), as_array(free, stations))
        try:
            return function(view, s, j)
        except Exception:  # an exception cannot cross a pointer
            return math.nan

    return entry


@intrinsic
def _call(typing: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        shape = ir.FunctionType(ir.DoubleType(), [word.type for word in words])
        return builder.call(builder.inttoptr(values[0], shape.as_pointer()), words)

    return types.float64(address, arguments), generate


@scores_for(Custom)
def _custom(scorer: Custom, network: Dynamics, state: State, bids: Bids) -> None:
    arrays = state.jobs.ctypes.data, state.waiting.ctypes.data, state.free.ctypes.data
    for a in range(len(bids.scores)):
        activity = network.activity_station[a], network.activity_class[a]
        value = 0.0
        if can_start(network, state, a):
            value = _call(scorer.address, arrays + (len(state.jobs), len(state.free)) + activity)
        if not math.isfinite(value):
            raise InputError(
                "the scoring function raised an error or gave a score that is not finite; "
                "check its indices and divisions"
            )
        bids.scores[a] = value
