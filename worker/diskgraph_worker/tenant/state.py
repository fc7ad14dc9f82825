"""A tenant's disks: the engine, with an id for each site."""

import secrets
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from diskgraph_engine import DiskGraph, InvalidDiskError, Merges
from diskgraph_protocol.errors import Code, error, invalid, short_repr
from diskgraph_protocol.jobs import disk_id
from diskgraph_worker.intake.arguments import Disks, PackedIds
from diskgraph_worker.tenant.ids import ABSENT, IdTable, Ints


class Inserted(NamedTuple):
    """What one insertion of many disks did."""

    first_site: int
    sites: Ints  # of every row, new or repeated
    merges: Merges


@dataclass
class TenantState:
    """A tenant in a worker's memory."""

    graph: DiskGraph
    ids: IdTable = field(default_factory=IdTable)
    # Tells this tenant from an earlier one of the same name.
    incarnation: str = field(default_factory=lambda: secrets.token_hex(8))

    @property
    def nbytes(self) -> int:
        return self.graph.nbytes + self.ids.nbytes

    def site(self, value: object, field: str) -> int:
        text = disk_id(value, field).encode()
        site = int(self.ids.find(PackedIds(text, np.array([len(text)], np.int64)))[0])
        if site == ABSENT:
            raise error(Code.UNKNOWN_DISK, f"there is no disk {short_repr(value)}", field=field)
        return site

    def insert(self, disks: Disks, max_disks: int) -> Inserted:
        """Insert all the new disks, or raise and change nothing."""
        columns = [disks.xs, disks.ys, disks.rs]
        try:
            self.graph.check(*columns)
        except InvalidDiskError as bad:
            raise invalid(bad.field, bad.reason, bad.row) from None
        first = len(self.ids)
        sites = self.ids.add(disks.ids)
        try:
            if len(self.ids) - first < len(sites):
                new = new_rows(sites, first)
                self._check_repeats(disks, sites, new, first)
                columns = [column[new] for column in columns]
            adds_disks = len(self.ids) > first
            is_over_quota = max_disks > 0 and len(self.ids) > max_disks
            if adds_disks and is_over_quota:
                raise error(
                    Code.DISK_QUOTA,
                    f"the tenant holds {first:,} disks and may hold {max_disks:,}, so "
                    f"{len(self.ids) - first:,} more do not fit; see `diskgraph quota`",
                )
        except BaseException:
            self.ids.truncate(first)
            raise
        return Inserted(first, sites, self.graph.insert_many(*columns))

    def _check_repeats(self, disks: Disks, sites: Ints, new: Ints, first: int) -> None:
        stored = np.flatnonzero(sites < first)
        earlier = new[np.maximum(sites - first, 0)] if len(new) else np.arange(len(sites))
        given = np.stack([disks.xs, disks.ys, disks.rs])
        known = given[:, earlier]
        for axis, column in enumerate((self.graph.x, self.graph.y, self.graph.r)):
            known[axis, stored] = column[sites[stored]]
        differs = (known != given).any(axis=0)
        if differs.any():
            row = int(np.argmax(differs))
            where = "in the tenant" if sites[row] < first else "earlier in this job"
            raise error(
                Code.ID_CONFLICT,
                f"{short_repr(self.ids[sites[row]])} is {where} "
                f"as {tuple(known[:, row].tolist())}, not {tuple(given[:, row].tolist())}",
                row=row,
                field="id",
            )


def disks_after(sites: Ints, first: int) -> Ints:
    """How many disks the tenant holds before the first row, and after each."""
    return np.maximum.accumulate(np.concatenate([[first], sites + 1]))


def new_rows(sites: Ints, first: int) -> Ints:
    return np.flatnonzero(np.diff(disks_after(sites, first)))
