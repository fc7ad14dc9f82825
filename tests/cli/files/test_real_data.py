"""Public files with known answers. They are not part of the project, and may be absent."""

import json

import geopandas
import pandas as pd
import polars as pl
import pytest

import diskgraph
from tests.support.files import run
from tests.support.workers import ROOT

DATA = ROOT.parent / "shared" / "data"
# The options, and the disks, components and largest size that an index-free search finds.
FILES = {
    "finpines.txt": ("--radius-scale 0.01", 126, 122, 2),
    "HeadCraters.csv": ("--sphere moon", 5185, 2357, 528),
    "KN_Baumkataster_2020.csv": (
        "--sphere earth --diameter kronendurchmesserM --id baumId",
        15711,
        11103,
        87,
    ),
    "740.csv.gz": ("--sphere earth --x 7 --y 8 --radius 9", 75068, 38, 74722),
}


def arguments_for(name):
    if not (DATA / name).exists():
        pytest.skip(f"../shared/data/{name} is absent")
    return DATA / name, *FILES[name][0].split()


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("command", ["label", "load"])
def test_known_counts(on_tenant, command, name):
    if command == "label":
        result = run("label", *arguments_for(name), "--summary")
    else:
        result = on_tenant("load", *arguments_for(name), "--json")
    counts = json.loads(result.stdout)
    assert (counts["disks"], counts["components"], counts["largest"]) == FILES[name][1:]
    assert "Warning" not in result.stderr


def test_the_overlapping_pines_are_those_in_the_manual_of_spatstat(on_tenant, tenant):
    on_tenant("load", *arguments_for("finpines.txt"))
    rows = [[int(id.rpartition(":")[2]) for id in label] for label in tenant.labels()]
    pairs = [(oldest, row) for row, oldest in rows if row != oldest]
    assert pairs == [(58, 59), (78, 79), (96, 97), (102, 103)]


def test_degrees_under_x_and_y_get_a_warning():
    path, _, _, *columns = arguments_for("KN_Baumkataster_2020.csv")
    assert "looks like degrees" in run("label", path, *columns, "--summary").stderr


@pytest.mark.parametrize("form", ["pandas", "polars", "mercator", "trees.gpkg", "trees.xlsx"])
def test_the_tree_crowns_from_every_source(form):
    path = arguments_for("KN_Baumkataster_2020.csv")[0]
    crown = "kronendurchmesserM"
    table = pd.read_csv(path, usecols=["X", "Y", "baumId", crown])
    points = geopandas.points_from_xy(table["X"], table["Y"], crs=4326)
    trees = geopandas.GeoDataFrame(table, geometry=points).to_crs(3857)
    if form.startswith("trees"):
        trees.to_file(form) if form.endswith("gpkg") else table.to_excel(form, index=False)
        flags = [] if form.endswith("gpkg") else ["--sphere", "earth"]
        summary = run("label", form, "--diameter", crown, *flags, "--summary").stdout
        assert json.loads(summary)["components"] == 11_103
    else:
        frame = {"pandas": table, "polars": pl.from_pandas(table), "mercator": trees}[form]
        sphere = None if form == "mercator" else "earth"
        labelled = diskgraph.label(frame, diameter=crown, sphere=sphere)
        assert len(diskgraph.summarize(labelled)) == 11_103
