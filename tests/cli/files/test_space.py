"""Balls and periodic boxes: in frames, in files, and as LAMMPS dumps declare them."""

import itertools
import json
import random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import diskgraph
from diskgraph import TableError, TableWarning
from diskgraph_tables.read import text
from tests.support.files import counts, csv_rows, run, write

# Seen from above, a touches b. In space it touches nothing, and in a box of 10 it touches c.
BALLS = "id,x,y,z,r\na,0.5,0,0,1\nb,0.5,0,5,1\nc,9.5,0,0,1\n"


def frame_of(step, atoms, *, names="x y z", flags="pp pp pp", bounds=("0 10",) * 3):
    top = f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(atoms)}\nITEM: BOX BOUNDS {flags}\n"
    rows = "".join(f"{n} {' '.join(map(str, atom))} \n" for n, atom in enumerate(atoms, 1))
    return top + "\n".join(bounds) + f"\nITEM: ATOMS id {names} radius\n" + rows


DUMP = frame_of(0, [(0.5, 0, 0, 1), (0.5, 0, 5, 1), (9.5, 0, 0, 1)])


def components(*arguments):
    return [row["component"] for row in csv_rows(run("label", *arguments).stdout)]


def by_all_pairs(atoms, box):
    """Return the first atom of each atom's component."""
    labels = list(range(len(atoms)))
    for (i, a), (j, b) in itertools.combinations(enumerate(atoms), 2):
        steps = (abs(p - q) for p, q in zip(a[:3], b[:3], strict=True))
        nearest = (min(d % s, -d % s) if s else d for d, s in zip(steps, box, strict=True))
        if sum(d * d for d in nearest) <= (a[3] + b[3]) ** 2:
            low, high = sorted((labels[i], labels[j]))
            labels = [low if label == high else label for label in labels]
    return labels


@pytest.mark.parametrize(
    ("flags", "wanted"),
    [
        ("", "aac"),
        ("--z z", "abc"),
        ("--z z --box 10 10 10", "aba"),
        ("--box=10,none,6 --z 4", "aaa"),
        ("--box 10 None", "aaa"),
        ("--box none, 10", "aac"),
    ],
)
def test_z_and_box_on_the_command_line(flags, wanted):
    assert components(*flags.split(), write(BALLS)) == list(wanted)


def test_the_advice_on_a_varying_z_gives_balls():
    assert "If they are balls, give --z 'z'" in counts(write(BALLS))[1]
    found, said = counts("disks.csv", "--z", "z")
    assert (found, "Warning" in said) == ("3/3/1", False)


def test_z_has_a_unit_and_bad_rows():
    assert components(write("id,x_m,y_m,h_cm,r\na,0,0,0,1\nb,0,0,150,1\n"), "--z", 4) == ["a", "a"]
    said = run("label", write(BALLS + "d,0,0,,1\n"), "--z", "z", status=1).stderr
    assert "line 5, column 'z'" in said
    said = run("label", write(BALLS + "a,0.5,0,1,1\n"), "--z", "z", status=1).stderr
    assert "belongs to a different disk" in said


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_summarize_says_which_components_wrap(make):
    ring = [(x, 1, 1) for x in (0, 2, 4)] + [(3, 4, z) for z in (0, 2, 4)] + [(0, 4, 3)]
    balls = dict(zip("xyz", np.array(ring).T, strict=True), r=[1] * 7)
    summary = diskgraph.summarize(diskgraph.label(make(balls), z="z", box=(6, None, 6)))
    found = {name: np.asarray(summary[name]).tolist() for name in ("size", "bottom", "top")}
    assert found == {"size": [3, 3, 1], "bottom": [0, -1, 2], "top": [2, 5, 4]}
    wraps = [np.asarray(summary[f"wraps_{axis}"]).tolist() for axis in "xyz"]
    assert wraps == [[True, False, False], [False] * 3, [False, True, False]]
    assert len(diskgraph.summarize(diskgraph.label(make(balls)[:0], z="z", box=(6, 6, 6)))) == 0


def test_wrapping_within_subsets_and_on_the_command_line():
    source = write("f,x,y,r\n1,0,0,1\n2,2,0,1\n1,2,0,1\n")
    rows = csv_rows(run("label", source, "--by", "f", "--box", 4, 9, "--wraps").stdout)
    assert [(row["wraps_x"], row["wraps_y"]) for row in rows] == [
        (wraps, "false") for wraps in ("true", "false", "true")
    ]
    assert "give --box" in run("label", source, "--wraps", status=1).stderr
    summary = diskgraph.summarize(diskgraph.label(pd.read_csv(source), by="f", box=(4, 9)))
    assert summary["wraps_x"].tolist() == [True, False]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"z": "z", "sphere": "earth"}, "only one of z= and sphere="),
        ({"box": (1, 1), "sphere": "earth"}, "only one of box= and sphere="),
        ({"box": (1, 1), "crs": 4326}, "lies on Earth, where there is no z= and no box="),
        ({"box": (1, 1, 1)}, "three lengths with z="),
        ({"box": (1, 1), "z": "z"}, "three lengths with z="),
        ({"box": (1, 0)}, "not two or three lengths"),
        ({"box": 5}, "not two or three lengths"),
        ({"z": "r", "radius": "r"}, "another column"),
    ],
)
def test_what_cannot_be_is_refused(keywords, cause):
    with pytest.raises(TableError, match=cause):
        diskgraph.label(pd.read_csv(write(BALLS)), **keywords)


def test_what_is_flat_says_so(tenant, on_tenant):
    balls = pd.read_csv(write(BALLS))
    with pytest.raises(TableError, match="outlines are flat"):
        diskgraph.outlines(diskgraph.label(balls, z="z"))
    with pytest.raises(TableError, match="take no z= and no box="):
        diskgraph.load(tenant, balls, z="z")
    with pytest.warns(TableWarning, match="use `label` with z='z'"):
        diskgraph.load(tenant, balls)
    assert "take no --z" in on_tenant("load", "disks.csv", "--box", 9, 9, status=2).stderr
    assert "take no --z" in run("track", "disks.csv", "--z", "z", status=2).stderr


@pytest.mark.parametrize("seed", range(25))
def test_a_dump_is_read_whole(seed, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(text, "BLOCK_BYTES", rng.choice([150, 1 << 22]))
    form, flags = rng.choice(["", "u", "s", "su"]), rng.choices(["pp", "pp", "ff", "fm"], k=3)
    is_flat, content, wanted = rng.random() < 0.3, rng.choice(["", "ITEM: TIME\n0.5\n"]), []
    for step in range(frames := rng.choice([1, 3])):
        low, side = rng.choice([0, -4]), rng.choice([8, 16])
        reach = 3 if "u" in form else 1
        shares = [[rng.randrange(32 * reach) / 32 for _ in "xyz"] for _ in range(20)]
        shares = [[x, y, 0.5 if is_flat else z] for x, y, z in shares]
        atoms = [(*(low + share * side for share in each), 1.25) for each in shares]
        written = [(*each, 1.25) for each in shares] if "s" in form else atoms
        names, bounds = " ".join(axis + form for axis in "xyz"), [f"{low} {low + side}"] * 3
        content += frame_of(step, written, names=names, flags=" ".join(flags), bounds=bounds)
        labels = by_all_pairs(atoms, [side * (flag == "pp") for flag in flags])
        wanted += [f"{step}/" * (frames > 1) + str(label + 1) for label in labels]
    assert components(write(content), "--strict") == wanted


def test_the_frames_of_a_dump_may_be_files_of_their_own():
    later = write(DUMP.replace("TIMESTEP\n0", "TIMESTEP\n50"), "dump.50")
    rows = csv_rows(run("label", write(DUMP), later).stdout)
    assert [row["component"] for row in rows] == ["0/1", "0/2", "0/1", "50/1", "50/2", "50/1"]
    assert list(rows[0]) == [
        *["id", "x", "y", "z", "radius", "timestep", "component", "component_size"]
    ]
    assert "timestep" not in run("label", later).stdout


def test_the_analyses_read_a_dump_whole():
    rows = csv_rows(run("pairs", write(DUMP)).stdout)
    assert [(row["a"], row["b"], float(row["clearance"])) for row in rows] == [("1", "3", -1)]


def test_a_dump_can_be_read_flat_or_in_another_box(on_tenant, tenant):
    assert components(write(DUMP), "--plane") == list("113")
    assert components("disks.csv", "--box", 10, 10, 6) == list("111")
    assert "three lengths" in run("label", "disks.csv", "--box", 10, 10, status=1).stderr
    assert "the dump is read flat" in on_tenant("load", "disks.csv").stderr
    assert (tenant.connected("1", "2"), tenant.connected("1", "3")) == (True, False)
    film = write(DUMP + DUMP.replace("TIMESTEP\n0", "TIMESTEP\n50"))
    result = run("track", film, "--json")
    assert "the dump is read flat" in result.stderr
    assert json.loads(result.stdout.splitlines()[0])


def test_a_tilted_box_is_refused():
    tilted = {"flags": "xy xz yz pp pp pp", "bounds": ["0 12 2", "0 10 0", "0 10 0"]}
    atoms = [(0.5, 0, 0, 1), (9.5, 0, 0, 1)]
    said = run("label", write(frame_of(0, atoms, **tilted)), status=1).stderr
    assert "tilted box" in said
    assert "give --plane" in said
    assert components("disks.csv", "--plane") == list("12")
    scaled = write(frame_of(0, atoms, names="xs ys zs", **tilted))
    assert "fractions of a tilted box" in run("label", scaled, "--plane", status=1).stderr
    upright = tilted | {"bounds": ["0 10 0"] * 3}
    assert components(write(frame_of(0, atoms, **upright))) == list("11")


def test_a_dump_that_is_incomplete_gets_a_warning():
    assert "has 2 atoms, but declares '3'" in counts(write(DUMP[: DUMP.rindex("3 9.5")]))[1]
    assert "timestep '0' comes again" in counts(write(DUMP + DUMP))[1]
    assert "cut short" in counts(write(DUMP + "ITEM: TIMESTEP\n50\n"))[1]
    found, said = counts(write(DUMP.replace(" pp pp pp", "")))
    assert (found, "give --box" in said) == ("3/3/1", True)
    assert counts("disks.csv", "--box", 10, 10, 10)[0] == "3/2/2"
    assert "line 12, column 'x'" in run("label", write(DUMP.replace("9.5", "?")), status=1).stderr


@pytest.mark.parametrize(
    ("file", "flags", "wanted"),
    [
        ("box_edges", "", "4/2/3"),
        ("two_steps", "", "4/4/1"),
        ("fractions", "--fixed-radius 0.5", "3/2/2"),
        ("fractions", "--x xs --y ys --fixed-radius 0.5", "3/2/2"),
    ],
)
def test_dumps_that_were_misread(request, file, flags, wanted):
    assert counts(request.path.parent / "cases" / f"{file}.dump", *flags.split())[0] == wanted
