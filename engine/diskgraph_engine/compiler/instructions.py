"""Machine operations that Numba does not offer."""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils

from diskgraph_engine.compiler.jit import declare
from diskgraph_engine.compiler.lowering import item_address
from diskgraph_engine.compiler.structs import Row

CACHE_LINE = 64

Number = TypeVar("Number", int, float)
_Lowering = Callable[[Any, Any, Any, Any], Any]
WORD, _INT = ir.IntType(64), ir.IntType(32)


def primitive(typing: Callable[..., Any]) -> Callable[[_Lowering], Any]:
    """Make a function for compiled code out of a typing rule and the IR it stands for."""

    def define(lowering: _Lowering) -> Any:
        declare(lowering, typing, lowering)
        return lowering

    return define


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


def _select(comparison: str) -> Any:
    @primitive(lambda a, b: a(a, a))
    def select(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floating = signature.return_type == types.float64
        compare = builder.fcmp_ordered if floating else builder.icmp_signed
        return builder.select(compare(comparison, *arguments), *arguments)

    return select


# One instruction each, where `min` and `max` also look for NaN.
lesser = cast("Callable[[Number, Number], Number]", _select("<"))
greater = cast("Callable[[Number, Number], Number]", _select(">"))


@primitive(lambda a, b, c: types.float64(types.float64, types.float64, types.float64))
def _fma(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _call(builder, "llvm.fma.f64", ir.DoubleType(), *arguments)


@primitive(lambda value: types.int64(types.float64))
def _bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], WORD)


@primitive(lambda mask: types.int64(types.int64))
def _lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _call(builder, "llvm.cttz.i64", WORD, arguments[0], cgutils.true_bit)


@primitive(lambda item, *index: types.none(item, *[types.int64] * len(index)))
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    layout, address = signature.args[0].layout, arguments[0]
    if len(arguments) == 2:
        layout, address = layout._type_, item_address(context, builder, layout, *arguments)
    for offset in range(0, ctypes.sizeof(layout), CACHE_LINE):
        line = builder.gep(address, [WORD(offset)])
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _INT(0), _INT(3), _INT(1))
    return context.get_dummy_value()


def _four(builder: Any, row: Any) -> Any:
    return builder.bitcast(row, ir.VectorType(ir.DoubleType(), 4).as_pointer())


@primitive(lambda a, b: types.boolean(a, b))
def _all_at_most(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    a, b = (builder.load(_four(builder, row), align=8) for row in arguments)
    lanes = builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(4))
    return builder.icmp_unsigned("==", lanes, lanes.type(15))


@primitive(lambda row, *values: types.none(row, *[types.float64] * 4))
def _fill(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = ir.VectorType(ir.DoubleType(), 4)(ir.Undefined)
    for lane, value in enumerate(arguments[1:]):
        lanes = builder.insert_element(lanes, value, _INT(lane))
    builder.store(lanes, _four(builder, arguments[0]), align=8)
    return context.get_dummy_value()


def _update(operation: str) -> Any:
    @primitive(lambda target, other: types.none(target, other))
    def update(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (builder.load(_four(builder, row), align=8) for row in arguments)
        chosen = _call(builder, f"llvm.{operation}.v4f64", a.type, a, b)
        chosen.fastmath.add("nnan")
        builder.store(chosen, _four(builder, arguments[0]), align=8)
        return context.get_dummy_value()

    return update


@primitive(lambda row, i, j: types.none(row, types.int64, types.int64))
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


def external(name: str) -> Callable[..., int]:
    """Return a C function of the process, whose arguments and result each fit in a word."""

    @primitive(lambda *words: types.int64(*[types.int64] * len(words)))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, name, WORD, *arguments)

    return cast(Callable[..., int], call)


@primitive(lambda target, source, size: types.none(types.int64, types.int64, types.int64))
def _move_bytes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    target, source = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
    cgutils.raw_memmove(builder, target, source, arguments[2], 1)
    return context.get_dummy_value()


fused_multiply_add: Callable[[float, float, float], float] = _fma
float_bits: Callable[[float], int] = _bits
lowest_bit: Callable[[int], int] = _lowest_bit
move_bytes: Callable[[int, int, int], None] = _move_bytes
swap: Callable[[Row[Any], int, int], None] = _swap

prefetch: Callable[..., None] = _prefetch
"""Start to fetch a struct, or a vector's item, into the cache."""

# On rows of four floats, in one vector instruction.
all_at_most: Callable[[Row[float], Row[float]], bool] = _all_at_most
fill: Callable[[Row[float], float, float, float, float], None] = _fill
lower_to: Callable[[Row[float], Row[float]], None] = _update("minnum")
raise_to: Callable[[Row[float], Row[float]], None] = _update("maxnum")
