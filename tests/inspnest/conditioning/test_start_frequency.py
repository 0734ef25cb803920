"""The band and the segment follow the PSD."""

from dataclasses import replace

import numpy as np
import pytest

from inspnest.model.spectra import Spectrum
from inspnest.settings import Settings
from tests.simulated import XAS, observe, plan_for, trigger

F = np.arange(5.0, 1024.0, 0.25)


def plan_in(wall_hz, duration=96.0, **analysis):
    spectrum = Spectrum(F, 1e-46 * (1 + (wall_hz / F) ** 8))
    data = {name: (strain, spectrum) for name, (strain, _) in observe(seed=1, duration=duration).items()}
    return plan_for(trigger(), Settings(analysis=analysis), data), spectrum


@pytest.mark.parametrize("wall_hz", [45.0, 30.0, 20.0, 16.0])
def test_little_of_the_templates_snr_lies_below_the_band_and_every_template_fits_the_segment(wall_hz):
    plan, spectrum = plan_in(wall_hz)
    power = np.abs(XAS.templates(plan.template[None], F)[0]) ** 2 * spectrum.inverse(F) * (F >= 10)
    assert power[plan.analysis.f_low > F].sum() < 0.06 * power.sum()  # 4%, and up to a hertz more
    lightest, f_low = np.array([[13.8, 13.8, 0.9, 0.9]]), plan.analysis.f_low
    length_s = -replace(XAS, f_ref_hz=f_low).times_s(lightest, np.array([f_low, 2 * f_low]))[0, 0]
    assert (plan.analysis.duration - 2) / 4 < length_s < plan.analysis.duration - 2


@pytest.mark.slow
def test_it_goes_no_lower_than_the_strain_or_the_settings_allow():
    whole, short, fixed = (
        plan_in(12.0)[0],
        plan_in(12.0, 16.0)[0],
        plan_in(12.0, duration=96.0, f_low=26.0)[0],
    )
    assert (whole.analysis.f_low < 13, short.analysis.duration, fixed.analysis.f_low) == (True, 8.0, 26.0)
    assert not any("too short" in each for each in short.notes.warnings + short.notes.routine)
