"""The likelihoods: one marginalised down to masses and spins, and one of all the parameters."""
