"""Child processes that are forked from this one, restarted when killed, and gone when it is.

Forking shares the imported libraries and compiled kernels, so a child starts in milliseconds and
costs little memory. It is safe because this process has no threads and no ZeroMQ context.
"""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NamedTuple, Self

from navcore.errors import RingnavError
from navcore.wire.payloads import RunOver
from navcore.wire.transport import Deadline

_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_STOP_WITHIN_S = 10.0
_MOST_RESTARTS, _RESTART_SPAN_S = 10, 10.0
_FROZEN_FOR_S, _LOOK_EVERY_S = 30.0, 5.0
_FORK = multiprocessing.get_context("fork")


class _Child(NamedTuple):
    work: Callable[[], None]
    stop_signal: signal.Signals
    process: BaseProcess
    starts_s: tuple[float, ...]


@contextmanager
def _undisturbed() -> Iterator[None]:
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Supervisor:
    """Within its `with`, SIGTERM and SIGHUP act as Ctrl-C. Leaving it stops the children, first to last."""

    def __init__(self) -> None:
        self.restarts: Counter[str] = Counter()
        self._children: dict[str, _Child] = {}
        self._frozen: dict[str, Deadline] = {}
        self._notices, self._notifier = _FORK.Pipe(duplex=False)
        # Only we hold the writing end, so children read an end of file even after our SIGKILL.
        self._lifeline, self._lifeline_held = os.pipe()

    def __enter__(self) -> Self:
        # A signal that nohup has silenced stays silent.
        heeded = [n for n in _STOP_SIGNALS if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN]
        self._handlers = {number: signal.signal(number, signal.default_int_handler) for number in heeded}
        # A child's collector would otherwise write to every object, and so copy the pages that we share.
        gc.freeze()
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._handlers:
            signal.signal(number, signal.SIG_IGN)
        children = list(self._children.values())
        _stop(children[:1])
        _stop(children[1:])
        for descriptor in (self._lifeline, self._lifeline_held):
            os.close(descriptor)
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    @property
    def pids(self) -> dict[str, int]:
        return {name: child.process.pid or 0 for name, child in self._children.items()}

    def start(
        self, name: str, work: Callable[[], None], stop_signal: signal.Signals = signal.SIGTERM
    ) -> None:
        """A child is born with SIGINT blocked, as Ctrl-C reaches it too. It may unblock that itself."""
        earlier_s = self._children[name].starts_s[-_MOST_RESTARTS:] if name in self._children else ()
        if len(earlier_s) == _MOST_RESTARTS and time.monotonic() - earlier_s[0] < _RESTART_SPAN_S:
            raise RingnavError(f"the process {name} keeps dying: is the machine out of memory? Try --nodes 1")
        process = _FORK.Process(target=self._be_child, args=(name, work, stop_signal), name=name)
        with _undisturbed():
            process.start()
            self._children[name] = _Child(work, stop_signal, process, (*earlier_s, time.monotonic()))

    def tell(self, progress: int) -> None:
        """For a child to call."""
        self._notifier.send(progress)

    def watch(
        self, until: str, on_progress: Callable[[int], None], on_restart: Callable[[str], None]
    ) -> None:
        """Restart what is killed until the child `until` has done its work. A child's error ends all."""
        look = Deadline(_LOOK_EVERY_S)
        while until in self._children:
            wait([self._notices, *(child.process.sentinel for child in self._children.values())], look.left_s)
            if look.passed:
                self._tend_the_frozen()
                look = Deadline(_LOOK_EVERY_S)
            ended = {
                name: child for name, child in self._children.items() if child.process.exitcode is not None
            }
            while self._notices.poll():
                if isinstance(notice := self._notices.recv(), str):
                    raise RingnavError(notice)
                on_progress(notice)
                self._frozen = dict.fromkeys(self._frozen, Deadline(_FROZEN_FOR_S))
            for name, child in ended.items():
                if (status := child.process.exitcode or 0) > 0:
                    raise RingnavError(f"the process {name} failed with status {status}")
                if status == 0:
                    del self._children[name]
                else:
                    self.restarts[name] += 1
                    self.start(name, child.work, child.stop_signal)
                    on_restart(name)

    def _tend_the_frozen(self) -> None:
        """Name a child that a signal has stopped. Kill it once the run has long stood still for it."""
        frozen = [name for name, child in self._children.items() if _is_stopped(child.process)]
        for name in frozen:
            if name not in self._frozen:
                text = "the process %s is stopped: it is restarted if the run stands still for %.0f s"
                logging.getLogger(__name__).warning(text, name, _FROZEN_FOR_S)
            elif self._frozen[name].passed:
                self._children[name].process.kill()
        self._frozen = {name: self._frozen.get(name, Deadline(_FROZEN_FOR_S)) for name in frozen}

    def _be_child(self, name: str, work: Callable[[], None], stop_signal: signal.Signals) -> None:
        os.close(self._lifeline_held)
        threading.Thread(target=self._outlive_nobody, args=(stop_signal,), daemon=True).start()
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
        with suppress(OSError):  # the name that ps and top show, on Linux
            Path("/proc/self/comm").write_text(f"ringnav-{name}")
        try:
            try:
                work()
            finally:
                # The launcher stops us as soon as it hears of an error, which must not interrupt our exit.
                signal.signal(signal.SIGINT, signal.SIG_IGN)
        except (KeyboardInterrupt, RunOver):  # the second, if it was killed with its work done
            pass
        except (RingnavError, OSError) as error:
            self._notifier.send(str(error)[:1000])
            sys.exit(1)

    def _outlive_nobody(self, stop_signal: signal.Signals) -> None:
        os.read(self._lifeline, 1)
        os.kill(os.getpid(), stop_signal)
        time.sleep(_STOP_WITHIN_S)
        os._exit(1)


def _is_stopped(process: BaseProcess) -> bool:
    with suppress(ChildProcessError, AttributeError):  # macOS has no waitid before Python 3.13
        return os.waitid(os.P_PID, process.pid or 0, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
    return False


def _stop(children: list[_Child]) -> None:
    for child in children:
        if child.process.is_alive() and child.process.pid:
            os.kill(child.process.pid, child.stop_signal)
            os.kill(child.process.pid, signal.SIGCONT)
    deadline_s = time.monotonic() + _STOP_WITHIN_S
    for child in children:
        child.process.join(max(0.0, deadline_s - time.monotonic()))
        if child.process.is_alive():
            child.process.kill()
            child.process.join()
