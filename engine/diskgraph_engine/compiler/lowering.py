"""Teaches Numba to read and write the layouts of `structs`, through bare pointers.

Under NUMBA_BOUNDSCHECK, a row within a struct keeps its length in its type, and a vector's `items`
are the vector itself. Both are then checked, until they are passed to a routine as a plain `Row`.
"""

import ctypes
import operator
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils, config, imputils
from numba.core.typeconv import Conversion
from numba.core.typing import templates
from numba.extending import NativeValue, models, register_model, unbox

from diskgraph_engine.compiler.structs import ctype_of, is_vector

_SCALARS = {
    ctypes.c_double: ir.DoubleType(),
    ctypes.c_int32: ir.IntType(32),
    ctypes.c_int64: ir.IntType(64),
}
_WORD = ir.IntType(64)
_LAYOUTS: dict[str, Any] = {}


class Reference(types.Type):  # type: ignore[misc]
    """A pointer to a struct or a row. It holds only a name, so that signatures can be pickled."""

    @property
    def layout(self) -> Any:
        return _LAYOUTS[self.name]

    def as_plain_row(self) -> Any:
        is_checked = is_vector(self.layout) or issubclass(self.layout, ctypes.Array)
        if config.BOUNDSCHECK and is_checked:
            return _numba_type(ctypes.POINTER(self.layout._type_))
        return self

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == self.as_plain_row() else None

    def unify(self, context: Any, other: Any) -> Any:
        is_alike = isinstance(other, Reference) and other.as_plain_row() == self.as_plain_row()
        return self.as_plain_row() if is_alike else None


def value_type(hint: Any) -> Any:
    """Return the Numba type of a value with this annotation."""
    return _numba_type(ctype_of(hint))


def _numba_type(layout: Any) -> Any:
    if layout in _SCALARS:
        return types.float64 if layout is ctypes.c_double else types.int64
    if issubclass(layout, ctypes.Array) and not config.BOUNDSCHECK:
        layout = ctypes.POINTER(cast(Any, layout)._type_)
    if _LAYOUTS.setdefault(layout.__name__, layout) is not layout:
        raise TypeError(f"two structs are named {layout.__name__}")
    return Reference(layout.__name__)


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    """Holds a `Reference` in one machine word."""

    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, cgutils.voidptr_t)


@unbox(Reference)  # type: ignore[untyped-decorator]
def _from_address(reference: Reference, address: Any, c: Any) -> Any:
    return NativeValue(c.pyapi.long_as_voidptr(address))


def _stays_a_vector(reference: Reference, name: str) -> bool:
    return bool(config.BOUNDSCHECK) and name == "items" and is_vector(reference.layout)


@templates.infer_getattr
class _FieldTyping(templates.AttributeTemplate):  # type: ignore[misc]
    """Gives `reference.field` its type."""

    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        if _stays_a_vector(reference, name):
            return reference
        field = dict(getattr(reference.layout, "_fields_", ())).get(name)
        return None if field is None else _numba_type(field)


@templates.infer_global(operator.getitem)
@templates.infer_global(operator.setitem)
class _ItemTyping(templates.AbstractTemplate):  # type: ignore[misc]
    """Gives `row[index]` its type, read or written."""

    def generic(self, arguments: Any, keywords: Any) -> Any:
        row = arguments[0]
        if not isinstance(row, Reference):
            return None
        item = _numba_type(row.layout._type_)
        return item(row, types.int64) if len(arguments) == 2 else types.none(row, types.int64, item)


def _load(builder: Any, layout: Any, address: Any) -> Any:
    if layout in _SCALARS:
        value = builder.load(builder.bitcast(address, _SCALARS[layout].as_pointer()))
        return builder.sext(value, _WORD) if layout is ctypes.c_int32 else value
    if issubclass(layout, ctypes.Structure | ctypes.Array):
        return address
    return builder.load(builder.bitcast(address, cgutils.voidptr_t.as_pointer()))


def _store(builder: Any, layout: Any, address: Any, value: Any) -> None:
    if layout in _SCALARS:
        value = builder.trunc(value, _SCALARS[layout]) if layout is ctypes.c_int32 else value
        builder.store(value, builder.bitcast(address, value.type.as_pointer()))
    else:
        cgutils.raw_memmove(builder, address, value, _WORD(1), ctypes.sizeof(layout))


def field_address(builder: Any, layout: Any, base: Any, name: str) -> Any:
    return builder.gep(base, [_WORD(getattr(layout, name).offset)], inbounds=True)


def _check_index(context: Any, builder: Any, layout: Any, base: Any, index: Any) -> None:
    if is_vector(layout):
        length = _load(builder, ctypes.c_int64, field_address(builder, layout, base, "length"))
    elif issubclass(layout, ctypes.Array):
        length = _WORD(cast(Any, layout)._length_)
    else:
        return
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, length)):
        context.call_conv.return_user_exc(builder, IndexError, (layout.__name__,))


def item_address(
    context: Any, builder: Any, layout: Any, base: Any, index: Any, *, is_hint: bool = False
) -> Any:
    if config.BOUNDSCHECK and not is_hint:
        _check_index(context, builder, layout, base, index)
    if is_vector(layout):
        base = _load(builder, ctypes.c_void_p, base)
    offset = builder.mul(index, _WORD(ctypes.sizeof(layout._type_)))
    return builder.gep(base, [offset], inbounds=True)


@imputils.lower_cast(Reference, Reference)  # type: ignore[untyped-decorator]
def _to_plain_row(context: Any, builder: Any, source: Reference, row: Reference, base: Any) -> Any:
    return _load(builder, ctypes.c_void_p, base) if is_vector(source.layout) else base


@imputils.lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _get_field(context: Any, builder: Any, reference: Reference, base: Any, name: str) -> Any:
    if _stays_a_vector(reference, name):
        return base
    layout = reference.layout
    return _load(builder, dict(layout._fields_)[name], field_address(builder, layout, base, name))


@imputils.lower_setattr_generic(Reference)  # type: ignore[untyped-decorator]
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    layout = signature.args[0].layout
    field = dict(layout._fields_)[name]
    value = context.cast(builder, arguments[1], signature.args[1], _numba_type(field))
    _store(builder, field, field_address(builder, layout, arguments[0], name), value)


@imputils.lower_builtin(operator.getitem, Reference, types.Integer)  # type: ignore[untyped-decorator]
def _get_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    layout = signature.args[0].layout
    return _load(builder, layout._type_, item_address(context, builder, layout, *arguments))


@imputils.lower_builtin(operator.setitem, Reference, types.Integer, types.Any)  # type: ignore[untyped-decorator]
def _set_item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    layout = signature.args[0].layout
    base, index, item = arguments
    _store(builder, layout._type_, item_address(context, builder, layout, base, index), item)
    return context.get_dummy_value()
