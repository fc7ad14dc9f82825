"""The decorators that compile code with Numba. They import it only once they need it.

`kernel` is for ordinary functions on arrays. The engine itself is made of `routine`s, which only
compiled code calls, behind a few entry points, which only Python calls. Both take their one
signature from their annotations, so no argument can cause another compile.
"""

import functools
import importlib
import sys
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar, cast, overload

from diskgraph_engine.compiler import declarations
from diskgraph_engine.compiler.cache import StoredCode
from diskgraph_engine.compiler.standalone import LinkedFunction

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_WORTH_A_NOTICE, _WORTH_A_PROCESS = 10, 60
"""How many routines must be left to compile. Each takes about 50 ms."""


def kernel(function: Function) -> Function:
    """Compile a function at its first call, cached on disk and without the GIL."""
    from diskgraph_engine.compiler import backend

    return cast(Function, backend.dispatcher(function, StoredCode(function)))


class EntryPoint(Generic[Result]):
    """A compiled function whose `run` skips Numba's dispatch.

    Nothing checks the arguments: pass a struct as its address, and arrays that are contiguous,
    aligned and of the annotated type.
    """

    def __init__(self, function: Callable[..., Result], *, nogil: bool = True) -> None:
        self._function, self._nogil, self._stored = function, nogil, StoredCode(function)
        self._code: Any = None
        self.run: Callable[..., Result] = self._first_run

    def load(self) -> bool:
        """Take the code from the cache, and tell whether it was there."""
        from diskgraph_engine.compiler import backend

        with backend.lock:
            if self._code is None and (code := backend.load_entry(self._function, self._stored)):
                self._code, self.run = code, code.entry_point
        return self._code is not None

    def compile(self) -> None:
        from diskgraph_engine.compiler import backend

        with backend.lock:
            if not self.load():
                self._code = backend.compile_entry(self._function, self._stored, self._nogil)
                self.run = self._code.entry_point

    def _first_run(self, *arguments: Any) -> Result:
        if not self.load():
            _compile_all([self], None)
        return self.run(*arguments)


class StandaloneEntryPoint(EntryPoint[Result]):
    """An entry point that needs Numba only to be compiled, and takes microseconds more to call.

    It takes no arrays, and returns at most one number.
    """

    def load(self) -> bool:
        if self._code is None and (code := self._stored.read("standalone")):
            if sys.platform != "linux":  # where the C library may lack what Numba then supplies
                import diskgraph_engine.compiler.backend  # noqa: F401
            self._code = self.run = LinkedFunction(self._function, code)
        return self._code is not None

    def compile(self) -> None:
        from diskgraph_engine.compiler import backend

        with backend.lock:
            if not self.load():
                code = backend.compile_standalone(self._function)
                self._stored.write("standalone", code)
                self._code = self.run = LinkedFunction(self._function, code)


_ENTRY_POINTS: list[EntryPoint[Any]] = []


def entry(*, nogil: bool) -> Callable[[Callable[..., Result]], EntryPoint[Result]]:
    """Make an entry point. Brief ones keep the GIL: winning it back can take milliseconds."""

    def define(function: Callable[..., Result]) -> EntryPoint[Result]:
        _ENTRY_POINTS.append(EntryPoint(function, nogil=nogil))
        return _ENTRY_POINTS[-1]

    return define


def standalone_entry(function: Callable[..., Result]) -> EntryPoint[Result]:
    """Make a `StandaloneEntryPoint`."""
    _ENTRY_POINTS.append(StandaloneEntryPoint(function))
    return _ENTRY_POINTS[-1]


def load_entry_points(
    on_compile: Callable[[], None] | None = None, kind: type = EntryPoint
) -> None:
    """Load the entry points defined so far, calling `on_compile` first if any must be made."""
    missing = [point for point in _ENTRY_POINTS if isinstance(point, kind) and not point.load()]
    if missing:
        _compile_all(missing, on_compile)


@functools.cache  # so that it is said once
def _log_compiling() -> None:
    import logging

    logging.getLogger("diskgraph_engine").warning(
        "diskgraph: compiling the engine: this takes up to a minute, and only once"
    )


def _compile_all(points: list[EntryPoint[Any]], on_compile: Callable[[], None] | None) -> None:
    if on_compile is not None:
        on_compile()
    from diskgraph_engine.compiler import backend, routines, second_core

    with backend.compiling():
        called = declarations.routines_called_by(point._function for point in points)
        left = [function for function in called if not routines.stored_bitcode(function)]
        if on_compile is None and len(left) >= _WORTH_A_NOTICE:
            _log_compiling()
        shared = [point._function for point in points if point in _ENTRY_POINTS]
        with second_core.helping_with(shared if len(left) >= _WORTH_A_PROCESS else []):
            for function in left:
                routines.bitcode_of(function)
            for point in points:
                point.compile()


def compile_from_the_end(names: list[str]) -> Iterator[object]:
    """Do the second process's share of `_compile_all`, one piece for each item.

    It leaves the first entry point alone. With time to spare, it compiles the routines of others.
    """
    from diskgraph_engine.compiler import backend, routines

    places = [name.split(":") for name in names]
    points = [getattr(importlib.import_module(module), name) for module, name in places]
    with backend.compiling():
        called = declarations.routines_called_by(point._function for point in points)
        yield from map(routines.bitcode_of, reversed(called))
        yield from (point.compile() for point in reversed(points[1:]))
        others = declarations.routines_called_by(point._function for point in _ENTRY_POINTS)
        yield from map(routines.bitcode_of, others)


@overload
def routine(function: Function, /) -> Function: ...
@overload
def routine(*, inline: bool) -> Callable[[Function], Function]: ...
def routine(function: Any = None, /, *, inline: bool | None = None) -> Any:
    """Let compiled code call a function. `inline` overrules the compiler's own choice."""
    if function is None:
        return functools.partial(routine, inline=inline)
    declarations.routines[function] = declarations.Routine(function, inline, StoredCode(function))
    declarations.pending.append(declarations.routines[function])
    return function
