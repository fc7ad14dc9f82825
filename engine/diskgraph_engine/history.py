"""What happened to each site, and the questions about the past that this answers."""

from diskgraph_engine.jit import routine
from diskgraph_engine.layout import NONE, Int32, Vector, struct
from diskgraph_engine.primitives import greater

NEVER = 2**31 - 1


@struct
class Story:
    """A time is the site whose insertion did the thing."""

    next: Int32  # the next member of its component
    into: Int32  # the name of the component that took it
    at: Int32  # when, or NEVER while it names a component
    shortcut: Int32  # a site further along its chain of `into`, or itself
    above: Int32  # its parent in the disjoint sets as first set, never compressed
    above_since: Int32


@routine(inline=True)
def begin(story: Story, site: int) -> None:
    story.next = story.into = story.above = NONE
    story.at = story.above_since = NEVER
    story.shortcut = site


@routine(inline=True)
def absorb(story: Story, into: int, at: int) -> None:
    story.into, story.at = into, at


@routine(inline=True)
def link(story: Story, above: int, since: int) -> None:
    story.above, story.above_since = above, since


@routine
def _furthest(stories: Vector[Story], site: int, as_of: int) -> int:
    shortcut = stories[site].shortcut
    return shortcut if stories[shortcut].at < as_of else site


@routine
def name_as_of(stories: Vector[Story], site: int, as_of: int) -> int:
    """Return the name of a site's component when the graph held `as_of` disks.

    Times rise along a chain of `into`, so a shortcut holds for any later moment. Chains can be
    as long as the graph; shortcuts are their path compression.
    """
    name = last = site
    while stories[name].at < as_of:
        last = _furthest(stories, name, as_of)
        name = stories[last].into
    while site != name:
        following = stories[_furthest(stories, site, as_of)].into
        stories[site].shortcut = last
        site = following
    return name


@routine
def connected_since(stories: Vector[Story], a: int, b: int) -> int:
    """Return the site whose insertion connected two sites, or NEVER, in O(log n) steps."""
    since = greater(a, b)
    while a != b and since != NEVER:
        if stories[a].above_since > stories[b].above_since:
            a, b = b, a
        since, a = greater(since, stories[a].above_since), stories[a].above
    return since
