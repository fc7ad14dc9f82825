"""`diskgraph track`."""

import json
import re
import signal
from datetime import datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.files import HERD, SHIPS, csv_rows, needs_ships, run, write
from tests.support.waiting import wait_for
from tests.support.web import ask
from tests.support.workers import Command

ROUNDS = "--fixed-radius", 25, "--every", "5min", "--silence", "2h"


def test_stays_and_meetings():
    result = run("track", write(HERD), *ROUNDS)
    assert result.stdout.splitlines() == [
        "id,group,start,end",
        "A,1,2020-02-03 06:00:00,",
        "B,1,2020-02-03 06:00:00,",
        "C,2,2020-02-03 06:00:00,2020-02-03 08:00:00",
        "C,1,2020-02-03 08:00:00,",
    ]
    assert "6 fixes of 3 ids make 4 stays in 2 groups; 3 open at the end." in result.stderr
    meetings = "track", "-", *ROUNDS, "--meetings"
    assert json.loads(run(*meetings, "--json", stdin=HERD).stdout) == {
        "group": 1,
        "start": "2020-02-03 06:00:00",
        "end": None,
        "size": 3,
        "ids": ["A", "B", "C"],
    }
    assert csv_rows(run(*meetings, "--min-size", 3, stdin=HERD).stdout)[0]["ids"] == '["A","B","C"]'
    assert run(*meetings, "--min-duration", "3h", stdin=HERD).stdout == "group,start,end,size,ids\n"


def test_several_files_are_one_recording_and_parquet_keeps_its_types():
    for day in (2, 1):
        fixes = {"id": [7, 8], "x": [0, 1], "y": [0, 0], "r": [1, 1], "pen": [3, 3]}
        pq.write_table(pa.table(fixes | {"seen": [datetime(2024, 1, day)] * 2}), f"{day}.parquet")
    run("track", "2.parquet", "1.parquet", "--by", "pen", "--meetings", "-o", "out.parquet")
    assert pq.read_table("out.parquet").to_pylist() == [
        {"group": 1, "start": datetime(2024, 1, 1), "end": None, "size": 2, "ids": [7, 8], "pen": 3}
    ]


def test_a_file_with_no_rows():
    assert run("track", write("id,t,x,y,r\n")).stdout == "id,group,start,end\n"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--min-size", 3], "needs --meetings"),
        (["--speed", 3], "needs --view"),
        (["--view", "--meetings"], "one recording"),
        (["-o", "out.gpkg"], "no geometry"),
        (["--silence", "soon"], "not a length of time"),
    ],
)
def test_options_that_cannot_work(options, said):
    assert said in run("track", write(HERD), *options, status=2).stderr


@pytest.mark.slow
def test_a_recording_plays_on_the_map(tmp_path):
    path = tmp_path / write(HERD + "D,0,0,2020-02-03 05:00:00\n")
    with Command(
        "track", path, *ROUNDS, "--view", "--speed", 9000, "--no-open", "--port", 0
    ) as view:
        view.wait_for_log("has ended")
        address = re.search(r"(http://\S+)\n", view.log)[1]
        wait_for(lambda: (ask(address, "status").get("stats") or {}).get("components") == 1)
        assert ask(address, "status")["stats"]["disks"] == 3
        assert view.stop(signal.SIGINT) == 0
        assert "Traceback" not in view.log


@needs_ships
def test_the_ships():
    options = "--id MMSI --sphere earth --fixed-radius 500 --every 1min --silence 10min"
    stays = csv_rows(run("track", SHIPS, *options.split()).stdout)
    groups, ends = ([stay[name] for stay in stays] for name in ("group", "end"))
    assert (len(stays), len(set(groups)), ends.count("")) == (894, 234, 273)
