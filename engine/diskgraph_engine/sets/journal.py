"""What one step has done to components so far. Its events are worked out from this at the end.

The journal notes the step's own sites first, and then every site whose component changes. All
other sites stay in their component's record, and are only counted. So its length follows the work
of the step, and not the size of the components.
"""

from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Vector, struct
from diskgraph_engine.compiler.vectors import extend, pad
from diskgraph_engine.sets.dsu import DisjointSets, find


@struct
class Part:
    """Disks that share a component before the step, and share one after it."""

    before: Int32  # the component's name, or NONE for disks that the step added
    after: Int32  # or NONE for disks that it removed
    name: Int32  # the oldest of them
    size: Int32
    first_noted: Int32  # the least index that any of them has in `Journal.noted`
    part: Int32  # in `Journal.noted`, once the step ends: the index of the whole part


@struct
class Remainder:
    """The disks that a component held before the step, but for those that were noted since."""

    component: Int32
    before: Int32
    size: Int32


@struct
class Journal:
    """The sites and components that the current step has changed."""

    active: int
    first_new: int  # the first site that the step adds
    noted: Vector[Part]  # of one disk each, and once the step ends, of each remainder
    noted_sites: int  # how many of those are of one disk, once the step ends
    is_noted: Vector[Int32]  # by site
    remainders: Vector[Remainder]
    remainder_of: Vector[Int32]  # by record, or NONE


@routine(inline=True)
def begin(journal: Journal, first_new: int, site_count: int) -> None:
    journal.active, journal.first_new = True, first_new
    pad(journal.is_noted, site_count, False)


@routine(inline=False)
def note_component(journal: Journal, sets: DisjointSets, component: int) -> Remainder:
    """Keep a component's name and size from before the step. Call it before either changes."""
    pad(journal.remainder_of, sets.records.length, NONE)
    if journal.remainder_of[component] == NONE:
        position, record = extend(journal.remainders, 1), sets.records[component]
        journal.remainder_of[component] = position
        remainder = journal.remainders[position]
        remainder.component, remainder.before = component, record.name
        remainder.size = record.size if record.name < journal.first_new else 0
    return journal.remainders[journal.remainder_of[component]]


@routine(inline=True)
def note_touched(journal: Journal, sets: DisjointSets) -> None:
    for position in range(sets.touched.length):
        note_component(journal, sets, sets.touched[position])


@routine(inline=True)
def add_part(journal: Journal, before: int, name: int, size: int) -> None:
    position = extend(journal.noted, 1)
    part = journal.noted[position]
    part.before, part.name, part.size, part.first_noted = before, name, size, position


@routine(inline=False)
def note_site(journal: Journal, sets: DisjointSets, site: int) -> None:
    """Keep a site's component from before the step. Call it before that changes."""
    if not journal.active or journal.is_noted[site]:
        return
    journal.is_noted[site], before = True, NONE
    if site < journal.first_new:
        remainder = note_component(journal, sets, find(sets, site))
        remainder.size -= 1
        before = remainder.before
    add_part(journal, before, site, 1)
