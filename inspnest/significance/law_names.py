"""The laws by which injections' distances are drawn. The command line reads this before NumPy is loaded."""

# Each has its radius, and the power of that in which it is uniform; 0 stands for the logarithm.
LAWS = {
    "distance": ("distance", 1),
    "log-distance": ("distance", 0),
    "distance-squared": ("distance", 2),
    "volume": ("distance", 3),
    "chirp-distance": ("chirp distance", 1),
    "log-chirp-distance": ("chirp distance", 0),
    "chirp-distance-squared": ("chirp distance", 2),
    "chirp-volume": ("chirp distance", 3),
    "snr": ("optimal SNR", -1),
    "log-snr": ("optimal SNR", 0),
    "inverse-snr": ("optimal SNR", 1),
    "inverse-snr-cubed": ("optimal SNR", 3),
}
