"""The rows of the input on their way out again, with more columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from diskgraph_tables.collecting import DiskRows
from diskgraph_tables.disks.chunks import DiskChunk
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.rows import Cells
from diskgraph_tables.write.table import Geometry, Table, TablePage


def annotated_table(
    reader: DiskReader,
    rows: DiskRows,
    spool: Iterable[TablePage],
    added: Mapping[str, Callable[[slice], Cells]],
) -> Table:
    """Return the rows whose pages are in `spool`. Each added column gives its cells for a run."""
    renames = free_names(list(reader.column_names), added, reader.reporter)
    geometry, keeps_centres, keeps_shapes = output_geometry(reader)
    if not keeps_centres and len({start.size_metres for start in reader.starts} - {None}) > 1:
        reader.reporter.warn(
            "the files' coordinates are in different units, and so are any sizes that name none. "
            "They are written as they came, so the output may not read back as the same disks"
        )

    def pages() -> Iterator[TablePage]:
        read = end = 0
        for page in spool:
            if rows.kept is not None:
                kept = rows.kept[read : (read := read + len(page))]
                page = page.only(np.flatnonzero(kept).tolist())
            part = slice(end, end := end + len(page))
            if not keeps_centres:
                page = replace(page, xs=rows.xs[part], ys=rows.ys[part])
            page = (page if keeps_shapes else replace(page, shapes=None)).renamed(renames)
            yield replace(page, columns=page.columns | {n: of(part) for n, of in added.items()})

    names = [renames.get(name, name) for name in reader.column_names]
    return Table([*names, *added], pages, len(rows), geometry)


def page_of(chunk: DiskChunk) -> TablePage:
    mapping, rows = chunk.mapping, chunk.rows
    spelled = {name: name in chunk.numeric for name in rows.columns if name != mapping.id}
    centre: tuple[str, ...] = (mapping.x, mapping.y)
    if centre == rows.origin.point[:2]:
        centre = rows.origin.point
    return TablePage(
        rows.columns,
        chunk.own_xs,
        chunk.own_ys,
        centre,
        mapping.id,
        spelled if rows.origin.untyped else {},
        rows.shapes,
    )


def output_geometry(reader: DiskReader) -> tuple[Geometry, bool, bool]:
    """Describe the output's geometry. Say too if it has the input's own centres, and shapes.

    Tables in different coordinate systems are written in that of the surface.
    """
    starts, surface = reader.starts, reader.surface
    own = {start.own_crs for start in starts}
    crs = own.pop() if len(own) == 1 else None
    is_declared = crs is not None or surface.plane_crs is not None
    keeps_centres = len({start.own_crs for start in starts}) == 1
    shapes_crs = {start.origin.crs for start in starts}
    keeps_shapes = (
        keeps_centres
        and len(shapes_crs) == 1
        and all(start.has_shapes and start.origin.crs for start in starts)
        and not reader.options.crs
    )
    columns: set[str] = set()
    for start in starts:
        origin, field = start.origin, start.mapping.fields.get(start.mapping.x)
        if keeps_shapes or origin.point[:2] == (start.mapping.x, start.mapping.y):
            columns.update(origin.point or [origin.geometry or ""])
        if field and field.of_point and len(field.path) == 1:
            columns.add(field.column)
    names = [start.origin.geometry for start in starts if start.origin.geometry]
    centres = {(start.mapping.x, start.mapping.y) for start in starts}
    geometry = Geometry(
        crs=crs or surface.crs,
        is_declared=is_declared,
        shapes_crs=shapes_crs.pop() if keeps_shapes else crs or surface.crs,
        name=names[0] if names and names[0] != "wkb_geometry" else "geometry",
        columns=frozenset(columns),
        centre=centres.pop() if len(centres) == 1 else None,
        belongs_in_parquet=is_declared or bool(columns),
    )
    return geometry, keeps_centres, keeps_shapes


def free_names(names: list[str], added: Iterable[str], reporter: Reporter) -> dict[str, str]:
    """Find new names for input columns that are called like the ones we add."""
    renames = {}
    for name in added:
        free = name
        while free in names:
            free = f"input_{free}"
        if free != name:
            renames[name] = free
            reporter.note(f"The input's column '{name}' is written as '{free}'.")
    return renames
