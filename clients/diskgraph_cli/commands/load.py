"""`diskgraph load`: files into a tenant, through the queue."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING

import click

from diskgraph import (
    BulkInsertion,
    DiskGraphError,
    Job,
    JobTimeoutError,
    QuotaError,
    ServerError,
    Tenant,
    UnknownTenantError,
)
from diskgraph_cli.file_options import file_options, files_argument
from diskgraph_cli.progress import TerminalReporter
from diskgraph_cli.session import with_tenant
from diskgraph_cli.terminal import counted, note
from diskgraph_protocol.errors import Code
from diskgraph_protocol.limits import CHUNK_ROWS
from diskgraph_tables.errors import FileError
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.wording import describe_surface

if TYPE_CHECKING:
    from diskgraph_tables.schema.chunks import DiskChunk

# After a refused row, sending resumes with this many and doubles: refusals come in runs.
_ROWS_AFTER_REFUSAL = 16


@dataclass
class Loaded:
    """What a load did, in rows."""

    added: int = 0
    repeated: int = 0
    skipped: int = 0


@click.command()
@with_tenant
@files_argument
@file_options
@click.option("--json", "as_json", is_flag=True, help="Print the counts as one JSON line.")
def load(tenant: Tenant, files: tuple[str, ...], options: ReadOptions, as_json: bool) -> None:
    """Send the disks of files to a tenant.

    Reads CSV and other text tables, JSON Lines, GeoJSON and Parquet; "-" is standard input.
    A new tenant gets its sphere and gap from the options; an existing one keeps its own.
    Running a load again is safe: rows that are already in change nothing.
    """
    loaded = load_files(tenant, files, options)
    stats = tenant.stats()
    if as_json:
        totals = {"disks": stats.disks, "components": stats.components, "largest": stats.largest}
        click.echo(json.dumps(asdict(loaded) | totals))
        return
    repeated = f" ({loaded.repeated:,} already there)" if loaded.repeated else ""
    click.echo(
        f"Added {counted(loaded.added, 'disk')}{repeated}. {tenant.name} has "
        f"{counted(stats.disks, 'disk')} in {counted(stats.components, 'component')}; "
        f"the largest has {stats.largest:,}."
    )


def load_files(
    tenant: Tenant, paths: Sequence[str | PathLike[str]], options: ReadOptions
) -> Loaded:
    """Insert the files' disks, creating the tenant if need be. Errors say what is already in."""
    from diskgraph_tables.reader import DiskReader

    options = _with_tenant_geometry(tenant, options)
    reader = DiskReader(paths, options, TerminalReporter())
    sender = _Sender(tenant, options, reader.reject)
    try:
        with reader:
            sender.send_all(reader)
    except FileError as error:
        error.add_line(sender.progress())
        raise
    except (JobTimeoutError, ServerError, KeyboardInterrupt):
        note(sender.progress(cut_off=True))
        raise
    except DiskGraphError:
        note(sender.progress())
        raise
    return Loaded(sender.added, sender.rows_in - sender.added, reader.skipped)


def _with_tenant_geometry(tenant: Tenant, options: ReadOptions) -> ReadOptions:
    """Return the options with an existing tenant's sphere and gap."""
    try:
        stats = tenant.stats()
    except UnknownTenantError:
        return options
    if options.sphere not in (None, stats.sphere) or options.given_gap not in (None, stats.gap):
        raise FileError(
            f"the tenant {tenant.name} is {describe_surface(stats.sphere)} with a gap of "
            f"{stats.gap:g}, which cannot change. Leave out --sphere and --gap, "
            "or load into a new tenant"
        )
    return replace(options, sphere=stats.sphere, given_gap=stats.gap)


class _Sender:
    """Leaves each chunk on the queue while the next is read, so that both sides work at once."""

    def __init__(self, tenant: Tenant, options: ReadOptions, reject: Callable[[str], None]) -> None:
        self._tenant, self._options, self._reject = tenant, options, reject
        self._created = False
        self._queued: tuple[DiskChunk, Job[BulkInsertion] | None] | None = None
        self._last_place = ""
        self.rows_in = self.added = 0

    def send_all(self, chunks: Iterable["DiskChunk"]) -> None:
        try:
            for chunk in chunks:
                self._settle()
                self._create()
                self._queue(chunk)
        except FileError:
            # The rows ahead of a bad one are loaded, and a fault among them comes first.
            self._settle()
            raise
        self._settle()
        self._create()

    def progress(self, *, cut_off: bool = False) -> str:
        """Say what is in. When the load is `cut_off`, jobs that it queued may still run."""
        name, rows = self._tenant.name, counted(self.rows_in, "row")
        known = f"Already loaded into {name}: {rows}, up to {self._last_place}. "
        queued = (
            "Rows that are on the queue will still go in. " if cut_off and self._created else ""
        )
        if not self.rows_in and not queued:
            return "Nothing was loaded."
        return f"{known if self.rows_in else ''}{queued}Running the load again is safe."

    def _create(self) -> None:
        # As late as can be, so that a refused file leaves no tenant with the wrong geometry.
        if not self._created:
            self._tenant.create(sphere=self._options.sphere, gap=self._options.gap)
            self._created = True

    def _widest(self, chunk: "DiskChunk") -> int:
        # To go on after a refusal, send one job at a time: an error counts no earlier job's disks.
        return CHUNK_ROWS if self._options.skip_bad_rows else len(chunk)

    def _queue(self, chunk: "DiskChunk") -> None:
        try:
            job = self._tenant.submit.insert_many(*chunk.columns(0, self._widest(chunk)))
        except QuotaError:
            job = None  # too many jobs at once; the form that waits keeps within the quota
        self._queued = chunk, job

    def _settle(self) -> None:
        """Wait for the queued chunk, and send what is left of it."""
        if self._queued is None:
            return
        (chunk, job), self._queued = self._queued, None
        start, window = 0, self._widest(chunk)
        while start < len(chunk):
            end = min(start + window, len(chunk))
            conflict, job = self._insert(chunk, start, end, job), None
            if conflict is None:
                start, window = end, min(2 * window, self._widest(chunk))
            else:
                self._reject(chunk.conflict(conflict))
                start, window = conflict + 1, _ROWS_AFTER_REFUSAL

    def _insert(
        self, chunk: "DiskChunk", start: int, end: int, job: Job[BulkInsertion] | None = None
    ) -> int | None:
        """Insert rows up to the first whose id is taken, and return that one."""
        if start == end:
            return None
        try:
            report = job.result() if job else self._tenant.insert_many(*chunk.columns(start, end))
        except DiskGraphError as error:
            done = start + (error.rows_in or 0)
            self._count(chunk, start, done)
            if error.code != Code.ID_CONFLICT or error.row is None:
                raise
            earlier = self._insert(chunk, done, start + error.row)
            return start + error.row if earlier is None else earlier
        self.added += report.added
        self._count(chunk, start, end)
        return None

    def _count(self, chunk: "DiskChunk", start: int, end: int) -> None:
        if end > start:
            self.rows_in += end - start
            self._last_place = chunk.where(end - 1)
