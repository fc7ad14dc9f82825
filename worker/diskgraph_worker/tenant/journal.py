"""What one batch has done to a tenant, for the commit to write down."""

from dataclasses import dataclass, field

import numpy as np

from diskgraph_engine import Merges, Step
from diskgraph_worker.tenant.ids import Ints

# A row's lifetime is a number of milliseconds, or one of these.
NO_EXPIRY = 0
REMOVED = -1


@dataclass(slots=True)
class Journal:
    """The writes since the last commit was made, in order."""

    rows: list[tuple[Ints, Ints]] = field(default_factory=list)  # sites, and their lifetimes
    events: list[Merges | Step] = field(default_factory=list)
    sets_deadlines: bool = False
    added: int = 0
    moved: int = 0
    removed: int = 0
    expired: int = 0  # of those removed

    @property
    def changed_disks(self) -> int:
        return self.added + self.moved + self.removed

    def columns(self) -> tuple[Ints, Ints]:
        """The site and the lifetime of every row."""
        if len(self.rows) != 1:
            empty = np.empty(0, np.int64)
            sites, lifetimes = zip((empty, empty), *self.rows, strict=True)
            self.rows = [(np.concatenate(sites), np.concatenate(lifetimes))]
        return self.rows[0]
