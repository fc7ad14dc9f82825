"""Running stored machine code with LLVM's linker alone, so that Numba need not be imported."""

import ctypes
import inspect
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding as llvm

# What a compiled function returns in place of raising: that it has a result, or that it has none.
_SUCCESS = 0, -2


class ObjectCode(NamedTuple):
    """An object file, and the name of the function in it."""

    symbol: str
    data: bytes


class _Raised(ctypes.Structure):
    """The start of Numba's `excinfo_t`: the pickle of an exception that the source spells out."""

    _fields_ = (("pickle", ctypes.c_void_p), ("size", ctypes.c_int32))


class LinkedFunction:
    """Calls machine code without the GIL. Its arguments and result are numbers or addresses."""

    def __init__(self, function: Callable[..., Any], code: ObjectCode) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
        self._linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._linker.add_object_file(llvm.ObjectFileRef.from_data(code.data))
        self._linker.finalize_object()
        *hints, self._result = inspect.get_annotations(function).values()
        prototype = ctypes.CFUNCTYPE(
            ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *map(_word, hints)
        )
        self._call = prototype(self._linker.get_function_address(code.symbol))

    def __call__(self, *arguments: float) -> Any:
        result, raised = _word(self._result)(), ctypes.POINTER(_Raised)()
        if self._call(ctypes.byref(result), ctypes.byref(raised), *arguments) not in _SUCCESS:
            kind, details, _ = pickle.loads(ctypes.string_at(raised[0].pickle, raised[0].size))
            raise kind(*details or ())
        return None if self._result is None else result.value


def _word(hint: Any) -> Any:
    return ctypes.c_double if hint is float else ctypes.c_int64
