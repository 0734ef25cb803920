"""The evidence for a glitch of any number of components, by sequential Monte Carlo.

It shares the bank's tiles and the prior with `fit_glitch`, but not its peak-by-peak sum. A particle has
a few slots, each empty or holding a tile and a width. Amplitudes are integrated exactly, all at once.
"""

import numpy as np
from scipy import special, stats

from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.model import glitches
from tests.glitches import PRIOR, blip, noise_segment

SLOTS = 9
_TILES, _NEIGHBOURS = 5000, 48


class Reference:
    def __init__(self, bank, rng):
        """The loudest tiles stand for themselves, and a random sample for all the others."""
        prior, order = bank.prior, np.argsort(-np.abs(bank.overlaps(bank.data)))
        loud, rest = order[: _TILES * 4 // 5], order[_TILES * 4 // 5 :]
        left = bank.shares[rest].sum()
        sampled = rng.choice(rest, _TILES // 5, p=bank.shares[rest] / left)
        self.shares = np.append(bank.shares[loud], np.full(len(sampled), left / len(sampled)))
        self.shares /= self.shares.sum()
        tiles = np.array([bank.tile(each) for each in np.append(loud, sampled)], dtype=np.complex64)
        self.overlaps, self.gram = tiles.conj() @ bank.data, tiles.conj() @ tiles.T
        near = np.argpartition(-np.abs(self.gram), _NEIGHBOURS)[:, :_NEIGHBOURS]
        self.near, self.is_near = near, np.zeros(self.gram.shape, dtype=bool)
        self.is_near[np.arange(len(near))[:, None], near] = True
        self.widths, self.width_shares, self.rng = np.array(prior.snr_widths), prior.snr_shares, rng
        counts, means = np.arange(SLOTS + 1), np.array(prior.count_means)[:, None]
        self.counts = (
            prior.count_shares @ (stats.poisson.pmf(counts, means) / -np.expm1(-means)) * (counts > 0)
        )
        self.ln_patterns = np.log(self.counts / special.comb(SLOTS, counts) + 1e-300)

    def ln_l(self, tiles, widths):
        """An empty slot has a width of zero."""
        matrix = self.gram[tiles[:, :, None], tiles[:, None]] * (widths[:, :, None] * widths[:, None])
        matrix += np.eye(SLOTS)
        scaled = self.overlaps[tiles] * widths
        solved = np.linalg.solve(matrix, scaled[..., None])[..., 0]
        return np.sum(scaled.conj() * solved, axis=1).real / 2 - np.linalg.slogdet(matrix)[1]

    def ln_b(self, particles=600, moves=40):
        rng = self.rng
        counts = rng.choice(SLOTS + 1, particles, p=self.counts / self.counts.sum())
        tiles = rng.choice(len(self.shares), (particles, SLOTS), p=self.shares)
        widths = rng.choice(self.widths, tiles.shape, p=self.width_shares)
        widths *= rng.permuted(np.arange(SLOTS) < counts[:, None], axis=1)
        ln_l, beta, ln_b = self.ln_l(tiles, widths), 0.0, np.log(self.counts.sum())
        while beta < 1:
            step = 1 - beta
            while (weights := special.softmax(step * ln_l)) @ weights > 1.4 / particles:
                step *= 0.8
            beta, ln_b = beta + step, ln_b + special.logsumexp(step * ln_l) - np.log(particles)
            kept = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(particles)) / particles)
            tiles, widths, ln_l = tiles[kept], widths[kept], ln_l[kept]
            for move in range(moves):
                self._move(tiles, widths, ln_l, beta, move % 4)
        return ln_b

    def _move(self, tiles, widths, ln_l, beta, kind):
        """Fill or empty a slot, move its tile to a neighbour, or draw its width again."""
        rng, rows = self.rng, np.arange(len(tiles))
        is_full = widths > 0
        slot = (
            rng.integers(SLOTS, size=len(rows))
            if kind == 0
            else (rng.random(tiles.shape) * is_full).argmax(axis=1)
        )
        new_tiles, new_widths, old = tiles.copy(), widths.copy(), tiles[rows, slot]
        drawn, ln_ratio = rng.choice(self.widths, len(rows), p=self.width_shares), 0.0
        if kind == 0:  # a tile is proposed evenly, as the loud ones have little of the prior
            was_full = is_full[rows, slot]
            new_tiles[rows, slot] = new = rng.integers(len(self.shares), size=len(rows))
            new_widths[rows, slot] = drawn * ~was_full
            ln_ratio = np.log(self.shares[np.where(was_full, old, new)] * len(self.shares)) * (
                1 - 2 * was_full
            )
            ln_ratio += self.ln_patterns[(new_widths > 0).sum(axis=1)] - self.ln_patterns[is_full.sum(axis=1)]
        elif kind == 1:
            new_widths[rows, slot] = drawn
        else:
            new_tiles[rows, slot] = new = self.near[old, rng.integers(_NEIGHBOURS, size=len(rows))]
            ln_ratio = np.where(self.is_near[new, old], np.log(self.shares[new] / self.shares[old]), -np.inf)
        proposed = self.ln_l(new_tiles, new_widths)
        is_taken = np.log(rng.random(len(rows))) < beta * (proposed - ln_l) + ln_ratio
        tiles[is_taken], widths[is_taken], ln_l[is_taken] = (
            new_tiles[is_taken],
            new_widths[is_taken],
            proposed[is_taken],
        )


def glitch_of(rng, count):
    """Return a bank on noise with so many components from the shipped prior, each of SNR 8 to 16."""
    segment, parts = noise_segment("H1", rng), []
    while len(parts) < count:
        parts += glitches.draw_components(rng, PRIOR, (20.0, 256.0), 0.1)
    for shape, time_s, snr in parts[:count]:
        size = snr / abs(snr) * rng.uniform(8, 16)
        segment.strain_per_hz[:] += size * blip(segment, 1.0, shape.f0_hz[0], shape.gamma[0], time_s)
    return GlitchBank(segment, 0.1, PRIOR)
