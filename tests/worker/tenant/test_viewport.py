"""The questions of a map: `viewport`, `disks` and `first_neighbors`."""

import numpy as np
import pytest

from diskgraph import InvalidRequestError, Neighbors
from diskgraph_protocol.raster import LISTED_DISKS, MARKED_SHADE, SHADE_BITS, shade_of

SHADE_MASK = (1 << SHADE_BITS) - 1


def add_crowd(tenant, x, y, r=0.0):
    """More disks than a viewport lists, in one place."""
    many = LISTED_DISKS + 1
    tenant.put_many([f"crowd-{row}" for row in range(many)], [x] * many, [y] * many, r)


def test_few_disks_are_listed_and_not_painted(tenant):
    tenant.put_many(list("abcde"), [0, 3, 25, 500, 0], [0, 0, 0, 0, 900], [2, 2, 6, 2, 2])
    view = tenant.viewport(40, 20, (0, 0, 1), mark="b")
    assert (view.listed.ids, view.listed.components) == (list("abc"), list("aac"))
    assert (view.listed.xs.tolist(), view.listed.rs.tolist()) == ([0, 3, 25], [2, 2, 6])
    assert (view.pixels, view.marked, view.largest) == (None, "a", [("a", 2), ("c", 1)])
    assert view.shades == {"a": shade_of("a"), "c": shade_of("c")}
    assert tenant.viewport(40, 20, (0, 0, 1), mark="nobody").marked is None
    assert tenant.viewport(40, 20).listed.ids == list("abcde")


def test_disks_that_only_cover_the_view_hide_no_centre(tenant):
    add_crowd(tenant, 5000, 0, 6000)
    tenant.put_many(["a", "b"], [10.5, -20.5], [0.5, 0.5], [1000, 0])
    view = tenant.viewport(80, 40, (0, 0, 1))
    assert (view.disks, view.listed.ids) == (LISTED_DISKS + 3, ["a", "b"])
    assert (view.pixels & SHADE_MASK == shade_of("crowd-0")).all()
    assert (view.pixels[19, [5, 19, 50]] >> SHADE_BITS).tolist() == [0, 2, 2]

    add_crowd(tenant, 30.5, 10.5, 6000)
    view = tenant.viewport(80, 40, (0, 0, 1), mark="a")
    assert view.listed.ids == [] and (view.pixels & SHADE_MASK == MARKED_SHADE).all()
    assert (view.pixels[[9, 19, 30], [70, 50, 70]] >> SHADE_BITS).tolist() == [3, 2, 0]


@pytest.mark.parametrize("sphere", [None, 180 / np.pi])
def test_the_middle_is_the_nearest_centre_and_not_the_largest_disk(tenant, sphere):
    tenant.create(sphere=sphere)
    tenant.put_many(["large", "small", "point"], [0, 10, -10], [0, 0, 0], [30, 3, 0])
    middles = [tenant.viewport(21, 21, (x, 0, 0.1)).middle for x in (12, 14, -10.5, -12, 50)]
    assert middles == ["small", "large", "point", "large", None]


def test_disks_with_no_anchor_are_listed_wherever_they_are_and_painted_apart(tenant):
    tenant.put_many(
        ["mast", "a", "b", "far", "gone"], [0, 4, 20, 900, 50], [0] * 5, [3, 3, 0, 1, 1]
    )
    tenant.remove("gone")
    add_crowd(tenant, 0, 0)
    view = tenant.viewport(60, 20, (0, 0, 1), anchors=["mast", "gone"])
    assert (view.unlinked, view.unlinked_count) == (["b", "far"], 2)
    assert view.shades == {"mast": shade_of("mast"), "b": 0}
    assert view.pixels[10, 51] > 0 == view.pixels[10, 51] & SHADE_MASK
    alone = tenant.viewport(60, 20, anchors=[])
    assert (len(alone.unlinked), alone.unlinked_count) == (200, tenant.stats().disks)


def test_a_roll_turns_north_clockwise(tenant):
    tenant.create(sphere=180 / np.pi)
    tenant.put("north", 0, 5, 0.5)
    add_crowd(tenant, 0, 0)
    assert tenant.viewport(200, 20, (0, 0, 0.1, 0)).components == 1
    assert tenant.viewport(200, 20, (0, 0, 0.1, 90)).pixels[10, [50, 150]].astype(
        bool
    ).tolist() == [
        False,
        True,
    ]


def test_many_disks_and_few_neighbours_can_be_asked_for(tenant):
    tenant.put_many(["a", "b", 7], [0, 1, 2], [0] * 3, 5)
    assert tenant.disks([7, "nobody", "a"]) == [tenant.disk(7), None, tenant.disk("a")]
    assert tenant.disks([]) == []
    assert tenant.first_neighbors("b", 1) == Neighbors(["a"], 2)


@pytest.mark.parametrize(
    ("ask", "field"),
    [
        (lambda tenant: tenant.viewport(5, 5, (0, 0, 1, 45)), "camera"),
        (lambda tenant: tenant.raster(5, 5, (0, 0, 1, 0)), "camera"),
        (lambda tenant: tenant.viewport(5, 5, anchors="ab"), "anchors"),
        (lambda tenant: tenant.disks([""]), "ids"),
        (lambda tenant: tenant.disks(range(10_001)), "ids"),
        (lambda tenant: tenant.first_neighbors("a", 0), "limit"),
    ],
)
def test_bad_arguments_are_refused(tenant, ask, field):
    tenant.put("a", 0, 0, 1)
    with pytest.raises(InvalidRequestError) as refusal:
        ask(tenant)
    assert refusal.value.field == field
