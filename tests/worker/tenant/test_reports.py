"""Report times: which rows are stale, and for how long an absent id's time is kept."""

import numpy as np
import pytest

from diskgraph import InvalidRequestError
from diskgraph_worker.storage.records import unseal
from diskgraph_worker.tenant import reports
from tests.support.in_memory import InMemoryTenant


def put(tenant, id, at, x=0, **more):
    return tenant.ask("put", disks=[[id, x, 0, 1]], at=at, **more)


def restarted(tenant, through):
    if through == "snapshot":
        tenant.snapshot()
    if through:
        tenant.restart()


@pytest.fixture(params=["", "log", "snapshot"])
def through(request):
    return request.param


def test_rows_of_one_job_are_judged_in_order():
    tenant = InMemoryTenant()
    rows = [["a", x, 0, 1] for x in range(5)]
    done = tenant.ask("put", disks=rows, at=[20, 10, 20, None, 15])
    assert (done["added"], done["unchanged"], done["stale"], done["superseded"]) == (1, 4, 2, 2)
    disk = tenant.ask("disk", id="a")
    assert (disk["x"], disk["reported_at"]) == (3, 20)


def test_only_a_later_put_brings_an_id_back_until_a_day_has_passed(through):
    tenant = InMemoryTenant()
    put(tenant, "expired", 10, expires_in=1)
    assert tenant.ask("remove", ids=["unknown"], at=10)["unknown"] == 1
    tenant.now += 1000
    tenant.expire()
    restarted(tenant, through)
    tenant.now += reports.KEPT_MS - 2000
    for id in ("expired", "unknown"):
        assert put(tenant, id, 10).items() >= {"stale": 1, "component": None}.items()
    tenant.now += 2000
    assert put(tenant, "expired", 5)["added"] == put(tenant, "unknown", None)["added"] == 1
    restarted(tenant, through)
    assert [tenant.ask("disk", id=id)["reported_at"] for id in ("expired", "unknown")] == [5, None]


@pytest.mark.parametrize("job", ["put", "insert"])
def test_an_id_that_comes_back_with_no_time_keeps_its_own_for_good(job, through):
    tenant = InMemoryTenant()
    put(tenant, "a", 10)
    tenant.ask("remove", ids=["a"])
    tenant.ask(job, disks=[["a", 0, 0, 1]])
    restarted(tenant, through)
    tenant.now += 2 * reports.KEPT_MS
    assert [put(tenant, "a", at, x=at)["moved"] for at in (9, 10)] == [0, 1]


def test_a_stale_put_renews_no_expiry():
    tenant = InMemoryTenant()
    put(tenant, "a", 10, expires_in=5)
    assert put(tenant, "a", 9, expires_in=50)["component"] == "a"
    assert tenant.ask("disk", id="a")["expires_in"] == 5


def test_the_times_of_ids_that_come_and_go_stop_growing(monkeypatch):
    monkeypatch.setattr(reports, "SPARE_IDS", 1000)
    tenant, sizes = InMemoryTenant(), []
    tenant.ask("create")
    for turn in range(100):
        ids = [f"{turn}-{n}" for n in range(200)]
        tenant.now += 1
        tenant.ask("remove", ids=ids, at=turn)
        sizes.append(len(tenant.state.reports.table))
    assert max(sizes) < 3000
    assert [put(tenant, f"{turn}-0", turn)["stale"] for turn in (0, 95, 99)] == [0, 1, 1]


@pytest.mark.parametrize(
    ("arguments", "row", "field"),
    [
        ({"at": [1, 1_700_000_000_000]}, 1, "at"),
        ({"at": np.array([np.nan, 1]).tobytes()}, 0, "at"),
        ({"at": [1]}, None, "at"),
        ({"at": [1, "noon"]}, 1, "at"),
        ({"at": float("inf")}, None, "at"),
        ({"expires_in": [None, 0]}, 1, "expires_in"),
        ({"remove": ["z", "b"]}, 1, "remove"),
    ],
)
def test_a_bad_step_changes_nothing(arguments, row, field):
    tenant = InMemoryTenant()
    put(tenant, "a", None)
    with pytest.raises(InvalidRequestError) as caught:
        tenant.ask("step", disks=[["a", 5, 0, 1], ["b", 0, 0, 1]], **arguments)
    assert (caught.value.row, caught.value.field) == (row, field)
    assert (tenant.read("labels"), tenant.ask("stats")["revision"]) == (["a"], 1)
    assert [unseal(sealed, "it").version for sealed in tenant.stored] == [2]


def test_a_step_may_swap_disks_at_the_quota_and_give_each_its_lifetime():
    tenant = InMemoryTenant(max_disks=2)
    tenant.ask("step", disks=[["a", 0, 0, 1], ["b", 9, 0, 1]])
    tenant.ask("step", disks=[["c", 0, 0, 1], ["b", 9, 0, 1]], remove=["a"], expires_in=[3, None])
    assert [tenant.ask("disk", id=id)["expires_in"] for id in tenant.read("labels")] == [None, 3]
