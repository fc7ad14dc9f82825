"""An embedded server that ends comes back, or its users are told why it cannot."""

import os
import resource
import signal
import subprocess
import threading

import pytest
import redis

from diskgraph import DiskGraphError
from diskgraph_worker.embedded.append_only import data_files
from diskgraph_worker.embedded.server import embedded_server
from tests.support.waiting import wait_for


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "none", tmp_path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(disk):
    with pytest.raises(OSError, match="No space"):
        (disk / "filler").write_bytes(bytes(2 << 20))


def wait_until_told(capsys, text):
    heard = []
    wait_for(lambda: heard.append(capsys.readouterr().err) or text in "".join(heard))


def test_after_a_full_disk_the_server_says_so_and_comes_back(small_disk, capsys):
    with embedded_server(small_disk / "data") as url, redis.from_url(url) as connection:
        connection.set("kept", 1)
        fill(small_disk)
        with pytest.raises(redis.ConnectionError):
            connection.execute_command("SET", "lost", bytes(100_000))
        wait_until_told(capsys, "is full")
        (small_disk / "filler").unlink()
        wait_until_told(capsys, "is running again")
        assert connection.keys() == [b"kept"]


def test_a_new_server_on_a_full_disk_fails_and_says_so(small_disk):
    fill(small_disk)
    with pytest.raises(DiskGraphError, match="is full"), embedded_server(small_disk / "data"):
        pass


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_limit_on_the_size_of_files_counts_as_a_full_disk(tmp_path, capsys):
    with embedded_server(tmp_path) as url, redis.from_url(url) as connection:
        resource.prlimit(connection.info()["process_id"], resource.RLIMIT_FSIZE, (1000, 1000))
        with pytest.raises(redis.ConnectionError):
            connection.set("lost", bytes(2000))
        wait_until_told(capsys, "is full")


def test_a_server_that_cannot_start_again_ends_its_users_with_the_reason(tmp_path):
    is_lost = threading.Event()
    with (
        pytest.raises(DiskGraphError, match=r"has stopped, and cannot be started again.*damaged"),
        embedded_server(tmp_path, on_loss=is_lost.set) as url,
        redis.from_url(url) as connection,
    ):
        data_files(tmp_path)[0].write_bytes(b"junk")
        os.kill(connection.info()["process_id"], signal.SIGKILL)
        assert is_lost.wait(60)
