"""The fourth stage: from evidences to the odds (`odds.py`), and from those to a verdict (`rules.decide`)."""
