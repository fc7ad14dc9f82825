"""A tenant with its log and events but no Redis, and seeded writes to drive it with."""

import random
from base64 import b64decode

import msgpack

from diskgraph_protocol.events import EVENT_KINDS, decode_event
from diskgraph_protocol.jobs import pack_call
from diskgraph_protocol.results import decode_error
from diskgraph_worker.intake.queued import JobStatus, QueuedJob
from diskgraph_worker.storage.rebuilding import Rebuilder
from diskgraph_worker.storage.records import seal, unseal
from diskgraph_worker.storage.segments import format_of, log_segment, snapshot_segments
from diskgraph_worker.tenant import steps
from diskgraph_worker.tenant.batch import BatchExecutor
from diskgraph_worker.tenant.packing import EventTable, pack_events


class InMemoryTenant:
    """`now` stands for Redis's clock, in milliseconds, and `stored` for its snapshot and log."""

    def __init__(self, max_disks=0):
        self.state, self.stored, self.events, self.now = None, [], [], 1_000_000
        self._max_disks = max_disks

    def run(self, *calls):
        """Run (name, arguments) pairs as one batch, and give each one's value or error."""
        jobs = [QueuedJob(b"", b"", b"", pack_call(f"diskgraph.{f}", a)) for f, a in calls]
        outcomes = []
        while len(outcomes) < len(jobs):
            batch = BatchExecutor("acme", self.state, self._max_disks, self.now)
            batch.apply(jobs[len(outcomes) :])
            self.state = batch.tenant
            if batch.changed:
                self._commit()
            outcomes += batch.outcomes
        return [
            msgpack.unpackb(b64decode(outcome.result))
            if outcome.ending == JobStatus.FINISHED
            else decode_error(outcome.extra)
            for outcome in outcomes
        ]

    def ask(self, name, **arguments):
        (answer,) = self.run((name, arguments))
        if isinstance(answer, Exception):
            raise answer
        return answer

    def read(self, name, column="ids", **arguments):
        """A column of all the pages of an answer, from `cursor` on if that is given."""
        page = self.ask(name, **arguments)
        rest = page["cursor"] and self.read(name, column, **arguments | {"cursor": page["cursor"]})
        return page[column] + rest if rest else page[column]

    def labels(self, **arguments):
        columns = (self.read("labels", column, **arguments) for column in ("ids", "components"))
        return list(zip(*columns, strict=True))

    def expire(self):
        steps.expire(self.state, self.now)
        if self.state.journal:
            self._commit()

    def snapshot(self, segments=None):
        segments, version = segments or snapshot_segments(self.state), format_of(self.state)
        self.stored = [seal("chunk", segment, version) for segment in segments]

    def restart(self):
        rebuilder = Rebuilder()
        for sealed in self.stored:
            rebuilder.add(unseal(sealed, "a segment"))
        self.state = rebuilder.finish(self.state.incarnation)

    def _commit(self):
        state = self.state
        journal = state.close_journal()
        segment = log_segment(state, journal) | {"time": self.now}
        self.stored.append(seal("log", segment, format_of(state)))
        packed = pack_events(state.ids, EventTable.of(journal.events), len(self.events) + 1)
        values = iter(msgpack.unpackb(packed, raw=True))
        for kind in values:
            entry_id = next(values)
            fields = {name: next(values) for name in (b"disk", b"component", b"absorbed", b"size")}
            if EVENT_KINDS[kind] != "merge":
                fields |= {b"kind": EVENT_KINDS[kind].encode(), b"parts": next(values)}
            self.events.append(decode_event(entry_id, fields))
        state.free_memory()
        state.deadlines.commit(self.now)


def random_writes(model, count, seed, ids=40, side=14):
    """Apply writes to a `TenantModel`, and yield each as its call and its result.

    Centres and radii are on a coarse grid, so that many disks just touch, nest or coincide.
    """
    rng = random.Random(seed)
    pool = ['"q\\', "tab\t", "Zürich", "7", *(f"d{number}" for number in range(ids - 4))]

    def row(id, keep=0.0):
        if id in model.disks and rng.random() < keep:
            return [id, *model.disks[id]]
        return [id, rng.randrange(side), rng.randrange(side), rng.choice([0, 0.5, 1, 1, 1, 2, 3])]

    for _ in range(count):
        chosen = rng.choices(pool, k=rng.choice([0, 1, 1, 1, 1, 1, 2, 3, 8, 20]))
        kind = rng.choice(["put", "put", "put", "insert", "remove"] if model.disks else ["put"])
        if kind == "remove":
            yield ("remove", {"ids": chosen}), model.remove(chosen)
        elif kind == "put":
            rows = [row(id, keep=0.2) for id in chosen]
            yield ("put", {"disks": rows}), model.put(rows)
        else:
            rows = [row(id, keep=1) for id in dict.fromkeys(chosen)]
            yield ("insert", {"disks": rows}), model.insert(rows)
