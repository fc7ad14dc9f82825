"""A program written against a release runs with that release's client, on today's worker."""

import json
import subprocess
import sys

import pytest

from tests.compatibility.release import RELEASES, released_python_path
from tests.support.workers import clean_environment

PROGRAM = """
import dataclasses, json, sys
import diskgraph

assert diskgraph.__file__.startswith(sys.argv[3])
tenant = diskgraph.Client(sys.argv[1]).tenant(sys.argv[2])
tenant.insert_many(list("abc"), [0, 4, 99], [0, 0, 0], 1)
joined = tenant.insert("d", 2, 0, 1)
assert (joined.component, joined.absorbed) == ("a", ["b"])
assert tenant.connected_since("a", "b").disk == "d"
before = tenant.stats()
print(flush=True)
input()  # while today's client moves and removes disks

try:
    tenant.connected_since("a", "d")
except diskgraph.DiskGraphError as failure:
    assert failure.code == "no_history"
else:
    raise AssertionError
assert tenant.insert("e", 4, 0, 1).component == "b"
assert not tenant.connected("a", "b") and list(tenant.members("e")) == ["b", "e"]
assert list(tenant.consume("old", follow=False)) == list(tenant.events())
print(json.dumps({
    "before": list(tenant.labels(as_of=before)),
    "after": list(tenant.labels()),
    "events": [dataclasses.astuple(event)[:5] for event in tenant.events(after=before.events)],
}))
"""

MOVING_PROGRAM = """
import sys
import diskgraph
from diskgraph import BulkPut, Event, Part, PartsEvent, Put, Removal

assert diskgraph.__file__.startswith(sys.argv[3])
tenant = diskgraph.Client(sys.argv[1]).tenant(sys.argv[2])
assert tenant.put_many(list("abcd"), [0, 4, 99, 2], [0] * 4, 1) == BulkPut(4, 0, 0, 0)
before = tenant.stats()
assert tenant.put("d", 97, 0, 1, expires_in=600) == Put("c", False, True, 2)
assert tenant.remove_many(["c", "z"]) == Removal(1, 1, 1)
assert 0 < tenant.disk("d").expires_in <= 600
assert tenant.within([-5, -5, 9, 5]).ids == ["a", "b"] and tenant.path("a", "b") is None
assert list(tenant.events(after=before.events)) == [
    PartsEvent(1, "d", "a", [], 3, "split", [Part("a", 1), Part("b", 1), Part("d", 1)]),
    Event(2, "d", "c", ["d"], 2),
    PartsEvent(3, "c", "c", [], 1, "rename", [Part("d", 1)]),
]
assert dict(tenant.labels(as_of=before)) == {"a": "a", "b": "a", "c": "c", "d": "a"}
tenant.drop()
"""


def start(release, program, url, tenant, folder):
    environment = clean_environment(PYTHONPATH=released_python_path(release, folder))
    command = [sys.executable, "-c", program, url, tenant.name, str(folder)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=environment, cwd=folder, **pipes)


def test_it_moves_removes_and_drops(url, tenant, tmp_path):
    with start("1.1.0", MOVING_PROGRAM, url, tenant, tmp_path) as program:
        assert program.wait() == 0
    with pytest.raises(LookupError, match=r"^unknown_tenant"):
        tenant.stats()


@pytest.mark.parametrize("release", RELEASES)
def test_it_inserts_asks_and_subscribes_to_a_stream_with_splits(url, tenant, tmp_path, release):
    with start(release, PROGRAM, url, tenant, tmp_path) as program:
        assert program.stdout.readline() == "\n"
        tenant.put("d", 97, 0, 1)
        tenant.remove("c")
        output, _ = program.communicate("\n")
    assert json.loads(output) == {
        "before": [["a", "a"], ["b", "a"], ["c", "c"], ["d", "a"]],
        "after": [["a", "a"], ["b", "b"], ["d", "d"], ["e", "b"]],
        "events": [[2, "d", "a", [], 3], [3, "d", "c", ["d"], 2], [4, "c", "c", [], 1]],
    }
