"""p_astro against a quadrature, and on a model with a known answer."""

import numpy as np
import pytest
from scipy import integrate

from inspnest.significance.p_astro import Densities, Signals, Triggers, p_astro

CUT, NOISE, SIGNALS = 26.0, 20, 30  # SNR²/2, and how many lie above it


@pytest.mark.parametrize("ratios", [[0.3], [1e-3, 0.5, 40.0, 1e6]])
def test_it_agrees_with_a_quadrature(ratios):
    def integral(factors):
        def density(ln_number):
            prior = -(((ln_number - np.log(0.2)) / np.log(10)) ** 2) / 2
            return np.exp(prior - np.exp(ln_number)) * np.prod(1 + np.array(factors) * np.exp(ln_number))

        return integrate.quad(density, -30, 5, points=[-5, 0])[0]

    expected = [1 - integral(np.delete(ratios, at)) / integral(ratios) for at in range(len(ratios))]
    np.testing.assert_allclose(p_astro(np.log(ratios), 0.2), expected, atol=1e-6)


@pytest.mark.parametrize(("error", "injections"), [(0.0, 0), (0.0, 3000), (2.0, 3000)])
def test_it_is_right_as_often_as_it_says(error, injections):
    """Noise has exponential SNR²/2, and signals have Euclidean SNRs. Injections mend wrong odds."""
    rng, signals = np.random.default_rng(1), Signals(3.0, np.sqrt(2 * CUT))

    def triggers(values, weight=1.0):
        ln_odds = (
            np.log(signals.expected * 1.5 / CUT / NOISE) - 2.5 * np.log(values / CUT) + values - CUT + error
        )
        return Triggers(ln_odds, 0 * values, values < 0, weight + 0 * values)

    def draw(noise, sources):
        return np.append(CUT + rng.exponential(size=noise), CUT * rng.random(sources) ** (-2 / 3))

    densities = Densities(signals, triggers(draw(20_000, 0), NOISE / 20_000), triggers(draw(0, injections)))
    values, is_signal = [], []
    for counts in rng.poisson([NOISE, SIGNALS], (60, 2)):
        own = draw(*counts)
        values += p_astro(
            densities.ln_ratios(triggers(own), NOISE * np.exp(CUT - own)), signals.expected
        ).tolist()
        is_signal += np.repeat([False, True], counts).tolist()
    values, is_signal = np.array(values), np.array(is_signal)
    for low, high in ((0, 0.2), (0.2, 0.6), (0.6, 1.01)):
        own = values[inside := (low <= values) & (values < high)]
        # Some 400 injections lie among the noise, which fix the ratio to a twentieth.
        assert abs(is_signal[inside].sum() - own.sum()) < 3 * np.hypot(
            np.sqrt(own @ (1 - own)), 0.05 * own @ (1 - own)
        )
        assert inside.sum() > 100


def test_odds_that_the_background_often_reaches_give_a_low_p_astro():
    none, loud = (Triggers(own, 0 * own, own < 0, 1 + 0 * own) for own in (np.empty(0), np.array([30.0])))
    densities = Densities(Signals(0.5, 8.0), none, none)
    rare, common = (p_astro(densities.ln_ratios(loud, np.array([each])), 0.5)[0] for each in (0.0, 1.0))
    assert common < 0.05 < 0.999 < rare
