"""`track` on each kind of frame."""

import io
import math
from datetime import UTC, date, datetime, timedelta

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

import diskgraph
from diskgraph import TableError, TableWarning
from tests.support.files import HERD, SHIPS, needs_ships

pytestmark = pytest.mark.filterwarnings("error::diskgraph.TableWarning")
any_library = pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])

NOON = datetime(2024, 5, 31, 12, tzinfo=UTC)


def visit(times):
    """8 comes to 7 at the second time, and leaves at the third."""
    doubled = [time for time in times for _ in range(2)]
    return {"id": [7, 8] * 3, "t": doubled, "x": [0, 9, 0, 1, 0, 9], "y": [0] * 6, "r": [1] * 6}


def rows(frame):
    return [tuple(row.values()) for row in pa.table(frame).to_pylist()]


@any_library
@pytest.mark.parametrize(
    ("times", "every"),
    [
        ([NOON + timedelta(minutes=n) for n in range(3)], timedelta(minutes=1)),
        ([datetime(2024, 5, 31, n) for n in range(3)], "1h"),
        ([date(2024, 5, n) for n in (1, 2, 3)], "1d"),
        ([timedelta(seconds=n) for n in range(3)], 1),
        ([1_717_156_800 + 60 * n for n in range(3)], "1min"),
        ([1_717_156_800_000 + 60_000 * n for n in range(3)], "1min"),
        ([0.5, 1.0, 1.5], 0.5),
        ([3, 4, 9], None),
    ],
)
def test_frames_ids_and_times_keep_their_types(make, times, every):
    frame = make(visit(times))
    tracks, (a, b, c) = diskgraph.track(frame, every=every), times
    assert type(tracks.stays) is type(tracks.meetings()) is type(frame)
    assert rows(tracks.stays) == [(7, 1, a, None), (8, 2, a, b), (8, 1, b, c), (8, 3, c, None)]
    assert rows(tracks.meetings()) == [(1, b, c, 2, [7, 8])]
    stays, given = pa.table(tracks.stays), pa.table(frame)
    assert stays["start"].type == stays["end"].type == given["t"].type
    assert rows(tracks.meetings(3)) == []


@pytest.mark.parametrize(
    ("name", "minute"), [("time_s", 60), ("t (ms)", 6e4), ("time_days", 1 / 1440)]
)
def test_the_advice_to_name_the_unit_of_plain_numbers(name, minute):
    frame = pd.DataFrame(visit([(100.1 + n) * minute for n in range(3)]))
    with pytest.raises(TableError, match="put the unit in its name"):
        diskgraph.track(frame, every="1min")
    tracks = diskgraph.track(frame.rename(columns={"t": name}), time=name, every="1min")
    assert tracks.meetings(2, "1min")["start"].tolist() == pytest.approx([101 * minute])


def test_a_zone_is_kept_and_ticks_count_from_the_epoch():
    times = pd.date_range("2024-05-31 12:20", periods=3, freq="1h", tz="Asia/Kolkata")
    stays = diskgraph.track(pd.DataFrame(visit(times)), every="1h").stays
    assert str(stays["start"][0]) == "2024-05-31 12:30:00+05:30"


def test_the_time_and_the_id_may_be_in_the_index_of_a_geodataframe():
    frame = pd.DataFrame(visit([0, 1, 2]))
    points = geopandas.points_from_xy(frame.pop("x") + 500_000, frame.pop("y"), crs=32632)
    frame = geopandas.GeoDataFrame(frame, geometry=points).set_index(["id", "t"])
    for options in ({}, {"time": "t", "id": "id"}):
        assert rows(diskgraph.track(frame, **options).meetings()) == [(1, 1, 2, 2, [7, 8])]


def test_an_index_of_dates_needs_no_name():
    frame = pd.DataFrame(visit(pd.date_range("2024", periods=3))).set_index("t").rename_axis(None)
    assert diskgraph.track(frame, every=pd.offsets.Day()).meetings()["start"][0].day == 2


def test_arrows_views_of_text_serve_as_ids():
    fixes = visit([0, 1, 2]) | {"id": pa.array(list("ababab"), pa.string_view())}
    assert rows(diskgraph.track(pa.table(fixes)).meetings())[0][-1] == ["a", "b"]


def test_long_work_logs_its_progress(monkeypatch, caplog):
    monkeypatch.setattr("diskgraph.frames.keywords._SECONDS_BETWEEN_REPORTS", 0)
    with caplog.at_level("INFO", "diskgraph"):
        diskgraph.track(pa.table(visit([0, 1, 2])))
    assert caplog.messages[-3:] == ["Tracking: 33%", "Tracking: 66%", "Tracking: 100%"]


@any_library
def test_each_subset_is_a_recording_of_its_own(make):
    fixes = {name: values + values[:4] for name, values in visit([0, 1, 2]).items()}
    tracks = diskgraph.track(make(fixes | {"pen": list("ppppppqqqq")}), by="pen")
    assert rows(tracks.meetings()) == [(1, 1, 2, 2, [7, 8], "p"), (4, 1, None, 2, [7, 8], "q")]
    assert rows(tracks.meetings(min_duration=1)) == [(1, 1, 2, 2, [7, 8], "p")]


@any_library
def test_no_rows_give_no_stays(make):
    tracks = diskgraph.track(make(visit([0, 1, 2]))[:0], every="1min")
    assert rows(tracks.stays) == rows(tracks.meetings(min_duration="1min")) == []


def test_ticks_in_which_nothing_happens_cost_nothing():
    frame = pa.table(visit([0, 10**15, 2 * 10**15]))
    assert rows(diskgraph.track(frame, every=1, silence=5).meetings())[0][1:3] == (
        10**15,
        10**15 + 6,
    )
    assert len(diskgraph.track(frame, every=1, silence=1e30).stays) == 4
    assert len(diskgraph.track(frame, silence=math.inf).stays) == 4


def test_the_advice_on_fixes_that_are_seconds_apart_finds_the_meetings():
    herd = pd.read_csv(io.StringIO(HERD))
    with pytest.warns(TableWarning, match="small share.*every=.*silence="):
        assert diskgraph.track(herd, fixed_radius=25).meetings().empty
    meetings = diskgraph.track(herd, fixed_radius=25, every="5min").meetings()
    assert meetings["ids"].tolist() == [["A", "B"], ["B", "A", "C"]]
    assert diskgraph.track(herd, fixed_radius=25, silence="5min").meetings()["size"].tolist() == [
        2,
        3,
    ]


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        ({"t": [0, 0, None, 1, 2, 2]}, {}, "index 2, column 't'"),
        ({"t": pd.to_datetime([None] + ["2024-01-01"] * 5)}, {}, "index 0, column 't'"),
        ({"t": "03/04/2024"}, {}, "date_order='dmy'"),
        ({"time": 0}, {}, "could be 't' or 'time'"),
        ({}, {"time": "when"}, "not a column"),
        ({}, {"every": 0}, "every: 0 is not"),
        ({}, {"silence": -1}, "silence: -1 is not"),
        ({}, {"silence": "1min"}, "own units"),
        ({}, {"by": "t"}, "leave it out"),
    ],
)
def test_bad_input(change, options, said):
    with pytest.raises(TableError, match=said):
        diskgraph.track(pd.DataFrame(visit([0, 1, 2]) | change), **options)


def test_ids_are_needed_unless_each_row_is_a_disk():
    frame = pd.DataFrame(visit([0, 1, 2])).rename(columns={"id": "tag"})
    with pytest.raises(TableError, match=r"id=COLUMN.*row_ids=True"):
        diskgraph.track(frame)
    assert diskgraph.track(frame, row_ids=True).meetings()["ids"].tolist() == [[2, 3]]
    assert repr(diskgraph.track(frame, id="tag").meetings()["ids"][0]) == "[7, 8]"
    with pytest.raises(TableError, match="min_size"):
        diskgraph.track(frame, id="tag").meetings(0)


@pytest.mark.parametrize("times", [[0, 1, 2], [NOON + timedelta(hours=n) for n in range(3)]])
def test_the_plot_has_a_band_for_each_group_and_a_curve_for_each_change(times):
    tracks = diskgraph.track(pd.DataFrame(visit(times)), id_prefix="$\\")
    axes = tracks.plot(ax=Figure().subplots())
    axes.figure.savefig(io.BytesIO())
    assert [each.get_text() for each in axes.get_yticklabels()][1] == "1: $\\7 + 1"
    *bands, curves = axes.collections
    assert (len(bands), len(curves.get_segments())) == (3, 2)
    assert len(tracks.plot(ax=Figure().subplots(), groups=[1]).lines) == 2
    with pytest.raises(TableError, match="no group 4"):
        tracks.plot(groups=[4])


def test_the_groups_are_those_that_a_tenant_gives_the_same_steps(tenant):
    rng, names = np.random.default_rng(1), np.array(list("abcdefghijkl"))
    tenant.create(changes=True)
    ticks, before = [], set()
    for frame in range(30):
        ids = rng.choice(names, 9, replace=False).tolist()
        xs, ys = rng.integers(0, 8, (2, 9))
        tenant.step(ids, xs, ys, 1, remove=sorted(before - set(ids)))
        ticks.append(pd.DataFrame({"id": ids, "frame": frame, "x": xs, "y": ys, "r": 1}))
        before = set(ids)
    stays = diskgraph.track(pd.concat(ticks)).stays
    groups = dict(stays.loc[stays["end"].isna(), ["id", "group"]].itertuples(index=False))
    assert groups == {name: tenant.disk(name).group for name in before}


@needs_ships
@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
def test_the_ships(read):
    options = {"id": "MMSI", "sphere": "earth", "fixed_radius": 500}
    stays = pa.table(diskgraph.track(read(SHIPS), every="1min", silence="10min", **options).stays)
    assert (len(stays), len(stays["group"].unique()), stays["end"].null_count) == (894, 234, 273)
