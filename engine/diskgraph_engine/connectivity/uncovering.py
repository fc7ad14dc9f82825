"""Putting covered disks into the index, when their cover goes or a question needs them.

No disk is ever covered again, so each one pays for this at most once.
"""

from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.compiler.vectors import clear, extend, push
from diskgraph_engine.connectivity import component_tree
from diskgraph_engine.connectivity.state import Engine, awnn_count, awnn_of, has_geometry, load
from diskgraph_engine.index.arena import BUCKET_SIZE
from diskgraph_engine.index.tree_building import rebuild
from diskgraph_engine.sets import covers, dsu

_INSERTIONS_PER_REBUILD = 3
"""Inserting a disk costs about as much as building a tree anew for so many."""


@routine
def _add_uncovered(engine: Engine, root: int, component: int) -> None:
    arena, sites = engine.index.arena, engine.uncovered
    if sites.length * _INSERTIONS_PER_REBUILD > arena.nodes[root].size + BUCKET_SIZE:
        extend(arena.loose, sites.length)
        for position in range(sites.length):
            load(engine, sites[position], arena.loose[position])
        arena.nodes[root].uniform_site = NONE
        rebuild(arena, root)
    else:
        for position in range(sites.length):
            load(engine, sites[position], engine.relocating)
            component_tree.add_to_awnn(
                engine.index, root, engine.relocating, component, engine.tree.path
            )


@routine(inline=False)
def uncover(engine: Engine, cover: int, leaving: bool) -> None:
    """Index the disks that an indexed disk covers.

    If the cover is `leaving`, its oldest duplicate takes over the rest of the list. That keeps
    the removal of many duplicates, oldest first, at constant work for each.
    """
    links, sets = engine.cover_links, engine.index.sets
    x, y, r = engine.columns.x[cover], engine.columns.y[cover], engine.columns.r[cover]
    while links[cover].next != cover:
        site = links[cover].next
        sets.histories[site].cover = NONE
        push(engine.uncovered, site)
        takes_over = leaving and has_geometry(engine, site, x, y, r)
        covers.unlink(links, cover if takes_over else site)
    component = dsu.find(sets, cover)
    for level in range(awnn_count(engine, component)):
        _add_uncovered(engine, awnn_of(engine, component, level), component)
    clear(engine.uncovered)
