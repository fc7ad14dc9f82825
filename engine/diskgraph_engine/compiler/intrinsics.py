"""Machine operations that Numba does not offer. `instructions` gives each its meaning."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from diskgraph_engine.compiler.declarations import placeholder
from diskgraph_engine.compiler.structs import Int32, Row

CACHE_LINE = 64

Number = TypeVar("Number", int, float)


class _Choice(Protocol):
    """Returns one of two numbers."""

    def __call__(self, a: Number, b: Number, /) -> Number: ...


# One instruction each, where `min` and `max` also look for NaN.
lesser: _Choice = placeholder("lesser")
greater: _Choice = placeholder("greater")

fused_multiply_add: Callable[[float, float, float], float] = placeholder("fused_multiply_add")
float_bits: Callable[[float], int] = placeholder("float_bits")
lowest_bit: Callable[[int], int] = placeholder("lowest_bit")
move_bytes: Callable[[int, int, int], None] = placeholder("move_bytes")
swap: Callable[[Row[Any], int, int], None] = placeholder("swap")

prefetch: Callable[..., None] = placeholder("prefetch")
"""Start to fetch a struct, or a vector's item, into the cache."""

# On rows of four floats, in one vector instruction.
all_at_most: Callable[[Row[float], Row[float]], bool] = placeholder("all_at_most")
fill: Callable[[Row[float], float, float, float, float], None] = placeholder("fill")
lower_to: Callable[[Row[float], Row[float]], None] = placeholder("lower_to")
raise_to: Callable[[Row[float], Row[float]], None] = placeholder("raise_to")

# On rows that threads share. One that loads a value sees all that its writer did before storing it.
atomic_load: Callable[[Row[Int32], int], int] = placeholder("atomic_load")
atomic_store: Callable[[Row[Int32], int, int], None] = placeholder("atomic_store")

compare_and_swap: Callable[[Row[Int32], int, int, int], bool] = placeholder("compare_and_swap")
"""Replace an item if it has the old value, and tell whether it had."""
