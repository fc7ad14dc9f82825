"""Compiling with Numba: routines, entry points, and their way to and from the cache."""

import ctypes
import functools
import inspect
from collections.abc import Callable
from typing import Any, get_args, get_origin

import numba
import numpy as np
from numba import types
from numba.core import caching, codegen, compiler, config, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from diskgraph_engine.compiler import declarations
from diskgraph_engine.compiler.arrays import Bools, Floats, Int32s, Ints
from diskgraph_engine.compiler.cache import StoredCode
from diskgraph_engine.compiler.instructions import WORD, call_by_name, primitive
from diskgraph_engine.compiler.lowering import value_type
from diskgraph_engine.compiler.standalone import ObjectCode

lock = global_compiler_lock

_PLAIN_TYPES = {
    None: types.none,
    bool: types.boolean,
    Floats: types.float64[::1],
    Ints: types.int64[::1],
    Int32s: types.int32[::1],
    Bools: types.boolean[::1],
}


class _Cache(caching.NullCache):  # type: ignore[misc]
    """Lets Numba keep a function's compiled forms in `StoredCode`."""

    def __init__(self, stored: StoredCode) -> None:
        self._stored = stored

    def load_overload(self, signature: Any, context: Any) -> Any:
        fields = self._stored.read(self._variant(signature, context))
        if fields is None:
            return None
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *fields)

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            variant = self._variant(signature, result.target_context)
            self._stored.write(variant, result._reduce(), serialize.dumps)

    def _variant(self, signature: Any, context: Any) -> object:
        target = context.codegen().magic_tuple(), config.BOUNDSCHECK, str(config.OPT)
        arguments = [str(argument) for argument in getattr(signature, "args", signature)]
        return numba.__version__, np.__version__, target, arguments


def dispatcher(function: Callable[..., Any], stored: StoredCode, **options: Any) -> Any:
    made = numba.njit(no_cfunc_wrapper=True, **options)(function)
    made._cache = _Cache(stored)
    return made


def load_entry(function: Callable[..., Any], stored: StoredCode) -> Any:
    """Return an entry point's stored code, or None."""
    return _Cache(stored).load_overload(_signature(function), cpu_target.target_context)


def compile_entry(function: Callable[..., Any], stored: StoredCode, nogil: bool) -> Any:
    _declare_pending()
    made = dispatcher(function, stored, nogil=nogil, _nrt=False, error_model="numpy")
    made.compile(_signature(function))
    return made.overloads[_signature(function).args]


def compile_standalone(function: Callable[..., Any]) -> ObjectCode:
    _declare_pending()
    library = cpu_target.target_context.codegen().create_library(function.__name__)
    library.enable_object_caching()
    symbol = _compile_bare(function, library, inline=False).fndesc.llvm_func_name
    _, _, (data, _) = library.serialize_using_object_code()
    return ObjectCode(symbol, data)


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is tuple:
        return types.Tuple([_numba_type(part) for part in get_args(hint)])
    return _PLAIN_TYPES[hint] if hint in _PLAIN_TYPES else value_type(hint)


@functools.cache
def _signature(function: Callable[..., Any]) -> Any:
    *arguments, result = map(_numba_type, inspect.get_annotations(function).values())
    return result(*arguments)


def _compile_bare(function: Callable[..., Any], library: Any, inline: bool) -> Any:
    """Compile a function into a library, with no wrapper through which Python could call it."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.no_rewrites = False
    flags.error_model = "numpy"
    flags.forceinline = inline
    typing, target = cpu_target.typing_context, cpu_target.target_context
    signature = _signature(function)
    return compiler.compile_extra(
        typing, target, function, signature.args, signature.return_type, flags, {}, library
    )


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
    library = _UnfinishedLibrary(cpu_target.target_context.codegen(), function.__name__)
    code = _compile_bare(function, library, bool(inline))
    if inline is False:
        library.get_function(code.fndesc.llvm_func_name).add_function_attribute("noinline")
    return code


def _declare_pending() -> None:
    while declarations.pending:
        match declarations.pending.popleft():
            case declarations.Routine(function, inline):
                _declare_routine(function, inline)
            case declarations.External(function):
                _declare_external(function)
            case declarations.VectorRoutine(function, routine):
                _declare_vector_routine(function, routine)


def _declare_routine(function: Callable[..., Any], inline: bool | None) -> None:
    def typing(*arguments: Any) -> Any:
        signature = _signature(function)
        return cpu_target.typing_context.resolve_overload(function, [signature], arguments, {})

    @primitive(function, typing)
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _compile_routine(function, inline)
        context.add_linking_libs([code.library])
        return context.call_internal(builder, code.fndesc, signature, arguments)


def _declare_external(function: Callable[..., Any]) -> None:
    @primitive(function, lambda *words: types.int64(*[types.int64] * len(words)))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_by_name(builder, function.__name__, WORD, *arguments)


def _declare_vector_routine(function: Callable[..., Any], routine: Callable[..., Any]) -> None:
    erased = _signature(routine)

    @primitive(function, lambda vector, *_: erased.return_type(vector, *erased.args[1:-1]))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item_bytes = WORD(ctypes.sizeof(signature.args[0].layout._type_))
        return context.get_function(routine, erased)(builder, [*arguments, item_bytes])
