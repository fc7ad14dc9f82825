"""Fuzzing of what reads jobs, snapshots and backups: the only way out is one of our errors."""

import io
import tracemalloc
import zlib
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from diskgraph import DiskGraphError, StoredDataError
from diskgraph_protocol.jobs import Function, pack_call
from diskgraph_protocol.limits import MAX_JOB_BYTES, MAX_NESTING, MAX_ROWS, MIB
from diskgraph_worker.admin.backup_file import BackupWriter, read_backup
from diskgraph_worker.intake.arguments import pack_ids
from diskgraph_worker.intake.decoding import decode_call, measure
from diskgraph_worker.intake.queued import JobStatus, QueuedJob
from diskgraph_worker.storage.rebuilding import Rebuilder
from diskgraph_worker.storage.records import seal, unseal
from diskgraph_worker.storage.segments import snapshot_segments
from diskgraph_worker.tenant.batch import BatchExecutor
from diskgraph_worker.tenant.ids import IdTable
from tests.support.disks import scatter

fuzz = settings(max_examples=300, deadline=None, derandomize=True, database=None)
scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.integers(0, 5),
    st.floats(),
    st.text(max_size=40),
    st.sampled_from(["d0", "d1", "earth"]),
    st.binary(max_size=24),
    st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=17)),
)
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=12,
)
NAMES = [
    "a",
    "b",
    "id",
    "pairs",
    "disks",
    "ids",
    "xs",
    "ys",
    "rs",
    "x",
    "y",
    "r",
    "limit",
    "cursor",
    "geometry",
    "sphere",
    "gap",
]
INSERT = pack_call(Function.INSERT, {"disks": scatter(30).rows()})


def applied(*bodies):
    batch = BatchExecutor("fuzz", None, max_disks=0)
    for body in bodies:
        batch.apply([QueuedJob(b"job", b"", b"", body)])
    return batch


def assert_whole_or_not_at_all(body):
    batch = applied(INSERT, body)
    assert len(batch.outcomes) == 2
    assert len(batch.tenant.ids) == len(batch.tenant.graph)
    assert batch.outcomes[1].ending == JobStatus.FINISHED or len(batch.tenant.graph) == 30


@st.composite
def mutated(draw, original):
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, max(0, len(data) - 1)))
        data[at : at + draw(st.integers(0, 2))] = draw(st.binary(max_size=2))
    return bytes(data)


@fuzz
@given(st.binary() | mutated(INSERT) | mutated(zlib.compress(INSERT)))
def test_any_bytes_as_a_job(body):
    assert_whole_or_not_at_all(body)


@fuzz
@given(
    st.sampled_from(list(map(str, Function))),
    st.lists(scalars | values | st.lists(st.lists(scalars, min_size=2, max_size=4)), max_size=3),
    st.just({}) | st.dictionaries(st.sampled_from(NAMES), values, max_size=4),
)
def test_any_arguments_to_any_job(function, args, kwargs):
    assert_whole_or_not_at_all(msgpack.packb([function, None, args, kwargs]))


def count(value):
    """Values and nesting, as `measure` counts them."""
    if type(value) not in (list, dict):
        return 1, 0
    inner = [count(each) for each in ([*value, *value.values()] if type(value) is dict else value)]
    return 1 + sum(n for n, _ in inner), 1 + max((depth for _, depth in inner), default=0)


@fuzz
@given(values | st.sampled_from([["x" * 70_000, b"y" * 300, list(range(70_000))]]))
def test_shapes_are_measured_without_unpacking(value):
    shape, (total, nesting) = measure(msgpack.packb(value)), count(value)
    assert shape.nesting == min(nesting, MAX_NESTING + 1)
    assert shape.values == total or nesting > MAX_NESTING


HEAD = b"\x94\xa1x\xc0\x91"
BOMBS = {
    "zlib": lambda: zlib.compress(bytes(2 * MAX_JOB_BYTES), 1),
    "empty maps": lambda: HEAD + msgpack.packb([{}] * MAX_ROWS) + b"\x80",
    "arrays of arrays": lambda: HEAD + msgpack.packb([[[]] * 1000] * 2000) + b"\x80",
    "promised arrays": lambda: HEAD + b"\xdd\x00\x0f\x00\x00" * 200_000,
}


@pytest.mark.parametrize("bomb", BOMBS)
def test_a_bomb_is_refused_in_little_memory(bomb):
    data = BOMBS[bomb]()
    measure(b"\xc0")
    tracemalloc.start()
    try:
        with pytest.raises(DiskGraphError):
            decode_call(data)
        assert tracemalloc.get_traced_memory()[1] < 16 * MIB
    finally:
        tracemalloc.stop()


def test_a_large_honest_job_is_under_every_limit():
    rows = [["x" * 36, 0.5, 0.5, 0.5]] * 900_000
    call = decode_call(zlib.compress(pack_call(Function.INSERT, {"disks": rows}), 1))
    assert len(call.kwargs["disks"]) == len(rows)


@fuzz
@given(st.lists(st.tuples(st.lists(st.text("abé", min_size=1, max_size=4)), st.booleans())))
def test_the_id_table_agrees_with_a_dict(steps):
    table, known = IdTable(), {}
    for ids, keep in steps:
        grown = dict(known)
        sites = [grown.setdefault(each, len(grown)) for each in ids]
        assert table.add(pack_ids(ids, "id")).tolist() == sites
        if keep:
            known = grown
        else:
            table.truncate(len(known))
        assert table.find(pack_ids(list(grown), "id")).tolist() == [known.get(i, -1) for i in grown]
    assert [table[site] for site in range(len(table))] == list(known)


@pytest.fixture(scope="module")
def segment():
    return next(snapshot_segments(applied(INSERT).tenant))


def test_any_changed_byte_of_a_record_is_damage_and_never_a_newer_format(segment):
    sealed = seal("chunk", segment)
    for at in range(len(sealed)):
        for change in (sealed[:at], sealed[:at] + bytes([sealed[at] ^ 2]) + sealed[at + 1 :]):
            with pytest.raises(StoredDataError, match="damaged"):
                unseal(change, "it", "chunk")


@fuzz
@given(st.data())
def test_a_segment_with_a_good_checksum_and_bad_facts_is_survived(segment, data):
    name = data.draw(st.sampled_from(sorted(segment)))
    change = mutated(segment[name]) if type(segment[name]) is bytes else scalars
    sealed = seal("chunk", segment | {name: data.draw(change | scalars)})
    with suppress(StoredDataError):
        rebuilder = Rebuilder()
        rebuilder.add(unseal(sealed, "it"))
        graph = rebuilder.finish("x").graph
        assert len(np.unique(graph.labels())) == graph.component_count


@fuzz
@given(st.data())
def test_any_change_to_a_backup_is_noticed(data):
    file = io.BytesIO()
    writer = BackupWriter(file)
    for kind in ("backup", "log"):
        writer.add(seal(kind, {"a": 1}))
    writer.finish()
    whole = file.getvalue()
    changed = data.draw(mutated(whole).filter(lambda each: not each.startswith(whole)))
    with pytest.raises(StoredDataError):
        list(read_backup(io.BytesIO(changed)))
