"""The one exception that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class RingnavError(Exception):
    """Bad input or an unusable setting. The text is one line, and names the cause and the place."""


@contextmanager
def writing(path: object) -> Iterator[None]:
    """Name `path` in a failure within this. The system's error for a full disk names no file."""
    try:
        yield
    except OSError as error:
        raise RingnavError(f"cannot write {path}: {error.strerror}") from None
