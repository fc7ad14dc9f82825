"""An hour of ships' position reports, against the counts in the README beside them."""

import csv
from collections import Counter

import pytest

from tests.support.workers import ROOT

SHIPS = ROOT.parent / "shared" / "data" / "NYHarbor_2020_06_30_first_hour.csv"


@pytest.mark.usefixtures("url")  # on the real server alone: 9,000 jobs take the fake seconds
@pytest.mark.skipif(not SHIPS.exists(), reason=f"../shared/data/{SHIPS.name} is absent")
def test_the_ships_of_new_york_harbour(tenant):
    tenant.create(sphere="earth")
    with SHIPS.open(newline="", encoding="utf-8") as file, tenant.batch() as batch:
        for row in csv.DictReader(file):
            batch.put(row["MMSI"], float(row["LON"]), float(row["LAT"]), 500)
    stats, (largest,) = tenant.stats(), tenant.largest(1)
    assert Counter(event.kind for event in tenant.events()) == {"merge": 207, "split": 195}
    assert (stats.disks, stats.components) == (295, 90)
    assert (largest.id, largest.size) == ("367515850", 27)
