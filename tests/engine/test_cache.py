"""Compiled code on disk."""

import pytest
from numba.core import config

from diskgraph_engine.jit import EntryPoint


def _double(value: int) -> int:
    return 2 * value


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    assert EntryPoint(_double, nogil=False).run(2) == 4
    (path,) = tmp_path.rglob("*.kernel")
    return path


def test_compiled_code_is_loaded_from_disk(stored):
    point = EntryPoint(_double, nogil=False)
    assert point.load()
    assert point.run(3) == 6


def test_a_damaged_file_is_compiled_again(stored):
    stored.write_bytes(stored.read_bytes()[:-1])
    point = EntryPoint(_double, nogil=False)
    assert not point.load()
    assert point.run(3) == 6
    assert EntryPoint(_double, nogil=False).load()
