"""The part of a FILE:ROW id that names the file."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import PurePath

from diskgraph_tables.read.source import COMPRESSED_SUFFIXES, display_name

# Leaves room in an id for a prefix and the row number.
_MAX_STEM_BYTES = 160


def file_stems(paths: Sequence[str]) -> dict[str, str]:
    """Name each file for its ids: by its own name, with folders where two files share that."""
    parts = {path: PurePath(os.path.abspath(display_name(path))).parts for path in paths}
    # Unpacking a file keeps its ids, unless both forms are read together.
    unpacked = {path: (*each[:-1], _uncompressed(each[-1])) for path, each in parts.items()}
    if len(set(unpacked.values())) == len(set(parts.values())):
        parts = unpacked
    stems: dict[str, str] = {}
    depth = 0
    while len(stems) < len(parts):
        depth += 1
        owners: dict[tuple[str, ...], set[tuple[str, ...]]] = {}
        for each in parts.values():
            owners.setdefault(each[-depth:], set()).add(each)
        for path, each in parts.items():
            if len(owners[each[-depth:]]) == 1:
                stems.setdefault(path, _fitted("/".join(each[-depth:])))
    return stems


def _uncompressed(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in COMPRESSED_SUFFIXES else name


def _fitted(stem: str) -> str:
    data = os.fsencode(stem)
    text = data.decode("utf-8", "backslashreplace")
    if len(text.encode()) <= _MAX_STEM_BYTES:
        return text
    tail = text.encode()[20 - _MAX_STEM_BYTES :].decode("utf-8", "ignore")
    return f"{hashlib.sha256(data).hexdigest()[:16]}-{tail}"
