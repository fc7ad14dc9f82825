"""Checks a chaos run from its journals alone, with a new worker and an all-pairs search."""

import itertools
import json
from collections import Counter
from copy import copy
from dataclasses import asdict

import numpy as np

from diskgraph import Alert, Client
from tests.chaos.traffic import ENDING, FEED_ANCHORS, HEARTBEAT_DISKS, LASTING
from tests.support.disks import Disks, expected, scatter
from tests.support.feed_model import FeedModel, as_record, by_kind
from tests.support.tenant_model import TenantModel
from tests.support.workers import ThreadWorker


def verify(servers, folder):
    """Raise AssertionError at the first difference, or return counts of what was compared."""
    totals, urls = Counter(), [server.url for server in servers]
    with ThreadWorker(*urls), Client(urls) as client:
        for path in sorted(folder.glob("*.json")):
            journal, tenant = json.loads(path.read_text()), client.tenant(path.stem)
            stored = list(tenant.events())
            if "rounds" in journal:
                labels, events = _replay_changes(path, journal, stored, totals)
                deadline = tenant.disk(LASTING[0]).expires_at
                assert deadline == journal["deadline"], f"{path}: a deadline changed"
            elif "beats" in journal:
                labels, events = _replay_heartbeats(path, journal, totals)
            elif "calls" in journal:
                labels, events = _replay_feed(path, journal, tenant, totals)
            else:
                labels, events = _replay_inserts(path, journal, totals)
            assert list(tenant.labels()) == labels, f"{path}: labels, or the order of the disks"
            assert stored == events, f"{path}: the stored events"
            assert journal["heard"] == list(map(asdict, events)), f"{path}: events heard"
            totals.update(f"{event.kind} events" for event in events)
            totals.update(tenants=1)
    return dict(totals)


def _replay_inserts(path, journal, totals):
    ids, *columns = zip(*journal["disks"], strict=True)
    disks = Disks(ids, *np.array(columns, float))
    assert journal["added"] == len(ids), f"{path}: a job ran twice"
    for count, a, b, answer in journal["answers"]:
        label_of = dict(expected(disks.part(0, count))[0])
        assert answer == (label_of[a] == label_of[b]), f"{path}: {a} and {b}"
    totals.update(answers=len(journal["answers"]))
    return expected(disks)


def _replay_heartbeats(path, journal, totals):
    """Only a beat that came late may find that the disks have expired."""
    model, disks = TenantModel(), scatter(HEARTBEAT_DISKS)
    model.put(disks.rows())
    for beat in journal["beats"][1:]:
        if beat["added"]:
            assert not beat["is_on_time"], f"{path}: expiry overtook a heartbeat"
            model.remove(disks.ids)
            model.put(disks.rows())
        totals.update(["heartbeats on time" if beat["is_on_time"] else "late heartbeats"])
    model.insert(ENDING)
    return list(model.labels.items()), model.events


def _replay_feed(path, journal, tenant, totals):
    model = FeedModel().turn_feed_on()
    for name, arguments, told in journal["calls"]:
        result = getattr(model, name)(**arguments)
        assert told == {field: result[field] for field in told}, f"{path}: the result of {name}"
        totals.update({"stale rows": told.get("stale", 0)})
    changes = list(tenant.changes(after=journal["cursor"]))
    assert list(map(as_record, changes)) == model.records, f"{path}: the stored records"
    assert journal["followed"] == list(map(asdict, changes)), f"{path}: records heard"
    assert next(tenant.changes()).after == list(model.groups.values()), f"{path}: the groups"
    times = {id: tenant.disk(id).reported_at for id in model.disks}
    assert times == {id: model.times.get(id) for id in model.disks}, f"{path}: report times"
    # An alert may come again at once, and is then the same.
    alerts = [Alert(**alert) for alert, _ in itertools.groupby(journal["alerts"])]
    expected_alerts = model.alerts([change.at for change in changes], FEED_ANCHORS)
    assert by_kind(alerts) == expected_alerts, f"{path}: alerts heard"
    totals.update(records=len(changes), alerts=len(alerts))
    return list(model.labels.items()), model.events


def _replay_changes(path, journal, stored, totals):
    model = TenantModel()
    for number, round_ in enumerate(journal["rounds"]):
        # Only the moment of an expiry is not in the journal, so each is tried, the latest first.
        moments = range(len(round_["jobs"]), 0, -1) if round_["expires"] else [None]
        outcomes = (_after_round(model, round_, moment, stored) for moment in moments)
        model = next(filter(None, outcomes), None)
        assert model, f"{path}: results, labels or events of round {number}"
        if number == 0:
            model.put([LASTING])
        totals.update(steps=len(round_["jobs"]), expiries=round_["expires"], answers=1)
    return list(model.labels.items()), model.events


def _after_round(before, round_, expiry_after, stored):
    """The model after a round whose disks expired after so many jobs, or None if that is wrong."""
    model = copy(before)
    model.disks, model.events = dict(before.disks), list(before.events)
    expiring = set()
    for done, ((kind, rows), told) in enumerate(
        zip(round_["jobs"], round_["results"], strict=True), 1
    ):
        result = getattr(model, kind)(rows)
        if told != {name: result[name] for name in told}:
            return None
        ids = set(rows) if kind == "remove" else {row[0] for row in rows}
        expiring = ids if done == 1 else expiring - ids
        if done == expiry_after:
            queued = round_["jobs"][done:]  # expiry overtakes none of their puts
            kept = {row[0] for kind, rows in queued if kind == "put" for row in rows}
            model.remove([id for id in model.disks if id in expiring - kept])
    is_right = (
        list(model.labels.items()) == list(round_["labels"].items())
        and model.revision == round_["revision"]
        and model.events == stored[: round_["events"]]
    )
    return model if is_right else None
