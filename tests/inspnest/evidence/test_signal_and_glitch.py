"""The evidence for a signal with glitches, against plain averages over the prior and over noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from inspnest.evidence.hypotheses import integrate
from inspnest.evidence.signal_and_glitch import SignalAndGlitch
from inspnest.evidence.tasks import TaskRunner
from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.model.detectors import response
from tests.glitches import ONE_COMPONENT, blip, noise_segment, with_components
from tests.simulated import BLACK_HOLES, GPS, XAS, at_snr, observe, plan_of

# One binary, so that a plain average over the rest of the prior converges.
PRIOR = {"chirp_mass": (28.0, 28.001), "mass_ratio": (0.8, 0.8001), "spin_max": 0.0, "time_window": 0.02}
MASSES = 28.0 * 1.8**0.2 / 0.8**0.6 * np.array([1, 0.8])


def plan_with(segments, distance, **sampler):
    tables = {"analysis": {"f_high": 256.0}, "prior": PRIOR | {"distance": distance}, "sampler": sampler}
    plan = plan_of(observe([each.detector for each in segments], seed=0), **tables)
    return replace(plan, segments=tuple(segments), purpose="factors")


def evidences_of(plan):
    return integrate(plan, TaskRunner().for_plan(plan))


def by_prior_average(plan, rng, count):
    """Return ln B and its error for a signal with a glitch of one component in H1, from draws of the source.

    Every tile that sees the glitch is summed for each draw, and its amplitude integrated in closed form.
    """
    bank = GlitchBank(plan.segments[0], plan.reach_s, ONE_COMPONENT)
    chosen = np.argsort(-np.abs(bank.overlaps(bank.data)))[:150]
    tiles = np.array([bank.uncrop(bank.tile(each)) for each in chosen])
    ra, dec = rng.uniform(0, 2 * np.pi, count // 100), np.arcsin(rng.uniform(-1, 1, count // 100))
    time, psi, cosine, phase = rng.uniform((-0.01, 0, -1, 0), (0.01, np.pi, 1, 2 * np.pi), (count, 4)).T
    distance = np.cbrt(rng.uniform(*np.power(plan.prior.distance, 3), count))
    times, ln_l = np.linspace(-0.035, 0.035, 1401), np.zeros(count)
    for segment in reversed(plan.segments):
        template = np.zeros(len(segment.weights), dtype=complex)
        template[segment.weights > 0] = XAS.templates(np.array([[*MASSES, 0, 0]]), segment.band_hz)[0]
        shifted = (
            template
            * np.sqrt(segment.weights)
            * np.exp(-2j * np.pi * np.outer(times, segment.frequencies_hz))
        )
        skies = [response(segment.detector, *sky, 0.0, GPS) for sky in zip(ra, dec, strict=True)]
        plus, cross, delay = np.repeat(skies, 100, axis=0).T
        turned = (plus + 1j * cross) * np.exp(-2j * psi)
        amplitude = (
            (turned.real * (1 + cosine**2) / 2 - 1j * turned.imag * cosine) / distance * np.exp(1j * phase)
        )
        at = np.round((time + delay - times[0]) / (times[1] - times[0])).astype(int)
        ln_l += (amplitude.conj() * (shifted.conj() @ segment.whitened)[at]).real
        ln_l -= abs(amplitude) ** 2 * np.sum(abs(shifted[0]) ** 2) / 2
    of_data, of_signal = tiles.conj() @ segment.whitened, shifted @ tiles.conj().T
    variances = np.array(ONE_COMPONENT.snr_widths) ** 2
    grid = np.linspace(0, 3000, 30_001)
    ln_mixture = special.logsumexp(
        np.outer(grid, variances / (1 + variances)) / 2, b=ONE_COMPONENT.snr_shares / (1 + variances), axis=1
    )
    for part in np.array_split(np.arange(count), count // 10_000):
        powers = np.abs(of_data - amplitude[part, None] * of_signal[at[part]]) ** 2
        ln_l[part] += special.logsumexp(np.interp(powers, grid, ln_mixture), b=bank.shares[chosen], axis=1)
    by_sky = np.exp(ln_l - ln_l.max()).reshape(-1, 100).mean(axis=1)
    return ln_l.max() + np.log(by_sky.mean()), stats.sem(by_sky) / by_sky.mean()


@pytest.mark.parametrize(
    ("snr", "glitch_time_s"),
    [
        (6.0, 0.0),
        pytest.param(0.01, 0.0, marks=pytest.mark.slow),
        pytest.param(6.0, -0.03, marks=pytest.mark.slow),
    ],
)
def test_it_equals_the_average_over_the_prior(snr, glitch_time_s):
    rng, source = (
        np.random.default_rng(3),
        at_snr(replace(BLACK_HOLES, mass_1=MASSES[0], mass_2=MASSES[1]), snr),
    )
    segments = [noise_segment(name, rng) for name in ("H1", "L1")]
    for segment in segments:
        segment.strain_per_hz[segment.weights > 0] += source.strain(
            XAS, segment.detector, segment.band_hz, GPS
        )
    segments[0].strain_per_hz[:] += blip(segments[0], 14, 60, 1.5, glitch_time_s)
    plan = with_components(plan_with(segments, (1500.0, 8000.0)), ONE_COMPONENT)
    ours = evidences_of(plan).found[SignalAndGlitch(plan.detectors, ("H1",))].factor
    wanted, error = by_prior_average(plan, rng, 400_000)
    assert abs(ours.value - wanted) < 4 * np.hypot(ours.error, error) < 1.2


@pytest.mark.slow
def test_every_bayes_factor_averages_one_in_noise_under_weak_priors():
    rng, rows = np.random.default_rng(4), []
    first = plan_with(
        [noise_segment(name, rng) for name in ("H1", "L1")], (13000.0, 16000.0), runs=1, live_points=10
    )
    weak = first.noise["H1"].components.model_copy(update={"snr_widths": tuple(np.linspace(0.5, 0.8, 8))})
    first = with_components(first, weak)
    for seed in range(50):
        segments = tuple(noise_segment(name, rng) for name in first.detectors)
        found = evidences_of(
            replace(first, segments=segments, sampler=first.sampler.model_copy(update={"seed": seed}))
        ).found
        rows.append([each.factor.value for hypothesis, each in found.items() if not hypothesis.is_unmodelled])
    factors = np.exp(rows)
    assert factors.shape[1] == 2 + 3 + 3 + 3
    assert np.all(np.abs(factors.mean(axis=0) - 1) < 4 * stats.sem(factors))
    assert stats.sem(factors).max() < 0.1
