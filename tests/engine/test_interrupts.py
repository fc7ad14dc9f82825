"""Ctrl-C at any moment of a changing call, and calls from signal handlers.

A signal handler runs where a function starts or a built-in one returns. A profile function is
called at the same places, so one that acts at its nth call tries every such moment in turn.
"""

import gc
import itertools
import pickle
import signal
import sys

import numpy as np
import pytest

from diskgraph_engine import DiskGraph
from diskgraph_engine import graph as graph_module
from tests.engine import invariants

ROW = np.arange(40)
MANY = np.arange(70_000.0) * 3  # so that a column is a mapping, which grows in place

CHANGES = {
    "insert": lambda g: g.insert(39, 2, 1.5),
    "insert_many": lambda g: g.insert_many(3.0 * ROW, np.ones(40), np.ones(40)),
    "remove": lambda g: g.remove(7),
    "remove_many": lambda g: g.remove_many([0, 7, 9]),
    "move": lambda g: g.move(7, 50, 50, 1),
    "move_many": lambda g: g.move_many([0, 7], [50, 51], [50, 50], [1, 1]),
    "put_many": lambda g: g.put_many([7, 40], [50, 51], [50, 50], [1, 1]),
    "step": lambda g: g.step([7, 40], [50, 51], [50, 50], [1, 1], remove=[0]),
    "compact": lambda g: g.compact(),
    "start_groups": lambda g: g.start_groups(g.groups() * 2, 99),
}
QUESTIONS = {
    "neighbors": lambda g: g.neighbors(3),
    "path": lambda g: g.path(0, 9),
    "within": lambda g: g.within((0, 0, 9, 9)).tolist(),
    "probe": lambda g: g.probe(40, 0, 5),
    "component": lambda g: g.component(7),
    "members": lambda g: g.members(7).tolist(),
    "pickle": lambda g: pickle.loads(pickle.dumps(g)).labels().tolist(),
}


def make_graph():
    graph = DiskGraph(groups=True)
    graph.insert_many(2.0 * ROW, np.zeros(40), np.ones(40))
    graph.remove(20)
    return graph


def state_of(graph):
    columns = graph.labels(), graph.groups(), graph.x, graph.y, graph.r
    sites = graph.sites().tolist()
    return [c.tolist() for c in columns], graph.last_group, [graph.neighbors(s) for s in sites[:9]]


def run_with_handler(call, graph, moment, handler) -> tuple[object, bool]:
    """Return the call's result, and whether it lasted until that moment."""
    moments = itertools.count()

    def profile(frame, event, argument):
        if event in ("call", "c_return") and next(moments) == moment:
            handler()

    # Python reports an interrupt in a finalizer and carries on, so none may run meanwhile.
    kept, result = graph._buffers, None  # noqa: F841
    gc.disable()
    try:
        sys.setprofile(profile)
        result = call(graph)
    except KeyboardInterrupt:
        pass
    finally:
        sys.setprofile(None)
        gc.enable()
    return result, next(moments) > moment


def interrupt():
    raise KeyboardInterrupt


@pytest.fixture(params=["searching", "rebuilding"])
def stride(request, monkeypatch):
    """A rebuild has many moments, most of them within `components`."""
    monkeypatch.setattr(graph_module, "WORK_PER_DISK", 20 if request.param == "searching" else 0)
    return 1 if request.param == "searching" else 3


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", CHANGES)
def test_an_interrupt_leaves_the_graph_as_before_or_after(name, stride):
    graph = make_graph()
    before = state_of(graph)
    CHANGES[name](graph)
    after = state_of(graph)
    for moment in itertools.count(0, stride):
        graph = make_graph()
        held = graph.x
        _, came = run_with_handler(CHANGES[name], graph, moment, interrupt)
        if not came:
            break
        run_with_handler(len, graph, moment % 40, interrupt)  # Ctrl-C again, as it recovers
        assert state_of(graph) in (before, after)
        assert held.tolist() == before[0][2]
        graph.move(1, 2, -9, 1)
        assert (graph.disk(1), graph.neighbors(1)) == ((2, -9, 1), [])
    invariants.check(graph)
    assert moment > 5


def test_an_interrupt_while_large_columns_grow():
    for moment in itertools.count():
        graph = DiskGraph()
        graph._buffers.reserve(0, len(MANY))
        graph.insert_many([0, 2], [0, 0], [1, 1])
        grow = lambda g: g._buffers.reserve(2, 9 * len(MANY))  # noqa: E731
        if not run_with_handler(grow, graph, moment, interrupt)[1]:
            break
        assert graph.insert(4, 0, 1).component == 0
        assert (graph.neighbors(1), graph.x.tolist()) == ([0, 2], [0, 2, 4])
    assert moment > 5


@pytest.mark.parametrize("name", [*CHANGES, *QUESTIONS])
def test_a_handlers_calls_do_not_spoil_the_interrupted_one(name, stride):
    call, graph = (CHANGES | QUESTIONS)[name], make_graph()
    labels = [graph.labels().tolist()]
    expected, after = repr(call(graph)), state_of(graph)
    labels.append(graph.labels().tolist())

    def handler():
        is_nested = graph._lock._is_owned()
        for ask in (*QUESTIONS.values(), *(CHANGES.values() if is_nested else ())):
            try:
                ask(graph)
            except RuntimeError as error:
                assert is_nested and "signal handler" in str(error)
            except IndexError:
                assert name.startswith(("remove", "step"))
        if not graph._buffers.renewing.locked():
            assert graph.labels().tolist() in labels

    for moment in itertools.count(0, stride**3 + 6 * (name == "pickle")):
        graph = make_graph()
        result, came = run_with_handler(call, graph, moment, handler)
        assert (repr(result), state_of(graph)) == (expected, after)
        if not came:
            break


def test_real_signals_at_seeded_times():
    """Timers count the process's own time, so a busy machine changes nothing."""
    rng, count = np.random.default_rng(1), 30_000
    disks = (*rng.random((2, count)) * (count * np.pi / 1.128) ** 0.5, np.ones(count))
    sites, graph = rng.choice(count, count // 6, replace=False), DiskGraph.from_disks(*disks)
    before = graph.labels().tolist()
    graph.remove_many(sites)
    after, kept, came = graph.labels().tolist(), [], []
    previous = signal.signal(signal.SIGVTALRM, lambda *_: came.append(True) or interrupt())
    try:
        for delay in rng.uniform(0.001, 0.02, 8):
            graph = DiskGraph.from_disks(*disks)
            kept.append(graph._buffers)
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_VIRTUAL, delay)
                graph.remove_many(sites)
                while len(came) < len(kept):
                    pass
            assert graph.labels().tolist() in (before, after)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
