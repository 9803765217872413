"""An exception in a user's code, as one line that names its place there."""

import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from navcore.errors import RingnavError

_PACKAGES = ("navcore", "estimator", "sim_feed", "ground_relay", "ringnav")
_OURS = tuple(f"{Path(__file__).parents[3] / package}/" for package in _PACKAGES)
_LIBRARIES = (*(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")), "<frozen")
_LONGEST = 300


class MethodError(RingnavError):
    """A user's method has failed. The exception that it raised, if any, is the cause of this one."""


@contextmanager
def blaming(doing: str) -> Iterator[None]:
    """Around a call of a user's code. `doing` begins the error's text."""
    try:
        yield
    except (Exception, SystemExit) as error:
        text = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")[:_LONGEST]
        raise MethodError(f"{doing}{_place(error)}: {text}".encode(errors="replace").decode()) from error


def _place(error: BaseException) -> str:
    """The innermost line of the user's own, or else the line of an installed method that ringnav called."""
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_OURS)
    ]
    own = [frame for frame in frames if not frame.filename.startswith(_LIBRARIES)]
    called = [frame for frame in frames if frame.filename.startswith(_LIBRARIES[1:3])]
    frame = own[-1] if own else called[0] if called else None
    return f", in {Path(frame.filename).name} line {frame.lineno}" if frame else ""
