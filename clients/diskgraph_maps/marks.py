"""Links and critical disks, drawn over a picture of the disks."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from diskgraph_maps.raster import View
from diskgraph_tables.arrays import ArrowArray, Floats, Indices
from diskgraph_tables.wording import counted, printable

_INK = "#111820"
# Of more than so many in view, only the longest links and the most critical disks are drawn.
_MOST_LINKS, _MOST_RINGS = 20_000, 200
_MOST_NAMED = 5
_LONGEST_NAME = 20


class Marks(NamedTuple):
    """What to draw over the disks of a scene, which are given by their numbers."""

    ids: ArrowArray
    # The two disks of each link, cheapest first.
    links: tuple[Indices, Indices] | None = None
    cuts_off: Indices | None = None
    # The lengths after which x and y wrap round, or 0 for one that does not.
    box: tuple[float, ...] = (0, 0)


def shortened(name: str) -> str:
    name = printable(name)
    return f"{name[:8]}\u2026{name[9 - _LONGEST_NAME :]}" if len(name) > _LONGEST_NAME else name


def draw_marks(
    axes: Axes, marks: Marks, centres: Floats, view: View, *, on_sphere: bool
) -> list[tuple[Artist, str]]:
    """Draw on a map whose disks have these centres, and return the entries for its legend."""
    legend: list[tuple[Artist, str]] = []
    if marks.links is not None:
        ends = centres[np.column_stack(marks.links)]
        # A link across the map's edge leaves it on one side, and comes back on the other.
        sides = np.array((360, 0) if on_sphere else marks.box)
        turns = sides * np.round((ends[:, 1] - ends[:, 0]) / np.where(sides, sides, np.inf))
        ends[:, 1] -= turns
        ends = np.concatenate([ends, (ends + turns[:, None])[turns.any(axis=1)]])
        is_seen = _meet(view, ends.min(axis=1), ends.max(axis=1))
        count = int(is_seen[: len(marks.links[0])].sum())
        width = float(np.clip(25 / np.sqrt(count + 1), 0.35, 1.3))
        lines = LineCollection(list(ends[is_seen][-_MOST_LINKS:]), colors=_INK, linewidths=width)
        if width > 1:
            lines.set_path_effects([withStroke(linewidth=width + 1.2, foreground="white")])
        axes.add_collection(lines, autolim=False)
        legend.append(
            (
                Line2D([], [], color=_INK, linewidth=1.3),
                _count(count, "link", _MOST_LINKS, "longest"),
            )
        )
    if marks.cuts_off is not None:
        disks = np.flatnonzero((marks.cuts_off > 0) & _meet(view, centres, centres))
        count = len(disks)
        disks = disks[np.argsort(-marks.cuts_off[disks], kind="stable")[:_MOST_RINGS]]
        cuts = marks.cuts_off[disks]
        areas = 12 + 110 * cuts / cuts.max(initial=1)
        style: dict[str, Any] = {"facecolors": "none", "edgecolors": _INK, "zorder": 3}
        style["path_effects"] = [withStroke(linewidth=2.2, foreground="white")]
        axes.scatter(
            centres[disks, 0], centres[disks, 1], areas, linewidths=0.6 + areas / 150, **style
        )
        _name_the_worst(axes, marks, disks, centres, view)
        ring = Line2D([], [], color=_INK, linestyle="", marker="o", markersize=9, fillstyle="none")
        text = _count(count, "critical disk", _MOST_RINGS, "worst")
        legend.append((ring, f"{text}\nlarger cuts off more"))
    return legend


def _meet(view: View, lows: Floats, highs: Floats) -> Any:
    return ((lows <= [view.east, view.north]) & (highs >= [view.west, view.south])).all(axis=1)


def _count(count: int, noun: str, most: int, best: str) -> str:
    part = f"the {most:,} {best} of\n" if count > most else ""
    return part + counted(count, noun)


def _name_the_worst(axes: Axes, marks: Marks, disks: Indices, centres: Floats, view: View) -> None:
    """Name the disks that cut off the most, where their names do not cover each other."""
    assert marks.cuts_off is not None
    size = np.array([view.east - view.west, view.north - view.south])
    named: list[int] = []
    for disk in disks[:200].tolist():
        if all(
            np.any(np.abs(centres[disk] - centres[other]) > size * [0.3, 0.06]) for other in named
        ):
            named.append(disk)
            side = 1 if centres[disk, 0] < (view.west + view.east) / 2 else -1
            axes.annotate(
                f"{shortened(marks.ids[disk].as_py())} cuts off {marks.cuts_off[disk]:,}",
                tuple(centres[disk]),
                (8 * side, 4),
                textcoords="offset points",
                horizontalalignment="left" if side > 0 else "right",
                color=_INK,
                parse_math=False,
                path_effects=[withStroke(linewidth=2.5, foreground="white")],
            )
            if len(named) == _MOST_NAMED:
                return
