"""Stage 1: a file's bytes or lines, whatever it is compressed or encoded with."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from stream_app.errors import InputError
from stream_app.files.notes import Notes, quoted

BLOCK_CHARACTERS = 8 * 2**20
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UNDECODED = re.compile("[\udc80-\udcff]+")
_WESTERN = re.compile("[À-ÖØ-öø-ÿŠšŽžŒœ°µ²³€£§©®«»–—‘’“”…\xa0]{1,2}")
_DAMAGED = (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@contextmanager
def reading(name: str, *also: type[Exception]) -> Iterator[None]:
    """Turn what a missing or damaged file raises into one line."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGED, pa.ArrowException, *also) as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise InputError(f"cannot read {name}: {' '.join(cause.split())[:200]}") from error


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The bytes of a file, or of the one that it holds. Contents decide, not names."""
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
        magic = stream.read(8)
        stream.seek(0)
        if magic.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
            if "[Content_Types].xml" in names or "mimetype" in names:  # a workbook
                stream.seek(0)
            elif len(names) != 1 or archive.getinfo(names[0]).flag_bits & 1:
                raise InputError(f"{path.name} holds several files or is encrypted: unzip it first")
            else:
                stream = stack.enter_context(archive.open(names[0]))
        for start, opener in _PACKED.items():
            if magic.startswith(start):
                stream = stack.enter_context(opener(stream))
        yield stream


def encoding_of(head: bytes, given: str | None) -> str:
    """What the first bytes show, else what the user gave, else UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high in (("utf-16-le", head[1:200:2]), ("utf-16-be", head[0:200:2])):
        if high.count(0) > 0.8 * len(high) and head[:200].count(0) < 1.2 * len(high):
            return encoding
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
    return "utf-8" if not given or not (text.isascii() or _UNDECODED.search(text)) else given


def line_blocks(
    path: Path, name: str, encoding: str | None, notes: Notes, size: int | None = None
) -> Iterator[list[str]]:
    """Every line of the file, in blocks. One that cannot be decoded is noted and comes empty."""
    with reading(name), unpacked(path) as stream:
        encoding = encoding_of(stream.read(2**20), encoding)
        stream.seek(0)
        errors = "replace" if encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
        text, first = io.TextIOWrapper(stream, encoding, errors), 1
        while lines := text.readlines(size or BLOCK_CHARACTERS):
            if not all(map(str.isascii, lines)):
                _repair(lines, first, name, notes)
            yield lines
            first += len(lines)


def _repair(lines: list[str], first: int, name: str, notes: Notes) -> None:
    """Bytes that are not UTF-8 are taken as Windows-1252 where that gives Western text."""
    foreign = []
    for i, line in enumerate(lines):
        lines[i] = line = line.lstrip("\ufeff")
        if not (runs := _UNDECODED.findall(line)):
            continue
        lines[i] = _UNDECODED.sub(lambda run: _western(run[0]), line)
        if all(_WESTERN.fullmatch(_western(run)) for run in runs):
            cause = "is not UTF-8 and was read as Windows-1252; if that is wrong, pass --encoding"
            notes.add(name, cause, [first + i], quoted(lines[i].strip()))
        else:
            foreign.append(first + i)
            lines[i] = "\n"
    cause = "the text is not UTF-8: name its code page, as in --encoding cp1251"
    if len(foreign) > max(1, len(lines) // 1000) or foreign[:1] == [1]:
        raise InputError(f"{name}, row {foreign[0]}: {cause}")
    if foreign:
        notes.add(name, f"{cause}; the row was left out", foreign)


def _western(run: str) -> str:
    return run.encode(errors="surrogateescape").decode("cp1252", "replace")
