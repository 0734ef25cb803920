"""The fitted glitch rates, on windows whose evidences have a known law."""

import numpy as np
import pytest

from inspnest.model.population import population_of
from inspnest.ranking import glitch_kinds
from inspnest.ranking.glitch_scan import Windows
from inspnest.ranking.noise_fit import FittedNoise
from inspnest.ranking.weighing import Weighed
from inspnest.settings import Settings

SETTINGS = Settings()
TIMES = 1e9 + 0.1 + 0.2 * np.arange(5000)
UNINFORMED = glitch_kinds.ln_means_in_noise(population_of(SETTINGS))
HEAVY = 18  # the kind for chirp masses near 150
NO_SIGNALS = np.empty(0)


def windows(is_glitch, kind=0):
    """Glitches of one kind are either plain or plainly absent, and nothing is known of the other kinds."""
    ln_evidences = np.tile(UNINFORMED, (len(TIMES), 1))
    ln_evidences[:, kind] = np.where(is_glitch, 40.0, -40.0)
    return {"H1": Windows(TIMES, ln_evidences)}


def on_a_glitch(noise, time, kind=0):
    """Return how much the fit changes the ln odds of a trigger that a glitch explains."""
    evidences = np.where(np.arange(glitch_kinds.KINDS) == kind, 60.0, glitch_kinds.IMPOSSIBLE)
    return noise.ln_odds(Weighed(0.0, 9.0, {"H1": evidences}, 0.0), {"H1": time})


def test_the_rate_is_that_of_the_glitches():
    is_glitch = np.arange(len(TIMES)) % 25 == 0
    noise = FittedNoise(SETTINGS, windows(is_glitch), NO_SIGNALS)
    fitted, share = noise.model.of("H1"), is_glitch.mean()
    odds = SETTINGS.verdict.glitch_odds * fitted.relative_rate * (1 - fitted.binary_like.share)
    assert odds == pytest.approx(share / (1 - share), rel=is_glitch.sum() ** -0.5 / 3)
    assert on_a_glitch(noise, TIMES[100]) == pytest.approx(-np.log(odds / 3e-3), abs=0.05)


def test_glitches_like_heavy_binaries_count_against_heavy_triggers_alone():
    noise = FittedNoise(SETTINGS, windows(np.arange(len(TIMES)) % 50 == 0, HEAVY), NO_SIGNALS)
    assert on_a_glitch(noise, TIMES[100], HEAVY) < -5
    assert abs(on_a_glitch(noise, TIMES[100], HEAVY - 12)) < 0.5


def test_nothing_is_learned_from_a_triggers_own_time_or_from_a_signal():
    usual, time = np.arange(len(TIMES)) % 200 == 7, TIMES[2559]  # at the edge of a fold's stretch
    own = np.abs(TIMES - time) < 1.1
    without, with_own = (FittedNoise(SETTINGS, windows(each), NO_SIGNALS) for each in (usual, usual | own))
    assert on_a_glitch(with_own, time) == pytest.approx(on_a_glitch(without, time), abs=1e-9)
    assert on_a_glitch(with_own, time + 100) < on_a_glitch(without, time + 100) - 0.2
    known = [FittedNoise(SETTINGS, windows(each), np.array([time])).model for each in (usual, usual | own)]
    assert known[0] == known[1]
