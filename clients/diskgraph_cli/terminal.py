"""Text on a terminal: what users' files say is shown, never obeyed."""

import sys

from diskgraph_tables.wording import counted, printable

__all__ = ["counted", "note", "printable"]


def note(text: str) -> None:
    """Print one plain line on stderr."""
    print(printable(text), file=sys.stderr, flush=True)
