"""Producers and subscribers that write down all they send, are told, and hear."""

import itertools
import json
import math
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict

from diskgraph import UnknownDiskError
from tests.support.disks import scatter
from tests.support.feed_model import ANCHORS, FeedModel, columns, random_call, random_rows
from tests.support.waiting import wait_for

DISKS_PER_TENANT = 500
ROUNDS_PER_TENANT = 25
IDS = [f"d{number}" for number in range(50)]  # few, so that they move, go and come back
SIDE = 6.0  # of the square that they lie in, near the percolation threshold
NORTH = 100  # no latitude, so that no client takes the disks for degrees
ENDING = [["left", -12, 0, 1], ["right", -8, 0, 1], ["end", -10, 0, 1]]  # a merge to stop at
LASTING = ["lasting", -50, 0, 1]  # with a deadline far beyond the run
MARKER = ["marker", -30, 0, 1]  # expires with the others, and no other job names it
BEATS_PER_TENANT, BEAT_SECONDS = 60, 0.05
HEARTBEAT_DISKS = 30
HEARTBEAT_LIFETIME = 0.4  # less than a lease, so that it runs out whenever a worker is lost
BRIEF = 0.001
FEED_ANCHORS = [*ANCHORS, "left"]  # so that the ending gives an alert


class Traffic:
    """Fills one tenant after another, and leaves a journal for each."""

    def __init__(self, client, folder, name, seed):
        self.tenant, self.calls, self.is_over = None, 0, False
        self._client, self._folder, self._name = client, folder, name
        self._random = random.Random(seed)

    def run(self):
        for number in itertools.count():
            if self.is_over:
                return
            self.tenant = self._client.tenant(f"{self._name}-{number}")
            heard = []
            listener = threading.Thread(target=_listen, args=(self.tenant, heard), daemon=True)
            listener.start()
            journal = self.fill()
            listener.join()
            path = self._folder / f"{self.tenant.name}.json"
            path.write_text(json.dumps(journal | {"heard": heard}))

    def fill(self):
        """Send a tenant's jobs, the last of which inserts ENDING, and return the journal."""
        raise NotImplementedError


class Inserts(Traffic):
    """Its tenants stay in format 1."""

    def fill(self):
        disks = scatter(DISKS_PER_TENANT, self._random.getrandbits(32))
        journal = {"disks": disks.rows() + ENDING, "added": 0, "answers": []}
        sent = 0
        while sent < DISKS_PER_TENANT:
            part = disks.part(sent, sent + self._random.choice([1, 1, 5, 20, 60]))
            sent += len(part.ids)
            a, b = (disks.ids[self._random.randrange(sent)] for _ in "ab")
            with self.tenant.batch() as batch:
                jobs = [batch.insert_many(*c) for c in part.chunks(self._random.choice([1, 7, 60]))]
                answer = batch.connected(a, b)
            journal["added"] += sum(job.result().added for job in jobs)
            journal["answers"].append([sent, a, b, answer.result()])
            self.calls += 1
        for disk in ENDING:
            journal["added"] += self.tenant.insert(*disk).added
        return journal


class Changes(Traffic):
    """Inserts, puts, removals and expiry, in rounds. Each round is one batch of jobs.

    In some rounds the first job puts disks that soon expire. They go in one step, which may come
    between any two of the later jobs, and spares those that a later job puts. The round ends once
    they have gone.
    """

    def fill(self):
        rounds = [self._round([("insert", self._rows(IDS[:20]))])]
        self.tenant.put(*LASTING, expires_in=86_400)
        deadline = self.tenant.disk(LASTING[0]).expires_at
        for _ in range(ROUNDS_PER_TENANT):
            jobs = [self._job() for _ in range(self._random.choice([1, 2, 8]))]
            if self._random.random() < 0.2:
                expiring = ("put", [MARKER, *self._rows(self._some_ids())])
                rounds.append(self._round([expiring, *jobs], self._random.choice([0.001, 0.05])))
            else:
                rounds.append(self._round(jobs))
        rounds.append(self._round([("insert", ENDING)]))
        return {"rounds": rounds, "deadline": deadline}

    def _some_ids(self):
        return self._random.choices(IDS, k=self._random.choice([1, 1, 4, 15]))

    def _rows(self, ids):
        uniform = self._random.uniform
        return [[id, uniform(0, SIDE), NORTH + uniform(0, SIDE), uniform(0.3, 0.85)] for id in ids]

    def _job(self):
        kind, ids = self._random.choice(["put", "put", "remove"]), self._some_ids()
        return kind, self._rows(ids) if kind == "put" else ids

    def _round(self, jobs, lifetime=None):
        sent_at, handles = time.time(), []
        with self.tenant.batch() as batch:
            for kind, rows in jobs:
                options = {"expires_in": lifetime} if lifetime and not handles else {}
                columns = [rows] if kind == "remove" else zip(*rows, strict=True)
                handles.append(getattr(batch, f"{kind}_many")(*columns, **options))
        results = [asdict(handle.result()) for handle in handles]
        if lifetime:
            self._wait_for_expiry(sent_at + lifetime, time.time() + lifetime + 1)
        page, stats = self.tenant.labels_page(), self.tenant.stats(pin=False)
        self.calls += 1
        return {
            "jobs": jobs,
            "results": results,
            "expires": bool(lifetime),
            "labels": dict(zip(page.ids, page.components, strict=True)),
            "events": stats.events,
            "revision": stats.revision,
        }

    def _wait_for_expiry(self, earliest, latest):
        while True:
            asked_at = time.time()
            try:
                left = self.tenant.disk(MARKER[0]).expires_in
            except UnknownDiskError:
                assert time.time() >= earliest, f"{self.tenant.name}: a disk expired early"
                return
            assert asked_at <= latest, f"{self.tenant.name}: an answer showed an overdue disk"
            time.sleep(max(left, 0.005))


class Heartbeats(Traffic):
    """Puts the same disks again and again, and waits for no result until the last.

    A beat is on time if it was queued before the one before it could have expired.
    """

    def fill(self):
        disks, beats, due = scatter(HEARTBEAT_DISKS), [], math.inf
        for lifetime in [HEARTBEAT_LIFETIME] * BEATS_PER_TENANT + [None]:
            sent_at = time.time()
            job = self.tenant.submit.put_many(*disks, expires_in=lifetime)
            beats.append((job, time.time() < due))
            due, self.calls = sent_at + HEARTBEAT_LIFETIME, self.calls + 1
            time.sleep(BEAT_SECONDS)
        told = [{"added": job.result().added, "is_on_time": on_time} for job, on_time in beats]
        self.tenant.insert_many(**columns(ENDING))
        return {"beats": told}


class Feed(Traffic):
    """Writes of every kind with report times, while a follower and an alert reader keep up."""

    def fill(self):
        tenant, calls, model = self.tenant, [], FeedModel()
        tenant.create(changes=True)
        state = self._folder / f"{tenant.name}.state"
        start = next(tenant.changes())
        assert list(tenant.alerts(FEED_ANCHORS, state=state, follow=False)) == []
        pool = ThreadPoolExecutor(2)
        followed = pool.submit(_follow, tenant, start.cursor)
        alerted = pool.submit(_read_alerts, tenant, state)
        pool.shutdown(wait=False)

        def send(some):
            with tenant.batch() as batch:
                jobs = [getattr(batch, name)(**arguments) for name, arguments in some]
            calls.extend(
                [*call, asdict(job.result())] for call, job in zip(some, jobs, strict=True)
            )
            self.calls += 1

        def planned(name, arguments):
            getattr(model, name)(**arguments)  # later calls are chosen by what is there
            return name, arguments

        for _ in range(ROUNDS_PER_TENANT):
            count = self._random.choice([1, 2, 8])
            send([planned(*random_call(self._random, model)) for _ in range(count)])
            if self._random.random() < 0.2:
                rows = random_rows(self._random, self._random.choices(ANCHORS + IDS[:9], k=3))
                send([planned("put_many", columns(rows) | {"expires_in": BRIEF})])
                model.expire(BRIEF)
                calls.append(["expire", {"within": BRIEF}, {}])
                wait_for(lambda: tenant.stats(pin=False).disks == len(model.disks), 120)
        send([("insert_many", columns(ENDING))])
        heard = {"followed": followed.result(), "alerts": alerted.result()}
        return {"calls": calls, "cursor": start.cursor} | heard


def _follow(tenant, cursor):
    followed = []
    for change in tenant.changes(after=cursor, follow=True, timeout=300):
        followed.append(asdict(change))
        if "end" in change.ids:
            break
    return followed


def _read_alerts(tenant, state):
    """It stops at every third alert, and starts again from its file, so that alert comes again."""
    alerts = []
    while True:
        with closing(tenant.alerts(FEED_ANCHORS, state=state, timeout=300)) as reader:
            for _ in range(3):
                alerts.append(asdict(next(reader)))
                if "end" in alerts[-1]["ids"]:
                    return alerts


def _listen(tenant, heard):
    for event in tenant.events(follow=True, timeout=300):
        heard.append(asdict(event))
        if event.disk == "end":
            return
