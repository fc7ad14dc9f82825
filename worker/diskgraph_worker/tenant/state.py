"""A tenant's disks: the engine, with an id for each site."""

import secrets
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from diskgraph_engine import DiskGraph, InvalidDiskError, Merges, Step
from diskgraph_protocol.errors import Code, error, invalid, short_repr
from diskgraph_protocol.jobs import disk_id
from diskgraph_protocol.limits import MIB
from diskgraph_worker.intake.arguments import Disks, Floats, PackedIds
from diskgraph_worker.tenant.deadlines import NEVER, Deadlines, deadlines_of
from diskgraph_worker.tenant.ids import ABSENT, IdTable, Ints
from diskgraph_worker.tenant.journal import NO_EXPIRY, Journal
from diskgraph_worker.tenant.pins import Pins, Selection
from diskgraph_worker.tenant.reports import ReportTimes

_LEAST_COMPACTION_SITES = 1024
_LEAST_PIN_BYTES = 16 * MIB


def _random_token() -> str:
    return secrets.token_hex(8)


class Inserted(NamedTuple):
    """What one insertion of many disks did."""

    first_site: int
    sites: Ints  # of every row, new or repeated
    merges: Merges


@dataclass(eq=False)
class TenantState:
    """A tenant in a worker's memory."""

    graph: DiskGraph
    ids: IdTable = field(default_factory=IdTable)
    # Tells this tenant from an earlier one of the same name.
    incarnation: str = field(default_factory=_random_token)
    crs: str | None = None  # the coordinate system of its disks, which only clients read
    revision: int = 0  # how many times a disk has been added, moved or removed
    # Random, and new with each batch that raises the revision. It tells two histories apart.
    mark: str = ""
    events: int = 0
    event_bytes: int = 0  # of all its events since it lost its history
    changes: int = 0  # how many records its feed has had
    change_rows: int = 0  # in all of those
    changes_mark: str = ""  # as `mark`, for the last of those
    most_disks: int = 0  # that it has held at once
    is_insert_only: bool = True  # no put or removal has changed it, so format 1 can hold it
    now: int = 0  # Redis's clock when the present batch began, in Unix milliseconds
    now_seconds: float = 0.0  # the same as the feed has it: exact, and never behind a record
    reports: ReportTimes | None = None  # once a row has had a time
    deadlines: Deadlines = field(default_factory=Deadlines)
    journal: Journal = field(default_factory=Journal)
    pins: "Pins[TenantState]" = field(default_factory=Pins)

    @property
    def nbytes(self) -> int:
        parts = self.graph, self.ids, self.deadlines, self.pins
        return sum(part.nbytes for part in parts) + (
            self.reports.table.nbytes if self.reports else 0
        )

    @property
    def has_history(self) -> bool:
        """No disk has been moved or removed, so `revision` is the number of disks."""
        return self.graph.has_history

    @property
    def has_feed(self) -> bool:
        return bool(self.changes_mark)

    @property
    def may_have_deadlines(self) -> bool:
        return self.journal.sets_deadlines or self.deadlines.in_use

    def site(self, value: object, field: str) -> int:
        text = disk_id(value, field).encode()
        site = int(self.ids.find(PackedIds(text, np.array([len(text)], np.int64)))[0])
        if site == ABSENT:
            raise error(Code.UNKNOWN_DISK, f"there is no disk {short_repr(value)}", field=field)
        return site

    def component_of(self, site: int) -> int:
        """Quicker than the engine's `component`, which may have to measure its bounds again."""
        return int(self.graph.labels(site, site + 1).item())

    def deadline(self, site: int) -> int:
        """When a disk expires, or NEVER. A lifetime that is not yet committed counts from `now`."""
        for sites, lifetimes in reversed(self.deadlines.staged_rows() + self.journal.rows):
            if len(found := lifetimes[sites == site]):
                return int(deadlines_of(found, self.now)[-1])
        return int(self.deadlines.of(np.array([site]))[0])

    def check(self, disks: Disks) -> None:
        try:
            self.graph.check(disks.xs, disks.ys, disks.rs)
        except InvalidDiskError as bad:
            raise invalid(bad.field, bad.reason, bad.row) from None

    def check_quota(self, first_site: int, max_disks: int, freed: int = 0) -> None:
        """If the ids from `first_site` on are too many to become disks, forget them and raise."""
        held, new = len(self.graph), len(self.ids) - first_site
        if new > freed and max_disks and held + new - freed > max_disks:
            self.ids.truncate(first_site)
            raise error(
                Code.DISK_QUOTA,
                f"the tenant holds {held:,} disks and may hold {max_disks:,}, so "
                f"{new:,} more do not fit; see `diskgraph quota`",
            )

    def insert(self, disks: Disks, max_disks: int) -> Inserted:
        """Insert all the new disks, or raise and change nothing."""
        self.check(disks)
        columns, first = [disks.xs, disks.ys, disks.rs], len(self.ids)
        sites = self.ids.add(disks.ids)
        added = len(self.ids) - first
        if added < len(sites):
            new = new_rows(sites, first)
            try:
                self._check_repeats(disks, sites, new, first)
            except BaseException:
                self.ids.truncate(first)
                raise
            columns = [column[new] for column in columns]
        self.check_quota(first, max_disks)
        if added and not self.has_history:
            self.pin_promised()
        merges = self.graph.insert_many(*columns)
        if added:
            self.count_changes("insert", merges, added=added)
            if self.reports:
                self.note_reports(self.ids.view().packed(np.arange(first, first + added)), None)
            self.journal.rows.append((np.arange(first, first + added), np.full(added, NO_EXPIRY)))
        return Inserted(first, sites, merges)

    def count_changes(
        self, cause: str, events: Merges | Step, *, added: int = 0, moved: int = 0, removed: int = 0
    ) -> None:
        """Note what a call to the engine did."""
        journal = self.journal
        if not journal.changed_disks:
            self.mark = _random_token()
        journal.added += added
        journal.moved += moved
        journal.removed += removed
        self.revision += added + moved + removed
        # Format 1 logs where every inserted disk went, so it needs the merges even if none came.
        if len(events) or isinstance(events, Merges):
            journal.events.append(events)
            self.events += len(events)
        if added:
            self.most_disks = max(self.most_disks, len(self.graph))
        if self.has_feed and len((changes := self.graph.changes).sites):
            if not journal.records:
                journal.previous_mark, self.changes_mark = self.changes_mark, _random_token()
            journal.records.append((cause, changes))
            self.changes += 1
            self.change_rows += len(changes.sites)

    def start_feed(self) -> None:
        if not self.has_feed:
            self.graph.start_groups()
            self.changes_mark, self.is_insert_only = _random_token(), False
            self.journal.starts_feed = True

    def report_times(self) -> ReportTimes:
        """To judge rows by: what is too old to keep has been forgotten."""
        reports = self.reports or ReportTimes()
        forgotten = reports.forget_old(self.now, self.most_disks)
        if forgotten is not None and len(forgotten):
            self.journal.reports.append(forgotten)
        return reports

    def note_reports(self, ids: PackedIds, times: Floats | None, *, are_gone: bool = False) -> None:
        """These rows were applied, with these times if any."""
        reports = self.report_times()
        if len(rows := reports.note(ids, times, self.now if are_gone else NEVER)):
            self.reports, self.is_insert_only = reports, False
            self.journal.reports.append(rows)

    def log_step(self, sites: Ints, lifetimes: Ints) -> None:
        """Note the rows of puts or of a removal for the log."""
        if len(sites):
            self.is_insert_only = False
            self.journal.rows.append((sites, lifetimes))
            self.journal.sets_deadlines |= bool(lifetimes.max() > 0)

    def close_journal(self) -> Journal:
        """End a batch that changed the tenant. Call `deadlines.commit` once Redis has taken it."""
        journal, self.journal = self.journal, Journal()
        sites, lifetimes = journal.columns()
        self.deadlines.stage(sites, np.maximum(lifetimes, NO_EXPIRY))
        return journal

    def pin(self, key: Hashable, selection: Selection, *, has_reader: bool) -> None:
        self.pins.keep(key, selection, self._room_for_pins(), has_reader)

    def pin_promised(self) -> None:
        """Call it before any change that the engine's history could not look back past."""
        if self.pins.has_promises:
            self.pins.fulfil_promises(self, self._room_for_pins())

    def free_memory(self) -> None:
        """Drop old pins, and the sites of removed disks once they outnumber the others.

        Sites are renumbered, so the journal must be empty. No answer depends on the numbers.
        """
        assert not self.journal
        self.pins.drop_old()
        if self.reports:
            self.reports.free_memory()
        disks = len(self.graph)
        if len(self.ids) - disks > max(disks, _LEAST_COMPACTION_SITES):
            new_sites = self.graph.compact()
            self.ids = self.ids.select(np.flatnonzero(new_sites >= 0))
            self.deadlines.renumber(new_sites)

    def _room_for_pins(self) -> int:
        return _LEAST_PIN_BYTES + self.graph.nbytes + 2 * self.ids.nbytes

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
    """How many sites the tenant has before the first row, and after each."""
    return np.maximum.accumulate(np.concatenate([[first], sites + 1]))


def new_rows(sites: Ints, first: int) -> Ints:
    return np.flatnonzero(np.diff(disks_after(sites, first)))
