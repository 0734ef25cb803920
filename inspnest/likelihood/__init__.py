"""The likelihood: a plain one over all parameters, and a fast one over masses and spins."""
