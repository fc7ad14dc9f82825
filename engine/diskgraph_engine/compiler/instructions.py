"""The LLVM instructions that each function of `intrinsics` stands for."""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing import templates

from diskgraph_engine.compiler import intrinsics
from diskgraph_engine.compiler.lowering import item_address

_Lowering = Callable[[Any, Any, Any, Any], Any]
WORD, _INT = ir.IntType(64), ir.IntType(32)


def primitive(key: Callable[..., Any], typing: Callable[..., Any]) -> Callable[[_Lowering], Any]:
    """Tell Numba the signature of a call to `key`, and the IR that it stands for."""

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        """Hands the types of a call's arguments to `typing`."""

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return typing(*map(types.unliteral, arguments))

    Typing.key = key
    templates.infer_global(key, types.Function(Typing))
    register: Callable[[_Lowering], Any] = imputils.lower_builtin(key, types.VarArg(types.Any))
    return register


def call_by_name(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


def _define_choice(key: Callable[..., Any], comparison: str) -> None:
    @primitive(key, lambda a, b: a(a, a))
    def select(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floating = signature.return_type == types.float64
        compare = builder.fcmp_ordered if floating else builder.icmp_signed
        return builder.select(compare(comparison, *arguments), *arguments)


_define_choice(intrinsics.lesser, "<")
_define_choice(intrinsics.greater, ">")


@primitive(
    intrinsics.fused_multiply_add,
    lambda a, b, c: types.float64(types.float64, types.float64, types.float64),
)
def _fused_multiply_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return call_by_name(builder, "llvm.fma.f64", ir.DoubleType(), *arguments)


@primitive(intrinsics.float_bits, lambda value: types.int64(types.float64))
def _float_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], WORD)


@primitive(intrinsics.lowest_bit, lambda mask: types.int64(types.int64))
def _lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return call_by_name(builder, "llvm.cttz.i64", WORD, arguments[0], cgutils.true_bit)


@primitive(intrinsics.prefetch, lambda item, *index: types.none(item, *[types.int64] * len(index)))
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    layout, address = signature.args[0].layout, arguments[0]
    if len(arguments) == 2:
        address = item_address(context, builder, layout, *arguments, is_hint=True)
        layout = layout._type_
    for offset in range(0, ctypes.sizeof(layout), intrinsics.CACHE_LINE):
        line = builder.gep(address, [WORD(offset)])
        call_by_name(builder, "llvm.prefetch.p0", ir.VoidType(), line, _INT(0), _INT(3), _INT(1))
    return context.get_dummy_value()


def _four(builder: Any, row: Any) -> Any:
    return builder.bitcast(row, ir.VectorType(ir.DoubleType(), 4).as_pointer())


@primitive(intrinsics.all_at_most, lambda a, b: types.boolean(a, b))
def _all_at_most(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    a, b = (builder.load(_four(builder, row), align=8) for row in arguments)
    lanes = builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(4))
    return builder.icmp_unsigned("==", lanes, lanes.type(15))


@primitive(intrinsics.fill, lambda row, *values: types.none(row, *[types.float64] * 4))
def _fill(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = ir.VectorType(ir.DoubleType(), 4)(ir.Undefined)
    for lane, value in enumerate(arguments[1:]):
        lanes = builder.insert_element(lanes, value, _INT(lane))
    builder.store(lanes, _four(builder, arguments[0]), align=8)
    return context.get_dummy_value()


def _define_update(key: Callable[..., Any], operation: str) -> None:
    @primitive(key, lambda target, other: types.none(target, other))
    def update(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (builder.load(_four(builder, row), align=8) for row in arguments)
        chosen = call_by_name(builder, f"llvm.{operation}.v4f64", a.type, a, b)
        chosen.fastmath.add("nnan")
        builder.store(chosen, _four(builder, arguments[0]), align=8)
        return context.get_dummy_value()


_define_update(intrinsics.lower_to, "minnum")
_define_update(intrinsics.raise_to, "maxnum")


@primitive(intrinsics.swap, lambda row, i, j: types.none(row, types.int64, types.int64))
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


@primitive(
    intrinsics.move_bytes,
    lambda target, source, size: types.none(types.int64, types.int64, types.int64),
)
def _move_bytes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    target, source = (builder.inttoptr(address, cgutils.voidptr_t) for address in arguments[:2])
    cgutils.raw_memmove(builder, target, source, arguments[2], 1)
    return context.get_dummy_value()


def _shared_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = item_address(context, builder, signature.args[0].layout, *arguments[:2])
    return builder.bitcast(address, _INT.as_pointer())


@primitive(intrinsics.atomic_load, lambda row, index: types.int64(row, types.int64))
def _atomic_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _shared_item(context, builder, signature, arguments)
    return builder.sext(builder.load_atomic(address, "acquire", 4), WORD)


@primitive(intrinsics.atomic_store, lambda row, index, value: types.none(row, *[types.int64] * 2))
def _atomic_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _shared_item(context, builder, signature, arguments)
    builder.store_atomic(builder.trunc(arguments[2], _INT), address, "release", 4)
    return context.get_dummy_value()


@primitive(intrinsics.compare_and_swap, lambda row, *_: types.boolean(row, *[types.int64] * 3))
def _compare_and_swap(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _shared_item(context, builder, signature, arguments)
    old, new = (builder.trunc(value, _INT) for value in arguments[2:])
    return builder.extract_value(builder.cmpxchg(address, old, new, "acq_rel", "acquire"), 1)
