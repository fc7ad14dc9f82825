"""Machine operations that Numba does not offer, and the growth of vectors."""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils

from diskgraph_engine.jit import declare, routine
from diskgraph_engine.layout import Int32, Row, Vector, item_address, struct, value_type

CACHE_LINE = 64
KEPT_SCRATCH_BYTES = 1 << 19

Number = TypeVar("Number", int, float)
_Lowering = Callable[[Any, Any, Any, Any], Any]
_WORD, _INT = ir.IntType(64), ir.IntType(32)


def _primitive(typing: Callable[..., Any]) -> Callable[[_Lowering], Any]:
    """Make a function for compiled code out of a typing rule and the IR it stands for."""

    def define(lowering: _Lowering) -> Any:
        declare(lowering, typing, lowering)
        return lowering

    return define


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


def _select(comparison: str) -> Any:
    @_primitive(lambda a, b: a(a, a))
    def select(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floating = signature.return_type == types.float64
        compare = builder.fcmp_ordered if floating else builder.icmp_signed
        return builder.select(compare(comparison, *arguments), *arguments)

    return select


# One instruction each, where `min` and `max` also look for NaN.
lesser = cast("Callable[[Number, Number], Number]", _select("<"))
greater = cast("Callable[[Number, Number], Number]", _select(">"))


@_primitive(lambda a, b, c: types.float64(types.float64, types.float64, types.float64))
def _fma(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _call(builder, "llvm.fma.f64", ir.DoubleType(), *arguments)


@_primitive(lambda value: types.int64(types.float64))
def _bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], _WORD)


@_primitive(lambda mask: types.int64(types.int64))
def _lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _call(builder, "llvm.cttz.i64", _WORD, arguments[0], cgutils.true_bit)


@_primitive(lambda item: types.none(item))
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    for offset in range(0, ctypes.sizeof(signature.args[0].layout), CACHE_LINE):
        line = builder.gep(arguments[0], [_WORD(offset)])
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _INT(0), _INT(3), _INT(1))
    return context.get_dummy_value()


@_primitive(lambda row, i, j: types.none(row, types.int64, types.int64))
def _swap(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    layout = signature.args[0].layout
    words = ir.VectorType(_INT, ctypes.sizeof(layout._type_) // 4).as_pointer()
    first, second = (
        builder.bitcast(item_address(context, builder, layout, arguments[0], index), words)
        for index in arguments[1:]
    )
    values = builder.load(first, align=4), builder.load(second, align=4)
    builder.store(values[1], first, align=4)
    builder.store(values[0], second, align=4)
    return context.get_dummy_value()


@_primitive(lambda block, size: types.int64(types.int64, types.int64))
def _reallocate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    block = builder.inttoptr(arguments[0], cgutils.voidptr_t)
    moved = _call(builder, "PyMem_RawRealloc", cgutils.voidptr_t, block, arguments[1])
    return builder.ptrtoint(moved, _WORD)


@_primitive(lambda target, source, size: types.none(types.int64, types.int64, types.int64))
def _move_bytes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    target, source = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
    cgutils.raw_memmove(builder, target, source, arguments[2], 1)
    return context.get_dummy_value()


fused_multiply_add: Callable[[float, float, float], float] = _fma
float_bits: Callable[[float], int] = _bits
lowest_bit: Callable[[int], int] = _lowest_bit
prefetch: Callable[[object], None] = _prefetch
swap: Callable[[Row[Any], int, int], None] = _swap


@struct
class Allocation:
    """Any vector, with its items as a plain address."""

    items: int
    length: int
    capacity: int
    block: int


@routine(inline=False)
def _set_capacity(vector: Allocation, capacity: int, item_bytes: int) -> None:
    block = _reallocate(vector.block, capacity * item_bytes + CACHE_LINE)
    if block == 0:
        raise MemoryError
    items = (block + CACHE_LINE - 1) & -CACHE_LINE
    landed = block + vector.items - vector.block
    if landed != items:
        _move_bytes(items, landed, vector.length * item_bytes)
    vector.items, vector.block, vector.capacity = items, block, capacity


@routine
def _extend_bytes(vector: Allocation, count: int, item_bytes: int) -> int:
    start = vector.length
    if start + count > vector.capacity:
        # Large blocks grow by remapping, so small steps cost little and waste little.
        step = start >> 3 if start * item_bytes > KEPT_SCRATCH_BYTES else start
        _set_capacity(vector, start + greater(count, step), item_bytes)
    vector.length = start + count
    return start


@routine
def _clear_bytes(vector: Allocation, item_bytes: int) -> None:
    vector.length = 0
    if vector.capacity * item_bytes > KEPT_SCRATCH_BYTES:
        _set_capacity(vector, 0, item_bytes)


def _on_any_vector(function: Callable[..., Any], result: Any) -> Any:
    """Let one routine serve vectors of every item type, by passing it the item's size."""

    @_primitive(lambda vector, *counts: result(vector, *[types.int64] * len(counts)))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item_bytes = _WORD(ctypes.sizeof(signature.args[0].layout._type_))
        erased = result(value_type(Allocation), *[types.int64] * len(arguments))
        return context.get_function(function, erased)(builder, [*arguments, item_bytes])

    return call


extend: Callable[[Vector[Any], int], int] = _on_any_vector(_extend_bytes, types.int64)
"""Add so many uninitialised items, and return the index of the first."""

clear: Callable[[Vector[Any]], None] = _on_any_vector(_clear_bytes, types.none)
"""Drop all items, and give the memory back if it is large."""


@routine
def push(stack: Vector[Int32], value: int) -> None:
    index = extend(stack, 1)
    stack[index] = value


@routine
def pop(stack: Vector[Int32]) -> int:
    value = stack[stack.length - 1]
    stack.length -= 1
    return value
