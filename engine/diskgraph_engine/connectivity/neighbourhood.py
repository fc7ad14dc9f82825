"""Questions that list disks: neighbours, paths, and the disks in a rectangle.

Each leaves its answer in `engine.listed`.
"""

from diskgraph_engine.compiler.intrinsics import lowest_bit
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import clear, push
from diskgraph_engine.connectivity import component_tree
from diskgraph_engine.connectivity.state import Engine, awnn_of, load
from diskgraph_engine.connectivity.uncovering import uncover
from diskgraph_engine.geometry import rectangles
from diskgraph_engine.geometry.space import reach_of
from diskgraph_engine.index import flood, flood_state
from diskgraph_engine.index.arena import BUCKET_SIZE
from diskgraph_engine.index.disk_search import list_touching, set_sides, touching_slots
from diskgraph_engine.sets import covers, dsu
from diskgraph_engine.sets.history import NEVER


@routine
def _keep_those_in_bounds(engine: Engine) -> None:
    listed, columns, kept = engine.listed, engine.columns, 0
    for position in range(listed.length):
        site = listed[kept] = listed[position]
        x, y, r = columns.x[site], columns.y[site], columns.r[site]
        kept += rectangles.meets(engine.index.space, engine.bounds, x, y, r)
    listed.length = kept


@routine
def list_touching_disk(engine: Engine, in_bounds: bool) -> None:
    """List the disks that touch `engine.disk`, and if asked meet the rectangle `engine.bounds`.

    Those that they cover are indexed first.
    """
    links, listed, sides = engine.cover_links, engine.listed, engine.sides
    covers.link_new_sites(links, engine.index.sets.histories)
    sides.count, complete = 0, False
    if in_bounds:
        set_sides(sides, engine.index.space, engine.bounds)
    while not complete:
        listed.length, complete = 0, True
        for root in (engine.pool, component_tree.root_awnn(engine.tree)):
            if root != NONE:
                list_touching(engine.index, root, engine.disk, sides, engine.path, listed)
        if in_bounds:
            _keep_those_in_bounds(engine)
        for position in range(listed.length):
            if links[listed[position]].next != listed[position]:
                uncover(engine, listed[position], False)
                complete = False


@routine
def _place_beside_goal(engine: Engine) -> int:
    """Search on until a disk touches `engine.disk`. Return its claim and slot, or NONE."""
    index, walk, search = engine.index, engine.flood, engine.flood.searches
    while not flood_state.has_run_out(search, 0):
        task = search.tasks[search.all[0].first_task]
        node = index.arena.nodes[search.claims[task.claim].node]
        slots = task.slots & touching_slots(
            index, node, engine.disk, reach_of(index.space, engine.disk)
        )
        if slots:
            return task.claim * BUCKET_SIZE + lowest_bit(slots)
        flood.take_turn(walk, index, engine.cover_links, 0, NEVER)
    return NONE


@routine
def list_path(engine: Engine, start: int, goal: int) -> None:
    """List a chain of fewest hops between two different sites, from `goal` back.

    No such chain needs a covered disk between its ends, since the cover would do as well.
    """
    index, walk = engine.index, engine.flood
    component = dsu.find(index.sets, start)
    load(engine, start, engine.disk)
    if index.sets.histories[start].cover != NONE:
        list_touching_disk(engine, False)
    flood.begin(walk, index, awnn_of(engine, component, 0), component, True)
    first = flood.start_search_at(walk, index, engine.disk)
    load(engine, goal, engine.disk)
    engine.listed.length, place = 0, _place_beside_goal(engine)
    if place != NONE:
        push(engine.listed, goal)
    while place != NONE:
        node = index.arena.nodes[walk.searches.claims[place // BUCKET_SIZE].node]
        push(engine.listed, index.arena.buckets[~node.child].site[place % BUCKET_SIZE])
        place = NONE if place == first else walk.origins[place]
    flood_state.reset(walk.searches)
    clear(walk.origins)
