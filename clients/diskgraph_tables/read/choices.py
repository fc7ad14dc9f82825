"""Chooses one table of a file that holds several: a layer, a sheet or a list of records."""

from collections.abc import Sequence

from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.schema.units import folded

_MOST_LISTED = 40


def choose_part(
    file: str, kind: str, names: Sequence[str], wanted: str | None, likely: Sequence[str] = ()
) -> str:
    """Return the part that the option --`kind` names or numbers, or else the only likely one."""
    if wanted is None:
        if len(likely or names) == 1:
            return (likely or names)[0]
        cause = f"{file} has several {kind}s that could hold the disks. Choose with --{kind}"
    else:
        alike = [name for name in names if folded(name) == folded(wanted)]
        if wanted in names or len(alike) == 1:
            return wanted if wanted in names else alike[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        cause = f"{file}: --{kind} {quoted(wanted)} is not a {kind}'s name or number"
    error = TableError(cause)
    listing = (f"{number} {quoted(name)}" for number, name in enumerate(names[:_MOST_LISTED], 1))
    error.add_line(f"{kind.capitalize()}s: {', '.join(listing)}")
    raise error
