"""Bayes factors and verdicts for gravitational-wave triggers (Veitch & Vecchio 2010).

Nothing is imported here, so that the command line starts quickly.
"""

__version__ = "0.1.0"
