"""Loading the engine's machine code ahead of its first use."""

from collections.abc import Callable

import diskgraph_engine.kernels
import diskgraph_engine.static.labelling  # noqa: F401
from diskgraph_engine.compiler.jit import load_entry_points


def warm_up(on_compile: Callable[[], None] | None = None) -> None:
    """Load all of the engine's compiled code, calling `on_compile` first if any must be made."""
    load_entry_points(on_compile)
