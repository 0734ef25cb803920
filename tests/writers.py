"""Strain and spectra in files, as users have them."""

import h5py
import numpy as np


def write_strain(path, detector, strain):
    """Write strain in GWOSC's HDF5 layout."""
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("strain/Strain", data=strain.values)
        dataset.attrs.update(Xstart=strain.start_gps, Xspacing=1 / strain.rate_hz, Xunits="second", Yunits="")
        file["meta/Detector"] = detector
        file["meta/GPSstart"] = strain.start_gps
        file["meta/Duration"] = len(strain.values) / strain.rate_hz


def write_spectrum(path, spectrum):
    np.savetxt(path, np.column_stack([spectrum.frequencies_hz, spectrum.power_per_hz]), fmt="%.10g")
