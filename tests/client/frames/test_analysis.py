"""`pairs`, `links`, `least_gap`, `critical` and `hops` on frames and tenants, and their picture."""

import io
import math

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

import diskgraph
from diskgraph import TableError
from tests.support.files import EARTH, HERD, SHIPS

pytestmark = pytest.mark.filterwarnings("error::diskgraph.TableWarning")
any_library = pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])

# Too large for a float to hold. The first three are a chain, and the last is 4 from the third.
A, B, C, D = (2**60 + n for n in range(4))
CHAIN = {"id": [A, B, C, D], "x": [0, 2, 3, 9], "y": [0] * 4, "r": [1] * 4}


def rows(frame, *names):
    table = pa.table(pd.DataFrame(frame).reset_index(drop=True) if hasattr(frame, "loc") else frame)
    return [tuple(row.values()) for row in (table.select(names) if names else table).to_pylist()]


@any_library
def test_each_call_keeps_the_type_of_the_frame_and_of_its_ids(make):
    frame = make(CHAIN)
    answers = diskgraph.pairs(frame), diskgraph.links(frame), diskgraph.critical(frame)
    answers += (diskgraph.hops(frame, [A]),)
    assert {type(answer) for answer in answers} == {type(frame)}
    assert rows(answers[0], "a", "b", "clearance") == [(A, B, 0), (B, C, -1)]
    assert rows(answers[1], "a", "b", "gap", "x", "y", "components", "largest") == [
        (C, D, 4, 6, 0, 1, 4)
    ]
    assert rows(answers[2], "id", "cuts_off") == [(A, 0), (B, 1), (C, 0), (D, 0)]
    assert rows(answers[3], "hops", "via") == [(0, None), (1, A), (2, B), (None, None)]
    assert diskgraph.least_gap(frame, A, D) == diskgraph.least_gap(frame, A, D, gap=9) == 4
    assert rows(diskgraph.critical(frame, frame["id"][:1], gap=4), "cuts_off") == [
        (3,),
        (0,),
        (1,),
        (0,),
    ]
    assert rows(diskgraph.hops(frame, A, without={B}), "hops") == [(0,), (None,), (None,), (None,)]
    assert rows(diskgraph.links(frame, 3.9)) == rows(diskgraph.links(frame, gap=4)) == []


@any_library
def test_text_ids_and_no_rows(make):
    frame = make(CHAIN | {"id": list("abcd")})
    assert rows(diskgraph.hops(frame, "c"), "via") == [("b",), ("c",), (None,), (None,)]
    assert rows(diskgraph.hops(frame, "n-c", id_prefix="n-"), "via")[0] == ("n-b",)
    for call in (diskgraph.pairs, diskgraph.links, diskgraph.critical):
        assert rows(call(frame[:0])) == []
    assert rows(diskgraph.hops(frame[:0], [])) == []


def test_the_index_gives_ids_and_bad_and_repeated_rows_keep_their_places():
    frame = pd.DataFrame(CHAIN, index=[40, 30, 20, 10]).drop(columns="id")
    assert diskgraph.hops(frame, [40])["via"].dropna().to_dict() == {30: 40, 20: 30}
    frame = pd.DataFrame(CHAIN).iloc[[1, 3, 1, 0, 2, 2]].assign(x=[2, None, 2, 0, 3, 7], cuts_off=7)
    with pytest.warns(diskgraph.TableWarning, match="2 bad rows"):
        weak = diskgraph.critical(frame, skip_bad_rows=True)
    assert rows(weak, "id", "input_cuts_off", "cuts_off") == [
        (B, 7, 1),
        (B, 7, 1),
        (A, 7, 0),
        (C, 7, 0),
    ]
    assert weak.index.tolist() == [1, 1, 0, 2]


@any_library
def test_subsets_are_answered_apart(make):
    frame = make({"id": list("aabbc"), "x": [0, 0, 2, 5, 9], "y": [0] * 5, "pen": [7, 8, 7, 8, 7]})
    by = {"by": "pen", "fixed_radius": 1}
    assert rows(diskgraph.pairs(frame, **by)) == [("a", "b", 0, 7)]
    found = diskgraph.links(frame, **by)
    assert rows(found, "a", "b", "gap", "largest", "pen") == [
        ("b", "c", 5, 3, 7),
        ("a", "b", 3, 2, 8),
    ]
    assert rows(diskgraph.hops(frame, "a", **by), "hops") == [(0,), (0,), (1,), (None,), (None,)]
    assert diskgraph.least_gap(frame, 0, 1, row_ids=True, **by) == math.inf
    with pytest.raises(TableError, match="'a' is a disk in several subsets"):
        diskgraph.least_gap(frame, "a", "c", **by)


def test_pairs_at_each_tick():
    found = diskgraph.pairs(
        pd.read_csv(io.StringIO(HERD)), fixed_radius=15, by="datetime", every="1h"
    )
    assert [(a, b, time.hour) for a, b, _, time in rows(found)] == [
        ("A", "B", 6),
        ("A", "B", 8),
        ("B", "C", 8),
    ]


@any_library
def test_balls_and_boxes_pass_through(make):
    frame = make({"x": [1, 9, 1], "y": [0, 0, 0], "h": [0, 0, 6], "r": [1, 1, 1]})
    space = {"z": "h", "box": (10, None, None)}
    assert rows(diskgraph.pairs(frame, **space)) == [(0, 1, 0)]
    assert rows(diskgraph.links(frame, **space), "a", "b", "gap", "z") == [(0, 2, 4, 3)]
    assert diskgraph.least_gap(frame, 1, 2, **space) == 4
    assert rows(diskgraph.critical(frame, gap=4, **space), "cuts_off") == [(1,), (0,), (0,)]
    assert rows(diskgraph.hops(frame, 1, **space), "hops") == [(1,), (0,), (None,)]


@pytest.mark.parametrize("space", [{"z": "y"}, {"box": (9, 9)}])
def test_tenants_and_tracks_take_no_balls_and_no_box(tenant, space):
    tenant.put("a", 0, 0, 1)
    for call, subject in [(diskgraph.links, tenant), (diskgraph.track, pd.DataFrame(CHAIN))]:
        with pytest.raises(TableError, match="take no z= and no box="):
            call(subject, **space)


@pytest.mark.parametrize("crs", [4326, 3857, 32632])
def test_a_geodataframe_gets_lines_and_middles_in_its_own_system(crs):
    points = geopandas.points_from_xy([10, 10.02], [60, 60], crs=4326)
    frame = geopandas.GeoDataFrame({"radius_m": [100, 100]}, geometry=points).to_crs(crs)
    found = diskgraph.links(frame)
    assert found.crs == frame.crs
    assert found["gap"][0] == pytest.approx(912, rel=0.01)
    assert np.allclose(found.get_coordinates(), frame.get_coordinates(), rtol=1e-9)
    assert np.allclose(found[["x", "y"]], frame.get_coordinates().mean(), rtol=1e-6)
    assert diskgraph.pairs(frame).empty
    assert diskgraph.critical(frame).crs == frame.crs


def test_keywords_are_remembered_from_call_to_call():
    frame = pd.DataFrame({"east": [0, 1], "north": [0, 0], "reach": [5, 5]})
    labelled = diskgraph.label(frame, x="east", y="north", radius="reach", sphere="earth")
    found = diskgraph.links(diskgraph.critical(labelled))
    assert found["gap"][0] == pytest.approx(math.radians(1) * EARTH - 10)


def test_a_tenant_is_read_with_its_own_surface_and_gap(tenant):
    tenant.create(sphere=180 / math.pi, gap=1)
    tenant.put_many(["gone", "a", "b", "c"], [0, 179, -178.5, -170], [0] * 4, 1)
    tenant.remove("gone")
    assert rows(diskgraph.pairs(tenant)) == [("a", "b", pytest.approx(0.5))]
    assert diskgraph.pairs(tenant, gap=0).empty
    assert rows(diskgraph.links(tenant, library="polars"), "a", "b") == [("b", "c")]
    assert diskgraph.links(tenant, gap=0, library="geopandas").geom_type[0] == "MultiLineString"
    assert diskgraph.least_gap(tenant, "a", "c") == pytest.approx(6.5)
    weak = diskgraph.critical(tenant, ["a"])
    assert rows(weak, "id", "component", "cuts_off") == [
        ("a", "a", 1),
        ("b", "a", 0),
        ("c", "c", 0),
    ]
    assert diskgraph.least_gap(weak, "a", "c") == pytest.approx(6.5)
    assert rows(diskgraph.hops(tenant, ["a"], library="pyarrow"), "via") == [
        (None,),
        ("a",),
        (None,),
    ]
    with pytest.raises(TableError, match="no by="):
        diskgraph.links(tenant, by="x")
    with pytest.raises(TableError, match="no disk has the id 'gone'"):
        diskgraph.hops(tenant, ["gone"])


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda frame: diskgraph.pairs(frame, limit=1), "over 1 pairs touch.*limit="),
        (lambda frame: diskgraph.pairs(frame, limit=-1), "whole number"),
        (lambda frame: diskgraph.links(frame, math.nan), "max_gap"),
        (lambda frame: diskgraph.links(frame, library="polars"), "own library"),
        (lambda frame: diskgraph.links(frame.assign(r=-1)), "index 0, column 'r'"),
        (lambda frame: diskgraph.critical(frame, [A, 5, None]), "anchors.*'5', 'None'"),
        (lambda frame: diskgraph.hops(frame, [A], ["x"]), "without.*'x'"),
        (lambda frame: diskgraph.least_gap(frame, A, "x"), "'x'"),
    ],
)
def test_bad_input(call, said):
    with pytest.raises(TableError, match=said):
        call(pd.DataFrame(CHAIN))


@any_library
@pytest.mark.parametrize("finds_them", [False, True])
def test_plot_draws_links_and_critical_disks(make, finds_them):
    frame, axes = make(CHAIN | {"id": ["a", "$b", "c", "d"]}), Figure().subplots()
    if finds_them:
        diskgraph.plot(diskgraph.label(frame), ax=axes, links=True, critical=True)
    else:
        diskgraph.plot(diskgraph.critical(frame), ax=axes, links=diskgraph.links(frame))
    _, lines, rings = axes.collections
    assert [each.tolist() for each in lines.get_segments()] == [[[3, 0], [9, 0]]]
    assert rings.get_offsets().tolist() == [[2, 0]]
    assert [text.get_text() for text in axes.texts] == ["$b cuts off 1"]
    axes.figure.savefig(io.BytesIO())


def test_a_link_is_drawn_through_the_side_of_a_box():
    frame, axes = pd.DataFrame({"x": [1, 8], "y": 0, "r": 1}), Figure().subplots()
    diskgraph.plot(frame, ax=axes, links=True, box=(10, None))
    ends = [each[:, 0].tolist() for each in axes.collections[1].get_segments()]
    assert ends == [[1, -2], [11, 8]]


def test_the_known_answers_of_the_trees():
    path = SHIPS.with_name("KN_Baumkataster_2020.csv")
    if not path.exists():
        pytest.skip(f"../shared/data/{path.name} is absent")
    trees, options = pl.read_csv(path), {"sphere": "earth", "id": "baumId"}
    options["diameter"] = "kronendurchmesserM"
    counts = [len(diskgraph.pairs(trees, gap=gap, **options)) for gap in (0, 5, 50)]
    assert counts == [6_820, 18_507, 217_654]
    gaps = diskgraph.links(trees, **options)["gap"]
    assert [(gaps > gap).sum() + 1 for gap in (0, 5, 50)] == [11_103, 5_973, 250]
    weak = diskgraph.critical(trees, gap=5, **options).filter(pl.col("cuts_off") > 0)
    assert len(weak) == 2_617
    assert weak.sort("cuts_off").select("baumId", "cuts_off").row(-1) == (4080, 110)
