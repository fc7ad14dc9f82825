"""Compiling with Numba: kernels and entry points, and their way to and from the cache."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, config, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from diskgraph_engine.compiler import routines
from diskgraph_engine.compiler.cache import StoredCode
from diskgraph_engine.compiler.standalone import ObjectCode

lock = global_compiler_lock

_OBJECTS_PER_COLLECTION = 100_000


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Hold the lock, and have Numba compile even under NUMBA_DISABLE_JIT: routines are not Python.

    Collecting garbage as often as usual would take a tenth of the time.
    """
    with lock:
        config.reload_config()
        disabled, thresholds = config.DISABLE_JIT, gc.get_threshold()
        try:
            config.DISABLE_JIT = 0
            gc.set_threshold(thresholds[0] and _OBJECTS_PER_COLLECTION)
            yield
        finally:
            config.DISABLE_JIT = disabled
            gc.set_threshold(*thresholds)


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


@compiling()
def dispatcher(function: Callable[..., Any], stored: StoredCode) -> Any:
    made = numba.njit(no_cfunc_wrapper=True, nogil=True)(function)
    made._cache, made.compile = _Cache(stored), compiling()(made.compile)
    return made


def load_entry(function: Callable[..., Any], stored: StoredCode) -> Any:
    """Return an entry point's stored code, or None."""
    return _Cache(stored).load_overload(routines.signature_of(function), cpu_target.target_context)


@compiling()
def compile_entry(function: Callable[..., Any], stored: StoredCode, nogil: bool) -> Any:
    code = routines.compile_entry(function, release_gil=nogil)
    _Cache(stored).save_overload(routines.signature_of(function), code)
    return code


@compiling()
def compile_standalone(function: Callable[..., Any]) -> ObjectCode:
    code = routines.compile_entry(function, no_compile=True, no_cpython_wrapper=True)
    _, _, (data, _) = code.library.serialize_using_object_code()
    return ObjectCode(code.fndesc.llvm_func_name, data)
