"""From evidences to the odds (`odds.py`), and from the odds to a verdict (`rules.decide`)."""
