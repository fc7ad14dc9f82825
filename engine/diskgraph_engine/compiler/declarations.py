"""What compiled code may call. It is only noted here, and Numba learns of it at the next compile.

So a module can define compiled code without importing Numba, which takes longer than labelling a
million disks.
"""

from collections import deque
from collections.abc import Callable, Iterable
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, NoReturn

from diskgraph_engine.compiler.cache import StoredCode


class Routine(NamedTuple):
    """A function that is compiled from its source. `inline` overrules the compiler's choice."""

    function: Callable[..., Any]
    inline: bool | None
    stored: StoredCode


class External(NamedTuple):
    """A placeholder for the C function of its name."""

    function: Callable[..., Any]


class VectorRoutine(NamedTuple):
    """A placeholder that takes any vector, and calls `routine` with the size of its items last."""

    function: Callable[..., Any]
    routine: Callable[..., Any]


pending: deque[Routine | External | VectorRoutine] = deque()
routines: dict[Callable[..., Any], Routine] = {}


def routines_called_by(functions: Iterable[Callable[..., Any]]) -> list[Callable[..., Any]]:
    """Return the routines that these functions name, directly or through others."""
    found: dict[Callable[..., Any], None] = {}
    callers = list(functions)
    for caller in callers:
        names = caller.__code__.co_names
        values = [caller.__globals__.get(name) for name in names]
        for module in [value for value in values if isinstance(value, ModuleType)]:
            values += [vars(module).get(name) for name in names]
        for value in values:
            if isinstance(value, FunctionType) and value in routines and value not in found:
                found[value] = None
                callers.append(value)
    return list(found)


def placeholder(name: str) -> Callable[..., Any]:
    """Return a function that stands for machine code, and has no meaning in Python."""

    def function(*arguments: Any) -> NoReturn:
        raise TypeError(f"only compiled code can call {name}")

    function.__name__ = function.__qualname__ = name
    return function


def external(name: str) -> Callable[..., int]:
    """Return a C function of the process, whose arguments and result each fit in a word."""
    function = placeholder(name)
    pending.append(External(function))
    return function


def on_any_vector(routine: Callable[..., Any]) -> Callable[..., Any]:
    """Let one routine serve vectors of every item type, by passing it the item's size."""
    function = placeholder(routine.__name__)
    pending.append(VectorRoutine(function, routine))
    return function
