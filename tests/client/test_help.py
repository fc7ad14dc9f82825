"""What `help()`, `inspect` and type checkers say of the client is true."""

import ast
import doctest
import inspect
import pickle
import pydoc
import secrets
import typing
from importlib.metadata import version

import pytest

import diskgraph
from diskgraph import AsyncBatch, AsyncClient, AsyncJob, AsyncTenant, Batch, Client, Job, Tenant
from tests.support.workers import ROOT

HANDLES = Client, Tenant, Batch, Job, AsyncClient, AsyncTenant, AsyncBatch, AsyncJob
METHODS = [
    method
    for kind in HANDLES
    for name, method in inspect.getmembers(kind, callable)
    if not name.startswith("_")
]
EXAMPLES = [thing for thing in (diskgraph, *HANDLES, *METHODS) if ">>>" in thing.__doc__]


def test_each_form_of_a_call_has_its_own_signature():
    blocking, asynchronous = Client("redis://127.0.0.1"), AsyncClient("redis://127.0.0.1")
    tenant, twin = blocking.tenant("t"), asynchronous.tenant("t")
    for owner, result, is_async in [
        (tenant, bool, False),
        (tenant.submit, Job[bool], False),
        (tenant.batch(), Job[bool], False),
        (twin, bool, True),
        (twin.submit, AsyncJob[bool], True),
        (twin.batch(), AsyncJob[bool], False),
    ]:
        signature = inspect.signature(owner.connected)
        assert (list(signature.parameters), signature.return_annotation) == (["a", "b"], result)
        assert inspect.iscoroutinefunction(owner.connected) is is_async
    assert "async connected(self, a" in pydoc.plain(pydoc.render_doc(AsyncTenant))
    assert "Request[" not in "".join(map(pydoc.render_doc, HANDLES))


def test_every_call_documents_its_arguments_and_result():
    assert len(METHODS) > 100
    for method in METHODS:
        text, hints = inspect.getdoc(method), typing.get_type_hints(method)
        arguments = text.partition("Args:\n")[2].partition("\n\n")[0]
        described = " ".join(line.partition(":")[0] for line in arguments.splitlines())
        names = set(inspect.signature(method).parameters) - {"self"}
        assert names <= set(described.replace(",", " ").split()), method
        assert ("Returns:" in text) is (hints["return"] is not type(None)), method


@pytest.mark.parametrize("thing", EXAMPLES, ids=lambda thing: getattr(thing, "__qualname__", ""))
def test_examples_print_what_they_show(thing, url, tenant, monkeypatch):
    monkeypatch.setenv("DISKGRAPH_URL", url)
    text = thing.__doc__
    for name in ("masts", "globe"):
        text = text.replace(f'"{name}"', f'"{name}-{secrets.token_hex(4)}"')
    with Client(url) as client:
        names = vars(diskgraph) | {"client": client, "tenant": tenant}
        example = doctest.DocTestParser().get_doctest(text, names, repr(thing), None, 0)
        assert doctest.DocTestRunner(verbose=False).run(example) == (0, len(example.examples))


def test_every_class_opens_with_its_role():
    folders = "clients/diskgraph", "protocol"
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    assert len(classes) > 50
    assert [each.name for each in classes if not ast.get_docstring(each)] == []


def test_the_version_is_that_of_the_distribution():
    assert diskgraph.__version__ == version("diskgraph")


def test_stats_that_release_1_0_pickled_open():
    stats = pickle.loads(
        b"ccopy_reg\n__newobj__\n(cdiskgraph._answers\nStats\ntR(I4\nI2\nI3\nI1\nNF0.5\nVc\nlb."
    )
    assert stats == diskgraph.Stats(4, 2, 3, 1, None, 0.5, "c")
    assert (stats.cursor, stats.revision, stats.crs) == ("c", 4, None)
    later = diskgraph.Stats(4, 2, 3, 1, None, 0.5, "c", 9, "EPSG:32632")
    assert pickle.loads(pickle.dumps(later)).revision == 9
