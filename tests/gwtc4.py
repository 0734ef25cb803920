"""GWTC-4's broken power law with two peaks (arXiv:2508.18083), at the medians of its parameters."""

import numpy as np
from scipy.special import expit
from scipy.stats import norm


def _taper(mass, least, width):
    x = np.clip((mass - least) / width, 1e-9, 1 - 1e-9)
    return expit(1 / (1 - x) - 1 / x)


def black_hole_binaries():
    """Return a grid's source-frame ln(chirp mass), its mass ratios, and their shares of the mergers."""
    heavier, q = np.geomspace(5.06, 300.0, 500)[:, None], np.linspace(0.02, 1.0, 200)
    law = (heavier / 35.6) ** np.where(heavier < 35.6, -1.73, -4.51)
    law /= np.trapezoid(law[:, 0], heavier[:, 0])
    density = 0.36 * law + 0.59 * norm.pdf(heavier, 9.76, 0.65) + 0.05 * norm.pdf(heavier, 32.8, 3.9)
    pairing = q**1.17 * _taper(q * heavier, 3.55, 4.9)
    shares = heavier * density * _taper(heavier, 5.06, 4.3) * pairing / pairing.sum(axis=1, keepdims=True)
    ln_chirp_mass = np.log(heavier * q**0.6 / (1 + q) ** 0.2)
    return ln_chirp_mass.ravel(), np.broadcast_to(q, shares.shape).ravel(), shares.ravel() / shares.sum()
