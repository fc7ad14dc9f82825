"""`diskgraph load`, through a real queue and worker."""

import gzip
import json
from itertools import islice

import pytest

from diskgraph import Client, UnknownTenantError
from diskgraph_protocol.limits import CHUNK_ROWS
from diskgraph_tables.read import text
from diskgraph_tables.reader import DiskReader
from tests.support.disks import assert_holds, scatter
from tests.support.files import BRIDGED, EARTH, table_of, write


@pytest.fixture
def load(on_tenant):
    """Loads, and returns how many rows were added, repeated and skipped."""

    def counts(*arguments, **how):
        report = json.loads(on_tenant("load", *arguments, "--json", **how).stdout)
        return report["added"], report["repeated"], report["skipped"]

    return counts


def test_a_load_says_what_the_tenant_now_holds(on_tenant, tenant):
    assert on_tenant("load", write(BRIDGED)).stdout == (
        f"Added 4 disks. {tenant.name} has 4 disks in 2 components; the largest has 3.\n"
    )
    assert on_tenant("load", "disks.csv").stdout.startswith("Added 0 disks (4 already there).")


def test_several_files_gzip_and_standard_input_go_in_order(load, tenant):
    disks = scatter(600)
    first, second, third = disks.chunks(200)
    records = [{"Y": y, "ID": id, "diameter": 2 * r, "X": x} for id, x, y, r in second.rows()]
    packed = gzip.compress("\n".join(map(json.dumps, records)).encode())
    paths = write(table_of(first)), write(packed, "more.jsonl.gz"), "-"
    assert load(*paths, stdin=table_of(third)) == (600, 0, 0)
    assert_holds(tenant, disks)


def test_a_bad_row_says_what_is_in_and_the_mended_file_goes_on(on_tenant, load, tenant):
    result = on_tenant("load", write("x,y,r\n0,0,1\n\n4,0,1\n2,0,-1\n9,9,1\n"), status=1)
    assert "disks.csv, line 5, column 'r': '-1' is negative" in result.stderr
    assert f"Already loaded into {tenant.name}: 2 rows, up to disks.csv, line 4" in result.stderr
    assert tenant.stats().disks == 2
    assert load(write("x,y,r\n0,0,1\n\n4,0,1\n2,0,1\n9,9,1\n")) == (2, 2, 0)
    assert dict(tenant.labels()) == {f"disks.csv:{n}": "disks.csv:1" for n in (1, 2, 3)} | {
        "disks.csv:4": "disks.csv:4"
    }


def test_skipped_rows_keep_their_numbers_for_when_they_are_mended(load, tenant):
    assert load(write("x,y,r\n0,0,1\n4,?,1\n9,9,1\n"), "--skip-bad-rows") == (2, 0, 1)
    assert load(write("x,y,r\n0,0,1\n4,0,1\n9,9,1\n")) == (1, 2, 0)
    assert list(dict(tenant.labels())) == ["disks.csv:1", "disks.csv:3", "disks.csv:2"]


@pytest.mark.parametrize("after", [1, 4])
def test_an_interrupted_load_can_be_run_again(on_tenant, load, tenant, monkeypatch, after):
    disks, batches = scatter(1500), DiskReader.__iter__
    write(table_of(disks))
    monkeypatch.setattr(text, "BLOCK_BYTES", 4000)

    def interrupted(reader):
        yield from islice(batches(reader), after)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(DiskReader, "__iter__", interrupted)
        message = on_tenant("load", "disks.csv", status=130).stderr
    assert "on the queue will still go in. Running the load again is safe." in message
    assert ("Already loaded" in message) == (after > 1)
    before = tenant.stats().disks
    assert 1000 <= before < 1500
    assert load("disks.csv") == (1500 - before, before, 0)
    assert_holds(tenant, disks)


def test_of_a_taken_id_and_a_later_bad_row_the_first_is_reported(on_tenant, tenant):
    message = on_tenant("load", write(BRIDGED + "a,7,7,7\ne,0,0,1\nf,?,0,1\n"), status=1).stderr
    assert "line 6, column 'id'" in message
    assert "line 8" not in message
    assert tenant.stats().disks == 4


def test_a_load_keeps_within_a_backlog_quota_and_stops_at_a_disk_quota(on_tenant, tenant):
    tenant.create()
    on_tenant("quota", "--max-backlog", 1, "--max-disks", 2 * CHUNK_ROWS + 10)
    message = on_tenant("load", write(table_of(scatter(3 * CHUNK_ROWS))), status=1).stderr
    assert "disk_quota" in message
    assert f"{2 * CHUNK_ROWS:,} rows, up to" in message
    assert tenant.stats().disks == 2 * CHUNK_ROWS


@pytest.mark.parametrize("row", [0, 17, 4096, 4500])
def test_a_taken_id_stops_the_load_just_there(on_tenant, tenant, row):
    tenant.insert(f"d{row}", -9, -9, 1)
    result = on_tenant("load", write(table_of(scatter(5000))), status=1)
    assert f"line {row + 2}, column 'id': the id 'd{row}' already belongs" in result.stderr
    assert (f": {row:,} rows, up to" if row else "Nothing was loaded") in result.stderr
    assert tenant.stats().disks == row + 1


def test_taken_ids_can_be_skipped(load, tenant):
    disks = scatter(300)
    moved = table_of(disks._replace(xs=disks.xs + 1)).splitlines(keepends=True)[1:]
    lines = table_of(disks).splitlines(keepends=True)
    write("".join([*lines[:100], *moved[:40], *lines[100:], lines[7], moved[-1]]))
    assert load("disks.csv", "--skip-bad-rows") == (300, 1, 41)
    assert_holds(tenant, disks)


def test_another_file_of_the_same_name_needs_a_prefix(on_tenant, load):
    load(write("x,y,r\n0,0,1\n", "monday/disks.csv"))
    other = write("x,y,r\n5,5,1\n", "tuesday/disks.csv")
    assert "give --id-prefix" in on_tenant("load", other, status=1).stderr
    assert load(other, "--id-prefix", "tuesday/") == (1, 0, 0)


def test_a_tenant_keeps_its_sphere_and_gap(on_tenant, load, tenant):
    load(write("id,lon,lat,r\na,179.99,0,1000\n"), "--sphere", "earth", "--gap", 400)
    load(write("id,lon,lat,r\nb,-179.99,0,1000\n"))
    assert (tenant.stats().sphere, tenant.connected("a", "b")) == (EARTH, True)
    for flags in (["--sphere", "moon"], ["--gap", 0]):
        message = on_tenant("load", "disks.csv", *flags, status=1).stderr
        assert "is on Earth with a gap of 400, which cannot change" in message


def test_an_unclear_file_among_several_stops_all_and_makes_no_tenant(on_tenant, tenant):
    result = on_tenant("load", write(BRIDGED), write("lon,lat,r\n9,47,5\n", "b.csv"), status=1)
    assert "--sphere earth" in result.stderr
    assert "Nothing was loaded" in result.stderr
    with pytest.raises(UnknownTenantError):
        tenant.stats()


def test_a_file_with_no_rows_makes_an_empty_tenant(load, tenant):
    assert load(write("x,y,r\n"), "--gap", 2) == (0, 0, 0)
    assert (tenant.stats().disks, tenant.stats().gap) == (0, 2)


def test_other_producers_do_not_count_as_this_load(load, tenant, monkeypatch):
    load(write(BRIDGED))
    batches = DiskReader.__iter__

    def beside_another_producer(reader):
        tenant.insert("another", 50, 50, 1)
        yield from batches(reader)

    monkeypatch.setattr(DiskReader, "__iter__", beside_another_producer)
    assert load("disks.csv") == (0, 4, 0)


def test_put_moves_disks_and_can_make_them_expire(on_tenant, load, tenant):
    load(write(BRIDGED))
    moved = write(BRIDGED.replace("d,2", "d,97") + "e,50,0,1\n")
    assert "give --put" in on_tenant("load", moved, status=1).stderr
    assert "needs --put" in on_tenant("load", moved, "--expires-in", 9, status=2).stderr
    said = on_tenant("load", moved, "--put", "--expires-in", 3600).stdout
    assert said.startswith("Added 1 disk and moved 1 (3 already there).")
    assert tenant.connected("c", "d")
    assert tenant.disk("a").expires_in > 3000


def test_each_group_gets_a_tenant(on_tenant, tenant, url):
    write("plot,id,x,y,r\n7,a,0,0,1\nA b,a,0,0,1\n7,b,2,0,1\na-b,a,0,0,1\n")
    names = json.loads(on_tenant("load", "disks.csv", "--by", "plot", "--json").stdout)["tenants"]
    assert (names[0], names[2]) == (f"{tenant.name}-7", f"{tenant.name}-a-b")
    with Client(url) as client:
        assert [client.tenant(name).stats().disks for name in names] == [2, 1, 1]
