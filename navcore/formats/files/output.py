"""Writing a file whole or not at all."""

import gzip
import os
from collections.abc import Iterable
from contextlib import nullcontext
from itertools import islice
from pathlib import Path

from navcore.errors import RingnavError
from navcore.formats.files.text import FilePath


def extension(path: FilePath) -> str:
    """The extension that names the format, in lower case: ".csv" for "ranges.CSV.gz"."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def write_chunks(path: FilePath, chunks: Iterable[bytes]) -> None:
    """Write a file, as gzip if its name ends in .gz. A failure leaves an existing one as it was."""
    target = Path(path).resolve()
    partial = target.with_name(f".{target.name[:200]}.{os.getpid()}.partial")
    packed = Path(path).suffix.lower() == ".gz"
    try:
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
    except OSError as error:
        raise RingnavError(f"cannot write {path}: {error.strerror}") from None


def write_lines(path: FilePath, lines: Iterable[str]) -> None:
    """`write_chunks` for UTF-8 text. The lines bring their own ends."""
    source = iter(lines)
    write_chunks(path, iter(lambda: "".join(islice(source, 4096)).encode(), b""))
