"""Runs the server for as long as any process uses its data folder, however those processes end.

Users hold a shared lock on one file, and the system frees a dead process's locks. The watchdog
waits for that lock alone, then stops the server. Meanwhile it starts a server that has ended again,
or else says why it cannot, and exits.

Its arguments are: FOLDER SERVER_LOCK_FD COMMAND...
"""

import ctypes
import fcntl
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path

from diskgraph_worker.embedded.append_only import repair_torn_tail
from diskgraph_worker.embedded.notices import write_status

_PR_SET_PDEATHSIG = 1
_POLL_SECONDS = 0.05
_RETRY_SECONDS = 0.5
_SETTLED_SECONDS = 2.0  # a server that has run this long has written its workers' heartbeats
_STOP_SECONDS = 10.0
_MOST_KILLS_WHILE_LOADING = 3
_ROOM_BYTES = 1 << 16
_LINES_KEPT, _LINES_SHOWN = 20, 2
_READY = re.compile(r"ready to accept connections", re.IGNORECASE)
_NO_ROOM = re.compile(r"No space left|quota exceeded|File too large|Short write")
_BAD_DATA = re.compile(r"append.only file|AOF|RDB|loading", re.IGNORECASE)
_WARNING_LINE = re.compile(r"\d+:\w \d+ \w+ \d+ [\d:.]+ # (.*)")
_OTHER_LOG_LINE = re.compile(r"\d+:\w |.*WARNING")


def _end_with_watchdog() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


class ServerProcess:
    """One run of the server. Its output is read here, since the log may be on a full disk."""

    def __init__(self, command: list[str], server_lock_fd: int) -> None:
        self.was_ready = False
        self.complaints: deque[str] = deque(maxlen=_LINES_KEPT)
        # The server holds the lock too: no second one can start while it lives.
        self.process = subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=[server_lock_fd],
            preexec_fn=_end_with_watchdog,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def has_ended(self) -> bool:
        if self.process.poll() is None:
            return False
        self._reader.join(_SETTLED_SECONDS)  # a child that rewrites its files may hold the pipe
        return True

    @property
    def ran_out_of_room(self) -> bool:
        is_past_limit = self.process.returncode == -signal.SIGXFSZ
        return is_past_limit or any(map(_NO_ROOM.search, list(self.complaints)))

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def _read(self) -> None:
        assert self.process.stdout is not None
        for line in self.process.stdout:
            with suppress(OSError):
                os.write(sys.stdout.fileno(), line)
            text = line.decode("utf-8", "replace").strip()
            if _READY.search(text):
                self.was_ready = True
            elif (warning := _WARNING_LINE.match(text)) and "WARNING" not in text:
                self.complaints.append(warning[1])
            elif text and not _OTHER_LOG_LINE.match(text):
                self.complaints.append(text)


class Watchdog:
    """Starts the server of one data folder, and starts it again when it ends."""

    def __init__(self, folder: Path, server_lock_fd: int, command: list[str]) -> None:
        self._folder, self._server_lock_fd, self._command = folder, server_lock_fd, command
        self._unused = threading.Event()
        self._has_served = False
        self._kills_while_loading = 0
        self._repair = ""  # what to say of it
        self._is_in_trouble = False

    def run(self) -> None:
        with (self._folder / "users.lock").open() as users:

            def wait_until_unused() -> None:
                fcntl.flock(users, fcntl.LOCK_EX)
                self._unused.set()

            threading.Thread(target=wait_until_unused, daemon=True).start()
            while not self._unused.is_set():
                server = ServerProcess(self._command, self._server_lock_fd)
                self._watch(server)
                if self._unused.is_set() or not self._prepare_restart(server):
                    server.stop()
                    return

    def _watch(self, server: ServerProcess) -> None:
        seconds_up = 0.0
        while not server.has_ended() and not self._unused.wait(_POLL_SECONDS):
            seconds_up += _POLL_SECONDS * server.was_ready
            if self._is_in_trouble and seconds_up > _SETTLED_SECONDS:
                self._is_in_trouble = False
                self._say(f"The embedded server is running again. {self._repair}")
                self._repair = ""

    def _prepare_restart(self, server: ServerProcess) -> bool:
        """Deal with what ended the server. False if starting it again would not help."""
        self._has_served |= server.was_ready
        if server.ran_out_of_room:
            return self._wait_for_room()
        if server.was_ready:
            self._kills_while_loading = 0
            if self._is_in_trouble:
                self._unused.wait(_RETRY_SECONDS)
            self._is_in_trouble = True
            self._say(f"The embedded server {_ending(server)}, and is being started again.")
            return True
        if server.process.returncode < 0:
            self._kills_while_loading += 1
            if self._kills_while_loading < _MOST_KILLS_WHILE_LOADING:
                return True
            self._say(f"It {_ending(server)} each time it loaded its data. Is there memory for it?")
            return False
        if any(map(_BAD_DATA.search, list(server.complaints))):
            return self._repair_data(server)
        self._say(f"It said: {' / '.join(list(server.complaints)[-_LINES_SHOWN:]) or 'nothing'}.")
        return False

    def _wait_for_room(self) -> bool:
        full = f"The disk of {self._folder} is full"
        if not self._has_served:
            self._say(f"{full}. Make room on it.")
            return False
        self._is_in_trouble = True
        self._say(
            f"{full}, so the embedded server has stopped. Nothing that it accepted is lost, and it "
            "starts again by itself once there is room."
        )
        while not self._unused.wait(_RETRY_SECONDS):
            if shutil.disk_usage(self._folder).free > _ROOM_BYTES:
                break
        return True

    def _repair_data(self, server: ServerProcess) -> bool:
        try:
            repair = repair_torn_tail(self._folder)
        except OSError as cause:
            if _NO_ROOM.search(str(cause)):
                return self._wait_for_room()
            self._say(f"Its last write was cut short, and cannot be repaired: {cause}")
            return False
        if repair is None:
            # The server's own advice, which follows the colon, names a program that may be absent.
            complaint = re.split(r": make a backup|\. You can", server.complaints[-1])[0]
            self._say(
                f"The files in {self._folder / 'server'} are damaged, and not only in their last "
                f"write, so they were left as they are ({complaint}). Move the folder aside, and "
                f"use `diskgraph restore` for each tenant. {self._repair}"
            )
            return False
        self._repair = (
            f"The embedded server's last write was cut short, as by a power cut, so "
            f"{repair.bytes_cut:,} bytes were cut off {repair.file.name}. The file as it was is "
            f"kept as {repair.copy}."
        )
        if not self._is_in_trouble:
            self._say(self._repair)
        return True

    def _say(self, text: str) -> None:
        with suppress(OSError):
            write_status(self._folder, text)


def _ending(server: ServerProcess) -> str:
    status = server.process.returncode
    return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


if __name__ == "__main__":
    Watchdog(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:]).run()
