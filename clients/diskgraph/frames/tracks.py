"""`track`: who was with whom, from when to when, in a frame of timed fixes."""

from __future__ import annotations

from dataclasses import replace
from datetime import timedelta
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from diskgraph.frames.keywords import (
    LibraryReporter,
    checked,
    checked_count,
    checked_value,
    errors_with_keywords,
    read_options,
)
from diskgraph_tables.errors import import_extra
from diskgraph_tables.options import ANY_TIME

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from diskgraph.frames.adapters import Frame
    from diskgraph_tables.tracks.recording import Recording

FrameT = TypeVar("FrameT")
Duration = str | float | timedelta


class Tracks(Generic[FrameT]):
    """The groups of a recording through time. `track` makes it.

    A group is a number that stays with the bulk of a component, whoever comes and goes. The frames
    are of the input's library, with ids in the input's type, and with the `by` columns if any.
    """

    def __init__(self, frame: Frame, recording: Recording) -> None:
        from diskgraph_tables.tracks.history import History

        self._library, self._history = frame.library, History(recording)
        self._owners = frame.identities(recording.reader, recording.positions, recording.id_texts)

    def __repr__(self) -> str:
        return f"<Tracks: {self._history.report().removesuffix('.')}>"

    @cached_property
    def stays(self) -> FrameT:
        """A row for each unbroken time of one id in one group, earliest first.

        The columns are `id`, `group`, `start` and `end`. `end` is the tick at which the id left
        the group, and is missing if it never did.
        """
        return self._frame(self._history.stay_columns(self._owners))

    @errors_with_keywords()
    def meetings(self, min_size: int = 2, min_duration: Duration = 0) -> FrameT:
        """Return a row for each unbroken time in which a group was large enough, earliest first.

        Args:
            min_size: The fewest disks that make a meeting.
            min_duration: Leave out shorter meetings. One that is still open lasts to the last tick.

        Returns:
            A frame of `group`, `start`, `end` (missing if it never ended), `size` (the most disks
            at one time) and `ids` (a list of all who took part, in the order that they came).
        """
        from diskgraph.frames.adapters import lists_of

        least = (
            checked_count("min_size", min_size, 1),
            checked_value("min_duration", min_duration or 0),
        )
        as_lists = partial(lists_of, self._library)
        return self._frame(self._history.meeting_columns(self._owners, as_lists, *least))

    @errors_with_keywords()
    def plot(self, *, ax: Axes | None = None, groups: int | list[int] = 30) -> Axes:
        """Draw each group as a band through time, as thick as the group is large.

        A curve from one band to another shows disks that changed group: a parting, or a meeting.

        Args:
            ax: The matplotlib axes to draw on. The default is those of a new figure.
            groups: The numbers of the groups to draw, or how many of the busiest.

        Raises:
            TableError: A group is unknown, or the extra `plot` is not installed.
        """
        import_extra("matplotlib", extra="plot", purpose="plot")
        from diskgraph_maps.timeline import draw_groups

        return draw_groups(ax, self._history, groups)

    def _frame(self, columns: dict[str, Any]) -> FrameT:
        from diskgraph.frames.adapters import new_frame

        return cast(FrameT, new_frame(self._library, columns))


def _with_index_as_columns(frame: Any) -> Any:
    """Let the ids and the times be found in pandas's index, where trajectories often have them."""
    index = getattr(frame, "index", None)
    if index is None or not hasattr(index, "get_level_values"):
        return frame
    levels = {}
    for number, name in enumerate(index.names):
        values = index.get_level_values(number)
        name = "index" if name is None and values.dtype.kind == "M" else name
        if isinstance(name, str) and name not in frame.columns:
            levels[name] = values.array
    return frame.assign(**levels) if levels else frame


@errors_with_keywords()
def track(
    frame: FrameT,
    *,
    time: str | None = None,
    every: Duration | None = None,
    silence: Duration = 0,
    **options: Any,
) -> Tracks[FrameT]:
    """Follow the groups in a frame of timed fixes, in this process and with no server.

    A fix is a row: where one id was at one time. The rows may come in any order. Each tick puts
    the latest fix that each id has in it, and removes the disks that have been silent too long.

    Args:
        frame: As for `label`, with a column of ids and one of times.
        time: The column of times: dates, Unix times, or numbers such as frames. The default is
            the one column that is named like a time, or holds dates.
        every: Round each time to the nearest multiple of this; every multiple is then a tick.
            It is a text such as "1min", a timedelta, or a number: in the column's own units, or
            in seconds if that holds dates. Without it, each distinct time is a tick.
        silence: How long a disk is kept after its last tick, given as `every` is. With 0 it is
            there only in the ticks in which it reports, and with `math.inf` for ever.
        **options: The keywords of `label`, but for `z` and `box`. With `by`, each subset is a
            recording of its own, and no two share a group's number.

    Returns:
        The `stays` and `meetings()` of the groups, which it can also `plot()`.

    Raises:
        TableError: As for `label`. A missing time is a bad row. Times are refused if their day
            and month could be swapped, or if only some have a zone.

    Warns:
        TableWarning: As for `label`, or most ticks hold only a small share of the ids.

    Example:
        >>> import diskgraph, pandas
        >>> fixes = pandas.DataFrame(
        ...     {"id": list("ababab"), "frame": [0, 0, 1, 1, 2, 2], "x": [0, 9, 0, 1, 0, 9], "y": 0}
        ... )
        >>> diskgraph.track(fixes, time="frame", fixed_radius=1).meetings()
           group  start  end  size     ids
        0      1      1    2     2  [a, b]
    """
    from diskgraph.frames.adapters import Frame
    from diskgraph_tables.reader import DiskReader
    from diskgraph_tables.tracks.recording import Recording

    keywords = checked({"time": ANY_TIME if time is None else time, "every": every, **options})
    settings = replace(read_options(keywords), follows_ids=True)
    table = Frame(_with_index_as_columns(frame), settings)
    reader = DiskReader([table], settings, LibraryReporter())
    return Tracks(table, Recording(reader, checked_value("silence", silence or 0)))
