"""The likelihood of a binary with precession and higher modes, which both stages use."""
