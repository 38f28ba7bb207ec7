"""A user's own scoring function as a scorer.

The function is compiled apart, in each process that runs it, and the simulator calls it through a
pointer. So the simulator is compiled and cached once for all such functions, and an edit to one can
never meet stale code.
"""

import ctypes
import math
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import _helperlib, types
from numba.extending import intrinsic

from qnet.arrays import Floats
from qnet.errors import InputError
from qnet.model.dynamics import Dynamics
from qnet.model.network import Network
from qnet.model.state import Part, State, can_start
from qnet.policies.policy import PerProcess, Policy, Scores, scores_for
from qnet.policies.snapshot import UNWRAPPED, snapshot

_KEPT_FUNCTIONS = 16
_GENERATORS = ("np", "py")  # behind np.random and random
# A Mersenne Twister's position, its words, and a spare normal draw, which numba's getter omits.
_GENERATOR_BYTES = 4 + 4 * 624 + 4 + 8


class View(NamedTuple):
    """What a scoring function sees: read-only arrays, in the order of the spec."""

    jobs: Floats  # of each class, waiting or in service
    waiting: Floats  # of each class; where service can be interrupted, all of them
    free: Floats  # servers of each station; where service can be interrupted, all of them


ScoringFunction = Callable[[View, int, int], float]


class Custom(NamedTuple):
    address: Any


class _Address(PerProcess):
    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return _Address, (self._pickled,)

    @cached_property
    def compiled(self) -> Any:
        """Held here too, so that it lasts as long as its policy."""
        return _compiled(self._pickled)

    def here(self) -> int:
        return int(self.compiled.address)


def custom_policy(function: ScoringFunction, network: Network) -> Policy:
    """The function as it is now: nothing that changes afterwards reaches the policy."""
    name = _name_of(function)
    try:
        frozen = snapshot(function)
        code = (address := _Address(frozen.pickled)).compiled.inspect_llvm()
    except Exception as error:  # pickle and numba refuse a user's objects in many ways
        raise InputError(
            f"{name} cannot be compiled. It must take (state, station, job_class), return a number "
            "and use only what numba supports: numbers, tuples, arrays, other such functions, and "
            "functions of math, random and np.random, but no Generator. "
            f"state has jobs, waiting and free:\n{error}"
        ) from None
    _refuse_names(frozen.words, name, network)
    draws = any(f"numba_get_{kind}_random_state" in code for kind in _GENERATORS)
    return Policy(name, Custom(address), own_draws=_seeded_generators if draws else None)


def _name_of(function: Any) -> str:
    """A partial is named like its call, and a lambda after the variable that holds it."""
    if isinstance(function, partial) and not hasattr(function, "__name__"):
        given = [("", value) for value in function.args]
        given += [(f"{key}=", value) for key, value in function.keywords.items()]
        shown = (key + (str(value) if np.isscalar(value) else "...") for key, value in given)
        return f"{_name_of(function.func)}({', '.join(shown)})"
    name = str(getattr(function, "__name__", type(function).__name__))
    if name != "<lambda>":
        return name
    scope = getattr(function, "__globals__", {})
    return next((key for key in scope if scope[key] is function and key[0] != "_"), "lambda")


def _refuse_names(words: frozenset[str], name: str, network: Network) -> None:
    """numba finds a number and a name unequal without complaint, and every score would tie."""
    for names in network.class_names, network.station_names:
        for word in sorted(words.intersection(names)):
            raise InputError(
                f'{name} uses the name "{word}", but is given classes and stations by number; '
                f"write {names.index(word)}"
            )


@contextmanager
def _seeded_generators(seed: int) -> Iterator[None]:
    """Compiled code draws from numba's generators, which the user's own compiled code shares."""
    states = [getattr(_helperlib, f"rnd_get_{kind}_state_ptr")() for kind in _GENERATORS]
    found = [ctypes.string_at(state, _GENERATOR_BYTES) for state in states]
    try:
        for state, own in zip(states, np.random.SeedSequence(seed).spawn(2), strict=True):
            _helperlib.rnd_seed(state, own.generate_state(4).tobytes())  # type: ignore[attr-defined]
        yield
    finally:
        for state, content in zip(states, found, strict=True):
            ctypes.memmove(state, content, _GENERATOR_BYTES)


@lru_cache(_KEPT_FUNCTIONS)
def _compiled(pickled: bytes) -> Any:
    array = types.Array(types.float64, 1, "C", readonly=True)
    signature = types.float64(types.NamedUniTuple(array, 3, View), types.int64, types.int64)
    users = pickle.loads(pickled)
    function = numba.njit(signature, **UNWRAPPED)(lambda view, s, j: users(view, s, j))
    pointer = types.CPointer(types.float64)
    as_array = numba.njit(array(pointer, types.int64), **UNWRAPPED)(
        lambda data, size: numba.carray(data, size)
    )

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
def _custom(scorer: Custom, model: Dynamics, state: State, part: Part, scores: Scores) -> None:
    arrays = state.jobs.ctypes.data, state.waiting.ctypes.data, state.free.ctypes.data
    for a in range(len(scores.values)):
        activity = model.activity_station[a], model.activity_class[a]
        value = 0.0
        if can_start(model, state, a):
            value = _call(scorer.address, arrays + (len(state.jobs), len(state.free)) + activity)
        if not math.isfinite(value):
            raise InputError(
                "the scoring function raised an error or gave a score that is not finite; "
                "check its indices and divisions"
            )
        scores.values[a] = value
