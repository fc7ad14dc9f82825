"""The alerts that follow from records, against the rules as the manual words them."""

import random

import msgpack
import pytest

from diskgraph import Change
from diskgraph._events.links import LinkTracker, Rules

IDS = ["gw1", "gw2", "base", *"abcdefgh"]


def history(chance, length):
    """Any regrouping will do: the tracker knows nothing of geometry."""
    groups, at = {}, 0.0
    for seq in range(length):
        at += chance.choice([0, 0, 1, 2])
        is_snapshot = seq == 0 or chance.random() < 0.03
        moves = {id: chance.choice([None, 1, 2, 3, 4]) for id in chance.sample(IDS, seq % 4 + 1)}
        before, groups = groups, {id: group for id, group in (groups | moves).items() if group}
        before = {} if is_snapshot else before
        ids = [id for id in IDS if before.get(id) != groups.get(id)]
        columns = ids, list(map(before.get, ids)), list(map(groups.get, ids))
        yield Change(seq, at, "snapshot" if is_snapshot else "put", f"c{seq}", *columns), groups


def by_the_rules(records, delays):
    known, since, alerts = None, {}, []

    def release(now):
        due = {}
        for id, (change, kind) in list(since.items()):
            if change.at + delays[kind] <= now:
                key = change.at + delays[kind], change.seq, kind == "linked"
                due.setdefault(key, (kind, [], change.at, change.cause))[1].append(id)
                known.symmetric_difference_update({id})
                del since[id]
        alerts.extend((kind, sorted(ids), *rest) for _, (kind, ids, *rest) in sorted(due.items()))

    for change, groups in records:
        release(change.at)
        anchored = {group for id, group in groups.items() if id in ("gw1", "gw2", "base")}
        linked = {id for id, group in groups.items() if group in anchored}
        known = set(linked) if known is None else known
        for id in IDS:
            if (id in linked) == (id in known):
                since.pop(id, None)
            else:
                since.setdefault(id, (change, "linked" if id in linked else "lost"))
    release(float("inf"))
    return alerts


@pytest.mark.parametrize(("lost_after", "linked_after"), [(0, 0), (3, 0), (0, 2), (2, 2), (5, 1)])
def test_alerts_are_as_the_rules_say_across_saving_and_loading(lost_after, linked_after):
    chance = random.Random(lost_after + 10 * linked_after)
    records = list(history(chance, 1500))
    tracker = LinkTracker(Rules(["base"], "gw", lost_after, linked_after))
    for change, _ in records:
        if chance.random() < 0.3:  # as a live reader does
            tracker.pass_time(change.at - chance.choice([0, 0.5]))
        tracker.apply(change)
        if chance.random() < 0.02:
            tracker = LinkTracker.load(msgpack.unpackb(msgpack.packb(tracker.dump())))
    tracker.pass_time(1e9)
    expected = by_the_rules(records, {"lost": lost_after, "linked": linked_after})
    assert [(a.kind, a.ids, a.at, a.cause) for a in tracker.ready] == expected
    assert len({alert.id for alert in tracker.ready}) == len(expected) > 300
