"""What became of the groups of a recording."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow

from diskgraph_tables.arrays import Indices, to_arrow
from diskgraph_tables.errors import OptionError
from diskgraph_tables.identities import Columns, Identities, taken
from diskgraph_tables.schema.times import Times
from diskgraph_tables.tracks.following import follow
from diskgraph_tables.tracks.recording import Recording
from diskgraph_tables.tracks.stays import Meetings, Stays, meetings_of, members_of, stays_of
from diskgraph_tables.tracks.steps import later_by, rounding_error, stable_order
from diskgraph_tables.wording import counted, option


class History:
    """Who was in which group, from when to when."""

    def __init__(self, recording: Recording, *, coarsest: bool = False) -> None:
        """Dates come out in the input's own unit, or in the `coarsest` that holds them."""
        self._coarsest = coarsest
        reader, self.clock = recording.reader, recording.clock
        self.id_texts, self._fix_count = recording.id_texts, recording.fix_count
        gap, sphere = reader.options.gap, reader.surface.sphere
        parts, times, nevers = [np.empty((4, 0), np.intp)], [], []
        first_step = last_group = 0
        total = sum(map(len, recording.subsets))
        with reader.reporter.progress("Tracking", total) as advance:
            for steps in recording.subsets:
                changes = follow(steps, gap, sphere, last_group, reader.reporter, advance)
                ids, groups, starts, ends = stays_of(*changes, steps.ids, len(steps))
                parts.append(np.stack([ids, groups, starts + first_step, ends + first_step]))
                nevers.append(first_step + len(steps))
                times += [steps.times, steps.times[-1:]]
                first_step, last_group = nevers[-1] + 1, int(groups.max())
        self.group_count = last_group
        self.stays = Stays(*(parts[1] if len(parts) == 2 else np.concatenate(parts, axis=1)))
        # The time of each step. After each subset's last step comes one more, at the same time,
        # which is the end of whatever never ended.
        self.times: Times = np.concatenate(times or [np.empty(0, np.int64)])
        self.is_never = np.zeros(len(self.times), bool)
        self.is_never[nevers] = True

    def stay_columns(self, owners: Identities) -> Columns:
        ids, groups, starts, ends = self.stays
        columns = {"id": taken(owners.ids, ids), "group": groups, **self._period(starts, ends)}
        return owners.beside(columns, ids)

    def meeting_columns(
        self,
        owners: Identities,
        as_lists: Callable[[Indices, Any], Any],
        min_size: int,
        min_duration: str,
    ) -> Columns:
        """`as_lists` cuts a column of ids into lists, at some offsets."""
        (groups, starts, ends, sizes), offsets, ids = self._meetings(min_size, min_duration)
        columns = {"group": groups, **self._period(starts, ends), "size": sizes}
        columns["ids"] = as_lists(offsets, taken(owners.ids, ids))
        return owners.beside(columns, ids[offsets[:-1]])

    def _period(self, starts: Indices, ends: Indices) -> Columns:
        times = self.clock.array(self.times, coarsest=self._coarsest)
        # The one time after all the others is a null.
        times = pyarrow.concat_arrays([times, pyarrow.nulls(1, times.type)])
        ends = np.where(self.is_never[ends], len(self.times), ends)
        return {"start": times.take(to_arrow(starts)), "end": times.take(to_arrow(ends))}

    def _meetings(self, min_size: int, min_duration: str) -> tuple[Meetings, Indices, Indices]:
        """Return the meetings by start, where each one's ids begin, and all those ids."""
        meetings = meetings_of(self.stays, min_size)
        least = self.clock.length(min_duration, "min_duration") if len(self.times) else Fraction()
        if least is None:
            raise OptionError(f"{option('min_duration')} must be finite")
        if least:
            starts, ends = self.times[meetings.starts], self.times[meetings.ends]
            slack = rounding_error(starts, least) if starts.dtype.kind == "f" else 0
            meetings = meetings.only(np.flatnonzero(later_by(starts, least) - slack <= ends))
        numbers, ids = members_of(meetings, self.stays)
        order = stable_order(meetings.starts)
        numbers = np.argsort(order)[numbers]
        offsets = np.cumsum([0, *np.bincount(numbers, minlength=len(order)).tolist()])
        return meetings.only(order), offsets, ids[stable_order(numbers)]

    def report(self) -> str:
        fixes = f"{self._fix_count:,} {'fix' if self._fix_count == 1 else 'fixes'}"
        still_open = np.count_nonzero(self.is_never[self.stays.ends])
        return (
            f"{fixes} of {counted(len(self.id_texts), 'id')} make "
            f"{counted(len(self.stays.ids), 'stay')} in {counted(self.group_count, 'group')}; "
            f"{still_open:,} open at the end."
        )
