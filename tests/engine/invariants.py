"""A checker of the engine's structures, which reads its memory directly."""

import numpy as np

from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity.component_tree import node_at
from diskgraph_engine.index.arena import BUCKET_SIZE
from diskgraph_engine.index.awnn import MAX_DEPTH
from diskgraph_engine.index.splits import coordinate


def items(vector) -> list:
    return vector.items[: vector.length] if vector.length else []


def engine_of(graph):
    return graph._buffers.engine


def awnn_disks(arena, root, labels=None, used=None, depth=0) -> dict[int, tuple]:
    """Return an AWNN's disks by site, checking order, sizes, boxes and uniform sites on the way."""
    assert depth < MAX_DEPTH
    node, box = arena.nodes[root], arena.boxes[root]
    if node.child < 0:
        assert node.size <= BUCKET_SIZE
        bucket = arena.buckets[~node.child]
        z = arena.bucket_z[~node.child].z[:] if arena.has_z else [0.0] * BUCKET_SIZE
        rows = zip(bucket.x[:], bucket.y[:], z, bucket.r[:], strict=True)
        disks = dict(zip(bucket.site[: node.size], rows, strict=False))
    else:
        first, second = (awnn_disks(arena, node.child + i, labels, used, depth + 1) for i in (0, 1))
        axis, split = node.axis, (node.split, node.split_site)
        assert all((coordinate(disk, axis), site) < split for site, disk in first.items())
        assert all((coordinate(disk, axis), site) >= split for site, disk in second.items())
        if node.uniform_site != NONE:
            assert NONE not in (
                arena.nodes[node.child].uniform_site,
                arena.nodes[node.child + 1].uniform_site,
            )
        disks = first | second
    assert len(disks) == node.size
    if disks:
        *centres, radii = np.array(list(disks.values())).T
        assert (box.low[3], box.high[3]) == (radii.min(), radii.max())
        slack = (np.abs(centres).max() + radii.max()) * 1e-15
        outside = np.r_[
            (centres - radii).min(1) - box.low[:3], box.high[:3] - (centres + radii).max(1)
        ]
        assert ((outside >= 0) & (outside <= slack)).all()
    if labels is not None and node.uniform_site != NONE:
        assert node.uniform_site in disks
        assert {labels[site] for site in disks} <= {labels[node.uniform_site]}
    if used is not None:
        used.append(node.child)
    return disks


def _checked_covered(graph, labels) -> set[int]:
    """Return the covered sites. Each that is linked must be in the list of one indexed cover."""
    engine = engine_of(graph)
    histories, links = items(engine.index.sets.histories), items(engine.cover_links)
    covered = {site for site, past in enumerate(histories) if past.cover != NONE}
    listed = []
    for cover in set(range(len(links))) - covered:
        site = links[cover].next
        while site != cover:
            assert links[links[site].next].previous == site
            assert labels[site] == labels[cover] != NONE
            listed.append(site)
            site = links[site].next
    assert sorted(listed) == sorted(site for site in covered if site < len(links))
    return covered


def check(graph) -> None:
    """Check the paper's two invariants, its queue, the pool, and that no node has leaked."""
    engine, labels = engine_of(graph), graph.labels().tolist()
    tree, arena = engine.tree, engine.index.arena
    members, used, roots = {}, [], [engine.pool]
    for site, label in enumerate(labels):
        if label != NONE:
            members.setdefault(label, set()).add(site)
    records = [record for record in items(engine.index.sets.records) if record.size]
    assert sorted((r.name, r.size) for r in records) == [(c, len(m)) for c, m in members.items()]
    assert not any(record.touched for record in records)

    assert graph.largest == max(map(len, members.values()), default=0)
    for record in records:
        listed = graph.members(record.name).tolist()
        assert (listed[0], listed[-1], set(listed)) == (
            record.name,
            record.last,
            members[record.name],
        )

    covered = _checked_covered(graph, labels)
    members = {name: sites - covered for name, sites in members.items()}

    # Invariant 1: a component is in one leaf of its own, or else in the pool.
    pooled = set().union(*(members[r.name] for r in records if r.leaf == NONE))
    assert set(awnn_disks(arena, engine.pool, labels, used)) == pooled
    assert not (engine.index.eager and (pooled or covered))
    in_leaves = {r.leaf: members[r.name] for r in records if r.leaf != NONE}
    assert len(in_leaves) == sum(record.leaf != NONE for record in records)

    # Invariant 2: a node's AWNN holds the disks of the leaves below it.
    leaves = (1 << tree.levels) >> 1
    below = [in_leaves.get(leaf, set()) for leaf in range(leaves)]
    for level in range(tree.levels):
        for position, sites in enumerate(below):
            root = tree.awnns[node_at(position << level, level)]
            assert (root == NONE) == (not sites)
            if sites:
                assert set(awnn_disks(arena, root, labels, used)) == sites
                roots.append(root)
        below = [a | b for a, b in zip(below[::2], below[1::2], strict=False)]

    # The queue holds exactly the empty leaves.
    queued = [tree.queue[(tree.queue_head + i) % leaves] for i in range(tree.queue_length)]
    assert sorted(queued + list(in_leaves)) == list(range(leaves))

    pairs = roots + [child for child in used if child >= 0] + items(arena.unused_pairs)
    buckets = [~child for child in used if child < 0] + items(arena.unused_buckets)
    assert sorted(pairs) == list(range(0, arena.nodes.length, 2))
    assert sorted(buckets) == list(range(arena.buckets.length))
