"""A relay in front of a test's server, which can lose one request or one reply."""

import itertools
import socket
import threading
from collections import Counter
from contextlib import suppress
from functools import cache
from importlib.resources import files

import hiredis

from diskgraph_worker.storage.scripts import script


class Proxy:
    """`judge` sees each command. It returns None to pass it on, "before" to cut the connection in
    its place, or "after" to let the server run it and cut the connection in place of the reply.

    New connections go to the server `target`, and open ones stay where they are.
    """

    def __init__(self, server, judge=lambda command: None):
        self.judge = judge
        self.target = server
        path = server.folder / f"proxy-{next(_numbers)}.sock"
        self.url = f"unix://{path}"
        self._listener = socket.create_server(str(path), family=socket.AF_UNIX)
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        _cut(self._listener)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                threading.Thread(target=self._requests, args=(near,), daemon=True).start()

    def _requests(self, near):
        far, reader = socket.socket(socket.AF_UNIX), hiredis.Reader()
        replies = threading.Thread(target=_replies, args=(far, near), daemon=True)
        with near, far, suppress(OSError):
            far.connect(self.target.socket)
            replies.start()
            verdict = None
            while not verdict and (data := near.recv(1 << 16)):
                reader.feed(data)
                while not verdict and (command := reader.gets()):
                    if verdict := self.judge(command):
                        near.shutdown(socket.SHUT_RDWR)
                    if verdict != "before":
                        far.sendall(hiredis.pack_command(tuple(command)))
            # The server runs what it has been sent, and then sees the end.
            far.shutdown(socket.SHUT_WR)
            replies.join()


_numbers = itertools.count()


def fail_each_call(proxy, when, scenario, concerns):
    """Run `scenario(name)` again and again, failing the first call of each kind, then the second...

    Only the calls for which `concerns(command, name)` holds count. How many there are of a kind
    depends on timing, so this returns the kinds that were failed: commands, and scripts by name.
    """
    kinds, failed, names = [None], set(), (f"number-{n}-of-them" for n in itertools.count())
    for kind in kinds:  # the first run fails nothing, and each run may find further kinds
        for nth in itertools.count(1):
            name, seen, lock = next(names), Counter(), threading.Lock()

            def judge(command, kind=kind, nth=nth, name=name, seen=seen, lock=lock):
                if not concerns(command, name):
                    return None
                with lock:
                    seen[this := kind_of(command)] += 1
                    return when if (this, seen[this]) == (kind, nth) else None

            proxy.judge = judge
            scenario(name)
            with lock:
                kinds += sorted(seen.keys() - set(kinds))
                if seen[kind] < nth:
                    break
            failed.add(kind)
    return failed


def kind_of(command):
    return _script_names().get(command[1]) if command[0] == b"EVALSHA" else command[0].decode()


@cache
def _script_names():
    names = [file.stem for file in (files("diskgraph_worker.storage") / "lua").iterdir()]
    return {script(name, full).sha.encode(): name for name in names for full in (False, True)}


def _replies(far, near):
    with suppress(OSError):
        while data := far.recv(1 << 16):
            with suppress(OSError):
                near.sendall(data)
    with suppress(OSError):
        near.shutdown(socket.SHUT_RDWR)


def _cut(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
