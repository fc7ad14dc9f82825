"""Turns timed fixes into steps: the disks that each tick puts, and those that it removes."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from diskgraph_tables.arrays import Floats, Indices
from diskgraph_tables.schema.times import Clock, Times


@dataclass(frozen=True)
class Steps:
    """The ticks in which something happens.

    An id is a new disk whenever it comes back from silence. Disks are numbered oldest first.
    """

    times: Times
    # Step n puts `disks[puts[n]:puts[n + 1]]`, at those columns of `places`: rows of x, y and r.
    puts: Indices
    disks: Indices
    places: tuple[Floats, ...]
    # It removes `removed[removals[n]:removals[n + 1]]`.
    removals: Indices
    removed: Indices
    # How many disks were added before each step, and in all.
    added: Indices
    # Each disk's id, as a number, and the steps of its first fix and of its last.
    ids: Indices
    seen: tuple[Indices, Indices]

    def __len__(self) -> int:
        return len(self.times)

    def at(self, number: int) -> tuple[Indices, list[Floats], range, Indices]:
        """Return the disks that a step puts, where, which of them are new, and those it removes."""
        rows, following = slice(*self.puts[number : number + 2].tolist()), number + 1
        return (
            self.disks[rows],
            [each[rows] for each in self.places],
            range(self.added[number], self.added[following]),
            self.removed[self.removals[number] : self.removals[following]],
        )

    @property
    def counts(self) -> Indices:
        """How many disks there are after each step."""
        return (self.added - self.removals)[1:]


def make_steps(
    ids: Indices,
    times: Times,
    places: tuple[Floats, ...],
    clock: Clock,
    every: Fraction | None,
    silence: Fraction | None,
) -> Steps:
    """Return the steps for at least one fix. A `silence` of None is for ever."""
    if np.any(times[1:] < times[:-1]):
        order = np.argsort(times, kind="stable")
        ids, times, places = ids[order], times[order], tuple(each[order] for each in places)
    ticks = times if every is None else clock.ticks(times, every)
    starts = np.flatnonzero(run_starts(ticks))
    reported = ticks[starts]
    step_ticks, leaving = _with_removals(reported, every, silence)
    step_of_fix = np.repeat(np.searchsorted(step_ticks, reported), np.diff(starts, append=len(ids)))

    # Each id's fixes in turn. Those of one tick make one put: a first fix, and a latest.
    by_id = stable_order(ids)
    steps, is_new_id = step_of_fix[by_id], run_starts(ids[by_id])
    firsts = latest = by_id
    is_first = is_new_id | run_starts(steps)
    has_repeats = not is_first.all()
    if has_repeats:
        firsts, latest = by_id[is_first], by_id[np.roll(is_first, -1)]
        steps, is_new_id = steps[is_first], is_new_id[is_first]

    is_new = is_new_id
    is_new[1:] |= leaving[steps[:-1]] < steps[1:]
    beginnings = np.flatnonzero(is_new)
    by_age = np.argsort(firsts[beginnings])
    numbers = np.empty_like(by_age)
    numbers[by_age] = np.arange(len(by_age))
    lengths = np.diff(beginnings, append=len(steps))
    disks = np.full(len(ids), -1)
    disks[firsts] = np.repeat(numbers, lengths)
    if has_repeats:
        sources = np.empty_like(disks)
        sources[firsts] = latest
        kept = np.flatnonzero(disks >= 0)
        places = tuple(each[sources[kept]] for each in places)
        disks, step_of_fix = disks[kept], step_of_fix[kept]

    seen = steps[beginnings[by_age]], steps[(beginnings + lengths - 1)[by_age]]
    ends = leaving[seen[1]]
    removed = stable_order(ends)
    bounds = np.arange(len(step_ticks) + 1)
    return Steps(
        times=step_ticks if every is None else clock.multiples(step_ticks, every, times),
        puts=np.searchsorted(step_of_fix, bounds),
        disks=disks,
        places=places,
        removals=np.searchsorted(ends[removed], bounds),
        removed=removed,
        added=np.searchsorted(seen[0], bounds),
        ids=ids[firsts[beginnings[by_age]]],
        seen=seen,
    )


def _with_removals(
    reported: Times, every: Fraction | None, silence: Fraction | None
) -> tuple[Times, Indices]:
    """Add the ticks at which a disk may be removed.

    Return too, for each tick, the step that removes a disk whose last fix was in it. That is one
    past the last step if none does.
    """
    ticks = reported
    if silence is None:
        return ticks, np.full(len(ticks), len(ticks))
    if every is not None:
        silence = Fraction(min(silence // every, int(ticks[-1]) - int(ticks[0])))
        due = later_by(ticks, silence + 1)
        ticks = np.union1d(ticks, due[due <= ticks[-1]])
    limits = later_by(ticks, Fraction(math.floor(silence)) if ticks.dtype.kind == "i" else silence)
    if silence and ticks.dtype.kind == "f":
        limits += rounding_error(ticks, silence)
    return ticks, np.searchsorted(ticks, limits, "right")


def later_by(times: Times, length: Fraction) -> Times:
    """Add a length to times. Whole numbers stop at the largest that there is."""
    if times.dtype.kind == "f":
        return times + float(length)
    most = 2**63 - 1
    whole = min(math.ceil(length), most)
    return np.add(np.minimum(times, most - whole), whole)


def rounding_error(times: Times, length: Fraction) -> Times:
    """Return the slack with which 0.4 is just 0.3 after 0.1, as those who wrote them meant."""
    return 2 * np.spacing(np.abs(times) + float(length))


def run_starts(values: Times) -> np.typing.NDArray[np.bool_]:
    """Say of each value whether it differs from the one before."""
    starts = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def stable_order(numbers: Indices) -> Indices:
    """Sort numbers from 0 as a stable `argsort` does, but several times sooner."""
    keys = numbers << 32
    keys |= np.arange(len(numbers))
    keys.sort()
    keys &= 2**32 - 1
    return keys
