"""Questions that list disks: neighbours, paths, and the disks in a rectangle.

Each leaves its answer in `engine.listed`.
"""

from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import push
from diskgraph_engine.connectivity import component_tree
from diskgraph_engine.connectivity.state import Engine, awnn_of, load
from diskgraph_engine.connectivity.uncovering import uncover
from diskgraph_engine.geometry import rectangles
from diskgraph_engine.geometry.space import R, X, Y, Z, touches
from diskgraph_engine.index import flood
from diskgraph_engine.index.listing import list_touching
from diskgraph_engine.sets import covers, dsu
from diskgraph_engine.sets.history import NEVER


@routine
def list_touching_disk(engine: Engine) -> None:
    """List the disks that touch `engine.disk`. Those that they cover are indexed first."""
    links, listed = engine.cover_links, engine.listed
    covers.link_new_sites(links, engine.index.sets.histories)
    complete = False
    while not complete:
        listed.length, complete = 0, True
        for root in (engine.pool, component_tree.root_awnn(engine.tree)):
            if root != NONE:
                list_touching(engine.index, root, engine.disk, engine.path, listed)
        for position in range(listed.length):
            if links[listed[position]].next != listed[position]:
                uncover(engine, listed[position], False)
                complete = False


@routine
def keep_those_in_bounds(engine: Engine) -> None:
    """Drop the listed disks that do not meet the rectangle `engine.bounds`."""
    listed, columns, kept = engine.listed, engine.columns, 0
    for position in range(listed.length):
        site = listed[kept] = listed[position]
        x, y, r = columns.x[site], columns.y[site], columns.r[site]
        kept += rectangles.meets(engine.index.space, engine.bounds, x, y, r)
    listed.length = kept


@routine
def list_path(engine: Engine, start: int, goal: int) -> None:
    """List a chain of fewest hops between two different, connected sites, from `goal` back.

    No such chain needs a covered disk between its ends, since the cover would do as well.
    """
    index, search = engine.index, engine.flood
    flood.reset(search)  # in case an error ended the last one
    component = dsu.find(index.sets, start)
    flood.begin(search, index, awnn_of(engine, component, 0), component)
    search.follows_covers = False
    load(engine, start, engine.disk)
    flood.start_search(search, engine.disk)
    load(engine, goal, engine.disk)
    last = 0
    while True:
        at = search.reached[last].disk.at
        if touches(index.space, engine.disk, at[X], at[Y], at[Z], at[R]):
            break
        last += 1
        while last == search.reached.length:
            if flood.has_run_out(search, 0):
                raise ValueError("the graph was restored with components that its disks lack")
            flood.take_turn(search, index, engine.cover_links, 0, NEVER)
    engine.listed.length = 0
    push(engine.listed, goal)
    while last != NONE:
        push(engine.listed, search.reached[last].disk.site)
        last = search.reached[last].origin
    flood.reset(search)
