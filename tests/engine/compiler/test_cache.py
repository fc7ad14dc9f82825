"""Compiled code on disk."""

import subprocess
import sys

import pytest

from diskgraph_engine.compiler.jit import EntryPoint


def _double(value: int) -> int:
    return 2 * value


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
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


@pytest.mark.parametrize(
    "changed", ["constants.py", "beside/constants.py", "own/below/constants.py"]
)
def test_a_change_anywhere_in_the_package_is_compiled_again(tmp_path, changed):
    package = tmp_path / "sample"
    for folder in (package, package / "beside", package / "own", package / "own" / "below"):
        folder.mkdir()
        (folder / "__init__.py").touch()
    (package / "own" / "scale.py").write_text(
        "from diskgraph_engine.compiler.jit import kernel\n"
        f"from sample.{changed.removesuffix('.py').replace('/', '.')} import FACTOR\n"
        "@kernel\n"
        "def scale(value): return FACTOR * value\n"
    )

    def run_with(factor):
        (package / changed).write_text(f"FACTOR = {factor}\n")
        program = "from sample.own.scale import scale; print(scale(1))"
        return int(subprocess.check_output([sys.executable, "-Bc", program], cwd=tmp_path))

    assert run_with(2) == 2
    assert list(package.rglob("*.kernel"))
    assert run_with(3) == 3
