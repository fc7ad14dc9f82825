"""NumPy and Arrow arrays, and the ways between them.

PyArrow's own converters import pandas wherever it is installed, which takes longer than reading
a million rows. These go by way of buffers instead.
"""

import functools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow
import pyarrow.compute
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
# PyArrow ships no types.
ArrowArray: TypeAlias = Any


def wrapped(longitudes: Floats) -> Floats:
    """Bring longitudes into GeoJSON's range, from -180 to 180."""
    return np.where(np.abs(longitudes) > 180, longitudes - np.copysign(360, longitudes), longitudes)


def to_arrow(numbers: NDArray[Any]) -> ArrowArray:
    if numbers.dtype == bool:  # Arrow packs truth values into bits
        return to_arrow(numbers.astype(np.uint8)).cast("bool")
    buffer = pyarrow.py_buffer(np.ascontiguousarray(numbers))
    kind = pyarrow.from_numpy_dtype(numbers.dtype)
    return pyarrow.Array.from_buffers(kind, len(numbers), [None, buffer])


def to_numpy(array: ArrowArray, dtype: DTypeLike) -> NDArray[Any]:
    """Return an array of numbers or truth values as `dtype`. Nulls give arbitrary values."""
    array = array.cast(pyarrow.from_numpy_dtype(np.dtype(dtype)), safe=False)
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def rows_where(mask: ArrowArray) -> list[int]:
    """Return the positions at which an Arrow array of truth values is true."""
    rows: list[int] = pyarrow.compute.indices_nonzero(mask).to_pylist()
    return rows


def text_array(texts: Sequence[str]) -> ArrowArray:
    """Return texts, which must be valid Unicode, as an Arrow array."""
    joined = "".join(texts)
    sizes = map(len, texts if joined.isascii() else map(str.encode, texts))
    offsets = np.zeros(len(texts) + 1, np.int64)
    np.cumsum(np.fromiter(sizes, np.int64, len(texts)), out=offsets[1:])
    buffers = [None, pyarrow.py_buffer(offsets), pyarrow.py_buffer(joined.encode())]
    return pyarrow.Array.from_buffers(pyarrow.large_string(), len(texts), buffers).cast("string")


def _without_views(kind: Any) -> Any:
    types = pyarrow.types
    if types.is_struct(kind):
        return pyarrow.struct([each.with_type(_without_views(each.type)) for each in kind])
    if "view" not in str(kind) and not types.is_run_end_encoded(kind):
        return kind
    if types.is_map(kind):
        return pyarrow.map_(_without_views(kind.key_type), _without_views(kind.item_type))
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return _without_views(kind.value_type)
    if hasattr(kind, "value_type"):
        return pyarrow.large_list(_without_views(kind.value_type))
    return {"string_view": pyarrow.large_string(), "binary_view": pyarrow.large_binary()}.get(
        str(kind), kind
    )


def workable(array: ArrowArray) -> ArrowArray:
    """Return the same values in one array, of a type that Arrow can take rows from."""
    array = array.combine_chunks() if hasattr(array, "chunks") else array
    kind = _without_views(array.type)
    if kind == array.type:
        return array
    # Arrow casts no other kind of view, or casts it wrongly.
    return array.cast(kind) if is_text(array) else pyarrow.array(array.to_pylist(), kind)


def is_text(array: ArrowArray) -> bool:
    return str(array.type) in ("string", "large_string", "string_view")


def text_offsets(array: ArrowArray) -> NDArray[np.int32]:
    """Return where each text of an array of the type `string` begins, and where the last ends."""
    if not len(array):
        return np.zeros(1, np.int32)
    return np.frombuffer(array.buffers()[1], np.int32, array.offset + len(array) + 1)[
        array.offset :
    ]


def text_bytes(array: ArrowArray) -> memoryview:
    """Return the texts of an array of the type `string`, end to end."""
    offsets = text_offsets(array)
    return memoryview(array.buffers()[2] or b"")[offsets[0] : offsets[-1]].cast("B")


def first_bytes(array: ArrowArray) -> NDArray[np.uint8]:
    """Return the first byte of each text, or 0 for an empty one."""
    offsets = text_offsets(array)
    data = np.frombuffer(array.buffers()[2] or b"\0", np.uint8)
    return data.take(offsets[:-1], mode="clip") * (offsets[1:] > offsets[:-1])


def byte_set(members: bytes) -> NDArray[np.bool_]:
    """Return a table that says of each byte whether it is a member."""
    table = np.zeros(256, bool)
    table[list(members)] = True
    return table


def text_digests(array: ArrowArray) -> NDArray[np.uint64]:
    """Return a number for each text, from its length and eight bytes at each end."""
    offsets = text_offsets(array).astype(np.intp)
    sizes, data = np.diff(offsets), bytes(text_bytes(array)) + bytes(8)
    offsets -= offsets[0]
    words = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    unused_bits = (8 * np.maximum(8 - sizes, 0)).astype(np.uint64)
    heads = words[offsets[:-1]] << unused_bits
    tails = words[np.maximum(offsets[1:] - 8, offsets[:-1])] << unused_bits
    mixed = heads * np.uint64(0x9E3779B97F4A7C15)
    digests: NDArray[np.uint64] = (
        (mixed ^ (mixed >> np.uint64(29))) + tails + sizes.astype(np.uint64)
    )
    return digests


@functools.lru_cache(maxsize=64)
def _text_scalar(text: str) -> Any:
    return text_array([text])[0]


def joined(parts: Sequence[ArrowArray | str], separator: str = "") -> ArrowArray:
    """Join texts row by row. A part that is a `str` is the same in every row."""
    arguments = [_text_scalar(part) if isinstance(part, str) else part for part in parts]
    return pyarrow.compute.binary_join_element_wise(*arguments, _text_scalar(separator))


def counting_texts(first: int, count: int) -> ArrowArray:
    """Return `count` whole numbers from `first` on, as texts."""
    return to_arrow(np.arange(first, first + count)).cast("string")


def first_seen_numbers(array: ArrowArray) -> tuple[Indices, ArrowArray]:
    """Number the distinct values in order of appearance. Return each row's number, and them."""
    encoded = array.dictionary_encode()
    return to_numpy(encoded.indices, np.intp), encoded.dictionary


def first_rows(numbers: Indices) -> Indices:
    """Return the row at which each number first appears, for numbers given in that order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))


def rows_by_number(numbers: Indices) -> list[Indices]:
    """Return the rows that have each number, in order."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
