"""Finds a data folder's append-only files, and repairs a write that was cut short.

The server syncs each write before it answers. So a power cut can tear only the last one, which
nobody was told had succeeded: the file then ends in a part of it, in zero bytes, or both.
"""

import mmap
import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

_BLOCK_BYTES = 1 << 16
_COUNT = re.compile(rb"\*(\d{1,10})\r\n")
_LENGTH = re.compile(rb"\$(\d{1,10})\r\n")
_UNFINISHED_LINE = re.compile(rb"([*$](\d{1,10}\r?)?)?")
_TRANSACTION_WORD = re.compile(rb"\*1\r\n\$[45]\r\n(multi|exec)\r\n", re.IGNORECASE)
_COMMAND_START = re.compile(rb"\r\n\*\d{1,10}\r\n\$\d{1,2}\r\n[A-Za-z]+\r\n")


class Repair(NamedTuple):
    """A torn tail that was cut off."""

    file: Path
    bytes_cut: int
    copy: Path  # of the whole file as it was


class _DamageError(Exception):
    """The file is malformed somewhere before its last write."""


def data_files(folder: Path) -> list[Path]:
    """The files that the server loads, in order. It appends to the last."""
    files = folder / "server" / "appendonlydir"
    try:
        manifest = (files / "appendonly.aof.manifest").read_text("latin-1")
    except FileNotFoundError:
        return sorted(files.glob("appendonly.aof.*"))
    entries = re.findall(r"^file (\S+) seq \d+ type [bi]\b", manifest, re.MULTILINE)
    return [files / name for name in entries] or sorted(files.iterdir())


def repair_torn_tail(folder: Path) -> Repair | None:
    """Cut off an unfinished last write, after copying the file. None if that is not the fault."""
    file = (data_files(folder) or [folder])[-1]
    if not file.name.endswith(".incr.aof") or not file.is_file():
        return None
    size = file.stat().st_size
    if size == 0:
        return None
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ) as content:
        try:
            whole = _end_of_whole_writes(content, _end_before_zeros(content))
        except _DamageError:
            return None
    if whole == size:
        return None
    copy = _copy_of(file, folder)
    with file.open("r+b") as cut:
        cut.truncate(whole)
        os.fsync(cut.fileno())
    return Repair(file, size - whole, copy)


def _copy_of(file: Path, folder: Path) -> Path:
    descriptor, name = tempfile.mkstemp(dir=folder, prefix=f"{file.name}.torn-")
    try:
        with open(descriptor, "wb") as copy, file.open("rb") as original:
            shutil.copyfileobj(original, copy)
            copy.flush()
            os.fsync(descriptor)
    except OSError:
        os.unlink(name)
        raise
    return Path(name)


def _end_before_zeros(content: mmap.mmap) -> int:
    end = len(content)
    while end:
        start = max(0, end - _BLOCK_BYTES)
        if rest := content[start:end].rstrip(b"\0"):
            return start + len(rest)
        end = start
    return 0


def _end_of_whole_writes(content: mmap.mmap, end: int) -> int:
    """Where the last whole command or transaction ends."""
    whole, in_transaction = 0, False
    at: int | None = 0
    while at is not None:
        if not in_transaction:
            whole = at
        if word := _TRANSACTION_WORD.match(content, at, end):
            in_transaction = word[1].lower() == b"multi"
        at = _end_of_command(content, at, end)
    return whole


def _end_of_command(content: mmap.mmap, at: int, end: int) -> int | None:
    """None if the file ends first."""
    if count := _COUNT.match(content, at, end):
        at = count.end()
        for _ in range(int(count[1])):
            if not (length := _LENGTH.match(content, at, end)):
                break
            at = length.end() + int(length[1]) + 2
            if at > end:
                # A damaged length also seems to run past the end, but has commands behind it.
                if _COMMAND_START.search(content, length.end(), end):
                    raise _DamageError
                return None
            if content[at - 2 : at] != b"\r\n":
                raise _DamageError
        else:
            return at
    if not _UNFINISHED_LINE.fullmatch(content, at, end):
        raise _DamageError
    return None
