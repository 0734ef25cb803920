"""A strong line, which the window spreads further than a given spectrum says."""

from dataclasses import replace

import numpy as np
import pytest

from inspnest.evidence.glitch import weigh_glitch
from inspnest.likelihood.glitch_bank import GlitchBank
from inspnest.likelihood.glitch_fit import Covariance
from inspnest.model import simulation
from inspnest.model.noise_model import shipped_noise
from inspnest.model.spectra import Spectrum
from tests.simulated import SPECTRUM, START, plan_of


def ln_glitch(segment):
    return weigh_glitch(Covariance(GlitchBank(segment, 0.12, shipped_noise().components))).fit.ln_b


@pytest.mark.parametrize("inpaint", [True, False])
@pytest.mark.slow
def test_its_spill_is_no_glitch(inpaint):
    f = np.arange(10, 1024, 1 / 16)
    lined = Spectrum(f, (1 + 1e6 * (np.abs(f - 60.1) < 0.1)) / np.maximum(SPECTRUM.inverse(f), 1e40))
    strain = simulation.add_noise(simulation.silence(START, 16.0, 2048.0), lined, np.random.default_rng(0))
    (segment,) = plan_of({"H1": (strain, lined)}, analysis={"inpaint": inpaint}).segments
    assert ln_glitch(segment) < 4.6  # which noise passes once in a hundred at most
    assert inpaint or ln_glitch(replace(segment, is_clean=True)) > 20
