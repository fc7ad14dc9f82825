"""Checks a chaos run from its journals alone, with a new worker and an all-pairs search."""

import json
from collections import Counter

import numpy as np

from diskgraph import Client, Event
from tests.support.disks import Disks, expected
from tests.support.workers import ThreadWorker


def verify(url, folder):
    totals = Counter()
    with ThreadWorker(url), Client(url) as client:
        for path in sorted(folder.glob("*.json")):
            journal, tenant = json.loads(path.read_text()), client.tenant(path.stem)
            ids, *columns = zip(*journal["disks"], strict=True)
            labels, events = expected(Disks(ids, *np.array(columns, float)))
            assert list(tenant.labels()) == labels, f"{path}: labels, or the order of the disks"
            assert list(tenant.events()) == events, f"{path}: the stored events"
            assert [Event(**each) for each in journal["heard"]] == events, f"{path}: events heard"
            assert journal["added"] == len(ids), f"{path}: a job ran twice"
            for disks, a, b, answer in journal["answers"]:
                then = Disks(ids[:disks], *np.array(columns, float)[:, :disks])
                label_of = dict(expected(then)[0])
                assert answer == (label_of[a] == label_of[b]), f"{path}: {a} and {b}"
            totals.update(tenants=1, disks=len(ids), events=len(events))
            totals.update(answers=len(journal["answers"]))
    return dict(totals)
