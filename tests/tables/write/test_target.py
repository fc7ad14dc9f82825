"""A file appears whole or not at all."""

import errno
import os

import pytest

from diskgraph_tables.errors import TableError
from diskgraph_tables.write.target import SYNC_BYTES, Target


def write(path, blocks):
    with Target(str(path), "csv").open() as stream:
        for block in blocks:
            stream.write(block)


def test_a_large_file_is_synced_last_with_all_its_bytes(tmp_path, monkeypatch):
    sizes, blocks = [], [bytes([number]) * SYNC_BYTES for number in range(3)] + [b"end"]
    monkeypatch.setattr(os, "fsync", lambda file: sizes.append(os.fstat(file).st_size))
    write(tmp_path / "out.csv", blocks)
    assert (tmp_path / "out.csv").read_bytes() == b"".join(blocks)
    assert len(sizes) > 1
    assert sizes[-1] == 3 * SYNC_BYTES + 3


def test_a_failure_that_only_an_early_sync_sees_keeps_the_old_file(tmp_path, monkeypatch):
    failures = [OSError(errno.EIO, "Input/output error")]

    def fail_once(file):
        if failures:
            raise failures.pop()

    monkeypatch.setattr(os, "fsync", fail_once)
    (path := tmp_path / "out.csv").write_bytes(b"old")
    with pytest.raises(TableError, match=r"cannot write .*out\.csv: Input/output error"):
        write(path, [bytes(SYNC_BYTES)] * 3)
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]
