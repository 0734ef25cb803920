"""The second stage on public events. Those of unequal masses are also refined without higher modes."""

import argparse
import itertools
import resource

import numpy as np

from inspnest.followup import follow_up, refine_result
from inspnest.warm_up import warm_up
from tests.benchmarks.events import EVENTS, event

SHOWN = ("chirp_mass", "mass_ratio", "chi_eff", "chi_p", "luminosity_distance", "lambda_tilde")
SHOWN += ("mass_1_source", "mass_2_source")
UNEQUAL = ("GW190412", "GW190814")


def show(title, found):
    print(f"  {title}: ln B_S,N {found['ln_bsn']:.2f} ± {found['ln_bsn_error']:.2f}", end=", ")
    print(f"{found['cost']['cpu_s']:.1f} CPU s, {found['sky_area']['deg2_90']:.0f} square degrees")
    for key in filter(found["posterior"].get, SHOWN):
        print(f"    {key:20}" + "{q50:.5g} ({q05:.5g} to {q95:.5g})".format(**found["posterior"][key]))
    print("".join(f"    warning: {each}\n" for each in found["warnings"]), end="", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("events", nargs="*", default=list(EVENTS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--waveform")
    parser.add_argument("--least-ratio", type=float, help="of the masses, in the prior")
    arguments = parser.parse_args()
    prior = arguments.least_ratio and {"mass_ratio": (arguments.least_ratio, 1.0)}
    for name, seed in itertools.product(arguments.events, arguments.seeds):
        trigger, settings = event(name, seed, prior, waveform=arguments.waveform)
        warm_up(settings, refines=True)
        print(f"{name}, seed {seed}")
        show("first stage", (first := follow_up(trigger, settings)).result)
        result, details = refine_result(first, settings)
        show("refined", result["refined"])
        print(
            "    converged: {converged}; {effective_samples:.0f} effective samples".format(
                **result["refined"]
            )
        )
        if (tides := details.refinement.posterior.samples.get("lambda_tilde")) is not None:
            print(f"    90% of lambda_tilde is below {np.quantile(tides, 0.9):.0f}")
        elif name in UNEQUAL and not arguments.waveform:
            plainer = event(name, seed, prior, higher_modes=False)[1]
            show("without higher modes", refine_result(first, plainer).result["refined"])
        print(
            f"  peak resident size so far {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"
        )
