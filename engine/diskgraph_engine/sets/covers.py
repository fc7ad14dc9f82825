"""Which disks each disk covers.

A disk that lies within another is covered, and left out of the index: whatever touches it touches
its cover. A cover and the disks that it covers form a circular list, oldest first. Insertions only
note that a disk is covered; the lists are made when something first needs them.
"""

from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Vector, struct
from diskgraph_engine.compiler.vectors import extend
from diskgraph_engine.sets.history import SiteHistory


@struct
class CoverLink:
    """A site's neighbours in its circular list. Both are the site itself if it is alone."""

    next: Int32
    previous: Int32


@routine(inline=False)
def link_new_sites(links: Vector[CoverLink], histories: Vector[SiteHistory]) -> None:
    for site in range(extend(links, histories.length - links.length), histories.length):
        cover = histories[site].cover
        if cover == NONE:
            links[site].next = links[site].previous = site
        else:
            last = links[cover].previous
            links[site].next, links[site].previous = cover, last
            links[last].next = links[cover].previous = site


@routine(inline=True)
def unlink(links: Vector[CoverLink], site: int) -> None:
    link = links[site]
    links[link.previous].next, links[link.next].previous = link.next, link.previous
    link.next = link.previous = site
