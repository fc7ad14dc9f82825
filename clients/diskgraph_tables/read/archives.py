"""Zip archives: a workbook, a zipped shapefile, or any one table."""

import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.sheet_extents import refuse_far_cells
from diskgraph_tables.read.source import Source, choose_part

MOST_INFLATED_BYTES = 1 << 30
# No table packs this well, once it is larger than `_SMALL_BYTES`.
MOST_INFLATION = 200
_SMALL_BYTES = 32 << 20

_WORKBOOKS = {"xl/workbook.xml": ".xlsx", "xl/workbook.bin": ".xlsb", "content.xml": ".ods"}
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# Text files beside data are mostly its read-me, so they count only where there is nothing else.
_TABLE_SUFFIXES = (
    (".shp", ".gpkg", ".fgb", ".geojson", ".parquet", ".csv", ".tsv", ".jsonl", ".ndjson"),
    (".kml", ".gpx", ".npy"),
    (".json", ".txt", ".dat"),
)


@contextmanager
def unpacked(source: Source, options: ReadOptions) -> Iterator[tuple[str, bool]]:
    """Yield a temporary file with the archive's table, and whether that is a workbook."""
    with source.as_file(".zip") as path, tempfile.TemporaryDirectory() as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                _refuse_inflation(source.name, archive, os.path.getsize(path))
                suffixes = [each for name, each in _WORKBOOKS.items() if name in archive.NameToInfo]
                if suffixes:
                    table = os.path.join(folder, "workbook" + suffixes[0])
                    _copy_workbook(source.name, archive, table)
                else:
                    table = _extract_table(source.name, archive, folder, options)
        except (zipfile.BadZipFile, NotImplementedError, RuntimeError, UnicodeError) as error:
            raise TableError(
                f"{source.name} is not a readable zip archive or workbook ({error}). "
                "If a spreadsheet opens it, save it as CSV"
            ) from error
        yield table, bool(suffixes)


def _refuse_inflation(name: str, archive: zipfile.ZipFile, packed: int) -> None:
    # `zipfile` gives no more of a member than its stated size, so the sizes can be trusted.
    inflated = sum(member.file_size for member in archive.infolist())
    if inflated > min(MOST_INFLATED_BYTES, max(_SMALL_BYTES, MOST_INFLATION * packed)):
        raise TableError(
            f"{name} inflates to {inflated >> 20:,} MiB, which is past the limit of "
            f"{MOST_INFLATED_BYTES >> 20:,} MiB or {MOST_INFLATION} times its size. "
            "If you trust it, unpack it or save it as CSV"
        )


def _copy_workbook(name: str, archive: zipfile.ZipFile, path: str) -> None:
    """Store a workbook's parts unpacked, so that its reader meets only what has been measured."""
    with zipfile.ZipFile(path, "w") as copy:
        for member in archive.NameToInfo:
            with archive.open(member) as packed, copy.open(member, "w") as stored:
                shutil.copyfileobj(packed, stored)
    with zipfile.ZipFile(path) as copy:
        for member in copy.NameToInfo:
            with copy.open(member) as part:
                refuse_far_cells(name, member, part, copy.getinfo(member).file_size)


def _extract_table(name: str, archive: zipfile.ZipFile, folder: str, options: ReadOptions) -> str:
    """Write the chosen member under a name of our own, with the rest of it if it is a shapefile."""
    members = {
        member: PurePosixPath(member)
        for member in archive.namelist()
        if not member.endswith("/") and not re.search(r"(^|/)(\.[^./]|__MACOSX)", member)
    }
    kinds = (
        [m for m, p in members.items() if p.suffix.lower() in each] for each in _TABLE_SUFFIXES
    )
    tables = next(filter(None, kinds), list(members))
    if not tables:
        raise TableError(f"{name} is an empty zip archive")
    if len(tables) > 1:
        stems = [members[table].stem for table in tables]
        labels = stems if options.layer not in tables and len(set(stems)) == len(stems) else tables
        tables = [tables[labels.index(choose_part(name, "layer", labels, options.layer))]]
    chosen = members[tables[0]]
    suffix = chosen.suffix.lower() if chosen.suffix.lower() in _TABLE_SUFFIXES[0] else ""
    parts = {suffix: tables[0]}
    if suffix == ".shp":
        beside = {m: p for m, p in members.items() if p.with_suffix("") == chosen.with_suffix("")}
        parts = {
            p.suffix.lower(): m for m, p in beside.items() if p.suffix.lower() in _SHAPEFILE_PARTS
        }
        if ".shx" not in parts or ".dbf" not in parts:
            raise TableError(f"{name} holds {quoted(chosen)} without its .shx and .dbf files")
    for ending, member in parts.items():
        with archive.open(member) as packed, open(f"{folder}/table{ending}", "wb") as file:
            shutil.copyfileobj(packed, file)
    return f"{folder}/table{suffix}"
