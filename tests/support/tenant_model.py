"""What a tenant must hold and publish after any writes, by trying all pairs after each."""

import numpy as np

from diskgraph_protocol.events import Event, Part, PartsEvent
from tests.oracle import all_pairs, neighbours


class TenantModel:
    """`disks` maps ids to (x, y, r), and `labels` ids to components, both oldest first.

    Each write returns the result that its job must have.
    """

    def __init__(self, **settings):
        self.disks, self.labels, self.events, self.revision = {}, {}, [], 0
        self._settings = settings

    def insert(self, rows):
        """The rows must not conflict with the tenant."""
        disks, events = len(self.disks), len(self.events)
        for row in rows:
            self.put([row])
        added, merges = len(self.disks) - disks, self.events[events:]
        result = {"added": added, "repeated": len(rows) - added, "merges": len(merges)}
        result["revision"] = self.revision
        if len(rows) == 1:
            result["component"] = self.labels[rows[0][0]]
            result["absorbed"] = merges[0].absorbed if merges else []
        return result

    def put(self, rows):
        given = {id: tuple(disk) for id, *disk in rows}
        added = len(given.keys() - self.disks.keys())
        moved = sum(self.disks.get(id, disk) != disk for id, disk in given.items())
        self.disks |= given
        result = {"added": added, "moved": moved, "unchanged": len(rows) - added - moved}
        result |= self._step(list(given), added + moved)
        result |= {"stale": 0, "superseded": len(rows) - len(given)}
        return result | {"component": self.labels[rows[0][0]]} if len(rows) == 1 else result

    def remove(self, ids):
        removed = [id for id in ids if self.disks.pop(id, None)]
        result = {"removed": len(removed), "unknown": len(ids) - len(removed)}
        result |= self._step(removed, len(removed))
        return result | {"stale": 0, "superseded": len(ids) - len(set(ids))}

    def neighbors(self, id):
        ids, columns = list(self.disks), np.array(list(self.disks.values()), float).T
        rows = neighbours(self.disks[id], *columns, **self._settings)
        return [ids[row] for row in rows if ids[row] != id]

    def _step(self, rows, changes):
        ids, before, count = list(self.disks), self.labels, len(self.events)
        columns = np.array(list(self.disks.values()), float).reshape(-1, 3).T
        labels = all_pairs(*columns, **self._settings).labels
        self.labels = after = {id: ids[label] for id, label in zip(ids, labels, strict=True)}
        self.revision += changes

        groups = {}
        for id in filter(before.__contains__, ids):
            groups.setdefault((before[id], after[id]), []).append(id)
        left_of = {name: [] for name in before.values()}
        joined_in = {name: [] for name in after.values()}
        for (old, new), members in groups.items():
            left_of[old].append(Part(members[0], len(members)))
            joined_in[new].append(members[0])

        for name, parts in left_of.items():
            if [part.id for part in parts] != [name]:
                disk = next(id for id in rows if before.get(id) == name)
                kind = ("end", "rename", "split")[min(len(parts), 2)]
                size, seq = sum(part.size for part in parts), len(self.events) + 1
                self.events.append(PartsEvent(seq, disk, name, [], size, kind, parts))
        for name, names in joined_in.items():
            if len(names) > 1:
                disk = next(id for id in rows if after.get(id) == name)
                size = list(after.values()).count(name)
                self.events.append(Event(len(self.events) + 1, disk, name, names[1:], size))
        return {"events": len(self.events) - count, "revision": self.revision}
