"""The posterior of a signal's parameters, from its runs. `source.describe` is its entry."""
