"""Short names for array types."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]


def transform_size(least: float) -> int:
    """Return a power of two, or three quarters of one: few sizes, so that many transforms share each."""
    size = 2 ** max(4, math.ceil(math.log2(least)))
    return 3 * size // 4 if 3 * size // 4 >= least else size


def phasors(count: int, turns: float) -> Complexes:
    """Return exp(2πi `turns` k) for k from 0, as products of far fewer exponentials."""
    side = np.arange(math.isqrt(count) + 1)
    coarse, fine = (np.exp(2j * np.pi * turns * each) for each in (len(side) * side, side))
    return np.outer(coarse, fine).ravel()[:count]
