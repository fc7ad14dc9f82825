"""When each disk expires, in Unix milliseconds by Redis's clock."""

import numpy as np

from diskgraph_worker.tenant.ids import Ints

NEVER = np.iinfo(np.int64).max


def deadlines_of(lifetimes: Ints, commit_time: int) -> Ints:
    """A row with no positive lifetime has no deadline."""
    return np.where(lifetimes > 0, lifetimes + commit_time, NEVER)


class Deadlines:
    """The deadlines of one tenant's disks, by site. It takes no room until a disk has one.

    A lifetime counts from its commit, whose time only Redis knows. So each batch's lifetimes are
    staged, and become deadlines when Redis has taken the batch.
    """

    def __init__(self, by_site: Ints | None = None) -> None:
        self._by_site: Ints = np.empty(0, np.int64) if by_site is None else by_site
        self._staged: list[tuple[Ints, Ints]] = []  # sites and lifetimes, the oldest first

    @property
    def nbytes(self) -> int:
        return self._by_site.nbytes

    @property
    def in_use(self) -> bool:
        """False only if no disk has a deadline, or is about to get one."""
        return len(self._by_site) > 0 or any(times.any() for _, times in self._staged)

    def stage(self, sites: Ints, lifetimes: Ints) -> None:
        """Note one batch's rows. A lifetime is in milliseconds, and 0 clears the deadline."""
        self._staged.append((sites, lifetimes))

    def commit(self, commit_time: int) -> None:
        """Redis took the oldest staged batch at this time."""
        sites, lifetimes = self._staged.pop(0)
        if len(sites) and (len(self._by_site) or lifetimes.any()):
            self._reserve(int(sites.max()) + 1)
            self._by_site[sites] = deadlines_of(lifetimes, commit_time)

    def staged_rows(self) -> list[tuple[Ints, Ints]]:
        return list(self._staged)

    def of(self, sites: Ints) -> Ints:
        """The committed deadlines of some sites, or NEVER."""
        found = np.full(len(sites), NEVER)
        is_known = sites < len(self._by_site)
        found[is_known] = self._by_site[sites[is_known]]
        return found

    def earliest(self, after: int | None = None) -> int:
        counts = True if after is None else self._by_site > after
        return int(self._by_site.min(initial=NEVER, where=counts))

    def due(self, now: int) -> Ints:
        """The sites whose deadlines have come, in order. Nothing may be staged."""
        assert not self._staged
        return np.flatnonzero(self._by_site <= now)

    def clear(self, sites: Ints) -> None:
        self._by_site[sites] = NEVER

    def renumber(self, new_sites: Ints) -> None:
        """Follow a compaction. `new_sites` is indexed by old site, and is -1 for a removed one."""
        kept = self._by_site[: len(new_sites)][new_sites[: len(self._by_site)] >= 0]
        self._by_site = kept if (kept != NEVER).any() else np.empty(0, np.int64)
        for batch, (sites, lifetimes) in enumerate(self._staged):
            sites = new_sites[sites]
            self._staged[batch] = sites[sites >= 0], lifetimes[sites >= 0]

    def _reserve(self, sites: int) -> None:
        known = len(self._by_site)
        if sites > known:
            grown = np.full(max(sites, 5 * known // 4), NEVER)
            grown[:known] = self._by_site
            self._by_site = grown
