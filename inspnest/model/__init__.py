"""What a signal may be: waveforms, priors, detectors and the profiles that choose them."""
