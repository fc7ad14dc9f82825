"""What `help()` shows of the engine is complete, and its examples are right."""

import doctest
import inspect

import pytest

import diskgraph_engine
from diskgraph_engine import DiskGraph

EXPORTS = {name: getattr(diskgraph_engine, name) for name in diskgraph_engine.__all__}
MEMBERS = {name: getattr(DiskGraph, name) for name in dir(DiskGraph) if not name.startswith("_")}
DOCUMENTED = {"the package": diskgraph_engine, **EXPORTS, **MEMBERS}


def test_everything_public_has_a_docstring():
    assert [name for name, thing in DOCUMENTED.items() if not inspect.getdoc(thing)] == []


@pytest.mark.parametrize("name", [n for n, thing in DOCUMENTED.items() if ">>>" in thing.__doc__])
def test_the_example_is_right(name):
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, EXPORTS, name, None, 0)
    result = doctest.DocTestRunner().run(example)
    assert (result.failed, bool(result.attempted)) == (0, True)
