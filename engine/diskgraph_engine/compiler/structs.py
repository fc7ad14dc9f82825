"""Structs and growable vectors that read the same from Python and from compiled code.

A class under `@struct` becomes a ctypes structure. Compiled code sees it as a bare pointer with
named fields, so passing one costs nothing and no reference is counted. A pointer to an item of a
`Vector` dangles once that vector grows. With NUMBA_BOUNDSCHECK=1 indexes are checked.
"""

import ctypes
import functools
from collections.abc import Iterator
from typing import Annotated, Any, Generic, TypeVar, cast, get_args, get_origin

T = TypeVar("T")

Int32 = Annotated[int, ctypes.c_int32]
"""An integer stored in four bytes. Like every integer, it is read as 64 bits."""

NONE = -1
"""The index of nothing: no site, no node, no leaf."""


class Row(Generic[T]):
    """Items side by side: inside the struct if `Annotated` with a length, else pointed to."""

    def __getitem__(self, index: int) -> T:
        return cast(T, cast(Any, self).items[index])

    def __setitem__(self, index: int, item: T) -> None:
        cast(Any, self).items[index] = item


class Vector(Row[T]):
    """Items on the heap, from the start of a cache line. All zeros is an empty vector."""

    items: Row[T]
    length: int
    capacity: int
    block: int
    block_bytes: int


def struct(cls: type[T]) -> type[T]:
    """Lay out the annotated fields of a class as C would."""
    fields = [(name, ctype_of(hint)) for name, hint in cls.__annotations__.items()]
    body = {"_fields_": fields, "__doc__": cls.__doc__, "__module__": cls.__module__}
    return cast(type[T], type(cls.__name__, (ctypes.Structure,), body))


def vector_offsets(layout: Any, start: int = 0) -> Iterator[int]:
    """Yield the offset of every vector inside a struct."""
    for name, field in layout._fields_:
        offset = start + getattr(layout, name).offset
        if is_vector(field):
            yield offset
        elif issubclass(field, ctypes.Structure):
            yield from vector_offsets(field, offset)


def ctype_of(hint: Any) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        inner, detail = arguments
        return ctype_of(get_args(inner)[0]) * detail if get_origin(inner) is Row else detail
    if origin is Row:
        return ctypes.POINTER(ctype_of(arguments[0]))
    if origin is Vector:
        return _vector_of(ctype_of(arguments[0]))
    return {int: ctypes.c_int64, float: ctypes.c_double}.get(hint, hint)


@functools.cache
def _vector_of(item: Any) -> Any:
    counts = [(name, ctypes.c_int64) for name in ("length", "capacity", "block", "block_bytes")]
    body = {
        "_fields_": [("items", ctypes.POINTER(item)), *counts],
        "_type_": item,
        "__getitem__": Row.__getitem__,
        "__setitem__": Row.__setitem__,
    }
    return type(f"Vector_{item.__name__}", (ctypes.Structure,), body)


def is_vector(layout: Any) -> bool:
    return issubclass(layout, ctypes.Structure) and hasattr(layout, "_type_")
