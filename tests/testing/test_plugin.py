"""The pytest plugin, in runs of pytest like those of a user."""

import doctest
import logging
import subprocess
import sys

import pytest

import diskgraph.testing
from tests.examples.test_manual import blocks
from tests.support.workers import ROOT

MISSING_EXTRA = "diskgraph.testing needs the 'testing' extra: run pip install '.[testing]'"


@pytest.fixture
def user(pytester, monkeypatch):
    """A user's project, whose runs load only the plugins that they name."""
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    pytester.makeini("[pytest]\naddopts = -p diskgraph_pytest -p no:cacheprovider")
    return pytester


def test_the_manuals_examples_pass(user):
    examples = blocks(ROOT / "docs" / "testing.md", "python")
    user.makepyfile(test_manual="\n".join(examples))
    result = user.runpytest(
        "-ppytest_asyncio.plugin", "-oasyncio_default_fixture_loop_scope=function"
    )
    result.assert_outcomes(passed="".join(examples).count("def test_"), warnings=0)


def test_the_examples_in_docstrings_pass():
    testing, runner = diskgraph.testing, doctest.DocTestRunner()
    for documented in (testing, testing.FakeService, testing.embedded_service):
        example = doctest.DocTestParser().get_doctest(documented.__doc__, {}, "", None, 0)
        failed, attempted = runner.run(example)
        assert attempted and not failed


def test_each_test_has_an_empty_service_under_anyio_and_plain_asyncio(user):
    user.makepyfile("""
        import asyncio, pytest

        @pytest.fixture
        def anyio_backend():
            return "asyncio"

        @pytest.mark.anyio
        async def test_anyio(diskgraph_async_client, diskgraph_client):
            assert (await diskgraph_async_client.tenant("t").insert("a", 0, 0, 1)).added
            assert diskgraph_client.tenants() == ["t"]

        def test_plain(diskgraph_async_client):
            assert asyncio.run(diskgraph_async_client.tenant("t").insert("a", 0, 0, 1)).added
    """)
    user.runpytest("-panyio.pytest_plugin").assert_outcomes(passed=2)


def test_compiling_is_announced_past_the_capture(user, monkeypatch):
    monkeypatch.setattr("diskgraph.testing._worker.warm_up", lambda on_compile: on_compile())
    monkeypatch.setattr(logging.getLogger("diskgraph.testing"), "handlers", [])  # this run's own
    user.makepyfile("def test_it(diskgraph_client): pass")
    result = user.runpytest()
    result.assert_outcomes(passed=1)
    assert result.stderr.str().count("diskgraph: compiling the engine") == 1


def test_it_loads_nothing_until_used_and_names_a_missing_extra(pytester):
    pytester.makepyfile("""
        import sys

        def test_unused(request):
            assert request.config.pluginmanager.has_plugin("diskgraph")
            ours = [name for name in sys.modules if name.startswith("diskgraph")]
            assert ours == ["diskgraph_pytest"]
            assert sys.modules.keys().isdisjoint({"fakeredis", "numba", "numpy", "redis", "rq"})

        def test_used(monkeypatch, request):
            monkeypatch.setitem(sys.modules, "fakeredis", None)
            request.getfixturevalue("diskgraph_client")
    """)
    others = ["anyio", "asyncio", "hypothesispytest", "xdist"]
    result = pytester.runpytest_subprocess("-rN", *(f"-pno:{name}" for name in others))
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(
        ["* test_used *", "diskgraph.testing needs*", "=*"], consecutive=True
    )
    assert MISSING_EXTRA in result.stdout.str()


def test_fakeredis_without_lua_is_a_missing_extra_too():
    code = "import sys; sys.modules['lupa'] = None; import diskgraph.testing"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stderr.splitlines()[-1].startswith(f"ModuleNotFoundError: {MISSING_EXTRA}")
