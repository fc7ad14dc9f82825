"""LAMMPS dumps: frames of atoms, each under its timestep and its box."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import NamedTuple

from diskgraph_tables.arrays import text_array
from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.read.delimited import TextTable
from diskgraph_tables.read.layout import Layout
from diskgraph_tables.rows import TIMESTEP, ArrowCells, Origin, Rows, SimulationBox, unique_names
from diskgraph_tables.wording import counted

_START = re.compile(r"\s*ITEM: (?:TIMESTEP|UNITS|TIME)\s")
_TITLE = re.compile(r"ITEM: *([^\n]*)\n")
# What follows an axis's letter: nothing, or "u" for unwrapped, and "s" for fractions of the box.
_FORMS = ("", "u", "s", "su")
# The style "atom" once gave no names.
_OLDEST_NAMES = ["id", "type", "xs", "ys", "zs"]
_NO_BOX = SimulationBox((0.0,) * 3, None, False, {})


class _Item(NamedTuple):
    """A line that begins with "ITEM:"."""

    line: int
    title: str


def is_dump(start: str) -> bool:
    return bool(_START.match(start)) and "ITEM: ATOMS" in start


def read_dump(
    name: str, blocks: Iterator[str], warn: Callable[[str], None], *, needs_timestep: bool
) -> Iterator[Rows]:
    """Read blocks of whole lines. If there are several frames, a column gives each row's."""
    runs = _frames(name, blocks, warn)
    held = list(islice(runs, 1))
    while not needs_timestep and (run := next(runs, None)):
        held.append(run)
        needs_timestep = run[0] != held[0][0]
    for (_, step), rows in chain(held, runs):
        if needs_timestep:
            column = ArrowCells(text_array([step] * len(rows)))
            rows = replace(rows, columns={**rows.columns, TIMESTEP: column})
        yield rows


def _pieces(blocks: Iterator[str]) -> Iterator[tuple[_Item, str]]:
    """Yield the text under each item, in one piece or more."""
    item, lines = _Item(0, ""), 0
    for block in blocks:
        parts = _TITLE.split(block)
        for title, text in zip([None, *parts[1::2]], parts[::2], strict=True):
            if title is not None:
                item = _Item(lines := lines + 1, title.strip())
            lines += text.count("\n")
            yield item, text


def _frames(
    name: str, blocks: Iterator[str], warn: Callable[[str], None]
) -> Iterator[tuple[tuple[int, str], Rows]]:
    """Yield runs of atoms, each with the line at which its frame's atoms begin and its timestep."""
    said: dict[str, tuple[_Item, list[str]]] = {}
    steps: set[str] = set()
    for item, pieces in groupby(_pieces(blocks), lambda piece: piece[0]):
        texts = (text for _, text in pieces)
        kind, *words = item.title.split() or [""]
        if kind != "ATOMS":
            said[kind] = item, "".join(texts).split()
            continue
        step, count = (" ".join(said.get(key, (item, []))[1]) for key in ("TIMESTEP", "NUMBER"))
        if step in steps:
            warn(
                f"{name}, line {item.line:,}: timestep {quoted(step)} comes again, and its frames "
                "are taken for one"
            )
        steps.add(step)
        names = unique_names(words or _OLDEST_NAMES)
        origin = Origin(
            description="LAMMPS dump",
            untyped=True,
            centre=_centre(names),
            box=_box(name, *said["BOX"]) if "BOX" in said else _NO_BOX,
        )
        layout = Layout(" ", names, True, 0, item.line, starts_with_number=True)
        atoms, said = 0, {}
        for rows in TextTable(name, layout, origin, names, texts, warn):
            atoms += len(rows)
            yield (item.line, step), rows
        if count != str(atoms):
            warn(
                f"{name}, line {item.line:,}: the frame has {counted(atoms, 'atom')}, "
                f"but declares {quoted(count)}"
            )
    for item, _ in list(said.values())[:1]:
        warn(f"{name}, line {item.line:,}: the last frame is cut short before its atoms")


def _centre(names: list[str]) -> tuple[str, ...]:
    x, y, z = (next((a + form for form in _FORMS if a + form in names), "") for a in "xyz")
    return tuple(filter(None, (x, y, z))) if x and y else ()


def _box(name: str, item: _Item, words: list[str]) -> SimulationBox:
    try:
        numbers = list(map(float, words))
    except ValueError:
        numbers = []
    width = len(numbers) // 3
    if len(numbers) not in (6, 9, 12) or not all(map(math.isfinite, numbers)):
        raise TableError(f"{name}, line {item.line:,}: the box is not three lines of bounds")
    lines = [numbers[axis * width : (axis + 1) * width] for axis in range(3)]
    if width == 4:  # each line is an edge of the box, and then a coordinate of its corner
        sides = [(line[3], line[axis]) for axis, line in enumerate(lines)]
        tilts = [lines[edge][axis] for edge in range(3) for axis in range(3) if axis != edge]
    else:
        sides = [(low, high - low) for low, high, *_ in lines]
        tilts = [tilt for line in lines for tilt in line[2:]]
    flags = re.findall(r"\b[pfsm]{2}\b", item.title)
    fractions = {
        a + form: side for a, side in zip("xyz", sides, strict=True) for form in _FORMS[2:]
    }
    lengths = tuple(length for _, length in sides)
    return SimulationBox(
        lengths,
        tuple(flag == "pp" for flag in flags) if len(flags) == 3 else None,
        any(tilts),
        fractions,
    )
