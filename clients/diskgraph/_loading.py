"""Sends tables to a tenant, for `diskgraph load` and `diskgraph.load` alike."""

from __future__ import annotations

import hashlib
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import TYPE_CHECKING

from diskgraph._answers import BulkInsertion, _added, _opening_older_pickles
from diskgraph._calls.forms import Job
from diskgraph._client import Tenant
from diskgraph._transport.flow import Route
from diskgraph_protocol.errors import (
    Code,
    DiskGraphError,
    JobTimeoutError,
    QuotaError,
    ServerError,
    UnknownTenantError,
)
from diskgraph_protocol.keys import is_tenant_name
from diskgraph_protocol.limits import CHUNK_ROWS, MAX_SECONDS_AHEAD
from diskgraph_tables.errors import OptionError, TableError, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.surfaces import Surface
from diskgraph_tables.wording import IN_PYTHON, counted, describe_surface, option

if TYPE_CHECKING:
    from diskgraph_tables.arrays import Floats
    from diskgraph_tables.disks.chunks import DiskChunk
    from diskgraph_tables.reader import DiskReader
    from diskgraph_tables.rows import TableInput

MOST_GROUPS = 1000
# After a refused row, sending resumes with this many and doubles: refusals come in runs.
_ROWS_AFTER_REFUSAL = 16


@_opening_older_pickles
@dataclass(frozen=True, slots=True)
class Loaded:
    """What a load did, in rows: each added a disk, moved one, repeated one or was a bad row.

    `tenants` names the tenants that it filled: one, or one for each subset. With `put`, two kinds
    of row count as `repeated` too: those `superseded` by a later row of their id in the same step,
    and those that were `stale`, as their id already had a later time.
    """

    added: int
    moved: int
    repeated: int
    skipped: int
    tenants: tuple[str, ...]
    superseded: int = _added(0)
    stale: int = _added(0)


def sibling(tenant: Tenant, name: str) -> Tenant:
    """Return another tenant of the same client."""
    return Tenant(tenant._driver, Route(name, tenant._driver.settings))


def load_tables(
    tenant: Tenant,
    tables: Sequence[TableInput],
    options: ReadOptions,
    reporter: Reporter,
    *,
    put: bool = False,
    expires_in: float | timedelta | None = None,
) -> Loaded:
    """Insert or put the tables' disks, creating the tenant if need be. Errors say what is in."""
    from diskgraph_tables.reader import DiskReader, FixedSurface

    if expires_in is not None and not put:
        raise OptionError(f"{option('expires_in')} needs {option('put', True)}")
    if options.time is not None and not put and options.time not in options.by:
        raise OptionError(f"{option('time')} needs {option('put', True)}")
    options, fixed = replace(options, follows_ids=put), None
    if not options.by and (settings := _settings_of(tenant, options)):
        options = replace(options, given_gap=settings[1])
        fixed = FixedSurface(settings[0], _how_to_start_again(tenant, settings[0]))
    reader = DiskReader(tables, options, reporter, fixed)
    load = _Load(tenant, reader, put, expires_in)
    try:
        with reader:
            load.send_all()
    except TableError as error:
        error.add_line(load.progress())
        raise
    except (DiskGraphError, KeyboardInterrupt) as error:
        cut_off = isinstance(error, JobTimeoutError | ServerError | KeyboardInterrupt)
        error.add_note(progress := load.progress(cut_off=cut_off))
        reporter.note(progress)
        raise
    repeated = load.rows_in - load.added - load.moved
    return Loaded(
        load.added,
        load.moved,
        repeated,
        reader.skipped,
        load.tenant_names,
        superseded=load.superseded,
        stale=load.stale,
    )


def _how_to_start_again(tenant: Tenant, surface: Surface) -> str:
    return (
        f"The tenant {tenant.name} is {describe_surface(surface.sphere)}, which cannot change: "
        f"if that is wrong, delete it with {_drop(tenant)} and load again"
    )


def _drop(tenant: Tenant) -> str:
    return "its drop()" if IN_PYTHON.get() else f"`diskgraph drop {tenant.name}`"


def _settings_of(tenant: Tenant, options: ReadOptions) -> tuple[Surface, float] | None:
    """Return an existing tenant's surface and gap, after checking that the options agree."""
    try:
        stats = tenant.stats(pin=False)
    except UnknownTenantError:
        return None
    other_surface = options.sphere not in (None, stats.sphere) or (options.plane and stats.sphere)
    if other_surface or options.given_gap not in (None, stats.gap):
        raise TableError(
            f"the tenant {tenant.name} is {describe_surface(stats.sphere)} with a gap of "
            f"{stats.gap:g}, which cannot change. If that is wrong, delete it with "
            f"{_drop(tenant)} and load again; or load into a new tenant"
        )
    return Surface(stats.sphere, None if stats.sphere else stats.crs), stats.gap


def _group_tenant(base: str, group: str) -> str:
    """Name a subset's tenant TENANT-SUBSET. A digest stands for what no name can hold."""
    if is_tenant_name(name := f"{base}-{group}"):
        return name
    digest = hashlib.sha256(name.encode()).hexdigest()[:8]
    return f"{re.sub('[^a-z0-9]+', '-', name.lower())[:54].rstrip('-')}-{digest}"


class _Load:
    """Leaves each chunk on the queue while the next is read, so that both sides work at once."""

    def __init__(
        self, tenant: Tenant, reader: DiskReader, put: bool, expires_in: float | timedelta | None
    ) -> None:
        self._tenant, self._reader, self._put, self._expires_in = tenant, reader, put, expires_in
        # The tenants that have been created, by their subset.
        self._tenants: dict[str | None, Tenant] = {}
        self._queued: tuple[Tenant, DiskChunk, Job[BulkInsertion] | None] | None = None
        self._last_place = ""
        self._has_warned = False
        self.rows_in = self.added = self.moved = self.superseded = self.stale = 0

    @property
    def tenant_names(self) -> tuple[str, ...]:
        return tuple(tenant.name for tenant in self._tenants.values())

    def send_all(self) -> None:
        try:
            for group, chunk in self._by_group():
                self._settle()
                (self._put_all if self._put else self._queue)(self._tenant_for(group), chunk)
        except TableError:
            # The rows ahead of a bad one are loaded, and a fault among them comes first.
            self._settle()
            raise
        self._settle()
        if not self._reader.options.by:
            self._tenant_for(None)

    def progress(self, *, cut_off: bool = False) -> str:
        """Say what is in. When the load is `cut_off`, jobs that it queued may still run."""
        rows = counted(self.rows_in, "row")
        known = f"Already loaded into {self._tenant.name}: {rows}, up to {self._last_place}. "
        if self._reader.options.by:
            known = f"Already loaded into the tenants {self._tenant.name}-*: {rows}. "
        queued = (
            "Rows that are on the queue will still go in. " if cut_off and self._tenants else ""
        )
        if not self.rows_in and not queued:
            return "Nothing was loaded."
        return f"{known if self.rows_in else ''}{queued}Running the load again is safe."

    def _by_group(self) -> Iterator[tuple[str | None, DiskChunk]]:
        for chunk in self._reader:
            parts = chunk.by_group()
            if len({*self._tenants, *parts}) > MOST_GROUPS:
                raise TableError(
                    f"{chunk.table}: {option('by')} makes a tenant for each subset, and there are "
                    f"over {MOST_GROUPS:,}. To label so many subsets, use `label`"
                )
            for group, rows in parts.items():
                yield group, chunk if len(parts) == 1 else chunk.only(rows)

    def _tenant_for(self, group: str | None) -> Tenant:
        # As late as can be, so that a refused file leaves no tenant with the wrong geometry.
        if group not in self._tenants:
            tenant, surface = self._tenant, self._reader.surface
            if group is not None:
                tenant = sibling(tenant, _group_tenant(tenant.name, group))
            tenant.create(surface.sphere, self._reader.options.gap, crs=surface.plane_crs)
            self._tenants[group] = tenant
        return self._tenants[group]

    def _put_all(self, tenant: Tenant, chunk: DiskChunk) -> None:
        clock = self._reader.clock
        if chunk.times is None or not clock or not self._reader.options.time:
            self._doubt_order(chunk)
            self._put_rows(tenant, chunk, None)
            return
        seconds = clock.seconds(chunk.times)
        is_good = seconds <= time.time() + MAX_SECONDS_AHEAD
        ahead = (~is_good).nonzero()[0].tolist()
        if ahead and not self._reader.options.skip_bad_rows:
            is_good[ahead[0] :] = False
        self._put_rows(
            tenant, chunk.only(is_good.nonzero()[0].tolist()) if ahead else chunk, seconds[is_good]
        )
        for row in ahead:
            cause = f"column {quoted(clock.column)}: the time is over a day in the future"
            self._reader.reject(f"{chunk.where(row)}, {cause}")

    def _doubt_order(self, chunk: DiskChunk) -> None:
        """Warn if ids come again, in rows whose times are not heeded."""
        from diskgraph_tables.schema.times import time_columns

        names = [name for name in chunk.rows.columns if name not in chunk.mapping.by]
        times = [] if self._has_warned else time_columns(chunk.rows, names)
        if times and len(chunk.ids.unique()) < len(chunk):
            self._has_warned = True
            self._reader.reporter.warn(
                f"{chunk.table}: ids come again, and each one's last row wins even if it is older. "
                f"To keep each one's latest fix, give {option('time', quoted(times[0]))}. "
                "To follow the groups through time, use `track`"
            )

    def _put_rows(self, tenant: Tenant, chunk: DiskChunk, at: Floats | None) -> None:
        try:
            report = tenant.put_many(
                *chunk.columns(0, len(chunk)), expires_in=self._expires_in, at=at
            )
        except DiskGraphError as error:
            self._count(chunk, 0, error.rows_in or 0)
            raise
        self.added, self.moved = self.added + report.added, self.moved + report.moved
        self.superseded, self.stale = self.superseded + report.superseded, self.stale + report.stale
        self._count(chunk, 0, len(chunk))

    def _widest(self, chunk: DiskChunk) -> int:
        # To go on after a refusal, send one job at a time: an error counts no earlier job's disks.
        return CHUNK_ROWS if self._reader.options.skip_bad_rows else len(chunk)

    def _queue(self, tenant: Tenant, chunk: DiskChunk) -> None:
        try:
            job = tenant.submit.insert_many(*chunk.columns(0, self._widest(chunk)))
        except QuotaError:
            job = None  # too many jobs at once; the form that waits keeps within the quota
        self._queued = tenant, chunk, job

    def _settle(self) -> None:
        """Wait for the queued chunk, and send what is left of it."""
        if self._queued is None:
            return
        (tenant, chunk, job), self._queued = self._queued, None
        start, window = 0, self._widest(chunk)
        while start < len(chunk):
            end = min(start + window, len(chunk))
            conflict, job = self._insert(tenant, chunk, start, end, job), None
            if conflict is None:
                start, window = end, min(2 * window, self._widest(chunk))
            else:
                self._reader.reject(
                    f"{chunk.conflict(conflict)}. To move such disks, give {option('put', True)}"
                )
                start, window = conflict + 1, _ROWS_AFTER_REFUSAL

    def _insert(
        self,
        tenant: Tenant,
        chunk: DiskChunk,
        start: int,
        end: int,
        job: Job[BulkInsertion] | None = None,
    ) -> int | None:
        """Insert rows up to the first whose id is taken, and return that one."""
        if start == end:
            return None
        try:
            report = job.result() if job else tenant.insert_many(*chunk.columns(start, end))
        except DiskGraphError as error:
            done = start + (error.rows_in or 0)
            self._count(chunk, start, done)
            if error.code != Code.ID_CONFLICT or error.row is None:
                raise
            earlier = self._insert(tenant, chunk, done, start + error.row)
            return start + error.row if earlier is None else earlier
        self.added += report.added
        self._count(chunk, start, end)
        return None

    def _count(self, chunk: DiskChunk, start: int, end: int) -> None:
        if end > start:
            self.rows_in += end - start
            self._last_place = chunk.where(end - 1)
