"""A graph and the all-pairs model, changed together and compared after every step."""

import pickle

import numpy as np
import pytest

from diskgraph_engine import DiskGraph
from tests.engine import invariants
from tests.engine.group_model import GroupModel
from tests.oracle import Model, great_circle


class Mirror:
    """The model's ids are the graph's sites."""

    def __init__(self, *, eager=False, groups=False, **settings):
        self.graph = DiskGraph(eager=eager, groups=groups, **settings)
        self.model, self.groups = Model(**settings), GroupModel()

    def insert(self, disks):
        self.model.put((site, *disk) for site, disk in enumerate(disks, self.graph.site_count))
        self.graph.insert_many(*np.reshape(disks, (-1, 3)).T)
        self._compare_changes()
        self.check()

    def remove(self, *sites):
        step = self.graph.remove(*sites) if len(sites) == 1 else self.graph.remove_many(sites)
        return self._compare(step, self.model.remove(sites))

    def move(self, *rows):
        step = (
            self.graph.move(*rows[0]) if len(rows) == 1 else self.graph.move_many(*_columns(rows))
        )
        return self._compare(step, self.model.put(rows))

    def put(self, *rows):
        return self._compare(self.graph.put_many(*_columns(rows)), self.model.put(rows))

    def step(self, rows, remove):
        """The model has no such step, so its events are those from the labels at the start."""
        before = self.model.labels
        self.model.put(rows)
        self.model.remove(remove)
        self.model.labels = before
        expected = self.model._events([*(row[0] for row in rows), *remove])
        return self._compare(self.graph.step(*_columns(rows), remove), expected)

    def compact(self):
        mapping, old = self.graph.compact().tolist(), self.model
        assert [site for site, new in enumerate(mapping) if new != -1] == list(old.disks)
        self.model = Model(**old.settings)
        self.model.put((mapping[site], *disk) for site, disk in old.disks.items())
        self.groups.groups = {mapping[site]: group for site, group in self.groups.groups.items()}
        self._compare_changes()
        self.check()

    def pickle(self):
        before, self.graph = self.graph, pickle.loads(pickle.dumps(self.graph))
        for name in ("merge_count", "has_history", "site_count", "has_groups"):
            assert getattr(self.graph, name) == getattr(before, name)
        self.check()

    def _compare(self, step, expected):
        assert list(step) == expected
        self._compare_changes()
        self.check()
        return [event.kind for event in step]

    def _compare_changes(self):
        if self.graph.has_groups:
            assert rows_of(self.graph.changes) == self.groups.step(self.model.labels)

    def check(self):
        graph, model = self.graph, self.model
        assert graph.labels().tolist() == [model.labels.get(s, -1) for s in range(graph.site_count)]
        assert (len(graph), graph.sites().tolist()) == (len(model.disks), list(model.disks))
        assert graph.component_count == len(set(model.labels.values()))
        assert all(graph.disk(site) == disk for site, disk in model.disks.items())
        if graph.has_groups:
            groups = [self.groups.groups.get(site, 0) for site in range(graph.site_count)]
            assert (graph.groups().tolist(), graph.last_group) == (groups, self.groups.last)
        if graph.site_count:
            invariants.check(graph)

    def check_questions(self, site, other):
        """Ask about two sites. Listing neighbours uncovers disks, so this is not done each step."""
        graph, model = self.graph, self.model
        hops, path = model.hops(site), graph.path(site, other)
        assert graph.connected(site, other) == (other in hops) == (path is not None)
        if path is not None:
            assert (path[0], path[-1], len(path) - 1) == (site, other, hops[other])
            assert all(b in model.touching[a] for a, b in zip(path, path[1:], strict=False))  # noqa: RUF007
        assert graph.probe(*model.disks[site]) == [model.labels[site]]
        self._check_nearest(*model.disks[other][:2])
        self.check_bounds(site)
        assert graph.neighbors(site) == sorted(model.touching[site])

    def check_bounds(self, site):
        graph, members = self.graph, list(self.model.hops(site))
        found = graph.component(site)
        assert (found.id, found.size) == (min(members), len(members))
        fresh = DiskGraph(**self.model.settings)
        fresh.insert_many(graph.x[members], graph.y[members], graph.r[members])
        expected = fresh.component(0).bounds
        if graph.sphere is None:
            assert found.bounds == expected
        elif graph.gap == 0:
            assert found.bounds[1::2] == expected[1::2]
            apart = (np.subtract(found.bounds[::2], expected[::2]) + 180) % 360 - 180
            assert apart == pytest.approx([0, 0], abs=1e-9)

    def _check_nearest(self, x, y):
        graph, sites = self.graph, list(self.model.disks)
        xs, ys, rs = graph.x[sites], graph.y[sites], graph.r[sites]
        apart = (
            great_circle(x, y, xs, ys, graph.sphere) if graph.sphere else np.hypot(xs - x, ys - y)
        )
        found, rounding = graph.nearest(x, y), 1e-6 if graph.sphere else 1e-12 * rs.max()
        assert found.distance == pytest.approx((apart - rs).min(), abs=rounding)
        assert (apart - rs)[sites.index(found.site)] == pytest.approx(found.distance, abs=rounding)
        twins = [site for site in sites if graph.disk(site) == graph.disk(found.site)]
        assert (found.site, found.component) == (twins[0], self.model.labels[found.site])


def rows_of(changes):
    return list(zip(*(column.tolist() for column in changes), strict=True))


def _columns(rows):
    return [[row[field] for row in rows] for field in range(4)]
