"""A torn last write is repaired, and damage before it is refused."""

import pytest
import redis

from diskgraph import DiskGraphError
from diskgraph_worker.embedded.append_only import data_files, repair_torn_tail
from diskgraph_worker.embedded.server import embedded_server


def write_twice(folder):
    """Returns the file, and what it held after the first write and after the second."""
    contents = []
    with embedded_server(folder) as url, redis.from_url(url) as connection:
        for value in (b"first", b"second\0\0"):
            connection.pipeline().set("a", value).set("b", value).execute()
            contents.append(data_files(folder)[-1].read_bytes())
    return data_files(folder)[-1], *contents


def values(folder):
    with embedded_server(folder) as url, redis.from_url(url) as connection:
        return connection.mget("a", "b")


def test_a_write_torn_at_any_byte_is_cut_off_whole(tmp_path):
    file, first, both = write_twice(tmp_path)
    for end in range(len(first) + 1, len(both)):
        for zeros in (0, 70_000):
            file.write_bytes(torn := both[:end] + bytes(zeros))
            repair = repair_torn_tail(tmp_path)
            assert (file.read_bytes(), repair.copy.read_bytes()) == (first, torn)
            repair.copy.unlink()
    file.write_bytes(both)
    assert repair_torn_tail(tmp_path) is None


@pytest.mark.parametrize(("lost", "zeros"), [(0, 4096), (9, 0), (30, 100)])
def test_the_server_starts_after_a_power_cut_and_says_what_it_did(tmp_path, capsys, lost, zeros):
    file, _, both = write_twice(tmp_path)
    file.write_bytes(torn := both[: len(both) - lost] + bytes(zeros))
    assert values(tmp_path) == [b"first" if lost else b"second\0\0"] * 2
    (copy,) = tmp_path.glob("*.torn-*")
    assert copy.read_bytes() == torn
    assert f"is kept as {copy}" in capsys.readouterr().err
    values(tmp_path)
    assert "kept" not in capsys.readouterr().err


@pytest.mark.parametrize("damage", [bytes(11), b"$999\r\nfirst", b"$5\r\nfi\r\nrst"])
def test_damage_before_the_last_write_is_refused_and_left_alone(tmp_path, damage):
    file, _, both = write_twice(tmp_path)
    file.write_bytes(damaged := both.replace(b"$5\r\nfirst", damage, 1) + bytes(50))
    with pytest.raises(DiskGraphError, match="damaged, and not only in their last") as refusal:
        values(tmp_path)
    assert "check-aof" not in str(refusal.value)
    assert (file.read_bytes(), list(tmp_path.glob("*.torn-*"))) == (damaged, [])
