"""The second stage: a posterior with precession, higher modes and tides. `stage.refine` is its entry."""
