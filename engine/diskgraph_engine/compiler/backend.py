"""The decorators that compile code with Numba.

`kernel` is for ordinary functions on arrays. The engine itself is made of `routine`s, which only
compiled code calls, behind a few `entry` points, which only Python calls. Both take their one
signature from their annotations, so no argument can cause another compile.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast, get_args, get_origin, overload

import numba
import numpy as np
from numba import types
from numba.core import codegen, compiler, imputils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numpy.typing import NDArray

from diskgraph_engine.compiler.cache import KernelCache
from diskgraph_engine.compiler.lowering import value_type

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Int32s = NDArray[np.int32]
Bools = NDArray[np.bool_]

_PLAIN_TYPES = {
    None: types.none,
    bool: types.boolean,
    Floats: types.float64[::1],
    Ints: types.int64[::1],
    Int32s: types.int32[::1],
    Bools: types.boolean[::1],
}


def kernel(function: Function) -> Function:
    """Compile a function at its first call, cached on disk and without the GIL."""
    return cast(Function, _dispatcher(function, nogil=True))


def load_entry_points(on_compile: Callable[[], None] | None = None) -> None:
    """Load every entry point defined so far, calling `on_compile` first if any must be made."""
    missing = [point for point in _ENTRY_POINTS if not point.load()]
    if missing and on_compile is not None:
        on_compile()
    for point in missing:
        point.compile()


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is tuple:
        return types.Tuple([_numba_type(part) for part in get_args(hint)])
    return _PLAIN_TYPES[hint] if hint in _PLAIN_TYPES else value_type(hint)


def _signature(function: Callable[..., Any]) -> Any:
    *arguments, result = map(_numba_type, inspect.get_annotations(function).values())
    return result(*arguments)


class EntryPoint(Generic[Result]):
    """A compiled function whose `run` skips Numba's dispatch.

    Nothing checks the arguments: pass a struct as its address, and arrays that are contiguous,
    aligned and of the annotated type.
    """

    def __init__(self, function: Callable[..., Result], *, nogil: bool) -> None:
        self._signature = _signature(function)
        self._dispatcher = _dispatcher(function, nogil=nogil, _nrt=False, error_model="numpy")
        self._code: Any = None
        self.run: Callable[..., Result] = self._first_run

    def load(self) -> bool:
        """Take the code from the cache, and tell whether it was there."""
        with global_compiler_lock:
            if self._code is None:
                cache, context = self._dispatcher._cache, self._dispatcher.targetctx
                self._code = cache.load_overload(self._signature, context)
            if self._code is not None:
                self.run = self._code.entry_point
            return self._code is not None

    def compile(self) -> None:
        with global_compiler_lock:
            if not self.load():
                self.run = self._dispatcher.compile(self._signature)
                self._code = self._dispatcher.overloads[self._signature.args]

    def _first_run(self, *arguments: Any) -> Result:
        self.compile()
        return self.run(*arguments)


_ENTRY_POINTS: list[EntryPoint[Any]] = []


def entry(*, nogil: bool) -> Callable[[Callable[..., Result]], EntryPoint[Result]]:
    """Make an entry point. Brief ones keep the GIL: winning it back can take milliseconds."""

    def define(function: Callable[..., Result]) -> EntryPoint[Result]:
        point = EntryPoint(function, nogil=nogil)
        _ENTRY_POINTS.append(point)
        return point

    return define


class _UnfinishedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """IR that is optimised and turned into machine code only as part of an entry point.

    Numba would do both again at every level of the call graph.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@functools.cache
def _compile_routine(function: Callable[..., Any], inline: bool | None) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.no_rewrites = False
    flags.error_model = "numpy"
    flags.forceinline = bool(inline)
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _UnfinishedLibrary(target.codegen(), function.__name__)
    signature = _signature(function)
    code = compiler.compile_extra(
        typing, target, function, signature.args, signature.return_type, flags, {}, library
    )
    if inline is False:
        library.get_function(code.fndesc.llvm_func_name).add_function_attribute("noinline")
    return code


@overload
def routine(function: Function, /) -> Function: ...
@overload
def routine(*, inline: bool) -> Callable[[Function], Function]: ...
def routine(function: Any = None, /, *, inline: bool | None = None) -> Any:
    """Let compiled code call a function. `inline` overrules the compiler's own choice."""
    if function is None:
        return lambda function: routine(function, inline=inline)  # type: ignore[call-overload]

    def typing(*arguments: Any) -> Any:
        signature = _signature(function)
        return cpu_target.typing_context.resolve_overload(function, [signature], arguments, {})

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _compile_routine(function, inline)
        context.add_linking_libs([code.library])
        return context.call_internal(builder, code.fndesc, signature, arguments)

    declare(function, typing, call)
    return function


def declare(key: Callable[..., Any], typing: Callable[..., Any], lower: Callable[..., Any]) -> None:
    """Tell Numba the signature of a call to `key`, and the IR that it stands for."""

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        """Hands the types of a call's arguments to `typing`."""

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return typing(*map(types.unliteral, arguments))

    Typing.key = key
    templates.infer_global(key, types.Function(Typing))
    imputils.lower_builtin(key, types.VarArg(types.Any))(lower)
