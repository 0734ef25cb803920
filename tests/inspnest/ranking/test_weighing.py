"""The odds at each tolerance against those of `analyse`, and the scan for glitches."""

import numpy as np
import pytest
from scipy import fft

from inspnest.inputs.searches.coincidence import Coincidence
from inspnest.inputs.searches.injection_sets import OPTIONAL
from inspnest.model import simulation
from inspnest.model.noise_model import shipped_noise
from inspnest.model.source import Source
from inspnest.model.waveforms import Waveform
from inspnest.ranking import glitch_kinds
from inspnest.ranking.glitch_scan import scan_block
from inspnest.ranking.injected_waveforms import polarisations
from inspnest.ranking.injecting import projected, with_signals
from inspnest.ranking.rough import BLOCK_S
from inspnest.ranking.strain_store import StrainStore
from inspnest.ranking.weighing import Level, Weigher
from inspnest.settings import Settings
from tests.searches import BANK, BLIP_S, DURATION_S, NOISE_S, SIGNAL_S, START, strain_of
from tests.simulated import GPS, SPECTRUM, observe

pytestmark = pytest.mark.xdist_group("weighing")


def new_weigher():
    strains = {name: strain_of(name) for name in ("H1", "L1")}
    return Weigher(Settings(), StrainStore(Settings(), read=lambda name, span: [strains[name].crop(*span)]))


@pytest.fixture(scope="module")
def weigher():
    return new_weigher()


def slid(first_s, second_s):
    return Coincidence(
        {"H1": START + first_s, "L1": START + second_s},
        {"H1": round(first_s - second_s, 1), "L1": 0.0},
        tuple(BANK[0]),
    )


@pytest.mark.parametrize(
    "times", [(SIGNAL_S, SIGNAL_S), (SIGNAL_S, 20.053), (BLIP_S, 50.296), (NOISE_S, 70.003)]
)
def test_the_odds_are_those_of_the_whole_analysis_at_each_tolerance(weigher, times):
    whole = weigher.investigate(slid(*times)).result
    rough, precise, full = (weigher.weigh(slid(*times), each) for each in Level)
    assert full.ln_odds == whole["ln_odds"]
    assert precise.ln_odds == pytest.approx(full.ln_odds, abs=4 * 2**0.5 * whole["ln_odds_error"])
    if not (rough.needs_more or precise.beside_glitch > 0.5):  # its error is 0.75, and its PSD another
        assert rough.ln_odds == pytest.approx(full.ln_odds, abs=4.0)


def test_the_glitch_evidences_by_kind_add_up_to_the_denominator_of_the_odds(weigher):
    coincidence = slid(SIGNAL_S, 20.053)
    odds, kinds = (
        weigher.investigate(coincidence).conclusion.odds,
        weigher.weigh(coincidence, Level.FULL).glitches,
    )
    ours = (
        glitch_kinds.ln_glitch_or_noise(each, glitch_kinds.ln_prior_odds(shipped_noise(name), Settings()))
        for name, each in kinds.items()
    )
    assert sum(ours) == pytest.approx(odds.glitch_or_noise.value) != pytest.approx(0, abs=5)


@pytest.mark.parametrize("inpaint", [True, False])
def test_a_glitch_on_a_long_templates_track_raises_the_rough_odds_only_if_it_is_not_inpainted(inpaint):
    settings = Settings(analysis={"inpaint": inpaint, "f_high": 256.0})
    strains = {name: each for name, (each, _) in observe(seed=1, duration=64.0, rate=1024.0).items()}
    strains["H1"] = simulation.add_blip(strains["H1"], SPECTRUM, GPS - 2.5, 300.0, centre_hz=50.0)
    weigher = Weigher(settings, StrainStore(settings, read=lambda name, span: [strains[name].crop(*span)]))
    coincidence = Coincidence(dict.fromkeys(strains, GPS), dict.fromkeys(strains, 0.0), (5.0, 4.5, 0.0, 0.0))
    assert (weigher.weigh(coincidence, Level.ROUGH).snr < 7) == inpaint


def test_a_slide_is_not_analysed_at_zero_lag(weigher):
    zero_lag, slide = (
        weigher.weigh(slid(SIGNAL_S, SIGNAL_S + each), Level.ROUGH).ln_odds for each in (0.0, 0.4)
    )
    assert zero_lag > slide + 15


@pytest.mark.slow
def test_what_a_worker_has_kept_changes_no_answer(weigher):
    for level in (Level.ROUGH, Level.PRECISE):
        weigher.weigh(slid(BLIP_S + 0.004, 33.3), level)
    fresh = new_weigher()
    for level in (Level.PRECISE, Level.ROUGH):
        assert (
            fresh.weigh(slid(BLIP_S, 33.3), level).ln_odds == weigher.weigh(slid(BLIP_S, 33.3), level).ln_odds
        )


def test_a_trigger_of_another_mass_class_before_it_changes_no_answer():
    ours, used = slid(NOISE_S, 33.3), new_weigher()
    used.weigh(ours._replace(template=(14.0, 11.0, 0.0, 0.0)), Level.ROUGH)
    assert used.weigh(ours, Level.ROUGH).ln_odds == new_weigher().weigh(ours, Level.ROUGH).ln_odds


def test_the_scan_finds_the_blip_and_takes_noise_for_noise(weigher):
    blocks = range(START // BLOCK_S - 1, (START + DURATION_S) // BLOCK_S)
    times, ln_evidences = map(
        np.concatenate, zip(*(scan_block(weigher, "H1", each) for each in blocks), strict=True)
    )
    is_loud = ln_evidences.max(axis=1) > 10
    assert sorted(times[is_loud] - START) == pytest.approx([SIGNAL_S, BLIP_S], abs=0.15)
    assert len(times) > 5 * (DURATION_S - 10)
    # A Bayes factor's mean in noise is 1. Rare loud windows carry a part of it, so a sample's is less.
    shares = np.exp(ln_evidences[~is_loud, 1:]).mean(axis=0) / np.exp(
        glitch_kinds.ln_means_in_noise(weigher.population)[1:]
    )
    assert 0.7 < shares.min() <= shares.max() < 1.1


@pytest.mark.parametrize("model", ["IMRPhenomXAS", "IMRPhenomD"])
def test_an_injection_matches_the_same_model_made_in_frequency(model):
    time, silence = START + 8.3, simulation.silence(START, 16.0, 1024.0)
    injection = OPTIONAL | {"tc": time, "mass1": 36, "mass2": 29, "distance": 900, "ra": 5.1, "dec": 0.9}
    injection |= {
        "f_lower": 15.0,
        "approximant": model,
        "inclination": 0.7,
        "polarization": 2.0,
        "f_ref": 20.0,
    }
    source = Source(36.0, 29.0, 900.0, time, ra=5.1, dec=0.9, theta_jn=0.7, psi=2.0)
    tiny = simulation.silence(START, 16.0, 1024.0)
    tiny.values[:] = 1e-40
    f = fft.rfftfreq(len(silence.values), 1 / 1024)
    root = np.sqrt(SPECTRUM.inverse(f)) * (f > 22) * (f < 400)
    for name in ("H1", "L1"):
        ours = (
            fft.rfft(
                with_signals(
                    tiny, [projected(injection, polarisations(injection, 1024.0), name, tiny)]
                ).values
            )
            * root
        )
        theirs = fft.rfft(simulation.add_signal(silence, name, source, Waveform(model, 20.0)).values) * root
        assert np.linalg.norm(ours) == pytest.approx(np.linalg.norm(theirs), rel=1e-3)
        # The two differ by a millisecond or so in which moment they call the merger.
        delays = np.exp(2j * np.pi * np.outer(np.linspace(-0.004, 0.004, 81), f))
        assert np.abs(delays @ (ours * theirs.conj())).max() > 0.999 * np.linalg.norm(ours) * np.linalg.norm(
            theirs
        )


def test_a_light_injection_with_higher_modes_does_not_crash_lal():
    """With some steps in frequency it corrupts the heap, which the child process does not survive."""
    usual = OPTIONAL | {"tc": START, "distance": 900, "f_lower": 20.0, "f_ref": 20.0, "spin1x": 0.3}
    for mass in np.linspace(13, 20, 12).tolist():
        made = polarisations(usual | {"approximant": "IMRPhenomXPHM", "mass1": mass, "mass2": 10.0}, 1024.0)
        assert np.isfinite(made.plus).all()
        assert np.log2(len(made.plus) - 1).is_integer()
