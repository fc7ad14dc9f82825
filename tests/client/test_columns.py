"""Values that are hidden or missing are bad rows, and degrees in a plane get a warning."""

import asyncio
import warnings

import numpy as np
import pyarrow as pa
import pytest

from diskgraph import DegreesWarning, InvalidRequestError, UnknownTenantError
from diskgraph_protocol.limits import CHUNK_ROWS

FIELDS = "id", "x", "y", "r"
MASK = [False, True, False]
WITH_A_HOLE = {
    "masked integers": np.ma.array([1, 2, 3], mask=MASK),
    "masked objects": np.ma.array([1, "junk", 3], object, mask=MASK),
    "a list with np.ma.masked": list(np.ma.array([1, 2, 3], mask=MASK)),
    "a list with None": [1, None, 3],
    "a list with NaN": [1, np.nan, 3],
    "Arrow with a null": pa.chunked_array([[1], [None, 3]]),
}


@pytest.mark.parametrize("call", ["insert_many", "put_many"])
@pytest.mark.parametrize("kind", WITH_A_HOLE)
def test_a_hidden_or_missing_value_is_a_bad_row(tenant, call, kind):
    for field in FIELDS:
        columns = [WITH_A_HOLE[kind] if each == field else [1, 2, 3] for each in FIELDS]
        with pytest.raises(InvalidRequestError) as caught:
            getattr(tenant, call)(*columns)
        assert (caught.value.row, caught.value.field) == (1, field)
    with pytest.raises(UnknownTenantError):
        tenant.stats()


@pytest.mark.parametrize("kind", WITH_A_HOLE)
def test_a_hidden_or_missing_id_removes_nothing(tenant, kind):
    tenant.insert_many([1, 2, 3], [0] * 3, [0] * 3, 1)
    with pytest.raises(InvalidRequestError, match="row 1"):
        tenant.remove_many(WITH_A_HOLE[kind])
    assert tenant.stats().disks == 3


def test_masked_text_and_pairs_are_bad_rows_and_an_empty_mask_hides_nothing(tenant):
    with pytest.raises(InvalidRequestError, match="row 1, field id: is masked"):
        tenant.insert_many(np.ma.array(list("abc"), mask=MASK), [0] * 3, [0] * 3, 1)
    assert tenant.insert_many(*[np.ma.array([1, 2], mask=False)] * 4).added == 2
    with pytest.raises(InvalidRequestError, match=r"row 1.*is masked"):
        tenant.connected_many(np.ma.array([[1, 2], [1, 2]], mask=[[0, 0], [0, 1]]))


def test_the_chunks_before_a_masked_row_go_in(tenant):
    rows = np.arange(CHUNK_ROWS + 9)
    with pytest.raises(InvalidRequestError) as caught:
        tenant.insert_many(np.ma.masked_equal(rows, CHUNK_ROWS + 2), rows, rows, 0)
    assert (caught.value.row, caught.value.rows_in) == (CHUNK_ROWS + 2, CHUNK_ROWS)
    assert tenant.stats().disks == CHUNK_ROWS


def test_not_a_time_is_neither_a_number_nor_an_id(tenant):
    for bad in (np.ma.masked, np.timedelta64("NaT")):
        with pytest.raises(InvalidRequestError, match="field r"):
            tenant.insert_many(["a"], [0], [0], bad)
    with pytest.raises(InvalidRequestError, match="field id"):
        tenant.insert_many(np.array(["2020-01-01", "NaT"], "M8[ns]"), [0, 0], [0, 0], 1)


TOWERS = list("abc"), [9.171, 9.183, 9.19], [47.66, 47.671, 47.68], 500


@pytest.mark.parametrize("call", ["insert_many", "put_many"])
def test_degrees_in_a_plane_give_one_warning_at_the_callers_line(tenant, call):
    with pytest.warns(DegreesWarning, match=r"is a plane.*degrees.*drop\(\)") as caught:
        getattr(tenant, call)(*TOWERS)
        getattr(tenant, call)(*TOWERS)
    assert [each.filename for each in caught] == [__file__]
    tenant.drop()
    with pytest.warns(DegreesWarning):
        getattr(tenant.submit, call)(*TOWERS).result()


def test_the_asyncio_client_warns_at_the_callers_line_too(service, tenant):
    async def main():
        async with service.async_client() as client:
            await client.tenant(tenant.name).insert_many(*TOWERS)

    with pytest.warns(DegreesWarning) as caught:
        asyncio.run(main())
    assert [each.filename for each in caught] == [__file__]


def test_degrees_on_a_sphere_and_small_disks_in_a_plane_give_none(tenant):
    with warnings.catch_warnings():
        warnings.simplefilter("error", DegreesWarning)
        assert tenant.insert_many(*TOWERS[:3], 0.001).added == 3
        tenant.drop()
        tenant.create(sphere="earth")
        assert tenant.insert_many(*TOWERS).added == 3
