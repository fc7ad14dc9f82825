"""Covered disks are in no index, and must come back when their cover no longer holds them."""

import pytest

from tests.engine import invariants
from tests.engine.mirror import Mirror

COVER = (0, 0, 10)


def covered_sites(mirror):
    histories = invariants.items(invariants.engine_of(mirror.graph).index.sets.histories)
    return [site for site, past in enumerate(histories) if past.cover != -1]


@pytest.fixture
def mirror():
    """A cover over a touching pair and a lone disk."""
    mirror = Mirror()
    mirror.insert([COVER, (-5, 0, 1), (-3, 0, 1), (5, 0, 1)])
    assert covered_sites(mirror) == [1, 2, 3]
    return mirror


def test_removing_the_cover(mirror):
    assert mirror.remove(0) == ["split"]
    assert mirror.graph.labels().tolist() == [-1, 1, 1, 3]
    assert mirror.graph.probe(5, 2, 1) == [3]


def test_shrinking_the_cover(mirror):
    assert mirror.move((0, 0, 0, 2)) == ["split"]
    assert mirror.graph.labels().tolist() == [0, 0, 0, 3]


def test_moving_the_cover_away(mirror):
    assert mirror.move((0, 100, 0, 10)) == ["split"]
    assert mirror.graph.labels().tolist() == [0, 1, 1, 3]


def test_moving_a_covered_disk_within_its_cover_and_out(mirror):
    assert mirror.move((3, 10.5, 0, 1)) == []
    assert mirror.move((2, 13, 0, 1.5)) == []
    assert mirror.move((1, 50, 0, 1)) == ["split"]
    assert mirror.remove(3) == ["split"]


def test_removing_a_covered_disk_leaves_the_others_covered(mirror):
    assert mirror.remove(2) == []
    assert [site for site in covered_sites(mirror) if site != 2] == [1, 3]
    assert mirror.remove(0) == ["split"]


def test_questions_find_covered_disks(mirror):
    graph = mirror.graph
    assert graph.path(1, 3) == [1, 0, 3]
    assert graph.path(1, 2) == [1, 2]
    assert graph.neighbors(1) == [0, 2]
    assert graph.within((4, 0, 4, 0)).tolist() == [0, 3]
    assert graph.has_history
    mirror.check()


@pytest.mark.parametrize("order", [1, -1])
def test_a_chain_of_covers_comes_apart_from_either_end(order):
    mirror = Mirror()
    mirror.insert([(0, 0, 40 - site) for site in range(40)] + [(20, 0, 0), (0, 30, 0)])
    for site in range(40)[::order]:
        mirror.remove(site)
    assert mirror.graph.component_count == 2


def test_the_oldest_duplicate_takes_over_without_uncovering_the_rest():
    mirror = Mirror()
    mirror.insert([COVER, (1, 1, 1), *[COVER] * 30, (2, 2, 0)])
    for site in (0, *range(2, 31)):
        mirror.remove(site)
        following = max(site + 1, 2)
        assert covered_sites(mirror) == list(range(following + 1, 33))
        assert mirror.graph.nearest(0, 0).site == following


def test_a_disk_covered_by_one_of_its_own_batch_comes_back():
    mirror = Mirror()
    mirror.insert([(3 * site, 100, 1) for site in range(1100)])
    mirror.insert([COVER, (5, 0, 3), (5, 0, 1), (-5, 0, 1)])
    assert mirror.remove(1100) == ["split"]
    assert mirror.remove(1101) == ["rename"]
