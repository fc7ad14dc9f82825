"""A picture of groups through time: a band for each, and a curve wherever disks change group."""

from collections import Counter
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pyarrow
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from diskgraph_maps.marks import shortened
from diskgraph_maps.picture import INK, LARGEST_COLOURS
from diskgraph_tables.arrays import Floats, Indices
from diskgraph_tables.errors import OptionError
from diskgraph_tables.tracks.history import History
from diskgraph_tables.tracks.stays import Stays, sizes_of
from diskgraph_tables.tracks.steps import stable_order
from diskgraph_tables.wording import counted, printable

# For each step, group left and group joined, how many disks did so. Group 0 is "not there".
_Moves = tuple[Indices, Indices, Indices, Indices]
_BEND = np.linspace(0, 1, 12)


def draw_groups(axes: Axes | None, history: History, wanted: int | Sequence[int]) -> Axes:
    """Draw the groups with these numbers, or so many of the busiest, on the axes or on new ones."""
    stays = history.stays
    groups, steps, sizes = sizes_of(stays)
    peaks = np.zeros(history.group_count + 1, np.intp)
    np.maximum.at(peaks, groups, sizes)
    moves = _moves(history)
    lanes = _in_lanes(_chosen(wanted, peaks, moves), moves)
    if axes is None:
        from matplotlib import pyplot

        height = min(2.2 + 0.24 * len(lanes), 40)
        axes = pyplot.subplots(figsize=(10, height), layout="constrained")[1]
    times = _along(axes, history)
    # A band is one unit thick for each disk, and has room around it for its label.
    room = np.maximum(peaks[lanes], peaks[lanes].sum() / max(len(lanes), 1) * 0.8) * 1.15 + 0.5
    middles = np.full(len(peaks), np.nan)
    middles[lanes] = np.cumsum(room) - room / 2
    colours = dict(zip(lanes, cycle(LARGEST_COLOURS)))
    for group in lanes:
        rows = slice(*np.searchsorted(groups, [group, group + 1]))
        middle, half = middles[group], sizes[rows] / 2
        style: dict[str, Any] = {"color": colours[group], "alpha": 0.6, "linewidth": 0}
        axes.fill_between(times[steps[rows]], middle - half, middle + half, step="post", **style)
    _draw_moves(axes, moves, times, middles, colours)
    labels = [_label(history, group, int(peaks[group])) for group in lanes]
    axes.set_yticks(middles[lanes], labels, fontsize=8, parse_math=False)
    axes.set_ylim(max(room.sum(), 1), 0)
    axes.tick_params(axis="y", length=0)
    axes.spines[["left", "top", "right"]].set_visible(False)
    shown = "" if len(lanes) == history.group_count else f"{len(lanes):,} of "
    axes.set_title(
        f"{shown}{counted(history.group_count, 'group')}, as thick as they are large", loc="left"
    )
    return axes


def _moves(history: History) -> _Moves:
    ids, groups, starts, ends = (each[stable_order(history.stays.ids)] for each in history.stays)
    goes_on = np.flatnonzero((ids[1:] == ids[:-1]) & (starts[1:] == ends[:-1]))
    rows = np.stack([ends[goes_on], groups[goes_on], groups[goes_on + 1]])
    (steps, left, joined), counts = np.unique(rows, axis=1, return_counts=True)
    return steps, left, joined, counts


def _chosen(wanted: int | Sequence[int], peaks: Indices, moves: _Moves) -> list[int]:
    numbers = np.asarray(wanted)
    if numbers.dtype.kind != "i" or numbers.ndim > 1 or numbers.min() < 1:
        raise OptionError(f"groups is a count from 1, or a list of group numbers, not {wanted!r}")
    if numbers.ndim:
        if numbers.max() >= len(peaks):
            raise OptionError(f"there is no group {numbers.max()}")
        return list(dict.fromkeys(numbers.tolist()))
    _, left, joined, counts = moves
    traffic = sum(np.bincount(each, counts, len(peaks)) for each in (left, joined))
    chosen: list[int] = (np.argsort(-(peaks + traffic)[1:], kind="stable")[:numbers] + 1).tolist()
    return chosen


def _in_lanes(chosen: list[int], moves: _Moves) -> list[int]:
    """Order groups so that those between which most disks pass are next to each other."""
    _, left, joined, counts = moves
    inside = np.isin(left, chosen) & np.isin(joined, chosen)
    traffic: Counter[tuple[int, int]] = Counter()
    for a, b, count in zip(
        *(each[inside].tolist() for each in (left, joined, counts)), strict=True
    ):
        traffic[min(a, b), max(a, b)] += count
    runs = {group: [group] for group in chosen}
    for (a, b), _ in traffic.most_common():
        first, second = runs[a], runs[b]
        if first is not second:
            if 2 * first.index(a) < len(first) - 1:
                first.reverse()
            first += second if 2 * second.index(b) <= len(second) - 1 else second[::-1]
            runs.update(dict.fromkeys(second, first))
    return list(dict.fromkeys(group for each in chosen for group in runs[each]))


def _along(axes: Axes, history: History) -> Floats:
    """Set up the axis of time, and return where each step is on it."""
    clock = history.clock
    times, name = history.times.astype(np.float64), clock.column
    if clock.kind and pyarrow.types.is_duration(clock.kind):
        times, name = clock.seconds(history.times), f"{name}, in seconds"
    elif clock.kind:
        times = dates.date2num(history.times.astype("datetime64[ns]"))  # type: ignore[no-untyped-call]
        zone = pyarrow.scalar(0, pyarrow.timestamp("s", getattr(clock.kind, "tz", None)))
        axes.xaxis_date(tz := zone.as_py().tzinfo)
        ticks = axes.xaxis.get_major_locator()
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, tz))  # type: ignore[no-untyped-call]
    axes.set_xlabel(printable(name), parse_math=False)
    if len(times):
        # What never ended runs on a little, so that the last tick can be seen.
        times[history.is_never] += np.ptp(times) / 50 or 1
        axes.set_xlim(times.min(), times.max())
    return times


def _draw_moves(
    axes: Axes, moves: _Moves, times: Floats, middles: Floats, colours: dict[int, str]
) -> None:
    steps, left, joined, counts = moves
    froms, tos = middles[left], middles[joined]
    both = ~np.isnan(froms + tos)
    width = np.ptp(times) / 80 if len(times) else 0
    xs = times[steps[both], None] + width * (_BEND - 0.5)
    ys = froms[both, None] + (tos - froms)[both, None] * (3 - 2 * _BEND) * _BEND**2
    curves = LineCollection(
        list(np.stack([xs, ys], axis=-1)),
        colors=[colours[group] for group in left[both].tolist()],
        linewidths=np.minimum(0.9 * np.sqrt(counts[both]), 5),
    )
    axes.add_collection(curves, autolim=False)
    key = [Line2D([], [], color=INK, lw=1, label="disks change group, in the old one's colour")]
    for ours, theirs, marker, label in (
        (tos, froms, ">", "join from a group that is not shown"),
        (froms, tos, "x", "leave for one"),
    ):
        if (rows := ~np.isnan(ours) & np.isnan(theirs)).any():
            style: dict[str, Any] = {"ls": "", "marker": marker, "ms": 3.5, "color": INK}
            key += axes.plot(times[steps[rows]], ours[rows], label=label, **style)
    if len(steps):
        place: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (0, 0),
            "borderaxespad": 4.5,
        }
        axes.legend(handles=key, ncols=3, frameon=False, fontsize=8, **place)


def _label(history: History, group: int, peak: int) -> str:
    """Name a group by its number, the id that was in it longest, and its peak size."""
    stays = Stays(*(each[history.stays.groups == group] for each in history.stays))
    longest = int(np.argmax(np.bincount(stays.ids, stays.ends - stays.starts)))
    name = shortened(history.id_texts[longest].as_py())
    return f"{group}: {name}" + (f" + {peak - 1:,}" if peak > 1 else "")
