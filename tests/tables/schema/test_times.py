"""Times in their usual spellings, and `every`."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import diskgraph
from diskgraph_tables.durations import as_duration
from diskgraph_tables.errors import TableError
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read import text
from diskgraph_tables.read.formats import file_inputs
from diskgraph_tables.reader import DiskReader
from tests.support.files import HERD, run, write

WHEN = datetime(2020, 6, 30, 17, 5, 9, tzinfo=UTC).timestamp()


def seconds(*cells, name="when", **options):
    path = write(f"x,y,r,{name}\n" + "".join(f'0,0,1,"{cell}"\n' for cell in cells))
    settings = ReadOptions(time=name, **options)
    with DiskReader(file_inputs([path], settings), settings) as reader:
        times = [chunk.times for chunk in reader]
    return reader.clock.seconds(np.concatenate(times)).tolist()


@pytest.mark.parametrize(
    "spelled",
    [
        "2020-06-30T17:05:09",
        "2020-06-30 17:05:09.000",
        "2020-06-30T17:05:09Z",
        "2020-06-30 19:05:09+02:00",
        "2020-06-30 12:05:09 -0500",
        "2020-06-30 17:05:09+00",
        "2020-06-30 17:05:09 UTC",
        "2020-06-30T19:05:09+02:00[Europe/Paris]",
        "2020/06/30 17:05:09",
        "2020.06.30 17:05:09",
        "2020:06:30 17:05:09",
        "20200630T170509Z",
        "20200630170509",
        "2020-06-30_17-05-09",
        "6/30/2020 5:05:09 PM",
        "6/30/20, 5:05:09 p.m.",
        "30/06/2020 17:05:09",
        "30.06.20 17:05:09",
        "30-Jun-20 17:05:09",
        "June 30th, 2020 17:05:09",
        "Tue, 30 Jun 2020 17:05:09 GMT",
        "Tue Jun 30 17:05:09 2020",
        "Tue Jun 30 17:05:09 +0000 2020",
        "30/Jun/2020:17:05:09 +0000",
        int(WHEN),
        WHEN,
        int(WHEN) * 1000,
        int(WHEN) * 10**9,
    ],
)
def test_a_time_is_read_in_any_usual_spelling(spelled):
    assert seconds(spelled) == [WHEN]


def test_days_fractions_and_midnight():
    assert seconds("1970-01-02", "2 Jan 1970 12:00:00,25 am") == [86_400, 86_400.25]
    assert seconds("19700103", name="date") == [2 * 86_400]


def test_a_day_and_month_that_could_be_swapped_need_their_order():
    with pytest.raises(TableError, match=r"'when'.*swapped.*--date-order dmy or --date-order mdy"):
        seconds("01/01/1970", "02/01/1970")
    assert seconds("02/01/1970", date_order="dmy") == [86_400]
    assert seconds("02/01/1970", date_order="mdy") == [31 * 86_400]


def test_one_date_settles_the_order_however_late_it_comes(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 4000)
    assert set(seconds(*["02/01/1970"] * 2000, "13/01/1970")) == {86_400, 12 * 86_400}


@pytest.mark.parametrize("count", [1, 2000])
def test_zones_may_not_be_mixed_with_none(count, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 4000)
    with pytest.raises(TableError, match=r"'when' mixes.*Give every time its zone"):
        seconds(*["2020-06-30 10:00"] * count, "2020-06-30 10:00Z", skip_bad_rows=True)


def test_nor_in_a_column_of_objects():
    times = pd.Series([datetime(2020, 1, 1, tzinfo=UTC), datetime(2020, 1, 1)], dtype=object)
    with pytest.raises(TableError, match="'t' mixes"):
        diskgraph.label(pd.DataFrame({"x": 0, "y": 0, "r": 1, "t": times}), by="t", every="1h")


@pytest.mark.parametrize(
    ("good", "bad", "said"),
    [
        ("1970-01-02", "", "is empty"),
        ("1970-01-02", "NA", "is empty"),
        ("1970-01-02", "soon", "not a date"),
        ("1970-01-02", "1970-02-30", "not a date"),
        ("1970-01-02", "10:00:00", "no date"),
        ("1970-01-02", "1970-01-02 10:00 CST", "offset"),
        ("1970-01-02", "9999-12-31", "outside the years"),
        ("86400", "", "is empty"),
        ("86400.0", "inf", "not a time"),
    ],
)
def test_a_bad_time_is_a_bad_row(good, bad, said):
    with pytest.raises(TableError, match=f"line 3, column 'when'.*{said}"):
        seconds(good, bad)
    assert seconds(bad, good, skip_bad_rows=True) == [86_400]


@pytest.mark.parametrize(
    "given",
    [
        "90s",
        "1.5min",
        "1m30s",
        "1 minute, 30 seconds",
        "0:01:30",
        "PT1M30S",
        "90000ms",
        timedelta(seconds=90),
        pd.Timedelta("90s"),
        np.timedelta64(90, "s"),
    ],
)
def test_durations(given):
    assert as_duration(given)[:2] == (90, True)


@pytest.mark.parametrize("given", ["", "-1", "0", "0s", "inf", "1M", "2 months", True, np.nan])
def test_a_bad_step_is_refused(given):
    with pytest.raises(ValueError, match="not a length of time"):
        as_duration(given, is_step=True)


def test_the_advice_on_a_herd_leads_to_its_rounds():
    label = "label", write(HERD), "--fixed-radius", 25, "--summary"
    assert "give --by 'datetime' and --every" in run(*label, "--row-ids").stderr
    assert "give --every" in run(*label, "--by", "datetime").stderr
    right = run(*label, "--by", "datetime", "--every", "5min")
    assert json.loads(right.stdout) == {"disks": 6, "components": 3, "largest": 3}
    assert "Warning" not in right.stderr


def test_collars_that_report_together_need_no_rounding():
    rows = [f"2022-05-01 0{n}:00,{n},0,{name}\n" for name in ("Ada", "Bo") for n in range(4)]
    path = write("timestamp,x,y,individual-local-identifier\n" + "".join(rows))
    label = "label", path, "--fixed-radius", 1, "--summary"
    assert "give --by 'timestamp'. To follow" in run(*label).stderr
    right = run(*label, "--by", "timestamp")
    assert json.loads(right.stdout)["components"] == 4
    assert "Warning" not in right.stderr


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_label_rounds_the_time_among_several_columns(make):
    start = datetime(2020, 1, 1)
    frame = make(
        {
            "id": list("ababab"),
            "x": [0, 1, 9, 1, 0, 1],
            "y": [0] * 6,
            "pen": list("ppppqq"),
            # The second round starts with a half, and the fix of a that counts comes first.
            "seen": [start + timedelta(seconds=n) for n in (20, 10, 0, 30, 0, 29)],
        }
    )
    labelled = diskgraph.label(frame, fixed_radius=1, by=["pen", "seen"], every="1min")
    assert pa.table(labelled)["component_size"].to_pylist() == [2, 2, 2, 1, 2, 2]
    summary = pa.table(diskgraph.summarize(labelled)).to_pydict()
    assert summary["pen"] == list("pqp")
    assert summary["seen"] == [start, start, start + timedelta(minutes=1)]


def test_files_share_their_ticks_but_must_share_a_unit():
    rows = {"whole": "1600000020000", "decimal": "1600000020000.5", "seconds": "1600000020"}
    whole, decimal, other = (write(f"x,y,r,t\n0,0,1,{t}\n", f"{n}.csv") for n, t in rows.items())
    options = "--by", "t", "--every", "1min", "--summary"
    assert json.loads(run("label", whole, decimal, *options).stdout)["components"] == 1
    assert "another unit" in run("label", whole, other, *options, status=1).stderr


def test_values_with_slashes_make_subsets_of_their_own():
    path = write("x,y,r,a,b\n0,0,1,p/q,r\n0,0,1,p,q/r\n0,0,1,p,q/r\n")
    for by in (["--by", "a", "--by", "b"], ["--by", "a,b"]):
        assert json.loads(run("label", path, "--summary", *by).stdout)["components"] == 2


def test_options_on_times_that_cannot_work():
    path = write("x,y,r,frame\n0,0,1,3\n")
    assert "give --by" in run("label", path, "--every", 2, status=2).stderr
    assert "`track`" in run("label", path, "--time", "frame", status=2).stderr
    assert "own units" in run("label", path, "--by", "frame", "--every", "1s", status=1).stderr
