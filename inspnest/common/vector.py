"""Small functions for kernels which, unlike the C library's, compile to vector instructions."""

import math

import numpy as np

from inspnest.common.compiled import kernel

LEAST_EXPONENT = np.float32(-60.0)  # products of less would be subnormal, which is slow
_EXPONENTIAL = tuple(np.float32(1 / (32**k * math.factorial(k))) for k in range(9))
_SINE = tuple(np.float32((-1) ** k * np.pi ** (2 * k + 1) / math.factorial(2 * k + 1)) for k in range(6))
_COSINE = tuple(np.float32((-1) ** k * np.pi ** (2 * k) / math.factorial(2 * k)) for k in range(6))


@kernel
def cos_sin(turn: np.float32) -> tuple[np.float32, np.float32]:
    """Return the cosine and sine of up to half a turn either way, to 10⁻⁶, from series in half the angle."""
    square, cosine, sine = turn * turn, _COSINE[5], _SINE[5]
    for order in range(4, -1, -1):
        cosine, sine = cosine * square + _COSINE[order], sine * square + _SINE[order]
    sine *= turn
    return cosine * cosine - sine * sine, (sine + sine) * cosine


@kernel
def exp_below_zero(x: np.float32) -> np.float32:
    """Return exp(x), to a part in 10⁴ down to x = −25, from a series in x/32. Lower, it is merely tiny."""
    x, value = max(x, LEAST_EXPONENT), _EXPONENTIAL[8]
    for order in range(7, -1, -1):
        value = value * x + _EXPONENTIAL[order]
    for _ in range(5):
        value *= value
    return value


@kernel
def whole_part(value: float, most: int) -> int:
    """Return it within 0 to `most`, whatever the value.

    Kernels do not check their indices, and int() of an infinity or NaN is hugely negative. An absurd PSD can
    make an SNR overflow, so every index that depends on data is made here.
    """
    return int(value) if 0.0 <= value < most else most if value >= most else 0


@kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
