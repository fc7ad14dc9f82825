"""Exact connectivity of disks, in the plane and on the sphere, with no server.

`DiskGraph` keeps the components up to date as disks are inserted, moved and removed. `components`
labels a fixed set of disks in one call. A component is named by its oldest disk. `pairs`,
`links`, `least_gap`, `critical`, `hops` and `wrapping` answer further questions about a fixed set,
which may also be of balls, or lie in a periodic box.

>>> graph = DiskGraph()
>>> _ = graph.insert_many([0, 4, 2], [0, 0, 0], [1, 1, 1])
>>> graph.labels().tolist()
[0, 0, 0]
>>> graph.remove(2)[0].kind
'split'
>>> components([0, 4, 2], [0, 0, 0], [1, 1, 0.5]).tolist()
[0, 1, 2]
"""

import importlib
from typing import TYPE_CHECKING

__all__ = [
    "Changes",
    "Component",
    "DiskGraph",
    "Event",
    "Hops",
    "Insertion",
    "InvalidDiskError",
    "Links",
    "Merges",
    "Nearest",
    "NoHistoryError",
    "Pairs",
    "Part",
    "Step",
    "TooManyPairsError",
    "Wrapping",
    "components",
    "critical",
    "hops",
    "least_gap",
    "links",
    "pairs",
    "wrapping",
]

_MODULES = {
    "DiskGraph": "graph",
    "InvalidDiskError": "validation",
    "NoHistoryError": "validation",
    "components": "static.labelling",
    **dict.fromkeys(("Hops", "hops"), "analysis.breadth_first"),
    "critical": "analysis.cutting",
    **dict.fromkeys(("Links", "least_gap", "links"), "analysis.linking"),
    **dict.fromkeys(("Pairs", "TooManyPairsError", "pairs"), "analysis.pairing"),
    **dict.fromkeys(("Wrapping", "wrapping"), "analysis.winding"),
}

if TYPE_CHECKING:
    from diskgraph_engine.analysis.breadth_first import Hops, hops
    from diskgraph_engine.analysis.cutting import critical
    from diskgraph_engine.analysis.linking import Links, least_gap, links
    from diskgraph_engine.analysis.pairing import Pairs, TooManyPairsError, pairs
    from diskgraph_engine.analysis.winding import Wrapping, wrapping
    from diskgraph_engine.graph import DiskGraph
    from diskgraph_engine.results import (
        Changes,
        Component,
        Event,
        Insertion,
        Merges,
        Nearest,
        Part,
        Step,
    )
    from diskgraph_engine.static.labelling import components
    from diskgraph_engine.validation import InvalidDiskError, NoHistoryError
else:
    # Numba is slow to import, and the command line reads `limits` before it prints its help.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _MODULES.get(name, "results")
        return getattr(importlib.import_module(f"{__name__}.{module}"), name)

    def __dir__() -> list[str]:
        return __all__
