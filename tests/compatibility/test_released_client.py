"""A program written against release 1.0.0 runs with that release's client, on today's worker."""

import json
import subprocess
import sys

from tests.compatibility.release import released_python_path
from tests.support.workers import clean_environment

PROGRAM = """
import dataclasses, json, sys
import diskgraph

assert not hasattr(diskgraph.Tenant, "put")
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
    "events": [dataclasses.astuple(event) for event in tenant.events(after=before.events)],
}))
"""


def test_it_inserts_asks_and_subscribes_to_a_stream_with_splits(url, tenant, tmp_path):
    environment = clean_environment(PYTHONPATH=released_python_path(tmp_path))
    command = [sys.executable, "-c", PROGRAM, url, tenant.name]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, cwd=tmp_path, **pipes) as program:
        assert program.stdout.readline() == "\n"
        tenant.put("d", 97, 0, 1)
        tenant.remove("c")
        output, _ = program.communicate("\n")
    assert json.loads(output) == {
        "before": [["a", "a"], ["b", "a"], ["c", "c"], ["d", "a"]],
        "after": [["a", "a"], ["b", "b"], ["d", "d"], ["e", "b"]],
        "events": [[2, "d", "a", [], 3], [3, "d", "c", ["d"], 2], [4, "c", "c", [], 1]],
    }
