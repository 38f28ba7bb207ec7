"""A user's function, with all that it refers to, as it is at this moment.

Picklers store an importable function or module by its name, which says nothing of an edit and
means nothing to a worker on another machine. A snapshot holds code and values. Loading it gives a
numba function in which each helper is a numba function too, and which shares nothing with the
original. Equal snapshots are equal rules.
"""

import collections
import dis
import enum
import importlib
import inspect
import io
import marshal
import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

# numba knows their functions by identity, and every worker has them.
_LIBRARIES = {"builtins", "cmath", "heapq", "math", "operator", "random"}
_LIBRARIES |= {"numba", "numpy", "qnet", "scipy"}
_ARITHMETIC_OPTIONS = ("error_model", "fastmath")
# numba never unloads machine code, and most of it would be wrappers for calls from Python.
UNWRAPPED: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@dataclass(frozen=True)
class Snapshot:
    pickled: bytes
    words: frozenset[str]  # the text among its constants and values


def snapshot(function: Callable[..., Any]) -> Snapshot:
    pickler = _Pickler(file := io.BytesIO())
    pickler.dump(function)
    return Snapshot(file.getvalue(), frozenset(pickler.words))


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.words: set[str] = set()

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Dispatcher):  # its compiled code holds the values of an earlier time
            given = item.targetoptions
            options = {key: given[key] for key in _ARITHMETIC_OPTIONS if key in given}
            return self._by_value(item.py_func, options)
        if isinstance(item, partial):
            return self._by_value(_spelt_out(item), {})
        if isinstance(item, ModuleType):
            if _is_library(item.__name__):
                return _library, (item.__name__,)
            return _empty_module, (item.__name__,), vars(item)
        if isinstance(item, type):
            return _class_by_value(item)
        if isinstance(item, FunctionType) and not _is_library(item.__globals__.get("__name__")):
            if not _is_overloaded(item):
                return self._by_value(item, {})
        elif not isinstance(item, numba.np.ufunc.dufunc.DUFunc):
            return _random_function(item)
        return pickle.loads, (serialize.dumps(item),)

    def _by_value(self, function: Any, options: dict[str, Any]) -> tuple[Any, ...]:
        """What it refers to is filled in afterwards, since that may include itself."""
        codes = list(_with_inner(function.__code__))
        names = sorted({name for code in codes for name in code.co_names})
        steps = (step for code in codes for step in dis.get_instructions(code))
        read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
        self._note(tuple(code.co_consts for code in codes))
        scope = {
            name: function.__globals__[name] for name in sorted(read & {*function.__globals__})
        }
        scope = {name: self._value(value, names) for name, value in scope.items()}
        cells = [self._value(cell.cell_contents, names) for cell in function.__closure__ or ()]
        code, defaults = _without_keyword_only(function)
        marshalled = marshal.dumps(code, 2)  # later versions vary with reference counts
        parts = marshalled, tuple(self._value(value, names) for value in defaults), options
        return _unfilled, parts, (scope, cells), None, None, _fill

    def _value(self, value: Any, names: list[str], within: tuple[ModuleType, ...] = ()) -> Any:
        """Of a user's module, only the attributes that the code names."""
        self._note(value)
        if isinstance(value, list) and all(isinstance(item, Real) for item in value):
            return np.array(value)  # numba takes no list as a constant
        if not isinstance(value, ModuleType) or _is_library(value.__name__):
            return value
        part = ModuleType(value.__name__)
        for name in names if value not in within else ():
            if hasattr(value, name):
                setattr(part, name, self._value(getattr(value, name), names, (*within, value)))
        return part

    def _note(self, value: Any) -> None:
        if isinstance(value, str):
            self.words.add(value)
        for item in value if isinstance(value, tuple | frozenset) else ():
            self._note(item)


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _without_keyword_only(function: FunctionType) -> tuple[CodeType, tuple[Any, ...]]:
    """Its code and defaults. numba binds keyword-only parameters wrongly, so make them ordinary."""
    code, defaults = function.__code__, function.__defaults__ or ()
    count, named = code.co_argcount + code.co_kwonlyargcount, function.__kwdefaults__ or {}
    for name in code.co_varnames[code.co_argcount : count]:
        if defaults or name in named:
            defaults += (named.get(name),)
    return code.replace(co_argcount=count, co_kwonlyargcount=0), defaults


def _is_overloaded(function: FunctionType) -> bool:
    """Whether numba has been given other code for it. `register_jitable` gives it the same."""
    cpu_target.typing_context.refresh()
    with suppress(ValueError):
        templates = cpu_target.typing_context.resolve_value_type(function).templates
        return not all(_is_library(each._overload_func.__module__) for each in templates)
    return False


def _spelt_out(bound: partial[Any]) -> Any:
    """numba cannot call a partial, so write the function that it stands for."""
    parameters = inspect.signature(bound).parameters.values()
    free = [each for each in parameters if each.kind is not each.KEYWORD_ONLY]
    scope = {f"_{key}_": value for key, value in [*enumerate(bound.args), *bound.keywords.items()]}
    arguments = [f"_{place}_" for place in range(len(bound.args))] + [each.name for each in free]
    arguments += [f"{key}=_{key}_" for key in bound.keywords if key.isidentifier()]
    text = f"lambda {', '.join(each.name for each in free)}: _function({', '.join(arguments)})"
    function = eval(text, scope | {"_function": bound.func})
    function.__defaults__ = tuple(each.default for each in free if each.default is not each.empty)
    return function


def _class_by_value(kind: type) -> Any:
    """numba takes two kinds of class as constants."""
    if issubclass(kind, enum.Enum):
        members = [(name, member.value) for name, member in kind.__members__.items()]
        return _enumeration, (kind.__name__, members, issubclass(kind, int))
    if issubclass(kind, tuple) and (fields := getattr(kind, "_fields", None)):
        return _named_tuple, (kind.__name__, fields)
    return NotImplemented


def _random_function(item: Any) -> Any:
    """Such as `rand`, imported by itself. It is a method, so pickle would copy its generator."""
    for module in random, np.random:
        if callable(item) and getattr(module, name := getattr(item, "__name__", ""), None) is item:
            return getattr, (module, name)
    return NotImplemented


def _library(name: str) -> ModuleType:
    return importlib.import_module(name)


def _empty_module(name: str) -> ModuleType:
    return ModuleType(name)


def _enumeration(name: str, members: list[tuple[str, Any]], whole: bool) -> Any:
    base: Any = enum.IntEnum if whole else enum.Enum
    return base(name, members)


def _named_tuple(name: str, fields: tuple[str, ...]) -> Any:
    return collections.namedtuple(name, fields)


def _unfilled(marshalled: bytes, defaults: tuple[Any, ...], options: dict[str, Any]) -> Any:
    code = marshal.loads(marshalled)
    cells = tuple(CellType() for _ in code.co_freevars)
    function = FunctionType(code, {"__builtins__": __builtins__}, None, defaults or None, cells)
    return numba.njit(boundscheck=True, **UNWRAPPED, **options)(function)


def _fill(compiled: Any, contents: tuple[dict[str, Any], list[Any]]) -> None:
    scope, values = contents
    compiled.py_func.__globals__.update(scope)
    for cell, value in zip(compiled.py_func.__closure__ or (), values, strict=True):
        cell.cell_contents = value
