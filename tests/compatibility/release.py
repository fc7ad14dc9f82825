"""The code of each release, taken from git's history, to run beside today's."""

import io
import os
import subprocess
import tarfile

import pytest

from tests.support.workers import ROOT

RELEASES = {"1.0.0": "c1f448b", "1.1.0": "169d1d0"}
_FOLDERS = ("clients", "engine", "protocol", "worker")


def released_python_path(release, folder):
    """Unpack the release into `folder`, and give the PYTHONPATH that imports it."""
    try:
        command = ["git", "archive", RELEASES[release], *_FOLDERS]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(
            f"release {release} (commit {RELEASES[release]}) is not in this checkout's git history"
        )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(files.extractfile(member).read())
    return os.pathsep.join(str(folder / name) for name in _FOLDERS)
