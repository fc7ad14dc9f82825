"""Everything that compiled code knows about one graph."""

from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Int32, Row, Vector, struct
from diskgraph_engine.connectivity.component_tree import ComponentTree
from diskgraph_engine.geometry.bounds import Bounds
from diskgraph_engine.geometry.space import Disk, place
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.batch_search import BatchSearch
from diskgraph_engine.index.search import Index


@struct
class Columns:
    """The disks by site, as given. Python owns this memory."""

    x: Row[float]
    y: Row[float]
    r: Row[float]


@struct
class Engine:
    """One graph: its index, sets and component tree, and the scratch of its operations."""

    index: Index
    tree: ComponentTree
    columns: Columns
    pool: int  # NONE until the first insertion
    changing: int  # still set afterwards if memory ran out midway
    pending_rebalance: Vector[Int32]  # sites that split a bucket of the pool
    merges: Vector[Int32]  # site, component, size and end in `absorbed` for each of a batch
    absorbed: Vector[Int32]
    # Scratch.
    disk: Disk
    relocating: Disk
    path: Path
    bounds: Bounds
    batch_searches: Vector[BatchSearch]  # one, from the first large batch on


@routine(inline=True)
def load(engine: Engine, site: int, disk: Disk) -> None:
    """Fill in `disk` from the columns, in the form that the index stores."""
    columns = engine.columns
    place(engine.index.space, disk, columns.x[site], columns.y[site], columns.r[site])
    disk.site = site
