"""Writing a file whole or not at all, and naming it if that fails."""

import gzip
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import islice
from pathlib import Path
from typing import IO

from navcore.errors import RingnavError, writing
from navcore.formats.files.text import FilePath


def extension(path: FilePath) -> str:
    """The extension that names the format, in lower case: ".csv" for "ranges.CSV.gz"."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


@contextmanager
def writing_temporary(content: str) -> Iterator[None]:
    """`writing` for a temporary file with no name, which holds `content`."""
    try:
        yield
    except OSError as error:
        folder = tempfile.tempdir or "a temporary folder"
        raise RingnavError(
            f"cannot keep {content} in {folder}: {error.strerror}; set TMPDIR elsewhere"
        ) from None


def discard(file: IO[bytes]) -> None:
    """Close a temporary file. Bytes that a full disk has refused would fail once more here."""
    with suppress(OSError):
        file.close()


def write_chunks(path: FilePath, chunks: Iterable[bytes]) -> None:
    """Write a file, as gzip if its name ends in .gz. A failure leaves an existing one as it was."""
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name[:200]}.{os.getpid()}.partial")
    packed = Path(path).suffix.lower() == ".gz"
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with (
                partial.open("wb") as file,
                gzip.GzipFile("", "wb", 6, file, mtime=0) if packed else nullcontext(file) as sink,
            ):
                sink.writelines(chunks)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def write_lines(path: FilePath, lines: Iterable[str]) -> None:
    """`write_chunks` for UTF-8 text. The lines bring their own ends."""
    source = iter(lines)
    write_chunks(path, iter(lambda: "".join(islice(source, 4096)).encode(), b""))
