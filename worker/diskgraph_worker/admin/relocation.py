"""Moves a tenant to another server, with its streams, consumer groups, quotas and queued jobs.

1. Hold the tenant on both servers, and copy its data. A failure here gives it back to the source.
2. Record on the source that the copy is whole. From here on the move can only be finished.
3. Name the target as its home, on every server, and copy the queued jobs.
4. Release the target.
5. Tell those who wait on the source where their jobs went, and delete the old copy.

The source's control hash records how far the move has come, so running it again finishes it.
"""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from redis import RedisError

from diskgraph_protocol.errors import Code, ConflictError, DiskGraphError, error, unknown_tenant
from diskgraph_protocol.holds import Control
from diskgraph_protocol.keys import EPOCH, OWNERS, WORKER_BACKLOG_FIELD, TenantKeys
from diskgraph_protocol.placement import busy, elsewhere
from diskgraph_protocol.round_trips import Command
from diskgraph_worker.admin.backup import back_up
from diskgraph_worker.admin.control import (
    QUOTAS,
    Hold,
    add_outcome,
    control_at_home,
    home_of,
    read_control,
    write_if_unchanged,
)
from diskgraph_worker.admin.job_transfer import (
    check_room_for_jobs,
    copy_jobs,
    fail_jobs,
    forget_misdirected_jobs,
)
from diskgraph_worker.admin.restore import write_copy
from diskgraph_worker.servers import Server

_ON_HOLD = "The tenant may be on hold until the move is run again"


def move(keys: TenantKeys, servers: Sequence[Server], target: Server) -> Server:
    """`target` is one of `servers`. Returns the server that the tenant was on.

    An unfinished move to another server is cancelled first or, if it has come too far, finished.
    """
    for server in servers:
        server.check_prefix()
    for server in servers:
        seen = read_control(server, keys)
        if seen.move_to is None:
            continue
        destination = next((each for each in servers if each.id == seen.move_to), None)
        if seen.move_to == target.id:
            _Move(keys, server, target, servers).run(seen)
            return server
        if not seen.move_copied:
            _cancel(keys, server, seen, destination)
        elif destination:
            _Move(keys, server, destination, servers).run(seen)
        else:
            message = "a move to another server is nearly done; give that server's URL too"
            raise error(Code.TENANT_BUSY, message)

    source = home_of(keys, servers)
    seen = control_at_home(source, keys)
    if not seen.has_data and not source.redis.exists(*keys.data):
        raise unknown_tenant(keys.name)
    if source.id != target.id:
        _Move(keys, source, target, servers).run(seen)
    return source


def _cancel(keys: TenantKeys, source: Server, seen: Control, target: Server | None) -> None:
    hold = Hold(source, keys)
    hold.take("move", seen)
    # While the source is held, what the target has can only be this move's copy.
    if target and (left := read_control(target, keys)).move_from == source.id:
        copy = Hold(target, keys)
        hold.write([])
        copy.take("move", left)
        copy.write(_discarding(copy))
    hold.write(hold.releasing())


def _discarding(hold: Hold) -> list[Command]:
    """Commands that delete the held server's copy of the tenant, and end the hold."""
    keys = hold.keys
    return [
        ("UNLINK", *keys.data, keys.rq_workers),
        ("HDEL", keys.control, *QUOTAS, WORKER_BACKLOG_FIELD, "problem", "attempt"),
        *hold.clearing(),
        ("HDEL", OWNERS, keys.name),
        ("INCR", EPOCH),
    ]


class _Move:
    """One run of a move, from wherever an earlier run stopped."""

    def __init__(
        self, keys: TenantKeys, source: Server, target: Server, servers: Sequence[Server]
    ) -> None:
        self._keys = keys
        self._source, self._target = Hold(source, keys), Hold(target, keys)
        self._others = [each for each in servers if each.id not in (source.id, target.id)]
        self._home_on_target: bytes | None = None  # before this run
        self._may_be_final = False

    def run(self, seen: Control) -> None:
        """`seen` is the source's control hash."""
        source, target = self._source, self._target
        target.server.check_prefix(claim=True)
        self._may_be_final = bool(seen.move_copied)
        try:
            source.take("move", seen, move_to=target.server.id)
            there = read_control(target.server, self._keys)
            source.write([])  # so `there` was not left by a run that has overtaken this one
            is_held = there.hold == b"move" and there.move_from in (None, source.server.id)
            is_held = is_held and there.move_to is None
            if not seen.move_copied or (seen.move_jobs is None and not there.has_data):
                self._hold_target(there)
                self._copy()
                is_held = True
            elif is_held:
                target.take("move", there)
            jobs = self._switch_home() if seen.move_jobs is None else int(seen.move_jobs)
            if is_held:
                target.write(target.releasing())
            self._leave_source(jobs)
        except BaseException as failure:
            self._give_back(failure)
            raise

    def _hold_target(self, there: Control) -> None:
        keys, target, source_id = self._keys, self._target, self._source.server.id
        if there.move_to or there.hold not in (None, b"move"):
            raise busy(keys.name, there.hold)
        is_unfinished_copy = there.hold == b"move" and there.home != target.server.id
        if there.has_data and not is_unfinished_copy:
            address = target.server.address
            message = f"{address} has a tenant {keys.name!r} of its own; drop one of the two"
            raise error(Code.TENANT_EXISTS, message)
        self._home_on_target = there.home
        target.take("move", there, home=source_id, move_from=source_id)
        if there.home not in (None, target.server.id) and not self._may_be_final:
            # These were sent to the wrong server. Their producers may have sent them again to the
            # right one, so they must not run here later.
            with target.server.explained():
                strays: Any = target.server.redis.llen(keys.queue)
            fail_jobs(target, strays, elsewhere(keys.name))

    def _copy(self) -> None:
        keys, source, target = self._keys, self._source, self._target
        with tempfile.TemporaryFile() as file:
            with source.server.explained():
                back_up(source.server, keys, file)
                is_granted = source.server.redis.hexists(keys.control, "granted")
            installing = [("HDEL", keys.control, *QUOTAS), *write_copy(target, file)]
        if is_granted:
            installing.append(("HSET", keys.control, "granted", 1))
        target.write(installing, needs_room=True)
        check_room_for_jobs(source, target)
        was_final, self._may_be_final = self._may_be_final, True  # the reply may be lost
        try:
            source.write([("HSET", keys.control, "move_copied", 1)])
        except ConflictError:
            self._may_be_final = was_final
            raise

    def _switch_home(self) -> int:
        """Returns how many jobs were on the source's queue."""
        keys = self._keys
        naming = [("HSET", keys.control, "home", self._target.server.id)]
        forget_misdirected_jobs(self._target)
        # The target first: at no moment may a client find the tenant homeless.
        self._target.write(naming)
        self._source.write(naming)
        for server in self._others:
            if not (seen := read_control(server, keys)).has_data or seen.move_from:
                self._source.write([])
                write_if_unchanged(server, keys, seen, naming)
        jobs = copy_jobs(self._source, self._target)
        self._source.write([("HSET", keys.control, "move_jobs", jobs)])
        return jobs

    def _leave_source(self, jobs: int) -> None:
        address = self._target.server.address
        notice = f"the tenant moved to {address}; this job went with it, and has its result there"
        fail_jobs(self._source, jobs, error(Code.WRONG_SERVER, notice), counter="move_jobs")
        self._source.write(_discarding(self._source))

    def _give_back(self, failure: BaseException) -> None:
        source, target = self._source, self._target
        try:
            source.write(source.releasing(), unless="move_copied")
        except DiskGraphError as refusal:
            is_overtaken = getattr(failure, "code", None) == refusal.code == Code.TENANT_BUSY
            if not is_overtaken:
                add_outcome(failure, _ON_HOLD)
            if self._may_be_final:
                return
        else:
            add_outcome(failure, f"The tenant stays on {source.server.address}, and is served")
        # If this fails, the next move or drop deletes the copy, which nothing serves meanwhile.
        with suppress(DiskGraphError, RedisError):
            home, control = self._home_on_target, self._keys.control
            as_before = ("HSET", control, "home", home) if home else ("HDEL", control, "home")
            target.write([*_discarding(target), as_before])
