"""Reading and writing rows of `Int32` that several threads share.

A thread that loads a value also sees all that its writer did before storing it.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from diskgraph_engine.compiler.intrinsics import WORD, primitive
from diskgraph_engine.compiler.lowering import item_address
from diskgraph_engine.compiler.structs import Int32, Row

_ITEM = ir.IntType(32)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = item_address(context, builder, signature.args[0].layout, *arguments[:2])
    return builder.bitcast(address, _ITEM.as_pointer())


@primitive(lambda row, index: types.int64(row, types.int64))
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    return builder.sext(builder.load_atomic(address, "acquire", 4), WORD)


@primitive(lambda row, index, value: types.none(row, types.int64, types.int64))
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    builder.store_atomic(builder.trunc(arguments[2], _ITEM), address, "release", 4)
    return context.get_dummy_value()


@primitive(lambda row, index, old, new: types.boolean(row, types.int64, types.int64, types.int64))
def _compare_and_swap(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    old, new = (builder.trunc(value, _ITEM) for value in arguments[2:])
    return builder.extract_value(builder.cmpxchg(address, old, new, "acq_rel", "acquire"), 1)


atomic_load: Callable[[Row[Int32], int], int] = _load
atomic_store: Callable[[Row[Int32], int, int], None] = _store

compare_and_swap: Callable[[Row[Int32], int, int, int], bool] = _compare_and_swap
"""Replace an item if it has the old value, and tell whether it had."""
