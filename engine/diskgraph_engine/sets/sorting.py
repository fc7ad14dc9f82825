"""A stable sort by integer key, for compiled code."""

from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Vector, struct
from diskgraph_engine.compiler.vectors import extend

_DIGIT_BITS = 8
_DIGITS = 1 << _DIGIT_BITS
_RADIX_FROM = 48


@struct
class Keyed:
    """A value, and the key that it is sorted by, which is never negative."""

    key: int
    value: int


@struct
class Sorter:
    """The items to sort, and the scratch that sorting them needs."""

    items: Vector[Keyed]
    starts: Vector[int]  # by digit, from the first long sort on


@routine(inline=True)
def add(sorter: Sorter, key: int, value: int) -> None:
    position = extend(sorter.items, 1)
    sorter.items[position].key, sorter.items[position].value = key, value


@routine
def _sort_by_insertion(items: Vector[Keyed]) -> None:
    for end in range(1, items.length):
        key, value, position = items[end].key, items[end].value, end
        while position and items[position - 1].key > key:
            items[position] = items[position - 1]
            position -= 1
        items[position].key, items[position].value = key, value


@routine
def _sort_by_digits(sorter: Sorter) -> None:
    """Sort by one digit at a time, back and forth between the halves of the doubled vector."""
    extend(sorter.starts, _DIGITS - sorter.starts.length)
    items, starts = sorter.items, sorter.starts.items
    count, source, shift, bits = items.length, 0, 0, 0
    extend(items, count)
    for position in range(count):
        bits |= items[position].key
    while shift < 64 and bits >> shift:
        for digit in range(_DIGITS):
            starts[digit] = 0
        for position in range(source, source + count):
            starts[(items[position].key >> shift) & (_DIGITS - 1)] += 1
        start = count - source
        for digit in range(_DIGITS):
            starts[digit], start = start, start + starts[digit]
        for position in range(source, source + count):
            digit = (items[position].key >> shift) & (_DIGITS - 1)
            items[starts[digit]] = items[position]
            starts[digit] += 1
        source, shift = count - source, shift + _DIGIT_BITS
    for position in range(source):
        items[position] = items[source + position]
    items.length = count


@routine(inline=False)
def sort(sorter: Sorter) -> None:
    if sorter.items.length < _RADIX_FROM:
        _sort_by_insertion(sorter.items)
    else:
        _sort_by_digits(sorter)
