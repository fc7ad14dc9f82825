"""Stays and meetings are those of a model that goes through every tick and tries all pairs."""

import math
import random
from collections import defaultdict
from fractions import Fraction

import pyarrow as pa
import pytest

import diskgraph
from diskgraph_tables.tracks import following
from tests.oracle import all_pairs

pytestmark = pytest.mark.filterwarnings("ignore::diskgraph.TableWarning")


def groups_by_tick(fixes, every, silence, **space):
    """Yield each tick with the group of each id, oldest first."""
    in_tick = defaultdict(list)
    for fix in sorted(fixes, key=lambda fix: fix[1]):
        in_tick[math.floor(fix[1] / every + Fraction(1, 2)) * every if every else fix[1]].append(
            fix
        )
    ticks = sorted(in_tick)
    if every:
        ticks = [ticks[0] + n * every for n in range(int((ticks[-1] - ticks[0]) / every) + 1)]
    disks, heard, groups, last_group = {}, {}, {}, 0
    for tick in ticks:
        for name, _, *disk in in_tick[tick]:
            disks[name], heard[name] = disk, tick
        disks = {name: disk for name, disk in disks.items() if tick - heard[name] <= silence}
        labels = (
            list(all_pairs(*zip(*disks.values(), strict=True), **space).labels) if disks else []
        )
        parts = defaultdict(list)
        for age, name in enumerate(disks):
            if name in groups:
                parts[groups[name], labels[age]].append(age)
        ranked = sorted(parts, key=lambda part: (-len(parts[part]), parts[part][0]))
        numbers = {
            label: old
            for rank, (old, label) in enumerate(ranked)
            if not any(old == a or label == b for a, b in ranked[:rank])
        }
        for label in labels:
            if label not in numbers:
                numbers[label] = last_group = last_group + 1
        groups = dict(zip(disks, map(numbers.get, labels), strict=True))
        yield tick, groups


def model(fixes, every, silence, min_size, min_duration, **space):
    stays, meetings, staying, meeting = [], [], {}, {}
    for tick, groups in groups_by_tick(fixes, every, silence, **space):
        members = defaultdict(list)
        for name, group in groups.items():
            members[group].append(name)
        for name in [name for name in staying if groups.get(name) != staying[name]["group"]]:
            staying.pop(name)["end"] = tick
        for name in [name for name in groups if name not in staying]:
            staying[name] = {"id": name, "group": groups[name], "start": tick, "end": None}
            stays.append(staying[name])
        for group in [group for group in meeting if len(members[group]) < min_size]:
            meeting.pop(group)["end"] = tick
        for group, names in sorted(members.items()):
            if len(names) >= min_size:
                if group not in meeting:
                    meeting[group] = {"group": group, "start": tick, "end": None, "size": 0}
                    meetings.append(meeting[group])
                each = meeting[group]
                each["size"] = max(each["size"], len(names))
                each["ids"] = {*each.get("ids", ()), *names}
    lengths = [(tick if m["end"] is None else m["end"]) - m["start"] for m in meetings]
    return stays, [m for m, length in zip(meetings, lengths, strict=True) if length >= min_duration]


def as_floats(rows):
    return [{k: float(v) if isinstance(v, Fraction) else v for k, v in r.items()} for r in rows]


@pytest.mark.parametrize("seed", range(150))
def test_random_recordings(seed, monkeypatch):
    rng = random.Random(seed)
    # Every tick in a graph, a mixture, or every tick afresh.
    monkeypatch.setattr(following, "_DISKS_PER_MOVE", [0, 3, 10**6][seed % 3])
    monkeypatch.setattr(following, "_SPARE_SITES", rng.choice([0, 1000]))
    monkeypatch.setattr(following, "_DISKS_IN_A_BATCH", rng.choice([1, 500]))
    unit, plain = rng.choice([(Fraction(1), int), (Fraction(1, 10), float)])
    every, silence = rng.choice([None, 1, 2, 3, 4]), rng.choice([0, 0, 1, 3, 4, 9, math.inf])
    min_size, min_duration = rng.choice([1, 2, 2, 3]), rng.choice([0, 0, 2, 3, 6])
    space = rng.choice([{}, {"gap": 1.0}, {"sphere": 60.0}])
    names, side = rng.randint(1, 14), rng.choice([4, 9])
    fixes = [
        (
            rng.randrange(names),
            rng.randint(-9, 25) * unit,
            *(rng.randint(0, side) for _ in "xy"),
            rng.choice([0, 0.5, 1, 1.5]),
        )
        for _ in range(rng.randint(1, 120))
    ]
    stays, meetings = model(
        fixes, every and every * unit, silence * unit, min_size, min_duration * unit, **space
    )

    table = pa.table(
        list(zip(*[(name, plain(time), *disk) for name, time, *disk in fixes], strict=True)),
        names=["id", "t", "x", "y", "r"],
    )
    lengths = {"every": every and float(every * unit), "silence": float(silence * unit)}
    tracks = diskgraph.track(table, **lengths, **space)
    assert tracks.stays.to_pylist() == as_floats(stays)
    found = tracks.meetings(min_size, float(min_duration * unit)).to_pylist()
    assert [row | {"ids": sorted(row["ids"])} for row in found] == [
        row | {"ids": sorted(row["ids"])} for row in as_floats(meetings)
    ]
