"""Works out alerts from the change feed's records. It does no I/O, and reads no clock."""

import hashlib
import math
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import compress, repeat
from operator import eq, gt, lt, not_, or_
from typing import Any, NamedTuple

from diskgraph._answers import Alert
from diskgraph_protocol.changes import Change

_KINDS = "lost", "linked"


class Rules(NamedTuple):
    """Which disks are anchors, and for how many seconds a change must last to be an alert."""

    anchors: list[str]  # sorted
    anchor_prefix: str | None
    lost_after: float
    linked_after: float


@dataclass(slots=True)
class _Pending:
    """The disks that have been unlike what is known of them ever since one record."""

    id: str
    kind: str
    ids: set[str]
    at: float
    cause: str
    order: int


class _Groups:
    """Each disk's group, and each group's disks.

    Rows are handled by `map` and the like, since a loop in Python could not keep up with a worker.
    """

    def __init__(self, ids: list[str], groups: list[int | None]) -> None:
        self.group_of = dict(zip(ids, groups, strict=True))
        # Made when it is needed. It also lists disks that have left, until they are too many.
        self._joined: defaultdict[int | None, list[str]] | None = None
        self._joined_rows = 0

    def move(self, ids: list[str], groups: list[int | None]) -> None:
        self.group_of.update(zip(ids, groups, strict=True))
        if not all(groups):
            _run(map(self.group_of.pop, compress(ids, map(not_, groups))))
        self._joined_rows += len(ids)
        if self._joined is None or self._joined_rows > 3 * len(self.group_of):
            self._joined = None
        else:
            _run(map(list.append, map(self._joined.__getitem__, groups), ids))

    def members(self, group: int) -> set[str]:
        group_of = self.group_of
        if self._joined is None:
            self._joined, self._joined_rows = defaultdict(list), len(group_of)
            _run(map(list.append, map(self._joined.__getitem__, group_of.values()), group_of))
        listed = self._joined[group]
        found = set(compress(listed, map(eq, map(group_of.get, listed), repeat(group))))
        listed[:] = found
        return found


def _run(calls: Iterable[object]) -> None:
    deque(calls, maxlen=0)


class LinkTracker:
    """Knows which disks are linked to an anchor, and which of them are due for an alert.

    What is known of a disk is whether it is linked now, or the opposite while it is pending. So
    nothing is kept of a disk that has gone, once its alert is out.

    Attributes:
        cursor: That of the last record applied, or None before the first snapshot.
        ready: The alerts that are due, in order. The caller takes them off.
    """

    def __init__(self, rules: Rules) -> None:
        self.cursor: str | None = None
        self.ready: deque[Alert] = deque()
        self._at = 0.0  # of the last record
        self._groups = _Groups([], [])
        self._anchored: dict[int, int] = {}  # the groups that hold anchors, and how many
        # By kind, in the order of their records, which is the order in which they fall due.
        self._pending: dict[str, OrderedDict[int, _Pending]] = {k: OrderedDict() for k in _KINDS}
        self._pending_of: dict[str, _Pending] = {}
        self._order = 0
        self._use(rules)

    @property
    def disks(self) -> int:
        return len(self._groups.group_of)

    @property
    def has_anchors(self) -> bool:
        return bool(self._anchored)

    @property
    def next_due(self) -> float:
        return self._first_due()[0]

    def apply(self, change: Change) -> None:
        self.pass_time(change.at)
        is_first, self.cursor, self._at = self.cursor is None, change.cursor, change.at
        if change.cause != "snapshot":
            lost, linked = self._regroup(change)
        else:
            known = self._linked()
            self._groups = _Groups(change.ids, change.after)
            self._use(self.rules)
            now = known if is_first else self._linked()
            lost, linked = list(known - now), list(now - known)
        self._note(lost, linked, change.cause)

    def pass_time(self, now: float) -> None:
        """Make ready the alerts that are due by this time."""
        while self._pending_of:
            due, _, pending = self._first_due()
            if pending is None or due > now:
                return
            del self._pending[pending.kind][pending.order]
            for id in pending.ids:
                del self._pending_of[id]
            ids = sorted(pending.ids)
            self.ready.append(Alert(pending.id, pending.kind, ids, pending.at, pending.cause))

    def change_rules(self, rules: Rules) -> None:
        """Go on under other rules. Disks that other anchors link or cut off get their alerts."""
        known = self._linked()
        self._use(rules)
        now = self._linked()
        self._note(list(known - now), list(now - known), "snapshot")

    def dump(self) -> list[Any]:
        """Return all that it knows as plain values, for `load`."""
        groups = list(self._groups.group_of), list(self._groups.group_of.values())
        pending = [
            (each.id, each.kind, list(each.ids), each.at, each.cause, each.order)
            for kind in _KINDS
            for each in self._pending[kind].values()
        ]
        ready = [(each.id, each.kind, each.ids, each.at, each.cause) for each in self.ready]
        return [self.rules, self.cursor, self._at, self._order, groups, pending, ready]

    @classmethod
    def load(cls, values: list[Any]) -> "LinkTracker":
        rules, cursor, at, order, groups, pending, ready = values
        tracker = cls(Rules(*rules))
        tracker.cursor, tracker._at, tracker._order = cursor, at, order
        tracker._groups = _Groups(*groups)
        tracker._use(tracker.rules)
        for id, kind, ids, *rest in pending:
            tracker._add(_Pending(id, kind, set(ids), *rest))
        tracker.ready.extend(Alert(*alert) for alert in ready)
        return tracker

    def _use(self, rules: Rules) -> None:
        self.rules, self._listed = rules, frozenset(rules.anchors)
        self._delays = {"lost": rules.lost_after, "linked": rules.linked_after}
        # Readers with the same rules give an alert the same id, and no others do.
        self._id_key = hashlib.blake2s(repr(tuple(rules)).encode()).hexdigest()
        group_of = self._groups.group_of
        ids = rules.anchors if rules.anchor_prefix is None else group_of
        groups = map(group_of.get, compress(ids, self._are_anchors(ids)))
        self._anchored = dict(Counter(filter(None, groups)))

    def _are_anchors(self, ids: Collection[str]) -> Iterable[bool]:
        are_listed, prefix = map(self._listed.__contains__, ids), self.rules.anchor_prefix
        if prefix is None:
            return are_listed
        return map(or_, are_listed, map(str.startswith, ids, repeat(prefix)))

    def _linked(self) -> set[str]:
        group_of = self._groups.group_of
        return set(compress(group_of, map(self._anchored.__contains__, group_of.values())))

    def _regroup(self, change: Change) -> tuple[list[str], list[str]]:
        """Move the disks. Return those that lost their link, and those that gained one."""
        anchored, ids, befores, afters = self._anchored, change.ids, change.before, change.after
        was_linked = list(map(anchored.__contains__, befores))
        had_anchor: dict[int, bool] = {}  # for the groups that an anchor left or joined
        for row in compress(range(len(ids)), self._are_anchors(ids)):
            for group, step in ((befores[row], -1), (afters[row], 1)):
                if group is not None:
                    had_anchor.setdefault(group, group in anchored)
                    if count := anchored.pop(group, 0) + step:
                        anchored[group] = count
        is_linked = list(map(anchored.__contains__, afters))
        lost = list(compress(ids, map(gt, was_linked, is_linked))) if any(was_linked) else []
        linked = list(compress(ids, map(lt, was_linked, is_linked))) if any(is_linked) else []
        if flipped := [group for group, had in had_anchor.items() if had != (group in anchored)]:
            moved = set(ids)
            for group in flipped:
                (linked if group in anchored else lost).extend(self._groups.members(group) - moved)
        self._groups.move(ids, afters)
        return lost, linked

    def _note(self, lost: list[str], linked: list[str], cause: str) -> None:
        """Start the wait of each of these disks, or end it if the disk is back as it was known."""
        for kind, ids in (("lost", lost), ("linked", linked)):
            if self._pending_of:
                ids = [id for id in ids if not self._withdraw(id)]
            if not ids:
                continue
            name = f"{self._id_key} {self.cursor} {self._at} {cause} {kind}"
            alert_id = hashlib.blake2s(name.encode(), digest_size=16).hexdigest()
            if self._delays[kind]:
                self._order += 1
                self._add(_Pending(alert_id, kind, set(ids), self._at, cause, self._order))
            else:
                self.ready.append(Alert(alert_id, kind, sorted(ids), self._at, cause))

    def _add(self, pending: _Pending) -> None:
        self._pending[pending.kind][pending.order] = pending
        self._pending_of.update(dict.fromkeys(pending.ids, pending))

    def _withdraw(self, id: str) -> bool:
        if (pending := self._pending_of.pop(id, None)) is None:
            return False
        pending.ids.remove(id)
        if not pending.ids:
            del self._pending[pending.kind][pending.order]
        return True

    def _first_due(self) -> tuple[float, int, _Pending | None]:
        firsts = [next(iter(each.values())) for each in self._pending.values() if each]
        dues = ((each.at + self._delays[each.kind], each.order, each) for each in firsts)
        return min(dues, default=(math.inf, 0, None))
