"""Returning freed memory to the system. The C library would otherwise keep its peak for months."""

import ctypes
import threading
import time
from collections.abc import Callable

_EVERY_S = 10.0  # not after each trigger, as the next would have to take the room again


def keep_giving_back(every_s: float = _EVERY_S) -> None:
    """Return freed memory at intervals until the process ends, if the C library is GNU's."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        threading.Thread(target=_repeat, args=[trim, every_s], name="memory", daemon=True).start()


def _repeat(trim: Callable[[ctypes.c_size_t], object], every_s: float) -> None:
    while True:
        time.sleep(every_s)
        trim(ctypes.c_size_t(0))
