"""A Dask dataframe gets the rows, labels, warnings and errors that pandas would."""

import os
import signal
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diskgraph
from benchmarks import workloads
from diskgraph import TableError
from diskgraph.frames.partitioned import labelling
from diskgraph.frames.partitioned.tiles import Balls, Tiling, least_connected
from diskgraph_engine import components


@pytest.fixture(autouse=True)
def _in_this_thread_with_small_tiles(monkeypatch):
    monkeypatch.setattr(labelling, "_LEAST_TILE_ROWS", 32)
    with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
        yield


def cut(frame, seed=0, parts=5):
    """In partitions of very unequal sizes, of which the first and another are empty."""
    ends = np.sort(np.random.default_rng(seed).integers(0, len(frame) + 1, parts - 3))
    ends = [0, 0, *ends, ends[-1], len(frame)]
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_map(lambda a, b: frame.iloc[a:b], ends[:-1], ends[1:], meta=frame.iloc[:0])


def with_warnings(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*arguments, **keywords)
    return result, [str(each.message) for each in caught]


def assert_as_pandas(frame, partitioned=None, **keywords):
    expected, expected_warnings = with_warnings(diskgraph.label, frame, **keywords)
    partitioned = cut(frame) if partitioned is None else partitioned
    labelled, given_warnings = with_warnings(diskgraph.label, partitioned, **keywords)
    assert isinstance(labelled, dd.DataFrame)
    pd.testing.assert_frame_equal(labelled.compute(), expected, check_index_type=False)
    assert labelled.dtypes.to_dict() == expected.dtypes.to_dict()
    assert sorted(given_warnings) == sorted(expected_warnings)
    return labelled, expected


def assert_same_summary(labelled, expected):
    summary = diskgraph.summarize(labelled).compute()
    pd.testing.assert_frame_equal(summary, diskgraph.summarize(expected), rtol=1e-12)


def disks(name, count=600, seed=1):
    return pd.DataFrame(dict(zip("xyr", workloads.make(name, count, seed), strict=True)))


def mostly_slow(cases, quick):
    """Dask takes a second over even the smallest table."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    marks = [() if number in quick else pytest.mark.slow for number in range(len(rows))]
    return [pytest.param(*row, marks=mark) for row, mark in zip(rows, marks, strict=True)]


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1 << 30),
    side=st.sampled_from([1, 4, 30]),
    radii=st.lists(st.sampled_from([0, 0, 0.5, 0.5, 0.5, 1, 2.5, 20, 200]), min_size=1),
    gap=st.sampled_from([0.0, 1.0]),
    form=st.sampled_from(["plane", "tiny", "huge", "space", "subsets", "globe", "town"]),
)
def test_the_tiles_of_any_sample_miss_no_pair_and_invent_none(seed, side, radii, gap, form):
    rng, count = np.random.default_rng(seed), 120
    scale = {"tiny": 2.0**-1000, "huge": 2.0**480, "globe": 6.0, "town": 2.0**-14}.get(form, 1.0)
    x, y, z = scale * (rng.integers(0, side + 1, (3, count)) - side // 2)
    frame, gap = pd.DataFrame({"x": x, "y": y, "r": scale * rng.choice(radii, count)}), gap * scale
    frame = frame.assign(**{"space": {"z": z}, "subsets": {"subset": z % 3}}.get(form, {}))
    sphere = 180 / np.pi if form in ("globe", "town") else None  # so lengths are degrees

    def labels(part):
        shape = {name: part[name].to_numpy() for name in "xyzr" if name in part}
        subsets = part["subset"].to_numpy(int) if "subset" in part else None
        return components(**shape, gap=gap, sphere=sphere, subsets=subsets, threads=1)

    balls, sample = Balls.of(frame, gap, sphere), Balls.of(frame[:40], gap, sphere)
    tiling = Tiling(sample, np.full(40, 3.0), balls.bounds(), rows=20, is_sphere=bool(sphere))
    copies, tiles, pairs = tiling.place(frame, balls, np.arange(count))
    found = [
        [rows, rows[labels(frame.iloc[rows])]] for rows in pd.Series(copies).groupby(tiles).unique()
    ]
    assert least_connected(np.hstack([pairs, *found]), count).tolist() == labels(frame).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", [*workloads.ORDINARY, *workloads.HARD])
def test_every_workload_is_labelled_as_in_pandas(name):
    frame = disks(name)
    assert_as_pandas(frame, dd.from_pandas(frame, npartitions=8), plane=True)


@pytest.mark.parametrize("seed", mostly_slow(range(6), quick=[2]))
def test_tangent_nested_equal_and_vast_disks_in_any_partitions(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(0, 40, (700, 3)) * 1.0, columns=["x", "y", "height"])
    frame["r"] = rng.choice([0, 0.5, 1, 9, 25], 700, p=[0.3, 0.5, 0.19, 0.007, 0.003])
    frame["plot"], frame.index = rng.choice(list("abc"), 700), rng.permutation(700) * 3
    keywords = [{}, {"gap": 1.0}, {"by": "plot"}, {"by": "plot", "gap": 2.0}, {"z": "height"}, {}]
    labelled, expected = assert_as_pandas(frame, cut(frame, seed, 14), plane=True, **keywords[seed])
    assert_same_summary(labelled, expected)


@pytest.mark.parametrize("metres", mostly_slow([1e5, 6e5, 9e6], quick=[1]))
def test_on_a_sphere_with_its_poles_and_antimeridian(metres):
    rng = np.random.default_rng(2)
    lon = rng.choice([-180, 180, *rng.uniform(-180, 360, 300)], 600)
    lat = rng.choice([-90, 90, *rng.uniform(-90, 90, 60)], 600)
    frame = pd.DataFrame({"lon": lon, "lat": lat, "radius_km": rng.random(600) ** 9 * metres / 1e3})
    partitioned = dd.from_pandas(frame, npartitions=9)
    assert_same_summary(*assert_as_pandas(frame, partitioned, sphere="earth", gap=2e5))


def with_ids(ids):
    return disks("critical", 200).assign(id=ids)


@pytest.mark.parametrize(
    ("frame", "keywords"),
    mostly_slow(
        [
            (with_ids([f"tree {n}" for n in range(200)]), {}),
            (with_ids(np.random.default_rng(0).permutation(200)), {"id_prefix": "n"}),
            (disks("critical", 200).set_axis(np.arange(200) % 150), {}),
            (disks("critical", 200).set_axis([f"row {n}" for n in range(200)]), {}),
            (
                disks("critical", 200).set_axis(np.arange(200) + 7),
                {"row_ids": True, "id_prefix": "p"},
            ),
            (pd.concat([with_ids(range(200))] * 2).assign(component=1), {}),
            (with_ids(np.arange(200) % 50).assign(target=np.arange(200) // 50), {"by": "target"}),
            (with_ids(np.arange(200) % 170), {"skip_bad_rows": True}),
            (
                with_ids(np.arange(200) % 20).assign(frame=np.arange(200) // 20),
                {"by": "frame", "every": 4},
            ),
            (disks("sparse", 200).assign(r=[0.1, np.nan, -1, 0.01] * 50), {"skip_bad_rows": True}),
            (disks("sparse", 200).assign(frame=np.arange(200) // 100), {}),
            (disks("lattice", 9).iloc[[0] * 5 + [1]].assign(x=0.0, y=0.0), {"sphere": "moon"}),
            (disks("sparse", 9).iloc[:0], {}),
            (disks("sparse", 9).assign(r=-1.0), {"skip_bad_rows": True}),
            (
                with_ids(pd.Categorical(range(200))).assign(kind=pd.Categorical(["a", "b"] * 100)),
                {"by": "kind"},
            ),
            (disks("critical", 200).set_axis(pd.date_range("2020", periods=200)), {}),
            (disks("critical", 200) * [1e3, 1e3, 1e3] + [5e5, 5e6, 0], {"crs": "EPSG:32632"}),
            (
                pd.DataFrame({"lon": np.linspace(-179.6, 179.6, 3000), "lat": 0, "r": 7e3}),
                {"sphere": "earth"},
            ),
        ],
        quick=[7],
    ),
)
def test_ids_subsets_and_warnings_are_those_of_the_whole_table(frame, keywords):
    assert_same_summary(*assert_as_pandas(frame, **keywords))


@pytest.mark.parametrize(
    "frame",
    [
        disks("sparse", 200).assign(r=[0.1] * 90 + [-1] * 110),
        with_ids(np.arange(200) % 170),
        disks("sparse", 200).drop(columns="y"),
    ],
)
def test_the_first_bad_row_is_named_at_once(frame):
    with pytest.raises(TableError) as expected:
        diskgraph.label(frame)
    with pytest.raises(TableError) as caught:
        diskgraph.label(cut(frame))
    assert str(caught.value).partition("\nThat is in partition")[0] == str(expected.value)


def test_a_box_and_the_other_calls_are_refused_with_a_remedy():
    frame = cut(disks("sparse", 20))
    with pytest.raises(TableError, match=r"compute\(\) it first"):
        diskgraph.label(frame, box=(1, 1))
    with pytest.raises(TypeError, match=r"only `label` and `summarize`.*compute\(\) it first"):
        diskgraph.links(frame)


def test_a_frame_that_comes_out_in_a_new_order_each_time_is_still_right():
    frame, rng = disks("critical"), np.random.default_rng(0)
    shuffled = cut(frame).map_partitions(lambda part: part.sample(frac=1, random_state=rng))
    labelled = diskgraph.label(shuffled).compute()
    pd.testing.assert_frame_equal(labelled, diskgraph.label(labelled[list("xyr")]))


def test_a_partition_that_is_reordered_between_its_two_uses_is_noticed(monkeypatch):
    join = labelling._join
    monkeypatch.setattr(labelling, "_join", lambda r, m, n, part, *a: join(r, m, n, part[::-1], *a))
    with pytest.raises(TableError, match="changed their order"):
        diskgraph.label(dd.from_pandas(disks("sparse", 20), npartitions=1)).compute()


def test_parquet_partitions_that_dask_joins_and_parts_of_the_result(tmp_path):
    frame = disks("critical").assign(remark="a long text " * 9)
    dd.from_pandas(frame, npartitions=4).to_parquet(tmp_path, write_index=False)
    labelled = diskgraph.label(dd.read_parquet(tmp_path)[["x", "y", "r"]])
    last = labelled.partitions[-1].compute()
    assert last["component"].tolist() == diskgraph.label(frame)["component"][-len(last) :].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hotspots", "heavy-tail", "duplicates", "vast", "pile"])
def test_no_task_holds_much_more_than_a_partition(name, monkeypatch):
    frame = disks(name if name in (*workloads.ORDINARY, *workloads.HARD) else "sparse", 12_000)
    if name in ("vast", "pile"):
        frame["r"] = np.where(frame.index % 3, frame["r"], 50) if name == "vast" else 0.2
    sizes, label_tile = [], labelling._label_tile
    monkeypatch.setattr(
        labelling, "_label_tile", lambda *a: sizes.append(len(a[2])) or label_tile(*a)
    )
    assert_as_pandas(frame, dd.from_pandas(frame, npartitions=12), plane=True)
    assert max(sizes) < 3000


@pytest.mark.slow
def test_a_cluster_loses_a_worker_in_mid_run(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    # The ids are in no order, so that they are shuffled too.
    frame = disks("critical", 200_000).assign(id=np.random.default_rng(0).permutation(200_000))
    sign, label_tile = tmp_path / "killed", labelling._label_tile

    def die_once(rows, number, tile):
        """It runs after the first shuffle, and has a part in the second."""
        if number == 5 and not sign.exists():
            sign.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return label_tile(rows, number, tile)

    stored = tmp_path / "disks"
    dd.from_pandas(frame, npartitions=8).to_parquet(stored)
    config = {
        "scheduler": None,
        "dataframe.shuffle.method": None,
        "temporary-directory": str(tmp_path),
    }
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with dask.config.set(config), LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        with monkeypatch.context() as patch:
            patch.setattr(labelling, "_label_tile", die_once)
            labelled = diskgraph.label(dd.read_parquet(stored))
        expected = diskgraph.label(frame)
        pd.testing.assert_frame_equal(labelled.compute(), expected, check_index_type=False)
        assert sign.exists()
        assert_same_summary(labelled, expected)
