"""The map from the sampler's spins to those at the reference frequency."""

import lal
import lalsimulation
import numpy as np
import pytest
from scipy import stats

from inspnest.model.waveforms import lal_sequence
from inspnest.refinement.precession import carried


def isotropic(masses, count):
    directions = stats.uniform_direction(3).rvs((count, 2), random_state=np.random.default_rng(1))
    return np.tile(masses, (count, 1)), 0.8 * directions


@pytest.mark.parametrize("masses", [(9.0, 7.0), (40.0, 4.0)])
def test_isotropic_spins_stay_isotropic_and_keep_their_sizes_and_effective_spin(masses):
    rows, spins = isotropic(masses, 10_000)
    after = carried(rows, spins, 80.0, 20.0)
    assert np.linalg.norm(after, axis=2) == pytest.approx(0.8)
    # The effective spin is never measured to better than 0.01, while each spin moves far more.
    moves = (after - spins)[:, :, 2]
    assert np.std(moves @ masses) / sum(masses) < 0.001 < 0.01 < np.std(moves[:, 1])
    cosines = [*after.reshape(-1, 6).T / 0.8, np.sum(after[:, 0] * after[:, 1], axis=1) / 0.64]
    assert min(stats.kstest(each, stats.uniform(-1, 2).cdf).pvalue for each in cosines) > 1e-4


def test_the_samplers_spins_say_where_lal_has_the_orbits_axis_at_their_frequency():
    masses = np.array([21.0, 15.0])
    rows, spins = isotropic(masses, 300)
    after, both, offsets = carried(rows, spins, 70.0, 20.0), lal_sequence(np.array([20.0, 70.0])), []
    ours, given = ((each[:, :, 0] + 1j * each[:, :, 1]) @ masses**2 for each in (spins, after))
    for own, planar in zip(after, given, strict=True):
        alphas, _, cosines = lalsimulation.SimIMRPhenomXPMSAAngles(
            both, *masses * lal.MSUN_SI, *own.ravel(), 1.0, 20.0, 2, lal.CreateDict()
        )
        offsets.append(np.arccos(cosines.data[1]) * np.exp(1j * (np.angle(planar) + np.diff(alphas.data)[0])))
    assert np.angle(offsets / ours) == pytest.approx(0, abs=1e-6)
    misfits = [1 - np.corrcoef(np.abs(offsets), np.abs(each))[0, 1] for each in (ours, given)]
    assert misfits[0] < misfits[1] / 2
