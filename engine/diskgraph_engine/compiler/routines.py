"""Compiling routines to LLVM bitcode, each on its own, and linking them into an entry point.

A routine's annotations give its signature, so a caller needs only its symbol. Numba would instead
link, optimise and turn into machine code all that a function calls, at every level of the calls.
"""

import ctypes
import functools
import inspect
from collections.abc import Callable
from typing import Any, get_args, get_origin

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import cgutils, codegen, compiler, config, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target

from diskgraph_engine.compiler import declarations
from diskgraph_engine.compiler.arrays import Bools, Floats, Int32s, Ints
from diskgraph_engine.compiler.instructions import WORD, call_by_name, primitive
from diskgraph_engine.compiler.lowering import value_type

_PLAIN_TYPES = {
    None: types.none,
    bool: types.boolean,
    Floats: types.float64[::1],
    Ints: types.int64[::1],
    Int32s: types.int32[::1],
    Bools: types.boolean[::1],
}

_VARIANT = "bitcode", numba.__version__, config.BOUNDSCHECK, str(config.OPT)

_declared: dict[str, Callable[..., Any]] = {}  # by symbol


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is tuple:
        return types.Tuple([_numba_type(part) for part in get_args(hint)])
    return _PLAIN_TYPES[hint] if hint in _PLAIN_TYPES else value_type(hint)


@functools.cache
def signature_of(function: Callable[..., Any]) -> Any:
    *arguments, result = map(_numba_type, inspect.get_annotations(function).values())
    return result(*arguments)


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """Numba's passes, without those for closures, array expressions and `with` blocks."""

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("routine")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.IRLegalization,
            typed_passes.AnnotateTypes,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            manager.add_pass(step)
        manager.finalize()
        return [manager]


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Sets up no optimiser for the functions that a module only declares."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                manager, builder = self._codegen._function_pass_manager()
                manager.run(function, builder)


class _RoutineLibrary(_Library):
    """IR that is optimised and turned into machine code only as part of an entry point."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _EntryLibrary(_Library):
    """Takes in the routines that it calls. No references are counted, so one pass is enough."""

    def _optimize_final_module(self) -> None:
        module, linked = self._final_module, []
        while missing := [
            f.name for f in module.functions if f.name in _declared and f.is_declaration
        ]:
            for symbol in missing:
                module.link_in(llvm.parse_bitcode(bitcode_of(_declared[symbol])))
            linked += missing
        for symbol in linked:
            module.get_function(symbol).linkage = "internal"
        manager, builder = self._codegen._module_pass_manager()
        manager.run(module, builder)


def _compile(function: Callable[..., Any], library: Any, **options: bool) -> Any:
    flags = compiler.Flags()
    flags.no_cfunc_wrapper, flags.error_model = True, "numpy"
    for name, value in options.items():
        setattr(flags, name, value)
    typing, target = cpu_target.typing_context, cpu_target.target_context
    signature = signature_of(function)
    return compiler.compile_extra(
        typing,
        target,
        function,
        signature.args,
        signature.return_type,
        flags,
        {},
        library,
        _Pipeline,
    )


def compile_entry(function: Callable[..., Any], **options: bool) -> Any:
    """Compile a function and all that it calls, with these of Numba's flags."""
    _declare_pending()
    library = _EntryLibrary(cpu_target.target_context.codegen(), function.__name__)
    library.enable_object_caching()
    return _compile(function, library, **options)


def _symbol(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def stored_bitcode(function: Callable[..., Any]) -> bytes | None:
    code: bytes | None = declarations.routines[function].stored.read(_VARIANT)
    return code


@functools.cache
def bitcode_of(function: Callable[..., Any]) -> bytes:
    """Return a module that defines one routine, and declares those that it calls."""
    if bitcode := stored_bitcode(function):
        return bitcode
    _declare_pending()
    _, inline, stored = declarations.routines[function]
    library = _RoutineLibrary(cpu_target.target_context.codegen(), function.__name__)
    options = {"no_compile": True, "no_cpython_wrapper": True, "forceinline": bool(inline)}
    code = _compile(function, library, **options)
    library.finalize()
    own = library.get_function(code.fndesc.llvm_func_name)
    own.name = _symbol(function)
    if inline is False:
        own.add_function_attribute("noinline")
    bitcode = bytes(library._final_module.as_bitcode())
    stored.write(_VARIANT, bitcode)
    return bitcode


def _declare_pending() -> None:
    while declarations.pending:
        match declarations.pending[0]:
            case declarations.Routine(function):
                _declare_routine(function)
            case declarations.External(function):
                _declare_external(function)
            case declarations.VectorRoutine(function, erased):
                _declare_vector_routine(function, erased)
        declarations.pending.popleft()  # only now, in case of an interrupt


def _declare_routine(function: Callable[..., Any]) -> None:
    symbol = _symbol(function)
    _declared[symbol] = function

    def typing(*arguments: Any) -> Any:
        signature = signature_of(function)
        return cpu_target.typing_context.resolve_overload(function, [signature], arguments, {})

    @primitive(function, typing)
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention, kinds = context.call_conv, (signature.return_type, signature.args)
        prototype = convention.get_function_type(*kinds)
        callee = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        status, result = convention.call_function(builder, callee, *kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result


def _declare_external(function: Callable[..., Any]) -> None:
    @primitive(function, lambda *words: types.int64(*[types.int64] * len(words)))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_by_name(builder, function.__name__, WORD, *arguments)


def _declare_vector_routine(function: Callable[..., Any], routine: Callable[..., Any]) -> None:
    erased = signature_of(routine)

    @primitive(function, lambda vector, *_: erased.return_type(vector, *erased.args[1:-1]))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item_bytes = WORD(ctypes.sizeof(signature.args[0].layout._type_))
        return context.get_function(routine, erased)(builder, [*arguments, item_bytes])
