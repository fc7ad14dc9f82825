"""Entry points that run without Numba."""

import pytest

from diskgraph_engine.compiler.jit import StandaloneEntryPoint


def _scale(count: int, factor: float) -> float:
    if count < 0:
        raise MemoryError("no room")
    return count * factor


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert StandaloneEntryPoint(_scale).run(3, 0.5) == 1.5
    (path,) = tmp_path.rglob("*.kernel")
    return path


def test_stored_code_returns_and_raises_as_its_source_does(stored):
    point = StandaloneEntryPoint(_scale)
    assert point.load()
    assert point.run(2**40, 0.25) == 2**38
    with pytest.raises(MemoryError, match="no room"):
        point.run(-1, 1.0)


def test_a_damaged_file_is_compiled_again(stored):
    stored.write_bytes(stored.read_bytes()[:-1])
    point = StandaloneEntryPoint(_scale)
    assert not point.load()
    assert point.run(3, 2.0) == 6
    assert StandaloneEntryPoint(_scale).load()
