"""Compiled code on disk.

Numba's own cache watches only the file of the function it compiled, and fails where it cannot
write. Here a file is named by a digest of all the source it could depend on, is looked for in
every cache folder, written or not, and appears atomically, so processes may compile at once.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _source_digest(package: Path) -> str:
    paths = sorted(package.rglob("*.py"))
    return _digest(*((path.relative_to(package).as_posix(), path.read_bytes()) for path in paths))


@functools.cache
def _top_package(source_file: str) -> Path:
    """The folder of the outermost package that holds a file, or else the file's own folder."""
    folder = Path(source_file).parent
    while (folder.parent / "__init__.py").is_file():
        folder = folder.parent
    return folder


@functools.cache
def _target() -> object:
    """All that decides the machine code besides the source, as far as it is known without Numba."""
    names = "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT"
    settings = {name: os.environ.get(f"NUMBA_{name}") for name in names}
    host = None
    if (settings["CPU_NAME"] or "").lower() != "generic":
        host = llvm.get_host_cpu_name()
        with contextlib.suppress(RuntimeError):
            host += llvm.get_host_cpu_features().flatten()
    return sys.version, llvmlite.__version__, llvm.get_process_triple(), host, settings


def _user_cache_folder() -> Path:
    """The folder that Numba itself uses."""
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", os.path.expanduser("~")), "numba", "Cache")
    if sys.platform == "darwin":
        return Path(os.path.expanduser("~/Library/Caches"), "numba")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")


class StoredCode:
    """The machine code of one function, in a file for each variant of it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._package = _top_package(inspect.getfile(function))
        # Read now: after an upgrade in place, the files no longer match the code in memory.
        self._source = _digest(*map(_source_digest, (self._package, _top_package(__file__))))

    def read(self, variant: object) -> Any:
        """Return what was written, or None if no whole file has it."""
        for folder in self._folders():
            try:
                stored = (folder / self._file_name(variant)).read_bytes()
            except OSError:
                continue
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return pickle.loads(payload)
        return None

    def write(
        self, variant: object, code: object, dumps: Callable[[Any], bytes] = pickle.dumps
    ) -> None:
        """Store the code in the first folder that takes it, if any does."""
        payload = dumps(code)
        for folder in self._folders():
            partial = folder / f"{secrets.token_hex(16)}.partial"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                os.replace(partial, folder / self._file_name(variant))
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()
            else:
                self._remove_outdated(folder)
                return

    def _folders(self) -> list[Path]:
        install = f"diskgraph-{_digest(str(self._package))}"
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        first = Path(chosen, install) if chosen else self._package / "__pycache__"
        return [first, _user_cache_folder() / install]

    def _file_name(self, variant: object) -> str:
        return f"{self._name}-{self._source}-{_digest(_target(), variant)}.kernel"

    def _remove_outdated(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*.kernel"):
            if self._source not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()
