"""Exact, incremental connectivity of disks in the plane and on the sphere."""

import importlib
from typing import TYPE_CHECKING

__all__ = [
    "Component",
    "DiskGraph",
    "Insertion",
    "InvalidDiskError",
    "Merges",
    "Nearest",
    "components",
]

_MODULES = {
    "DiskGraph": "graph",
    "InvalidDiskError": "validation",
    "components": "static.labelling",
}

if TYPE_CHECKING:
    from diskgraph_engine.graph import DiskGraph
    from diskgraph_engine.results import Component, Insertion, Merges, Nearest
    from diskgraph_engine.static.labelling import components
    from diskgraph_engine.validation import InvalidDiskError
else:
    # Numba is slow to import, and the command line reads `limits` before it prints its help.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _MODULES.get(name, "results")
        return getattr(importlib.import_module(f"{__name__}.{module}"), name)

    def __dir__() -> list[str]:
        return __all__
