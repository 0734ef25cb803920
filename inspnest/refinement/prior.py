"""The prior on all that a waveform depends on, in coordinates that are close to unit Gaussians under it.

They are the chirp mass, the mass ratio, the effective spin, the second spin along the orbit's axis, the
line of sight's angle from the total angular momentum, two for each spin in the orbit's plane, and any tides.
"""

import itertools

import numpy as np
from scipy.special import ndtr, ndtri, xlogy

from inspnest.common.arrays import Floats
from inspnest.model.priors import BinaryPrior
from inspnest.model.profiles import Prior
from inspnest.precessing.spins import as_seen, whole_spin
from inspnest.refinement.precession import carried
from inspnest.sampler.proposal import Ridge

MOST_LAMBDA = 5000.0

_CHIRP_MASS, RATIO, _SPIN, _OTHER_SPIN, SIGHT = range(5)
PHASING = [_CHIRP_MASS, RATIO, _SPIN]
_PLANES, _TIDES = (slice(5, 7), slice(7, 9)), slice(9, None)
_EDGE = 1e-9


def _isotropic_cdf(spins: Floats) -> Floats:
    """Return the CDF of one component of an isotropic spin whose size is uniform up to 1."""
    return (1 + spins - xlogy(spins, np.abs(spins))) / 2


_SPINS = np.linspace(-1, 1, 4001) ** 3
_SPIN_CDF = _isotropic_cdf(_SPINS)


class RefinedPrior:
    """Spins are isotropic and uniform in size. Without precession they are as in the first stage."""

    def __init__(
        self,
        prior: Prior,
        f_ref_hz: float,
        middle_hz: float,
        *,
        has_precession: bool,
        has_tides: bool,
        is_nsbh: bool = False,
    ) -> None:
        self._aligned, self._spin_max = BinaryPrior(prior), prior.spin_max
        self._middle_hz, self._f_ref_hz = middle_hz, f_ref_hz
        self._has_precession = has_precession and prior.spin_max > 0
        self._is_nsbh = is_nsbh
        self.dimensions = 11 if has_tides else 9
        self.ridges = Ridge(_SPIN, _spin_features), Ridge(_CHIRP_MASS, _chirp_mass_features)
        # These signs reflect a binary in its orbit's plane, which changes only the sign of h×.
        self.mirror = np.ones(self.dimensions)
        self.mirror[SIGHT : _TIDES.start] = -1

    def around(self, rng: np.random.Generator, aligned: Floats) -> Floats:
        """Return points with the masses and effective spins of these aligned binaries."""
        points, known = rng.standard_normal((len(aligned), self.dimensions)), 3 if self._spin_max else 2
        points[:, :known] = ndtri(np.clip(self._aligned.locate(aligned)[:, :known], _EDGE, 1 - _EDGE))
        return points

    def masses(self, points: Floats) -> Floats:
        """Return the first two columns of `transform`, at far less cost."""
        return self._aligned.transform(_cube(points))[:, :2]

    def transform(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the binaries, in the columns of `harmonics.py`, and ln of the prior's density."""
        cube = _cube(points)
        aligned = self._aligned.transform(cube)
        masses = aligned[:, :2]
        spins: Floats = np.zeros((len(points), 2, 3))
        spins[:, :, 2] = aligned[:, 2:]
        ln_prior = -0.5 * (np.sum(points**2, axis=1) + self.dimensions * np.log(2 * np.pi))
        iota = np.arccos(2 * cube[:, SIGHT] - 1)
        if self._has_precession:
            along, ln_weight = _isotropic(
                aligned[:, 2:] / self._spin_max, masses[:, 1] / masses[:, 0], cube[:, _OTHER_SPIN]
            )
            whole = [whole_spin(along[:, body], points[:, plane]) for body, plane in enumerate(_PLANES)]
            spins = carried(masses, self._spin_max * np.stack(whole, axis=1), self._middle_hz, self._f_ref_hz)
            spins, iota = as_seen(masses, spins, iota, self._f_ref_hz)
            ln_prior += ln_weight
        tides = MOST_LAMBDA * cube[:, _TIDES] if self.dimensions > 9 else np.zeros((len(points), 2))
        if self._is_nsbh:  # LAL's models have a black hole with no tides, and a neutron star with no spin
            tides[:, 0], spins[:, 1] = 0, 0
        return np.column_stack([masses, spins.reshape(-1, 6), iota, tides]), ln_prior


def _cube(points: Floats) -> Floats:
    return np.clip(ndtr(points), _EDGE, 1 - _EDGE)


def _isotropic(uniform: Floats, q: Floats, across: Floats) -> tuple[Floats, Floats]:
    """Return components along the axis with the same effective spin, and ln of their weight."""
    total = uniform[:, 0] + q * uniform[:, 1]
    ends = np.clip((total + np.array([[-1.0], [1.0]])) / q, -1, 1)
    low, high = _isotropic_cdf(ends)
    second = np.interp(low + (high - low) * across, _SPIN_CDF, _SPINS)
    first = np.clip(total - q * second, -1 + _EDGE, 1 - _EDGE)
    weight = -2 * np.log(np.abs(first) + 1e-300) * (high - low) / (ends[1] - ends[0] + 1e-300)
    return np.column_stack([first, second]), np.log(np.maximum(weight, 1e-300))


def _spin_features(points: Floats, *others: Floats) -> Floats:
    """Return a polynomial's terms, in what shapes the inspiral's phase."""
    ratio, share = ndtr(points[:, [RATIO, _OTHER_SPIN]]).T
    other_spin = np.interp(share, _SPIN_CDF, _SPINS)  # if it is isotropic; a uniform one goes with the share
    one, other = (points[:, each] for each in _PLANES)
    in_plane, other_in_plane = (np.exp(-np.sum(each**2, axis=1) / 2) for each in (one, other))
    linear = [ratio, other_spin, in_plane, *others]
    products = [left * right for left, right in itertools.combinations_with_replacement(linear, 2)]
    lesser = ratio**3, share, other_in_plane, np.sum(one * other, axis=1)
    tides = ndtr(points[:, _TIDES]).T
    return np.column_stack([*linear, *products, *lesser, *tides, *(tides * ratio)])


def _chirp_mass_features(points: Floats) -> Floats:
    return _spin_features(points, ndtr(points[:, _SPIN]))
