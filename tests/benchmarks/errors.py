"""The scatter of the evidences over seeds, beside their quoted errors and the reference."""

import argparse

import numpy as np

from inspnest.followup import investigate, refine_result
from tests.benchmarks.workloads import over_seeds
from tests.cases import expected, load_case

USUAL = ["GW150914", "GW151226", "GW170814", "bns-three-detectors", "paper-coherent", "two-blips"]
REFINED = ["GW150914"]


def scatter_and_error(results, key):
    values, errors = np.array([(result[key], result[f"{key}_error"]) for result in results]).T
    return values.std(ddof=1), np.sqrt(np.mean(errors**2))


def first_stage(names, seeds):
    print(f"{'ln B_coh,inc':20}    mean  scatter  quoted  ratio   reference      apart")
    ratios = {"ln_bci": [], "ln_bsn": [], "each detector's ln_bsn": []}
    for name in names:
        results, reference = over_seeds(load_case(name), seeds), expected(name)
        mean, (scatter, quoted) = (
            np.mean([each["ln_bci"] for each in results]),
            scatter_and_error(results, "ln_bci"),
        )
        sigma = np.hypot(scatter / np.sqrt(len(results)), reference["ln_bci_error"])
        print(
            f"{name:20} {mean:7.3f} {scatter:8.3f} {quoted:7.3f} {scatter / quoted:6.2f}",
            f"{reference['ln_bci']:8.3f} ± {reference['ln_bci_error']:.3f}",
            f"{(mean - reference['ln_bci']) / sigma:+5.1f} σ",
            f"ln odds scatter {scatter_and_error(results, 'ln_odds')[0]:.2f}",
            flush=True,
        )
        for key in ("ln_bci", "ln_bsn"):
            ratios[key].append(np.divide(*scatter_and_error(results, key)))
        for detector in results[0]["single"]:
            singles = [each["single"][detector] for each in results]
            ratios["each detector's ln_bsn"].append(np.divide(*scatter_and_error(singles, "ln_bsn")))
    for key, found in ratios.items():
        pooled = np.sqrt(np.mean(np.square(found)))
        sigma = pooled / np.sqrt(2 * len(found) * (len(seeds) - 1))
        print(f"scatter over quoted error, {key}: {pooled:.2f} ± {sigma:.2f}")


def second_stage(names, seeds):
    for name in names:
        trigger, settings, data = load_case(name)
        results = []
        for each in (settings.with_sampler(seed=seed) for seed in seeds):
            first = investigate(trigger, each, lambda detector, _, data=data: data[detector]).detailed
            results.append(refine_result(first, each).result["refined"])
        scatter, quoted = scatter_and_error(results, "ln_bsn")
        print(f"{name}: the refined ln B_S,N scatters by {scatter:.3f}, and quotes {quoted:.3f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--refine", action="store_true", help="measure the second stage")
    arguments = parser.parse_args()
    measure, usual = (second_stage, REFINED) if arguments.refine else (first_stage, USUAL)
    measure(arguments.cases or usual, range(1, arguments.seeds + 1))


main()
