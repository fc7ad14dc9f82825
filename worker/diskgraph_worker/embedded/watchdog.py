"""Runs the server for as long as any process uses its data folder, however those processes end.

Users hold a shared lock on one file, and the system frees a dead process's locks. The watchdog
waits for that lock alone, then stops the server.

Run as: watchdog.py USERS_LOCK SERVER_LOCK_FD COMMAND...
"""

import ctypes
import fcntl
import signal
import subprocess
import sys
import threading
import time

_PR_SET_PDEATHSIG = 1
_SETTLED_SECONDS = 2.0  # a server that ends sooner did not start, and would not the next time
_STOP_SECONDS = 10.0


def _end_with_watchdog() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def supervise(users_lock: str, server_lock_fd: int, command: list[str]) -> None:
    def start() -> subprocess.Popen[bytes]:
        # The server holds this lock too: no second one can start while it lives.
        return subprocess.Popen(command, pass_fds=[server_lock_fd], preexec_fn=_end_with_watchdog)

    server, started = start(), time.monotonic()
    unused = threading.Event()

    def wait_until_unused() -> None:
        fcntl.flock(users, fcntl.LOCK_EX)
        unused.set()

    with open(users_lock) as users:
        threading.Thread(target=wait_until_unused, daemon=True).start()
        while not unused.wait(0.1):
            if server.poll() is not None:
                if server.returncode >= 0 and time.monotonic() - started < _SETTLED_SECONDS:
                    return
                server, started = start(), time.monotonic()
        server.terminate()
        try:
            server.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            server.kill()
            server.wait()


if __name__ == "__main__":
    supervise(sys.argv[1], int(sys.argv[2]), sys.argv[3:])
