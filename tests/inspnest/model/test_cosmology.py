"""Redshifts against astropy's."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

from inspnest.model.cosmology import redshift


def test_it_inverts_the_luminosity_distance():
    wanted = np.geomspace(1e-3, 20, 30)
    distances_mpc = FlatLambdaCDM(67.90, 0.3065).luminosity_distance(wanted).value
    # Interpolating across steps of 0.001 in ln(1 + z) errs by about their square.
    assert 1 + redshift(distances_mpc) == pytest.approx(1 + wanted, rel=1e-6)
