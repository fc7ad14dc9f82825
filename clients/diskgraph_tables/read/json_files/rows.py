"""JSON Lines, JSON documents, GeoJSON and Esri's JSON, as rows."""

import functools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from diskgraph_tables.errors import TableError, either, quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.json_files.shapes import (
    RECORD_LISTS,
    BadRecord,
    RecordFinder,
    RecordList,
    collection_crs,
    flat_feature,
    indexed,
    is_feature,
    is_record_list,
    named_rows,
    remarks_beside,
)
from diskgraph_tables.read.json_files.values import DECODER, PADDING, JsonDocument
from diskgraph_tables.read.source import choose_part
from diskgraph_tables.read.text import whole_lines
from diskgraph_tables.rows import Cells, Origin, Rows, SparseCells, unique_names
from diskgraph_tables.schema.names import names_both_axes, role_of
from diskgraph_tables.wording import option

_RECORDS_PER_CHUNK = 20_000
# Among more keys than this, those that most records lack take no room in them.
_MOST_DENSE_KEYS = 100
_JSON_START = re.compile(r'\{\s*["}]|\[\s*[{\[\]]|\[[^\n]*,[^\n]*\]\s*\n\s*\[')


def _unpadded(text: str) -> str:
    padding = PADDING.match(text)
    return text[padding.end() :] if padding else text


def is_json(start: str) -> bool:
    return bool(_JSON_START.match(_unpadded(start)))


def read_json(
    name: str, start: str, blocks: Iterator[str], options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Rows]:
    """Read the JSON text that begins with `start` and goes on in `blocks`."""
    blocks = chain([start], blocks)
    source = _RecordSource(name, options, warn)
    by_line = source.is_one_a_line(start)
    records = source.lines(blocks) if by_line else enumerate(source.records(blocks), 1)
    chunk = list(islice(records, _RECORDS_PER_CHUNK))
    origin = _origin([record for _, record in chunk], by_line, source.first_list, options)
    origin = replace(origin, preamble=source.remarks)
    while chunk:
        left_out, source.left_out = source.left_out, Counter()
        yield replace(_rows(origin, chunk), left_out=left_out)
        chunk = list(islice(records, _RECORDS_PER_CHUNK))
    if source.left_out:
        yield Rows(origin, {}, [], left_out=source.left_out)


class _RecordSource:
    """Gives the records of a document, or of several that follow each other."""

    def __init__(self, name: str, options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._name, self._options = name, options
        self._warn_once = functools.cache(lambda text: warn(f"{name}: {text}"))
        self._finder = RecordFinder(options)
        self.first_list: RecordList | None = None
        self.remarks: tuple[str, ...] = ()
        self.left_out: Counter[str] = Counter()

    def is_one_a_line(self, start: str) -> bool:
        text = _unpadded(start)
        lines = [line for line in text.split("\n", 10)[:10] if line.strip()]
        values = [_parse(line) for line in lines[:3]]
        if isinstance(values[0], BadRecord):
            # Either a document over many lines, or a first record that is damaged.
            whole = [each for each in values[1:] if isinstance(each, dict)]
            return text.startswith('{"') and bool(whole) and "[" not in lines[0]
        return self._choose(values[0], is_alone=len(lines) == 1) is None

    def lines(self, blocks: Iterator[str]) -> Iterator[tuple[int, Any]]:
        """Yield each line that holds a record, with its number."""
        texts = whole_lines(self._name, blocks)
        for number, line in enumerate(chain.from_iterable(t[:-1].split("\n") for t in texts), 1):
            if line.startswith("{") or _unpadded(line + "\n"):
                yield number, _parse(line)
            else:
                self._leave_out(line)

    def _leave_out(self, line: str) -> None:
        self.left_out["of comment" if line.strip() else "blank"] += 1
        if _JSON_START.search(line):
            self._warn_once("records that are commented out are left out")

    def records(self, blocks: Iterator[str]) -> Iterator[Any]:
        document, is_first = JsonDocument(self._name, blocks, self._leave_out), True
        while not document.is_at_end:
            value = document.read()
            is_alone = is_first and (document.long_list is not None or document.is_at_end)
            found, is_first = self._choose(value, is_alone=is_alone), False
            if document.long_list is not None and not (
                found and found.has_centres and found.records is document.long_list
            ):
                # The records may be anywhere, so the rest has to be seen before the choice.
                document.long_list.extend(document.finish())
                found = self._choose(value, is_alone=is_alone)
            if found is None:
                yield value
            else:
                self.remarks = self.remarks or tuple(remarks_beside(value, found.path))
                yield from self._records_of(found, document)
                if document.long_list is found.records:
                    self._check_the_rest(value, found)

    def _records_of(self, found: RecordList, document: JsonDocument) -> Iterator[Any]:
        self.first_list = self.first_list or found
        crs = collection_crs(self.first_list.holder)
        if collection_crs(found.holder) != crs:
            raise TableError(f"{self._name} holds collections in different coordinate systems")
        header, header_rows = named_rows(found, self._options)
        records: Iterable[Any] = chain(found.records[header_rows:], document.finish())
        if header:
            records = (_named(header, row) for row in records)
            records = indexed(list(records), found.holder) if "index" in found.holder else records
        yield from records
        if collection_crs(found.holder) != crs and not (self._options.crs or self._options.plane):
            late = collection_crs(found.holder)[0]
            if not late or not re.search(r"CRS84|:4326$", late):
                raise TableError(
                    f"{self._name} declares its coordinate system only after its features. "
                    f"Give {option('crs', quoted(late)) if late else option('plane', True)}"
                )
        properties = found.holder.get("properties")
        for notes in (found.holder, properties if isinstance(properties, dict) else {}):
            if notes.get("exceededTransferLimit"):
                self._warn_once("the service cut this reply short (exceededTransferLimit)")

    def _check_the_rest(self, value: Any, found: RecordList) -> None:
        others = [
            e.path for e in self._finder.centred_lists(value) if e.records is not found.records
        ]
        if others and self._options.layer is None:
            self._warn_of_others(found.path, others)

    def _choose(self, value: Any, *, is_alone: bool) -> RecordList | None:
        """Return the records in a top-level value, or None if it is one record itself."""
        if not isinstance(value, dict):
            return RecordList("", value) if is_record_list(value) else None
        is_record = self._finder.has_centre(value, own=True)
        if is_feature(value) or (
            is_record and ("id" in value or not is_alone) and self._options.layer is None
        ):
            return None
        lists = list(self._finder.lists_in(value))
        centred = [each for each in lists if each.has_centres]
        if is_record and self._options.layer is None:
            # A reply may repeat the centre of its query beside its results.
            centred = [each for each in centred if each.path.split(".")[0] in RECORD_LISTS]
            lists = centred
        usual = [each for each in centred or lists if each.path.split(".")[-1] in RECORD_LISTS]
        filled = [each for each in lists if each.records] if is_alone else []
        likely = usual or centred or sorted(filled, key=lambda each: -len(each.records))[:1]
        if not likely or (not centred and not is_alone and self._has_own_numbers(value)):
            return None
        paths = [each.path for each in (lists if self._options.layer else centred) or likely]
        wanted = self._options.layer if len(paths) > 1 else None
        path = choose_part(self._name, "layer", paths, wanted, [each.path for each in likely])
        if wanted is None and (others := [each.path for each in centred if each.path != path]):
            self._warn_of_others(path, others)
        return next(each for each in lists if each.path == path)

    def _has_own_numbers(self, value: dict[str, Any]) -> bool:
        """Tell a record with unusual names from a page of results that happens to be empty."""
        numbers = sum(isinstance(each, float) for each in value.values())
        return numbers >= 2 or any(role_of(key) in ("radius", "diameter") for key in value)

    def _warn_of_others(self, path: str, others: list[str]) -> None:
        self._warn_once(
            f"the records are read from {quoted(path)}, not {either(others[:5])}. "
            "Choose with --layer"
        )


def _named(header: list[str], row: Any) -> Any:
    if isinstance(row, list) and len(row) > len(header):
        return BadRecord(f"{len(row)} cells in a table of {len(header)} columns")
    return dict(zip(header, row, strict=False)) if isinstance(row, list) else row


def _parse(line: str) -> Any:
    try:
        return DECODER.decode(line.strip().rstrip(","))
    except json.JSONDecodeError as error:
        return BadRecord(
            f"not valid JSON: {error.msg} at character {error.colno} of {quoted(line)}"
        )
    except (RecursionError, ValueError):
        return BadRecord("a JSON value is too deep or too long")


def _origin(
    records: list[Any], by_line: bool, found: RecordList | None, options: ReadOptions
) -> Origin:
    first = next((each for each in records if isinstance(each, dict | list)), None)
    if not is_feature(first):
        under = f", records under {quoted(found.path)}" if found and found.path else ""
        return Origin(
            description="JSON Lines" if by_line else f"JSON{under}",
            place="line" if by_line else "record",
            has_header=not isinstance(first, list),
        )
    assert isinstance(first, dict)
    is_esri = "attributes" in first and "properties" not in first
    geometry = first.get("geometry")
    holder = found.holder if found else first
    if is_esri and "spatialReference" not in holder and isinstance(geometry, dict):
        holder = geometry
    crs, is_default = collection_crs(holder)
    return Origin(
        description="Esri JSON" if is_esri else "GeoJSON",
        place="line" if by_line else "feature",
        point=() if _have_centres_beside_shapes(records, options) else ("x", "y", "z"),
        geometry="geometry",
        crs=None if is_esri and is_default else crs,
        crs_is_default=is_default,
    )


def _have_centres_beside_shapes(records: list[Any], options: ReadOptions) -> bool:
    """Say whether no feature is a point, while their properties name a centre."""
    if any(isinstance(flat_feature(record), dict) for record in records):
        return False
    rows = (flat_feature(record, is_point=False) for record in records[:20])
    return any(isinstance(row, dict) and names_both_axes(row, options) for row in rows)


def _flat(origin: Origin, record: Any) -> dict[str, Any] | BadRecord:
    if isinstance(record, BadRecord):
        return record
    if origin.geometry:
        return flat_feature(record, is_point=bool(origin.point))
    if isinstance(record, dict):
        return record
    if isinstance(record, list) and not origin.has_header:
        return dict(zip(unique_names([""] * len(record)), record, strict=True))
    return BadRecord(f"not a JSON object: {quoted(json.dumps(record))}")


def _rows(origin: Origin, chunk: Iterable[tuple[int, Any]]) -> Rows:
    places: list[int] = []
    records: list[dict[str, Any]] = []
    faults: dict[int, str] = {}
    for place, record in chunk:
        flat = _flat(origin, record)
        if isinstance(flat, BadRecord):
            faults[len(places)] = flat.reason
        places.append(place)
        records.append({} if isinstance(flat, BadRecord) else flat)
    names = dict.fromkeys(chain.from_iterable(records))
    if len(names) <= _MOST_DENSE_KEYS:
        return Rows(origin, {n: [each.get(n) for each in records] for n in names}, places, faults)
    filled: dict[str, dict[int, Any]] = {name: {} for name in names}
    for row, each in enumerate(records):
        for name, value in each.items():
            filled[name][row] = value
    columns: dict[str, Cells] = {}
    for name, cells in filled.items():
        sparse = SparseCells(cells, len(records))
        columns[name] = sparse if 2 * len(cells) < len(records) else list(sparse)
    return Rows(origin, columns, places, faults)
