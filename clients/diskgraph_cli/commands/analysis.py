"""`diskgraph pairs`, `links`, `least-gap`, `critical` and `hops`, on files or on a tenant."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from diskgraph_cli.file_options import Checked, file_options, reporter_beside, table_options
from diskgraph_cli.session import (
    SIGNED_ARGUMENTS,
    Command,
    answer,
    connected_tenant,
    data_dir_option,
    json_option,
    options,
    timeout_option,
    url_option,
)
from diskgraph_cli.terminal import TerminalReporter, counted, note
from diskgraph_tables.options import MOST_PAIRS, ReadOptions
from diskgraph_tables.write.target import Target

if TYPE_CHECKING:
    from diskgraph_tables.analysis import Disks, Edges
    from diskgraph_tables.identities import Columns
    from diskgraph_tables.write.table import Geometry, Table

_FILE = click.Path(exists=True, dir_okay=False, allow_dash=True)
_LISTS = ("--anchor", "--anchors", "--without")


class _CommandWithIds(click.Command):
    """A command in which several ids may follow one flag, up to the next flag or file."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled: list[str] = []
        for argument in args:
            is_id = not argument.startswith("-") and not os.path.isfile(argument)
            flag = spelled[-2] if spelled[1:] else ""
            spelled += [flag, argument] if is_id and flag in _LISTS else [argument]
        return super().parse_args(ctx, spelled)


class _Source:
    """The files or the tenant that a command asks about."""

    disks: Disks
    geometry: Geometry
    # Gives every row of the source, with more columns.
    table_with: Callable[[Columns], Table]

    def __init__(
        self, tenant: str | None, server: tuple[Any, ...], read_options: ReadOptions
    ) -> None:
        self._tenant, self._server, self._options = tenant, server, read_options

    @contextmanager
    def writing(
        self, files: Sequence[str], target: Target, *, keeps_rows: bool = False
    ) -> Iterator[BinaryIO]:
        """Read the disks, once it is known that the output can be written."""
        from diskgraph_tables.write.table import Spool

        target.refuse_inputs(files)
        with ExitStack() as stack:
            stream = stack.enter_context(target.open())
            self.read(files, stack.enter_context(Spool()) if keeps_rows else None)
            yield stream

    def read(self, files: Sequence[str], spool: Any = None) -> None:
        if bool(files) == (self._tenant is not None):
            raise click.UsageError("give either FILE or --tenant")
        if self._tenant is None:
            self._read_files(files, spool)
        else:
            self._read_tenant(self._tenant)

    def _read_files(self, files: Sequence[str], spool: Any) -> None:
        from diskgraph_tables.analysis import Disks
        from diskgraph_tables.annotating import annotated_table, output_geometry, page_of
        from diskgraph_tables.collecting import collect
        from diskgraph_tables.identities import FileIdentities, as_cells
        from diskgraph_tables.read.formats import file_inputs
        from diskgraph_tables.reader import DiskReader

        tables, kept = file_inputs(files, self._options), FileIdentities(self._options.id_prefix)
        reader = DiskReader(tables, self._options, TerminalReporter(), takes_space=True)

        def keep(chunk: Any) -> None:
            kept.add(chunk)
            if spool is not None:
                spool.add(page_of(chunk))

        rows = collect(reader, keep)
        self.disks = Disks.of_tables(reader, rows, kept.of_disks(rows), reader.options.gap)
        self.geometry = output_geometry(reader)[0]

        def cells(values: Any) -> Callable[[slice], Any]:
            return lambda part: as_cells(values[part])

        self.table_with = lambda added: annotated_table(
            reader, rows, spool, {name: cells(values) for name, values in added.items()}
        )

    def _read_tenant(self, name: str) -> None:
        from diskgraph_maps.scene import fetch_columns
        from diskgraph_tables.analysis import Disks, tenant_gap
        from diskgraph_tables.identities import plain_table
        from diskgraph_tables.write.table import Geometry

        with connected_tenant(name, *self._server) as tenant:
            scene, columns = fetch_columns(tenant, reporter := TerminalReporter())
        gap = tenant_gap(self._options, scene.surface, scene.gap)
        self.disks = Disks.of_tenant(columns, scene.surface, gap, reporter)
        self.geometry = geometry = Geometry.on(self.disks.surface)
        self.table_with = lambda added: plain_table(columns | added, geometry)

    def write_rows(self, stream: BinaryIO, target: Target, added: Columns) -> None:
        from diskgraph_tables.write.formats import write_table

        write_table(stream, target, self.table_with(added), reporter_beside(target))

    def write_lines(self, stream: BinaryIO, target: Target, edges: Edges) -> None:
        from diskgraph_tables.identities import plain_table
        from diskgraph_tables.write.formats import write_table

        geometry = replace(
            self.geometry, shapes_crs=self.geometry.crs, columns=frozenset(), centre=None
        )
        table = plain_table(
            edges.columns, geometry, lambda rows: self.disks.lines(edges.a[rows], edges.b[rows])
        )
        write_table(stream, target, table, reporter_beside(target))


def _with_source(command: Command) -> Command:
    """Add the options for files and for a tenant, and pass a `_Source`."""

    @click.option("--tenant", metavar="NAME", help="Ask about this tenant, and not about files.")
    @file_options
    @options(url_option, data_dir_option, timeout_option)
    @functools.wraps(command)
    def run(
        tenant: str | None,
        options: ReadOptions,
        urls: Sequence[str],
        data_dir: Path,
        timeout: float,
        **rest: Any,
    ) -> Any:
        return command(source=_Source(tenant, (urls, data_dir, timeout), options), **rest)

    return run


_on_a_table = options(
    click.argument("files", metavar="[FILE...]", nargs=-1, type=_FILE), table_options, _with_source
)


def _anchor_option(text: str, **how: Any) -> Callable[[Command], Command]:
    return click.option(*_LISTS[:2], "anchors", metavar="ID...", multiple=True, help=text, **how)


@click.command()
@click.option(
    "--limit",
    type=click.IntRange(0, 2**62),
    default=MOST_PAIRS,
    show_default=True,
    help="Refuse to list more pairs than this.",
)
@_on_a_table
def pairs(source: _Source, files: tuple[str, ...], target: Target, limit: int) -> None:
    """List each two disks that touch.

    The columns are the ids a and b, and clearance: the distance of the centres less both radii.
    Formats with a geometry get a line between the centres.
    """
    with source.writing(files, target) as stream:
        source.write_lines(stream, target, edges := source.disks.pairs(limit))
    note(f"{counted(len(edges.a), 'pair')} among {counted(len(source.disks), 'disk')}.")


@click.command()
@click.option("--max-gap", type=Checked("max_gap"), help="Leave out the links that are longer.")
@_on_a_table
def links(source: _Source, files: tuple[str, ...], target: Target, max_gap: float | None) -> None:
    """List the cheapest links that would join the components, cheapest first.

    The columns are the ids a and b, the least gap with which they touch, its middle as x and y,
    and the number of components and the size of the largest once that link is made. Formats with
    a geometry get a line between the centres.
    """
    with source.writing(files, target) as stream:
        source.write_lines(stream, target, edges := source.disks.links(max_gap))
    gaps = edges.columns["gap"]
    lengths = (
        f", of {gaps.sum():,.7g} in all; the longest is {gaps.max():,.7g}" if len(gaps) else ""
    )
    note(f"{counted(len(gaps), 'link')}{lengths}.")


@click.command(context_settings=SIGNED_ARGUMENTS)
@click.argument("files", metavar="[FILE...]", nargs=-1, type=_FILE)
@click.argument("a")
@click.argument("b")
@json_option
@_with_source
def least_gap(source: _Source, files: tuple[str, ...], a: str, b: str, as_json: bool) -> None:
    """Print the least gap with which the disks A and B are connected."""
    source.read(files)
    gap = source.disks.least_gap(a, b)
    answer({"a": a, "b": b, "gap": None if math.isinf(gap) else gap}, repr(gap), as_json)


@click.command(cls=_CommandWithIds)
@_anchor_option("Count the disks that would lose their last chain to one of these.")
@_on_a_table
def critical(
    source: _Source, files: tuple[str, ...], target: Target, anchors: tuple[str, ...]
) -> None:
    """Find the single points of failure.

    Writes every row with one more column, cuts_off: how many other disks its removal would part
    from the largest piece that is left of its component, or from every anchor.
    """
    with source.writing(files, target, keeps_rows=True) as stream:
        source.write_rows(stream, target, added := source.disks.critical_columns(anchors or None))
    rows = source.disks.rows
    counts, worst = rows.of_disks(added["cuts_off"]), ""
    if counts.any():
        worst = f"; {rows.disk_ids[int(counts.argmax())]} the most, {counts.max():,}"
    note(f"{(counts > 0).sum():,} of {counted(len(counts), 'disk')} cut others off{worst}.")


@click.command(cls=_CommandWithIds)
@_anchor_option("The disks to reach.", required=True)
@click.option("--without", metavar="ID...", multiple=True, help="Count these disks as gone.")
@_on_a_table
def hops(
    source: _Source,
    files: tuple[str, ...],
    target: Target,
    anchors: tuple[str, ...],
    without: tuple[str, ...],
) -> None:
    """Count the hops from each disk to its nearest anchor.

    Writes every row with two more columns: hops, which is empty if no chain leads to an anchor,
    and via, the next disk on a shortest chain.
    """
    import pyarrow.compute

    with source.writing(files, target, keeps_rows=True) as stream:
        source.write_rows(stream, target, added := source.disks.hop_columns(anchors, without))
    counts = added["hops"]
    reached, most = len(counts) - counts.null_count, pyarrow.compute.max(counts).as_py() or 0
    note(f"{reached:,} of {len(counts):,} reach an anchor, within {counted(most, 'hop')}.")
