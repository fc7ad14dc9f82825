"""Bytes to text: finds the encoding, and makes every line end a newline."""

import codecs
import io
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.read.source import Source

BLOCK_BYTES = 1 << 22
MAX_RECORD_CHARACTERS = 1 << 26

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = ["cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]
_KANA = re.compile(rb"(?:\x82[\x9f-\xf1]|\x83[\x40-\x96]){2}")
# A few bytes beside an ASCII letter, or one on its own.
_ACCENTS = re.compile(
    rb"(?<![\x80-\xff])"
    rb"(?:(?<=[A-Za-z])[\x80-\xff]{1,3}|[\x80-\xff]{1,3}(?=[A-Za-z])|[\x80-\xff])"
    rb"(?![\x80-\xff])"
)
AS_WESTERN = "diskgraph.cp1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(AS_WESTERN, _as_western)


def _marked_encoding(source: Source) -> str | None:
    head = source.head
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 20:
        raise TableError(
            f"{source.name} is not text. Give CSV, JSON, Parquet, a workbook or a GIS file"
        )
    return None


def guess_code_page(data: bytes) -> str:
    """Name the likeliest encoding of bytes that are not all UTF-8."""
    runs = re.findall(rb"[\x80-\xff]+", data)
    valid = sum(len(run.decode("utf-8", "ignore").encode()) for run in runs)
    high = sum(map(len, runs))
    if valid >= 0.6 * high:
        return "utf-8"
    # Detectors misjudge short texts, so the two kinds with a plain signature come first.
    if _KANA.search(data) and "\ufffd" not in data[:-1].decode("cp932", "replace")[:-1]:
        return "cp932"
    if 2 * sum(map(len, _ACCENTS.findall(data))) >= high:
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][\x20\x40-\xff]*", data)[:2000])
    best = from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1252"


def _line_ends(data: bytes) -> int:
    return data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")


def text_blocks(source: Source, encoding: str | None, warn: Callable[[str], None]) -> Iterator[str]:
    """Yield the file's text in blocks of bounded size."""
    known = _marked_encoding(source) or encoding
    decoder = codecs.getincrementaldecoder(known or "utf-8")()
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    lines, ascii_so_far, final = 1, True, False
    while not final:
        data = source.stream.read(BLOCK_BYTES) or b""
        final = not data
        try:
            text = decoder.decode(data, final)
        except UnicodeError as error:
            if known or not isinstance(error, UnicodeDecodeError):
                raise TableError(
                    f"{source.name} is not valid {known} text from line {lines:,} on "
                    f"({error}). If it has another encoding, name that with --encoding"
                ) from error
            data = error.object
            guess = guess_code_page(data) if ascii_so_far else "utf-8"
            decoder = codecs.getincrementaldecoder(guess)(AS_WESTERN)
            text = decoder.decode(data, final)
            before = re.split(rb'[\s,;"|]', data[max(0, error.start - 20) : error.start])[-1]
            after = re.split(rb'[\s,;"|]', data[error.start : error.start + 20])[0]
            warn(
                f"{source.name}, line {lines + _line_ends(data[: error.start]):,} is not UTF-8; "
                f"read as {'cp1252' if guess == 'utf-8' else guess}, it has "
                f"{quoted((before + after).decode(guess, AS_WESTERN))}. "
                "If that is wrong, name the encoding with --encoding"
            )
        # Files joined with cat carry a byte-order mark at each joint.
        text = newlines.decode(text, final).replace("\ufeff", "")
        ascii_so_far = ascii_so_far and text.isascii()
        is_as_stored = not known and len(text) == len(data) and b"\r" not in data
        # NumPy counts ten times as fast.
        lines += (
            int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
            if is_as_stored
            else text.count("\n")
        )
        if text:
            yield text


def whole_lines(name: str, blocks: Iterable[str]) -> Iterator[str]:
    """Yield the same text in blocks that each end with a newline."""
    rest = ""
    for block in blocks:
        end = block.rfind("\n") + 1
        if end:
            yield rest + block[:end]
        rest = block[end:] if end else rest + block
        if len(rest) > MAX_RECORD_CHARACTERS:
            raise TableError(f"{name} has a line of over {MAX_RECORD_CHARACTERS:,} characters")
    # Some Windows programs still end a file with Ctrl-Z.
    if rest := rest.rstrip("\x1a\x00"):
        yield rest + "\n"
