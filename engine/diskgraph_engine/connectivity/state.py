"""Everything that compiled code knows about one graph."""

from typing import Annotated

from diskgraph_engine.compiler.intrinsics import prefetch
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Row, Vector, struct
from diskgraph_engine.connectivity.component_tree import ComponentTree, node_at
from diskgraph_engine.geometry.bounds import Bounds, bound_disk
from diskgraph_engine.geometry.space import Disk, place
from diskgraph_engine.index.awnn import Path
from diskgraph_engine.index.batch_search import BatchSearch
from diskgraph_engine.index.component_search import Index
from diskgraph_engine.index.disk_search import Sides
from diskgraph_engine.index.flood import Flood
from diskgraph_engine.sets.covers import CoverLink
from diskgraph_engine.sets.events import Events
from diskgraph_engine.sets.journal import Journal
from diskgraph_engine.sets.numbering import Groups
from diskgraph_engine.sets.sorting import Sorter

SEEN_NEIGHBOURS = 8

REMOVAL = -1.0
"""The radius of a row that removes its site."""

INTACT, CHANGING, COLUMNS_MOVING, OVER_BUDGET, SUCCEEDED = range(5)
"""An engine's status. It stays CHANGING if memory runs out. The last two are those of a step that
is left to a rebuild, before and after its events are worked out."""

OUT_OF_MEMORY = "this graph ran out of memory during a change: build it again"


@struct
class StepRow:
    """A site, and the disk that a step gives it."""

    site: int  # or NONE, if a later row has the same site
    x: float
    y: float
    r: float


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
    status: int
    pending_rebalance: Vector[Int32]  # sites that split a bucket of the pool
    merges: Vector[Int32]  # site, component, size and end in `absorbed` for each of a batch
    absorbed: Vector[Int32]
    cover_links: Vector[CoverLink]  # by site, as far as they have been needed
    rows: Vector[StepRow]  # of the current step
    journal: Journal
    events: Events
    groups: Groups
    closes_circle: Vector[Int32]  # by site, as far as needed; see `extents`
    listed: Vector[Int32]  # the answer to the last question that lists sites
    # Scratch.
    disk: Disk
    relocating: Disk
    former: Disk  # the disk that is being removed or moved, as it was
    closest: Disk  # of its neighbours, the one that is most like it
    walker: Disk
    waypoint: Disk
    seen: Annotated[Row[Disk], SEEN_NEIGHBOURS]  # the latest of its neighbours, in a ring
    uncovered: Vector[Int32]
    flood: Flood
    sorter: Sorter
    path: Path
    bounds: Bounds
    sides: Sides
    batch_searches: Vector[BatchSearch]  # one, from the first large batch on


@routine(inline=True)
def load(engine: Engine, site: int, disk: Disk) -> None:
    """Fill in `disk` from the columns, in the form that the index stores."""
    columns = engine.columns
    place(engine.index.space, disk, columns.x[site], columns.y[site], columns.r[site])
    disk.site = site


@routine(inline=True)
def prefetch_site(engine: Engine, site: int) -> None:
    """Start to fetch what a step reads of a site whose component changes."""
    sets, columns = engine.index.sets, engine.columns
    prefetch(sets.parents.items, site)
    prefetch(sets.histories.items, site)
    prefetch(sets.previous.items, site)
    prefetch(engine.journal.is_noted.items, site)
    for column in (columns.x, columns.y, columns.r):
        prefetch(column, site)


@routine(inline=True)
def has_geometry(engine: Engine, site: int, x: float, y: float, r: float) -> bool:
    columns = engine.columns
    return columns.x[site] == x and columns.y[site] == y and columns.r[site] == r


@routine(inline=True)
def bounds_of(engine: Engine, site: int) -> Bounds:
    """Return a disk's bounds, in scratch that the next call overwrites."""
    columns, sphere = engine.columns, engine.index.space.sphere
    bound_disk(engine.bounds, sphere, columns.x[site], columns.y[site], columns.r[site])
    return engine.bounds


@routine(inline=True)
def awnn_count(engine: Engine, component: int) -> int:
    """Return how many AWNNs hold a component: the pool, or one for each level of the tree."""
    return 1 if engine.index.sets.records[component].leaf == NONE else engine.tree.levels


@routine(inline=True)
def awnn_of(engine: Engine, component: int, level: int) -> int:
    """Return the root of one of the AWNNs that hold a component. The first is the smallest."""
    leaf = engine.index.sets.records[component].leaf
    return engine.pool if leaf == NONE else engine.tree.awnns[node_at(leaf, level)]
