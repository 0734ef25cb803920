"""Both of our stages beside cogwheel with IMRPhenomXPHM, in turns, on one thread each."""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from inspnest.followup import follow_up, refine_result
from inspnest.warm_up import warm_up
from tests.benchmarks.events import event
from tests.benchmarks.peers.running import run_peer, write_data


def ours(name, seed):
    trigger, settings = event(name, seed)
    warm_up(settings, refines=True)
    return refine_result(follow_up(trigger, settings), settings)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=lambda path: Path(path).absolute(), help="of the peers' environment")
    parser.add_argument("--events", nargs="+", default=["GW150914", "GW190412"])
    arguments = parser.parse_args()
    for name in arguments.events:
        before, details = ours(name, 1)
        with tempfile.TemporaryDirectory() as folder:
            write_data(Path(folder, "data.npz"), details.plan)
            chirp_mass = before["posterior"]["chirp_mass"]["q50"]
            theirs = run_peer(arguments.python, "cogwheel_precessing", Path(folder), chirp_mass)
        results = before, ours(name, 2).result
        cpu_s = np.mean([each["cost"]["cpu_s"] + each["refined"]["cost"]["cpu_s"] for each in results])
        samples = np.mean([each["refined"]["effective_samples"] for each in results])
        ratio = theirs["cpu_s"] / theirs["effective_samples"] / (cpu_s / samples)
        print(
            f"{name}: {cpu_s:.1f} CPU s for {samples:.0f} effective samples, against {theirs['cpu_s']:.0f} "
            f"for {theirs['effective_samples']:.0f}: {ratio:.1f} times less for each"
        )
        for key, quantiles in theirs["posterior"].items():
            rows = [quantiles, *(each["refined"]["posterior"][key].values() for each in results)]
            print(
                f"  {key:20}",
                " | ".join(" ".join(f"{value:.4g}" for value in row) for row in rows),
                flush=True,
            )
