"""The decorator for compiled loops, and where their machine code is cached."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core import event

from inspnest.common.folders import cache_root

Function = TypeVar("Function", bound=Callable[..., object])

# Every fast-math liberty except those that assume there is no infinity or NaN.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_READYING = event.TimingListener()
event.register("numba:compiler_lock", _READYING)


def readying_s() -> float:
    """Return the seconds that this process has spent on compiling kernels, or on loading them."""
    return _READYING.duration if _READYING.done else 0.0


@functools.cache
def _source_digest() -> str:
    """Hash every file with a kernel, as Numba's cache misses changes to the kernels that one calls."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"@kernel" in text)).hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile a function on first use.

    A @kernel cannot allocate: it fills arrays that it is given. That frees it from reference
    counting, which otherwise costs more than the arithmetic in small functions.
    """
    root = cache_root()
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / _source_digest()) if root else previous
    try:
        # Unless they are inlined, kernels round differently when just compiled than when read from the cache.
        options = {"fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": False, "forceinline": True}
        compiled = numba.njit(cache=root is not None, **options)(function)
        _load_without_the_compiler(compiled)
        return cast(Function, compiled)
    finally:
        numba.config.CACHE_DIR = previous


def _load_without_the_compiler(compiled: object) -> None:
    """Numba readies its whole compiler before it reads a cache, which takes longer than most analyses.

    A kernel needs none of it, as it uses no runtime. Where Numba's insides differ, it goes its usual way.
    """
    cache = getattr(compiled, "_cache", None)
    if cache is None or not hasattr(cache, "_load_overload"):
        return

    def load(*arguments: object) -> object:
        with suppress(OSError):  # it is compiled instead
            return cache._load_overload(*arguments)
        return None

    cache.load_overload = load
