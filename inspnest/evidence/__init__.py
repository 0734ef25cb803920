"""Evidences: from segments to each hypothesis's evidence. `hypotheses.integrate` is its entry."""
