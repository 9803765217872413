"""How far a long piece of work has come, for a command to show. With no watcher, `tell` does nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, int, int | None], None]
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def tell(work: str, done_ns: int, whole_ns: int | None) -> None:
    """Both count the run's own time. `whole_ns` is None while it is not known, and `done_ns` at the end."""
    if watcher := _watcher.get():
        watcher(work, done_ns, whole_ns)


def counted(work: str, count: int, step_ns: int) -> Iterator[int]:
    """`range(count)`, for a loop whose every turn covers `step_ns`."""
    for k in range(count):
        tell(work, k * step_ns, count * step_ns)
        yield k
    tell(work, count * step_ns, count * step_ns)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
