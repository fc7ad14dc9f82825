"""`load --put` of rows that have times."""

import json
import pickle

import pandas as pd
import pytest

import diskgraph
from tests.support.files import write

# A buffered fix of the van arrives last.
FIXES = "id,x,y,r,timestamp\n" + "".join(
    f"{name},{x},0,5,2024-01-01 {time}\n"
    for name, x, time in [
        ("yard", 0, "10:00"),
        ("van", 500, "10:01"),
        ("van", 900, "10:10"),
        ("van", 10, "10:05"),
    ]
)


def test_the_advice_on_a_late_fix_leads_to_the_latest(on_tenant, tenant):
    blind = on_tenant("load", write(FIXES), "--put")
    assert "(2 superseded by later rows)" in blind.stdout
    assert "give --time 'timestamp'" in blind.stderr
    assert "--by" not in blind.stderr
    tenant.drop()
    timed = "load", write(FIXES), "--put", "--time", "timestamp"
    right = on_tenant(*timed)
    assert "(1 superseded by later rows; 1 stale" in right.stdout
    assert "Warning" not in right.stderr
    assert (tenant.disk("van").x, tenant.disk("van").reported_at) == (900, 1_704_103_800)
    again = json.loads(on_tenant(*timed, "--json").stdout)
    assert (again["moved"], again["repeated"], again["stale"]) == (0, 4, 2)


def test_a_time_in_the_future_is_a_bad_row(on_tenant, tenant):
    timed = "load", write(FIXES.replace("2024-01-01 10:10", "2224-01-01 10:10")), "--time", 5
    assert "needs --put" in on_tenant(*timed, status=2).stderr
    assert "line 4, column 'timestamp'" in on_tenant(*timed, "--put", status=1).stderr
    assert tenant.disk("van").x == 500
    assert "skipped 1 bad row" in on_tenant(*timed, "--put", "--skip-bad-rows").stderr
    assert tenant.disk("van").x == 10


@pytest.mark.parametrize(
    "times",
    [
        [1_704_103_800_250, 1_704_103_800_000],
        pd.to_datetime(["2024-01-01 11:10:00.25+01:00", "2024-01-01 11:10:00.00+01:00"]),
    ],
)
def test_an_older_frame_moves_nothing(tenant, times):
    fixes = pd.DataFrame({"id": "van", "x": [900, 10], "y": 0, "r": 5, "at": times})
    assert diskgraph.load(tenant, fixes[:1], put=True, time="at").added == 1
    late = diskgraph.load(tenant, fixes[1:], put=True, time="at")
    assert pickle.loads(pickle.dumps(late)).stale == late.repeated == 1
    assert (tenant.disk("van").x, tenant.disk("van").reported_at) == (900, 1_704_103_800.25)
