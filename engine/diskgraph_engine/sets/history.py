"""What happened to each site, and the questions about the past that this answers."""

from diskgraph_engine.compiler.intrinsics import greater
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Vector, struct
from diskgraph_engine.compiler.vectors import push

NEVER = 2**31 - 1


@struct
class SiteHistory:
    """When one site joined which component. A time is the site that was being inserted."""

    next: Int32  # the next member of its component
    into: Int32  # the name of the component that took it
    at: Int32  # when, or NEVER while it names a component
    above: Int32  # its parent in the disjoint sets as first set, never compressed
    above_since: Int32
    cover: Int32  # while it is left out of every AWNN, a disk that it was found in; or NONE


@routine(inline=True)
def begin(past: SiteHistory) -> None:
    past.next = past.into = past.above = past.cover = NONE
    past.at = past.above_since = NEVER


@routine(inline=True)
def absorb(past: SiteHistory, into: int, at: int) -> None:
    past.into, past.at = into, at


@routine(inline=True)
def link(past: SiteHistory, above: int, since: int) -> None:
    past.above, past.above_since = above, since


@routine
def _furthest(
    histories: Vector[SiteHistory], shortcuts: Vector[Int32], site: int, as_of: int
) -> int:
    return shortcuts[site] if histories[shortcuts[site]].at < as_of else site


@routine
def name_as_of(
    histories: Vector[SiteHistory], shortcuts: Vector[Int32], site: int, as_of: int
) -> int:
    """Return the name of a site's component when the graph held `as_of` disks.

    A chain of `into` can be as long as the graph, so `shortcuts` compresses it: each site's is a
    site further along, or itself. Times rise along a chain, so a shortcut holds at any later time.
    """
    while shortcuts.length <= site:
        push(shortcuts, shortcuts.length)
    name = last = site
    while histories[name].at < as_of:
        last = _furthest(histories, shortcuts, name, as_of)
        name = histories[last].into
    while site != name:
        following = histories[_furthest(histories, shortcuts, site, as_of)].into
        shortcuts[site] = last
        site = following
    return name


@routine
def connected_since(histories: Vector[SiteHistory], a: int, b: int) -> int:
    """Return the site whose insertion connected two sites, or NEVER, in O(log n) steps."""
    since = greater(a, b)
    while a != b and since != NEVER:
        if histories[a].above_since > histories[b].above_since:
            a, b = b, a
        since, a = greater(since, histories[a].above_since), histories[a].above
    return since
