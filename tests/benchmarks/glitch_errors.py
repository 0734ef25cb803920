"""The error of the glitch evidence with several components, against sequential Monte Carlo."""

import argparse

import numpy as np

from inspnest.likelihood.glitch_fit import ERROR_PER_COMPONENT, Covariance, fit_glitch
from tests.glitch_reference import Reference, glitch_of


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[2, 3, 4, 6])
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    print("components  mean error  rms error  quoted  reference's own")
    for count in arguments.counts:
        rows = []
        for seed in range(arguments.seeds):
            bank = glitch_of(rng := np.random.default_rng([count, seed]), count)
            fit, reference = fit_glitch(Covariance(bank), bank.data), Reference(bank, rng)
            one, other = reference.ln_b(), reference.ln_b()
            quoted = ERROR_PER_COMPONENT * (fit.clear_components - 1) ** 0.5
            rows.append((fit.ln_b - (one + other) / 2, quoted, (one - other) / 2))
        rms, quoted, own = np.sqrt(np.mean(np.square(rows), axis=0))
        print(f"{count:10}{np.mean(rows, axis=0)[0]:+12.2f}{rms:11.2f}{quoted:8.2f}{own:17.2f}", flush=True)


main()
