"""Seeded histories on a real server, held to the all-pairs model after every few writes."""

import csv
import os
import random

import pytest

from diskgraph import Client
from tests.support.feed_model import (
    ANCHORS,
    EPOCH,
    IDS,
    FeedModel,
    Writer,
    by_kind,
    columns,
    random_rows,
)
from tests.support.stored import NEVER, state_of
from tests.support.waiting import wait_for
from tests.support.workers import ROOT, ThreadWorker

SHIPS = ROOT.parent / "shared" / "data" / "NYHarbor_2020_06_30_first_hour.csv"
SEEDS = range(int(os.environ.get("DISKGRAPH_TEST_SEEDS", 1)))
BRIEF, LASTING = 0.001, 3600
RULES = {"at once": {}, "delayed": {"lost_after": 0.03, "linked_after": 0.01}}


def test_the_model_gives_the_manual_s_example():
    model = FeedModel().turn_feed_on()
    model.put_many(list("abc"), [0, 4, 99], [0] * 3, [1] * 3)
    for id, x in [("d", 2), ("e", 6), ("a", -9), ("d", 97)]:
        model.put_many([id], [x], [0], [1])
    model.remove_many(["c"])
    model.put_many(["b"], [4], [1], [1])
    assert [list(zip(*record[1:], strict=True)) for record in model.records] == [
        [("a", None, 1), ("b", None, 2), ("c", None, 3)],
        [("b", 2, 1), ("d", None, 1)],
        [("e", None, 1)],
        [("a", 1, 4)],
        [("d", 1, 3)],
        [("c", 3, None)],
        [("e", 1, 5)],
    ]
    assert model.alerts(range(7), ["b"], lost_after=2) == {
        "linked": [(["b"], 0, "put"), (["a", "d"], 1, "put"), (["e"], 2, "put")],
        "lost": [(["a"], 3, "put"), (["d"], 4, "put"), (["e"], 6, "put")],
    }


def first_moves(here):
    """Each way for a tenant that has only grown to do something else. `here` is the row of d0."""
    away, new = ["d0", 50, 50, 1], ["new", 2, 102, 1]
    return {
        "move": ("put_many", columns([away])),
        "shrink": ("put_many", columns([[*here[:3], 0]])),
        "no-move": ("put_many", columns([here])),
        "new-disk": ("put_many", columns([new])),
        "there-and-back": ("put_many", columns([away, here, new])),
        "late-move": ("put_many", columns([here, away]) | {"at": [EPOCH, EPOCH - 1]}),
        "deadline": ("put_many", columns([here]) | {"expires_in": LASTING}),
        "expiry": ("put_many", columns([here]) | {"expires_in": BRIEF}),
        "removal": ("remove_many", {"ids": ["d0", "d0"]}),
        "no-removal": ("remove_many", {"ids": ["d23"], "at": EPOCH}),
        "step": ("step", columns([away, new]) | {"remove": ["d1"]}),
        "empty-step": ("step", {}),
    }


class History(Writer):
    """One tenant's writes, and two alert readers that stop and start again on their files."""

    def __init__(self, tenant, choose, folder):
        super().__init__(tenant, choose)
        self._folder, self.heard = folder, {rules: [] for rules in RULES}

    def turn_feed_on(self):
        super().turn_feed_on()
        self.read_alerts()

    def read_alerts(self):
        for rules, heard in self.heard.items():
            state = self._folder / f"{self.tenant.name} {rules}"
            heard += self.tenant.alerts(ANCHORS, state=state, follow=False, **RULES[rules])

    def settle(self):
        """Check the results, and see out the disks that were put for a moment only."""
        self.write()
        self.model.expire(BRIEF)
        wait_for(lambda: self.tenant.stats(pin=False).disks == len(self.model.disks))

    def go_on(self):
        choose = self.choose
        self.submit_some(choose.choice([1, 3, 8]), with_times=choose.random() < 0.8)
        if choose.random() < 0.5:
            rows = random_rows(choose, choose.choices(IDS, k=5))
            lifetimes = choose.choices([BRIEF, LASTING], k=5)
            at = choose.choice([None, EPOCH + self.model.revision // 20])
            self.submit("put_many", columns(rows) | {"expires_in": lifetimes, "at": at})
        self.settle()

    def assert_alerts(self, server):
        times = [change.at for change in self.assert_all()]
        wait_for(lambda: server.redis.time() > divmod((times[-1] + 0.05) * 1e6, 1e6))
        self.read_alerts()
        for rules, heard in self.heard.items():
            assert by_kind(heard) == self.model.alerts(times, **RULES[rules]), rules
            assert len({alert.id for alert in heard}) == len(heard)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "turned_on",
    ["first", *(pytest.param(f"after {w}", marks=pytest.mark.slow) for w in ("inserts", "moves"))],
)
def test_groups_records_and_alerts_are_the_model_s(
    server, own, tmp_path, monkeypatch, turned_on, seed
):
    monkeypatch.setattr("diskgraph_worker.tenant.state._LEAST_COMPACTION_SITES", 0)
    choose, client = random.Random(f"{seed} {turned_on}"), own(Client(server.url))
    rows = random_rows(choose, IDS[:16])
    moves = first_moves(rows[0])
    histories = [History(client.tenant(name), choose, tmp_path) for name in moves]

    def begin(history):
        if turned_on == "first":
            history.turn_feed_on()
        history.submit("insert_many", columns(rows[:10]))
        if turned_on == "after inserts":
            history.turn_feed_on()
        history.submit("insert_many", columns(rows[8:]))
        history.write()

    def move(history):
        history.submit(*moves[history.tenant.name])
        history.settle()
        if turned_on == "after moves":
            history.go_on()
            history.turn_feed_on()
        history.assert_state()

    def go_on(history):
        history.assert_state()  # as it was recovered
        history.go_on()
        if choose.random() < 0.3:
            history.read_alerts()

    for stage in (begin, move, go_on, go_on, go_on, lambda each: each.assert_alerts(server)):
        with ThreadWorker(server.url, snapshot_bytes=choose.choice([1, NEVER])):
            for history in histories:
                stage(history)
    assert all(sum(len(each.heard[rules]) for each in histories) > 12 for rules in RULES)
    for history in histories:
        assert state_of(server, history.tenant.name).format == 3
        assert list(history.tenant.events()) == history.model.events


@pytest.mark.skipif(not SHIPS.exists(), reason=f"../shared/data/{SHIPS.name} is absent")
def test_the_ships_of_new_york_harbour(tenant):
    tenant.create(sphere="earth", changes=True)
    start = next(tenant.changes())
    with SHIPS.open(newline="", encoding="utf-8") as file, tenant.batch() as batch:
        for row in csv.DictReader(file):
            batch.put(row["MMSI"], float(row["LON"]), float(row["LAT"]), 500)
    end, groups = next(tenant.changes()), {}
    changes = list(tenant.changes(after=start.cursor))
    for change in changes:
        assert list(map(groups.get, change.ids)) == change.before
        groups.update(zip(change.ids, change.after, strict=True))
    assert groups == dict(zip(end.ids, end.after, strict=True))
    assert (len(changes), sum(len(change.ids) for change in changes)) == (647, 1168)
    assert max(max(change.after) for change in changes) == 274
