"""Strain and noise spectra: from files, or simulated, to the segment that is analysed."""
