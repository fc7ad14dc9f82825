"""The decorators that compile code with Numba. They import it only once they need it.

`kernel` is for ordinary functions on arrays. The engine itself is made of `routine`s, which only
compiled code calls, behind a few entry points, which only Python calls. Both take their one
signature from their annotations, so no argument can cause another compile.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast, overload

from diskgraph_engine.compiler import declarations
from diskgraph_engine.compiler.cache import StoredCode
from diskgraph_engine.compiler.standalone import LinkedFunction

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def kernel(function: Function) -> Function:
    """Compile a function at its first call, cached on disk and without the GIL."""
    from diskgraph_engine.compiler import backend

    return cast(Function, backend.dispatcher(function, StoredCode(function), nogil=True))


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
            self.compile()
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
    if missing and on_compile is not None:
        on_compile()
    for point in missing:
        point.compile()


@overload
def routine(function: Function, /) -> Function: ...
@overload
def routine(*, inline: bool) -> Callable[[Function], Function]: ...
def routine(function: Any = None, /, *, inline: bool | None = None) -> Any:
    """Let compiled code call a function. `inline` overrules the compiler's own choice."""
    if function is None:
        return functools.partial(routine, inline=inline)
    declarations.pending.append(declarations.Routine(function, inline))
    return function
