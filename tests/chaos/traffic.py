"""Producers and subscribers that write down all they send, are told, and hear."""

import itertools
import json
import random
import threading
from dataclasses import asdict

from tests.support.disks import scatter

DISKS_PER_TENANT = 500
ENDING = [["left", -12, 0, 1], ["right", -8, 0, 1], ["end", -10, 0, 1]]  # a merge to stop at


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
            self._fill(scatter(DISKS_PER_TENANT, self._random.getrandbits(32)))

    def _fill(self, disks):
        journal = {"disks": disks.rows() + ENDING, "added": 0, "answers": [], "heard": []}
        listener = threading.Thread(target=_listen, args=(self.tenant, journal), daemon=True)
        listener.start()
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
        listener.join()
        (self._folder / f"{self.tenant.name}.json").write_text(json.dumps(journal))


def _listen(tenant, journal):
    for event in tenant.events(follow=True, timeout=300):
        journal["heard"].append(asdict(event))
        if event.disk == "end":
            return
