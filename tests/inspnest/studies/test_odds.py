"""The statistics of the study of the odds, on draws whose truth is known."""

import numpy as np
import pytest
from scipy import special

from inspnest.studies.odds import _calibration, glitch_odds
from inspnest.studies.trials import run_trial


@pytest.mark.parametrize(("bias", "is_calibrated"), [(0.0, True), (1.0, False)])
def test_calibration_tells_right_probabilities_from_wrong_ones(bias, is_calibrated):
    rng = np.random.default_rng(0)
    rows = [
        {
            "ln_odds": each + bias,
            "has_signal": rng.random() < special.expit(each),
            **dict.fromkeys(("glitches", "glitch", "signal_and_glitch"), 0),
        }
        for each in rng.normal(0, 2, 600)
    ]
    lowest = min(row["p_value"] for row in _calibration(rows).table)
    assert (lowest > 1e-3) == is_calibrated


def test_the_glitch_odds_follow_the_count_of_clear_glitches():
    low, median, high = glitch_odds(np.repeat([40.0, -30.0], [100, 5000]))
    assert median == pytest.approx(100 / 5000, rel=0.02)
    assert (high - low) / 2 / median == pytest.approx(100**-0.5, rel=0.1)


@pytest.mark.slow
def test_the_draws_hold_the_signals_and_glitches_that_they_are_said_to():
    rows = [run_trial({"kind": "mixture", "setup": "odds", "index": n, "seed": 1}, None) for n in range(10)]
    assert any(row["glitches"] and row["glitch"] + row["signal_and_glitch"] > 0.99 for row in rows)
    assert any(row["has_signal"] for row in rows)
