"""From a file as somebody saved it to plain text: packing, encodings, line ends, and the limits on size."""

import codecs
import gzip
import io
import logging
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from navcore.errors import RingnavError
from navcore.formats.files.http_reply import reply_body

FilePath = str | os.PathLike[str]

MAX_BYTES = 512 << 20  # over a hundred days of ranges for 24 satellites
MAX_EXPANSION = 200  # real files of ours expand 3 to 20 times
MAX_LINE = 100_000
_BLOCK = 1 << 20
_SMALL_BYTES = 16 << 20  # any expansion is harmless up to here

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP, _COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a workbook: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"BZh": "packed with bzip2: unpack it",
    b"\xfd7zXZ": "packed with xz: unpack it",
    _GZIP: "packed twice, the first time with gzip: unpack it",
    _COMPRESS: "packed twice, the first time with Unix compress: unpack it",
}


def as_paths(paths: FilePath | Iterable[FilePath]) -> list[str]:
    """One path, or several."""
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def read_bytes(path: FilePath, limit_bytes: int = MAX_BYTES) -> bytes:
    """A file's content: without a server's reply around it, and unpacked if it is gzip or Unix compress."""
    with _reading(path), Path(path).open("rb") as file:
        _check_size(os.fstat(file.fileno()).st_size, path, limit_bytes)
        content = _Limited(path, limit_bytes).filled_from(file)  # a pipe has no size to ask for
    packed = io.BytesIO(content := _without_reply(content, path))
    if content.startswith(_GZIP):
        with _reading(path):
            content = _Limited(path, limit_bytes, packed).filled_from(gzip.GzipFile(fileobj=packed))
    elif content.startswith(_COMPRESS):
        content = _uncompressed(packed, _Limited(path, limit_bytes, packed), path)
    content = _without_reply(content, path)  # a capture may have been packed afterwards
    for magic, kind in _ARCHIVES.items():
        if content.startswith(magic):
            raise RingnavError(f"{path} is {kind}")
    return content


def _without_reply(content: bytes, path: FilePath) -> bytes:
    try:
        return reply_body(content)
    except ValueError as error:
        raise RingnavError(f"{path} holds a server's refusal, and no data: {quote(str(error))}") from None


@contextmanager
def _reading(path: FilePath) -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise RingnavError(f"{path} is cut short: its gzip stream has no end") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise RingnavError(f"{path} is a damaged gzip file: {error}") from None
    except OSError as error:
        raise RingnavError(f"{path}: {error.strerror}") from None


class _Limited(io.BytesIO):
    """Takes a content, and refuses it as soon as it passes a limit. `packed` is what it is unpacked from."""

    def __init__(self, path: FilePath, limit_bytes: int, packed: io.BytesIO | None = None) -> None:
        self._path, self._limit_bytes, self._packed = path, limit_bytes, packed

    def write(self, block: Any) -> int:
        _check_size(self.tell() + len(block), self._path, self._limit_bytes)
        if self._packed:
            _check_expansion(self.tell() + len(block), self._packed.tell(), self._path)
        return super().write(block)

    def filled_from(self, file: io.BufferedIOBase) -> bytes:
        while block := file.read(_BLOCK):
            self.write(block)
        return self.getvalue()


def _uncompressed(packed: io.BytesIO, content: _Limited, path: FilePath) -> bytes:
    """The format has no checksum and no mark at its end, so only a reader can tell that it is cut."""
    import ncompress  # type: ignore[import-untyped]

    try:
        ncompress.decompress(packed, content)
    except ValueError as error:
        raise RingnavError(f"{path} is a damaged Unix compress file: {error}") from None
    return content.getvalue()


def _check_expansion(size_bytes: int, packed_bytes: int, path: FilePath) -> None:
    if size_bytes > max(_SMALL_BYTES, MAX_EXPANSION * packed_bytes):
        raise RingnavError(f"{path} unpacks to more than the limit of {MAX_EXPANSION} times its size")


def _check_size(size_bytes: int, path: FilePath, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise RingnavError(f"{path} is larger than the limit of {limit_bytes / 2**20:g} MiB")


def decode(content: bytes, path: FilePath, first_line: int = 1) -> str:
    """Text with "\\n" for every line end. What is neither marked nor UTF-8 is taken as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and head.count(0) > 0.4 * len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and (null := content.find(0)) >= 0:
        raise _binary_error(path, content.count(b"\n", 0, null) + first_line)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise RingnavError(f"{path} is cut short or is not text: see byte {error.start}") from None
        text = _with_code_page(content, path)
    # Marks turn up in the middle of files that were joined, and DOS ended a file with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    if (null := text.find("\0")) >= 0:
        raise _binary_error(path, text.count("\n", 0, null) + first_line)
    if first_line == 1 and (not text or text.isspace()):
        raise RingnavError(f"{path} is empty")
    return text


def _binary_error(path: FilePath, line_number: int) -> RingnavError:
    return RingnavError(f"{path} line {line_number}: binary data where text is expected")


def _with_code_page(content: bytes, path: FilePath) -> str:
    """Only the bytes that are not UTF-8 go through the code page, as one file may have both."""
    text = content.decode("utf-8", "surrogateescape")
    # Western words have their accents singly. A run of them is another script, which cannot be guessed.
    if run := re.search("[\udc80-\udcff]([^\0-\x7f]{2}|[!-~][\udc80-\udcff][!-~][\udc80-\udcff])", text):
        logging.getLogger(__name__).warning(
            "%s line %d is neither UTF-8 nor likely Windows-1252: save it as UTF-8 if names are wrong",
            *(path, text.count("\n", 0, run.start()) + 1),
        )
    for byte in range(0x80, 0x100):
        text = text.replace(chr(0xDC00 + byte), bytes([byte]).decode("cp1252", "replace"))
    return text


def read_text(path: FilePath, limit_bytes: int = MAX_BYTES) -> str:
    return decode(read_bytes(path, limit_bytes), path)


def lines(text: str, path: FilePath, first_line: int = 1) -> Iterator[str]:
    """The lines of `text`, without their ends. They are split a block at a time, to spare memory."""
    start, passed = 0, first_line - 1
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        block = text[start:end].removesuffix("\n").split("\n")
        if len(longest := max(block, key=len)) > MAX_LINE:
            number = passed + block.index(longest) + 1
            raise RingnavError(f"{path} line {number}: longer than the limit of {MAX_LINE} characters")
        yield from block
        start, passed = end, passed + len(block)


def streamed_lines(path: FilePath) -> Iterator[str]:
    """The lines of a plain or gzip file of any size, in an encoding that ASCII is part of.

    If the last line has an end, an empty one follows it.
    """
    with _reading(path), Path(path).open("rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
        rest, number = b"", 1
        while block := source.read(_BLOCK):
            _check_expansion(source.tell(), file.tell(), path)
            block = rest + block
            # A carriage return at the very end may have its line feed in the next block.
            end = (
                block.rfind(b"\n") + 1
                or block.rfind(b"\r", 0, -2) + 1
                or len(block) * (len(block) > MAX_LINE)
            )
            text, rest = decode(block[:end], path, number) if end else "", block[end:]
            yield from lines(text, path, number)
            number += text.count("\n")
        yield from (decode(rest, path, number) if rest else "").split("\n")


def head_bytes(path: FilePath) -> bytes:
    """The start of a plain or gzip file."""
    with _reading(path), Path(path).open("rb") as file:
        return (gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file).read(400)


def quote(text: str) -> str:
    """A piece of a user's file for an error message: short, and with control characters escaped."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:40] + "…")
