"""The client's calls send every job of the protocol's table, as the table describes it."""

import inspect

import msgpack
import numpy as np
import pytest

from diskgraph import Tenant
from diskgraph._calls.questions import Questions
from diskgraph._calls.writes import Writes
from diskgraph._events.changes import groups_page
from diskgraph_protocol.jobs import JOBS, REQUIRED, bind

COLUMNS = ["a"], [0], [0], [1]
TIMES = {"at": 5, "expires_in": 5}
REQUESTS = [
    Writes.create("earth", 1, crs="EPSG:4326", changes=True),
    Writes.insert("a", 0, 0, 1),
    Writes.insert_many(*COLUMNS),
    Writes.put("a", 0, 0, 1, **TIMES),
    Writes.put_many(*COLUMNS, at=np.array([5]), expires_in=[None]),
    Writes.remove("a", at=5),
    Writes.remove_many(["a"], at=[5]),
    Writes.step(*COLUMNS, remove=["b"], **TIMES),
    Questions.connected("a", "b"),
    Questions.connected_many([("a", "b")]),
    Questions.connected_since("a", "b"),
    Questions.component("a"),
    Questions.largest(),
    Questions.disk("a"),
    Questions.neighbors("a"),
    Questions.path("a", "b"),
    Questions.within((0, 0, 1, 1)),
    Questions.probe(0, 0, 1),
    Questions.nearest(0, 0),
    Questions.stats(pin=False),
    Questions.labels_page(),
    Questions.members_page("a"),
    Questions.raster(1, 1),
    Questions.viewport(1, 1),
    Questions.disks(["a"]),
    Questions.first_neighbors("a", 1),
    groups_page(None),
]
SENT = [msgpack.unpackb(body) for request in REQUESTS for body in request.bodies]


@pytest.mark.parametrize("function", JOBS)
def test_the_calls_send_each_argument_of_a_job_and_no_other(function):
    sent = [bind(name, args, kwargs) for name, _, args, kwargs in SENT if name == function]
    unused = {"disks"} if function == "diskgraph.step" else set()  # the same rows, in another form
    assert sent
    assert set().union(*sent) == {each.name for each in JOBS[function].arguments} - unused


@pytest.mark.parametrize("function", JOBS)
def test_a_calls_defaults_are_those_of_its_job(function):
    name = function.removeprefix("diskgraph.")
    call = getattr(Tenant, f"{name}_page", None) or getattr(Tenant, name, groups_page)
    parameters = inspect.signature(call).parameters
    for argument, _, default in JOBS[function].arguments:
        if argument in parameters and parameters[argument].default != ():
            ours = parameters[argument].default
            assert (
                default in (REQUIRED, None) if ours is inspect.Parameter.empty else ours == default
            )
