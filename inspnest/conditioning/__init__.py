"""Conditioning: from strain to checked segments with their PSDs. `plan.make_plan` is its entry."""
