"""How much of a template's squared norm lies in what was integrated out of a segment."""

import numpy as np

from inspnest.common.arrays import Complexes, Floats, Integers
from inspnest.common.pausing import may_pause
from inspnest.likelihood.bands import Band
from inspnest.likelihood.folding import fold
from inspnest.likelihood.holes import glitch_modes, hole_modes
from inspnest.model.segment import Segment

_LONGEST_STRIDE = 32
_TOLERANCE = 0.004  # of a template's squared norm
LEAST_KEPT = 0.02  # a smaller share would be lost in that tolerance


class LostPower:
    """The sum of a template's squared overlaps with each mode, at the samples from −`half` to `half`.

    It is worked out at as few times as suit the `trials`: columns of conj(h), each of unit norm.
    """

    def __init__(
        self, segment: Segment, bands: list[Band], samples: int, half: int, order: Integers, trials: Complexes
    ) -> None:
        self._times = np.arange(2 * half + 1)
        root = np.sqrt(segment.weights)
        kinds = [hole_modes(segment), glitch_modes(segment)]
        # A few modes at a time, as some change far more slowly with time than others.
        self._parts = [
            self._thinned(
                [fold(root * each, bands, samples, half)[order] for each in modes[at : at + 8]], trials
            )
            for modes in kinds
            for at in range(0, len(modes), 8)
        ]

    def __call__(self, conjugates: Complexes) -> Floats:
        """Return (templates, times), given conj(h) with a column for each template."""
        lost = np.zeros((conjugates.shape[1], len(self._times)), dtype=np.float32)
        for matrix, spread in self._parts:
            overlaps = (conjugates.T @ matrix).view(np.float32).reshape(len(lost), len(spread), -1)
            lost += np.einsum("ntk,ntk->nt", overlaps, overlaps) @ spread
        return lost

    def _thinned(self, matrices: list[Complexes], trials: Complexes) -> tuple[Complexes, Floats]:
        """Return the matrices at the fewest times, side by side, and what interpolates from those to all."""
        exact = np.sum([np.abs(trials.T @ matrix) ** 2 for matrix in matrices], axis=0)
        kept, pending = [0], [*self._times[_LONGEST_STRIDE:-1:_LONGEST_STRIDE], self._times[-1]][::-1]
        while pending:  # halve each span until a straight line will do
            low, high = kept[-1], pending[-1]
            line = np.linspace(exact[:, low], exact[:, high], high - low + 1, axis=1)
            if high - low > 1 and np.abs(line - exact[:, low : high + 1]).max() > _TOLERANCE:
                pending.append((low + high) // 2)
            else:
                kept.append(pending.pop())
        may_pause()
        spread = np.array([np.interp(self._times, kept, row) for row in np.eye(len(kept))], dtype=np.float32)
        return np.stack([matrix[:, kept] for matrix in matrices], axis=2).reshape(
            len(matrices[0]), -1
        ), spread


def unit_norm(conjugates: Complexes, weights: Floats) -> Complexes:
    return (conjugates / np.sqrt(np.maximum(weights @ np.abs(conjugates) ** 2, 1e-30))).astype(np.complex64)
