"""Groups, records, report times and alerts, worked out from all pairs after each write."""

import itertools
from dataclasses import asdict

from tests.support.tenant_model import TenantModel

IDS = [f"d{number}" for number in range(24)]  # few, so that they move, go and come back
ANCHORS = IDS[:2]
EPOCH = 1_600_000_000  # of the reports


class FeedModel(TenantModel):
    """Its writes take the client's arguments, and return the counts that their results must have.

    `records` holds (cause, ids, before, after). `moments` holds the labels when the feed was turned
    on, and after each record. `lifetimes` has the `expires_in` of each disk's last put.
    """

    def __init__(self, **settings):
        super().__init__(**settings)
        self.groups, self.times, self.lifetimes = None, {}, {}
        self.records, self.moments = [], []
        self._last_group = 0

    def turn_feed_on(self):
        self.groups = self._regrouped({})
        self.moments.append(self.labels)
        return self

    def insert_many(self, ids, xs, ys, rs):
        before, result = self.labels, self.insert(list(zip(ids, xs, ys, rs, strict=True)))
        self._record("insert", before)
        return result | {"revision": self.revision}

    def put_many(self, ids, xs, ys, rs, at=None, expires_in=None):
        return self.step(ids, xs, ys, rs, (), at, expires_in, cause="put")

    def remove_many(self, ids, at=None):
        return self.step(remove=ids, at=at, cause="remove")

    def expire(self, within):
        """Remove the disks whose lifetime was at most this."""
        due = [id for id in self.disks if (self.lifetimes.get(id) or within + 1) <= within]
        self.step(remove=due, cause="expiry")

    def step(self, ids=(), xs=(), ys=(), rs=(), remove=(), at=None, expires_in=None, cause="step"):
        rows = [
            *zip(ids, zip(xs, ys, rs, strict=True), strict=True),
            *((id, None) for id in remove),
        ]
        applied, stale = {}, 0
        for (id, disk), time, lifetime in zip(rows, _each(at), _each(expires_in), strict=False):
            known = self.times.get(id)
            comes_back = disk is not None and id not in self.disks and id not in applied
            if None not in (time, known) and (time <= known if comes_back else time < known):
                stale += 1
                continue
            applied[id], self.lifetimes[id] = disk, disk and lifetime
            if time is not None:
                self.times[id] = time
        changed = {id: disk for id, disk in applied.items() if self.disks.get(id) != disk}
        added = len(changed.keys() - self.disks.keys())
        removed = list(changed.values()).count(None)
        moved, before = len(changed) - added - removed, self.labels
        self.disks = {id: disk for id, disk in (self.disks | changed).items() if disk}
        result = self._step(list(applied), len(changed))
        self._record(cause, before)
        return result | {
            "added": added,
            "moved": moved,
            "unchanged": len(ids) - added - moved,
            "removed": removed,
            "unknown": len(remove) - removed,
            "stale": stale,
            "superseded": len(rows) - stale - len(applied),
        }

    def alerts(self, times, anchors=ANCHORS, lost_after=0, linked_after=0):
        """Each kind's alerts as (ids, at, cause), given each record's time, long after the last."""
        linked = [
            {id for id, name in labels.items() if name in map(labels.get, anchors)}
            for labels in self.moments
        ]
        found = {"lost": {}, "linked": {}}
        for id in sorted(set().union(*linked)):
            known = id in linked[0]
            runs = itertools.groupby(range(len(times)), lambda seq, id=id: id in linked[seq + 1])
            for is_linked, (first, *rest) in runs:
                following = first + len(rest) + 1
                kind, delay = ("linked", linked_after) if is_linked else ("lost", lost_after)
                lasts = following == len(times) or times[following] >= times[first] + delay
                if is_linked != known and lasts:
                    known = is_linked
                    found[kind].setdefault(first, []).append(id)
        return {
            kind: [(ids, times[seq], self.records[seq][0]) for seq, ids in sorted(alerts.items())]
            for kind, alerts in found.items()
        }

    def _record(self, cause, labels_before):
        if self.groups is None:
            return
        old, new = self.groups, self._regrouped(labels_before)
        self.groups = new
        if ids := [id for id in old | new if old.get(id) != new.get(id)]:
            self.records.append((cause, ids, list(map(old.get, ids)), list(map(new.get, ids))))
            self.moments.append(self.labels)

    def _regrouped(self, labels_before):
        parts = {}  # by old group and new component, the one with the oldest disk first
        for id, name in self.labels.items():
            if id in labels_before:
                parts.setdefault((self.groups[id], name), []).append(id)
        first_of_group, first_in_component = {}, {}
        for group, name in sorted(parts, key=lambda part: -len(parts[part])):
            first_of_group.setdefault(group, name)
            first_in_component.setdefault(name, group)
        kept = {name: g for name, g in first_in_component.items() if first_of_group[g] == name}
        for name in self.labels.values():
            if name not in kept:
                kept[name] = self._last_group = self._last_group + 1
        return {id: kept[name] for id, name in self.labels.items()}


def _each(value):
    """A value for each row. A list of lifetimes has none for the rows that remove."""
    listed, rest = (value, None) if type(value) is list else ([], value)
    return itertools.chain(listed, itertools.repeat(rest))


def columns(rows):
    return dict(zip(("ids", "xs", "ys", "rs"), map(list, zip(*rows, strict=True)), strict=False))


def random_rows(choose, ids):
    """In a square where they lie near the percolation threshold, and cannot be degrees."""
    uniform = choose.uniform
    return [[id, uniform(0, 4.5), uniform(100, 104.5), uniform(0.3, 0.85)] for id in ids]


def random_call(choose, model, *, with_times=True):
    """The name and arguments of a write. Rows repeat, leave their disk as it is, and come late."""
    name = choose.choice(["insert_many", "put_many", "put_many", "remove_many", "step", "step"])
    ids = choose.choices(IDS, k=choose.choice([1, 1, 3, 12]))
    rows = random_rows(choose, ids)
    for row in rows:
        if row[0] in model.disks and (name == "insert_many" or choose.random() < 0.2):
            row[1:] = model.disks[row[0]]
    if name == "insert_many":
        return name, columns({row[0]: row for row in rows}.values())
    arguments = {"ids": ids} if name == "remove_many" else columns(rows)
    if name == "step":
        arguments["remove"] = choose.choices(sorted({*IDS} - {*ids}), k=choose.choice([0, 1, 4]))
    if with_times:
        count, now = len(ids) + len(arguments.get("remove", ())), EPOCH + model.revision // 20
        times = [now + choose.randint(-2, 1) for _ in range(count)]
        arguments["at"] = choose.choice([None, times[0], times])
    return name, arguments


def assert_result(result, expected):
    told = asdict(result)
    assert told == {name: expected[name] for name in told}


class Writer:
    """Sends seeded writes to a tenant, and to the model that the tenant is then held to."""

    def __init__(self, tenant, choose):
        self.tenant, self.model, self.choose = tenant, FeedModel(), choose
        self.cursor, self._pending = None, []

    def turn_feed_on(self):
        self.tenant.create(changes=True)
        self.model.turn_feed_on()
        self.cursor = self.assert_snapshot().cursor
        return self

    def submit(self, name, arguments):
        job = getattr(self.tenant.submit, name)(**arguments)
        self._pending.append((job, getattr(self.model, name)(**arguments)))
        return job

    def submit_some(self, count, **options):
        for _ in range(count):
            self.submit(*random_call(self.choose, self.model, **options))

    def write(self, count=0):
        """Send so many more, and check the results of all."""
        self.submit_some(count)
        while self._pending:
            job, expected = self._pending.pop(0)
            assert_result(job.result(), expected)

    def assert_snapshot(self):
        snapshot, groups = next(self.tenant.changes()), self.model.groups
        assert as_record(snapshot) == (
            "snapshot",
            [*groups],
            [None] * len(groups),
            [*groups.values()],
        )
        assert snapshot.seq == len(self.model.records)
        return snapshot

    def assert_all(self):
        """Return the records, which are all that the tenant has had."""
        self.write()
        changes = list(self.tenant.changes(after=self.cursor))
        assert_records(changes, self.model)
        self.assert_state()
        return changes

    def assert_state(self):
        self.assert_snapshot()
        tenant, model = self.tenant, self.model
        assert list(tenant.labels()) == list(model.labels.items())
        with tenant.batch() as batch:
            asked = list(map(batch.disk, model.disks))
        for disk in (job.result() for job in asked):
            id = disk.id
            assert (disk.group, disk.reported_at) == (model.groups[id], model.times.get(id)), id
            assert (disk.expires_at is None) == (model.lifetimes.get(id) is None), id


def as_record(change):
    return change.cause, change.ids, change.before, change.after


def assert_records(changes, model):
    assert list(map(as_record, changes)) == model.records
    assert [change.seq for change in changes] == list(range(1, len(changes) + 1))
    assert all(one.at <= later.at for one, later in itertools.pairwise(changes))


def by_kind(alerts):
    return {
        kind: [(alert.ids, alert.at, alert.cause) for alert in alerts if alert.kind == kind]
        for kind in ("lost", "linked")
    }
