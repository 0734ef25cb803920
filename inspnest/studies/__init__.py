"""The studies of Veitch & Vecchio (2010), and the calibration of thresholds on a user's own noise."""
