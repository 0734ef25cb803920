"""Ray actors that spread the runs of a follow-up over worker processes."""
