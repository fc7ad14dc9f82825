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
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _source_digest(package: Path) -> str:
    paths = sorted(package.rglob("*.py"))
    return _digest(*((path.relative_to(package).as_posix(), path.read_bytes()) for path in paths))


def _top_package(source_file: str) -> Path:
    """The folder of the outermost package that holds a file, or else the file's own folder."""
    folder = Path(source_file).parent
    while (folder.parent / "__init__.py").is_file():
        folder = folder.parent
    return folder


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The stored machine code of one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._package = _top_package(inspect.getfile(function))
        # Read now: after an upgrade in place, the files no longer match the code in memory.
        self._source = _digest(*map(_source_digest, (self._package, _top_package(__file__))))

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in self._folders():
            try:
                stored = (folder / self._file_name(signature, context)).read_bytes()
            except OSError:
                continue
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        name = self._file_name(signature, result.target_context)
        for folder in self._folders():
            partial = folder / f"{uuid.uuid4().hex}.partial"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                os.replace(partial, folder / name)
            except OSError:
                with contextlib.suppress(OSError):
                    partial.unlink()
            else:
                self._remove_outdated(folder)
                return

    def _folders(self) -> list[Path]:
        install = f"diskgraph-{_digest(str(self._package))}"
        user = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)
        if config.CACHE_DIR:
            return [Path(config.CACHE_DIR) / install, user / install]
        return [self._package / "__pycache__", user / install]

    def _file_name(self, signature: Any, context: Any) -> str:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        target = context.codegen().magic_tuple(), config.BOUNDSCHECK, str(config.OPT)
        arguments = [str(argument) for argument in getattr(signature, "args", signature)]
        return f"{self._name}-{self._source}-{_digest(versions, target, arguments)}.kernel"

    def _remove_outdated(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*.kernel"):
            if self._source not in path.name:
                with contextlib.suppress(OSError):
                    path.unlink()
