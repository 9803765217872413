"""From a file as somebody saved it to plain text: gzip, encodings, line ends, and the limits on size."""

import codecs
import gzip
import io
import logging
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from navcore.errors import RingnavError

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
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a workbook: unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save it as CSV",
    b"\x1f\x9d": "packed with Unix compress (.Z): unpack it with gunzip",
    b"BZh": "packed with bzip2: unpack it",
    b"\xfd7zXZ": "packed with xz: unpack it",
    b"\x1f\x8b": "packed with gzip twice: unpack it",
}


def as_paths(paths: FilePath | Iterable[FilePath]) -> list[str]:
    """One path, or several."""
    return [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def read_bytes(path: FilePath, limit_bytes: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked if it is gzip."""
    try:
        with Path(path).open("rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, path, limit_bytes)
            content = _read_within(file, path, limit_bytes)  # a pipe has no size to ask for
    except OSError as error:
        raise RingnavError(f"{path}: {error.strerror}") from None
    if content.startswith(b"\x1f\x8b"):
        packed = io.BytesIO(content)
        try:
            content = _read_within(gzip.GzipFile(fileobj=packed), path, limit_bytes, packed)
        except EOFError:
            raise RingnavError(f"{path} is cut short: its gzip stream has no end") from None
        except (OSError, zlib.error) as error:
            raise RingnavError(f"{path} is a damaged gzip file: {error}") from None
    for magic, kind in _ARCHIVES.items():
        if content.startswith(magic):
            raise RingnavError(f"{path} is {kind}")
    return content


def _read_within(
    file: io.BufferedIOBase, path: FilePath, limit_bytes: int, packed: io.BytesIO | None = None
) -> bytes:
    """All of `file`, refused as soon as it passes a limit. `packed` is what it is being unpacked from."""
    content = io.BytesIO()
    while block := file.read(_BLOCK):
        content.write(block)
        _check_size(content.tell(), path, limit_bytes)
        if packed and content.tell() > max(_SMALL_BYTES, MAX_EXPANSION * packed.tell()):
            raise RingnavError(f"{path} unpacks to more than the limit of {MAX_EXPANSION} times its size")
    return content.getvalue()


def _check_size(size_bytes: int, path: FilePath, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise RingnavError(f"{path} is larger than the limit of {limit_bytes / 2**20:g} MiB")


def decode(content: bytes, path: FilePath) -> str:
    """Text with "\\n" for every line end. What is neither marked nor UTF-8 is taken as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and head.count(0) > 0.4 * len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and (null := content.find(0)) >= 0:
        raise _binary_error(path, content.count(b"\n", 0, null) + 1)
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
        raise _binary_error(path, text.count("\n", 0, null) + 1)
    if not text or text.isspace():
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


def lines(text: str, path: FilePath) -> Iterator[str]:
    """The lines of `text`, without their ends. They are split a block at a time, to spare memory."""
    start = passed = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        block = text[start:end].removesuffix("\n").split("\n")
        if len(longest := max(block, key=len)) > MAX_LINE:
            number = passed + block.index(longest) + 1
            raise RingnavError(f"{path} line {number}: longer than the limit of {MAX_LINE} characters")
        yield from block
        start, passed = end, passed + len(block)


def quote(text: str) -> str:
    """A piece of a user's file for an error message: short, and with control characters escaped."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:40] + "…")
