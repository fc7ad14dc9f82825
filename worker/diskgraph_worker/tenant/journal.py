"""What one batch has done to a tenant, for the commit to write down."""

from dataclasses import dataclass, field

import numpy as np

from diskgraph_engine import Changes, Merges, Step
from diskgraph_worker.tenant.ids import Ints

# A row's lifetime is a number of milliseconds, or one of these.
NO_EXPIRY = 0
REMOVED = -1


@dataclass(slots=True)
class Journal:
    """The writes since the last commit was made, in order."""

    rows: list[tuple[Ints, Ints]] = field(default_factory=list)  # sites, and their lifetimes
    events: list[Merges | Step] = field(default_factory=list)
    records: list[tuple[str, Changes]] = field(default_factory=list)  # of the feed, with causes
    previous_mark: str = ""  # of the record before those
    starts_feed: bool = False
    reports: list[Ints] = field(default_factory=list)  # rows of the tenant's report times
    sets_deadlines: bool = False
    added: int = 0
    moved: int = 0
    removed: int = 0
    expired: int = 0  # of those removed
    stale: int = 0

    def __bool__(self) -> bool:
        """Whether there is anything to store."""
        return bool(self.rows or self.reports or self.starts_feed)

    @property
    def changed_disks(self) -> int:
        return self.added + self.moved + self.removed

    @property
    def changed_rows(self) -> int:
        return sum(len(changes.sites) for _, changes in self.records)

    def columns(self) -> tuple[Ints, Ints]:
        """The site and the lifetime of every row."""
        if len(self.rows) != 1:
            empty = np.empty(0, np.int64)
            sites, lifetimes = zip((empty, empty), *self.rows, strict=True)
            self.rows = [(np.concatenate(sites), np.concatenate(lifetimes))]
        return self.rows[0]
