"""The scatter of ln B_coh,inc over seeds, beside its quoted error and the reference."""

import argparse

import numpy as np

from tests.benchmarks.workloads import over_seeds
from tests.cases import expected, load_case

USUAL = ["GW150914", "GW151226", "GW170814", "bns-three-detectors", "paper-coherent", "two-blips"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=USUAL)
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    print(f"{'':20}    mean  scatter  quoted  ratio   reference      apart")
    for name in arguments.cases:
        results, reference = over_seeds(load_case(name), range(1, arguments.seeds + 1)), expected(name)
        values, errors = np.array([(result["ln_bci"], result["ln_bci_error"]) for result in results]).T
        scatter, quoted = values.std(ddof=1), np.sqrt(np.mean(errors**2))
        sigma = np.hypot(scatter / np.sqrt(len(values)), reference["ln_bci_error"])
        print(
            f"{name:20} {values.mean():7.3f} {scatter:8.3f} {quoted:7.3f} {scatter / quoted:6.2f}",
            f"{reference['ln_bci']:8.3f} ± {reference['ln_bci_error']:.3f}",
            f"{(values.mean() - reference['ln_bci']) / sigma:+5.1f} σ",
            flush=True,
        )


main()
