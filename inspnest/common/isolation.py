"""Reading files in a child process, since the C libraries of HDF5 and GWF crash or spin on some damage."""

import faulthandler
import gc
import os
import pickle
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import BinaryIO, NoReturn, TypeVar

from inspnest.common import limits

Item = TypeVar("Item")
Value = TypeVar("Value")

_FATAL = (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGTERM, signal.SIGINT)
_STUCK_S = 600  # by the clock, which a hung disk or a lock would use up


class CrashError(Exception):
    """The child died, or ran out of time."""


def isolated(read: Callable[[Item], Value], item: Item) -> Value:
    (outcome,) = each_isolated(read, [item])
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def each_isolated(read: Callable[[Item], Value], items: Sequence[Item]) -> list[Value | Exception]:
    """Return each item's value, or its error. A crash costs that item alone."""
    outcomes: list[Value | Exception] = []
    while len(outcomes) < len(items):
        outcomes += _in_child(read, items[len(outcomes) :])
        if len(outcomes) < len(items):
            outcomes.append(CrashError("the library that reads it crashed or hung"))
    return outcomes


def allow_cpu_s(seconds: float) -> None:
    """Change the limit on the item that a child is reading. Elsewhere there is no limit, and none is set."""
    if signal.getitimer(signal.ITIMER_PROF)[0]:
        signal.setitimer(signal.ITIMER_PROF, seconds)


def _in_child(read: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value | Exception]:
    ours, theirs = os.pipe()
    with os.fdopen(ours, "rb") as pipe:
        with os.fdopen(theirs, "wb") as childs, warnings.catch_warnings(action="ignore"):  # of our threads
            if not (child := os.fork()):
                _serve(read, items, childs)
        try:
            with suppress(EOFError, pickle.UnpicklingError):
                for _ in items:
                    yield pickle.load(pipe)
        finally:
            with suppress(ChildProcessError, ProcessLookupError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _serve(read: Callable[[Item], Value], items: Sequence[Item], pipe: BinaryIO) -> NoReturn:
    try:
        gc.freeze()  # the parent's garbage may own sockets and files
        faulthandler.disable()
        for number in (*_FATAL, signal.SIGPROF, signal.SIGALRM):
            signal.signal(number, signal.SIG_DFL)
        # Nothing of the parent's stays open, least of all its locks and another child's pipe.
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        os.closerange(3, pipe.fileno())
        os.closerange(pipe.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
        for item in items:
            signal.setitimer(signal.ITIMER_PROF, limits.READING_CPU_S)
            signal.alarm(_STUCK_S)
            try:
                outcome: object = read(item)
            except Exception as error:
                outcome = error
            pickle.dump(outcome, pipe, protocol=5)
            pipe.flush()
    finally:
        os._exit(0)
