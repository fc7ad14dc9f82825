"""The manual's recipe "start from the present, then follow" mirrors every component exactly."""

import random
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.tenant_model import TenantModel
from tests.support.workers import ROOT

IDS = [f"d{number}" for number in range(40)]


@pytest.fixture
def mirror_of():
    page = (ROOT / "docs" / "client.md").read_text("utf-8")
    names = {}
    exec(re.search(r"from collections import Counter\n.*?(?=\nmirror = )", page, re.S)[0], names)
    return names["Mirror"]


def put(tenant, model, chance, ids):
    rows = [(id, chance.uniform(0, 10), chance.uniform(0, 10), 0.9) for id in ids]
    tenant.put_many(*zip(*rows, strict=True))
    model.put(rows)


def test_events_alone_keep_it_exact_while_disks_move(tenant, mirror_of):
    model, chance = TenantModel(), random.Random(1)
    put(tenant, model, chance, IDS)

    def move():
        put(tenant, model, chance, chance.sample(IDS, chance.choice([1, 1, 7])))

    with ThreadPoolExecutor(1) as pool:  # it starts in the midst of changes
        moves = [pool.submit(move) for _ in range(40)]
        moves[5].result()
        mirror = mirror_of(tenant)
    for _ in range(60):
        mirror.follow()
        assert mirror.sizes == Counter(model.labels.values())
        move()
    assert {event.kind for event in model.events} == {"merge", "split"}


def test_a_refresh_makes_it_exact_after_disks_come_and_go(tenant, mirror_of):
    model, chance = TenantModel(), random.Random(2)
    put(tenant, model, chance, IDS[:20])
    mirror = mirror_of(tenant)
    for _ in range(40):
        put(tenant, model, chance, chance.sample(IDS, 3))
        gone = chance.sample(IDS, 3)
        tenant.remove_many(gone)
        model.remove(gone)
        mirror.follow()
        mirror.refresh()
        assert mirror.sizes == Counter(model.labels.values())
    assert {event.kind for event in model.events} == {"merge", "split", "rename", "end"}
