"""The code of release 1.0.0, taken from git's history, to run beside today's."""

import io
import os
import subprocess
import tarfile

import pytest

from tests.support.workers import ROOT

_COMMIT = "c1f448b"
_FOLDERS = ("clients", "engine", "protocol", "worker")


def released_python_path(folder):
    """Unpack the release into `folder`, and give the PYTHONPATH that imports it."""
    try:
        command = ["git", "archive", _COMMIT, *_FOLDERS]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"release 1.0.0 (commit {_COMMIT}) is not in this checkout's git history")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(files.extractfile(member).read())
    return os.pathsep.join(str(folder / name) for name in _FOLDERS)
