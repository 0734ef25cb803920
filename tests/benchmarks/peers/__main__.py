"""inspnest beside cogwheel and Bilby on GW150914, one after another, on one thread each."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from inspnest.followup import analyse_data
from inspnest.warm_up import warm_up
from tests.benchmarks.peers.running import run_peer, write_data
from tests.cases import expected, load_case
from tests.simulated import plan_for


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=lambda path: Path(path).absolute(), help="of the peers' environment")
    parser.add_argument("--seeds", type=int, default=4, help="for cogwheel")
    parser.add_argument(
        "--cap", type=float, default=550, help="stop Bilby at this many times our cost; 0 leaves it out"
    )
    arguments = parser.parse_args()

    start = time.process_time()
    warm_up(load_case("GW150914")[1])
    set_up_s, ours, cogwheel = time.process_time() - start, [], []

    def sample_ours():  # between the peers' runs, so that a drift in the machine's speed touches all alike
        for _ in range(4):
            ours.append(analyse_data(*load_case("GW150914", seed=len(ours) + 1)))
        return np.mean([result["cost"]["cpu_s"] for result in ours])

    with tempfile.TemporaryDirectory() as name:
        write_data(Path(name) / "data.npz", plan_for(*load_case("GW150914")))
        for seed in range(arguments.seeds):
            sample_ours()
            cogwheel.append(run_peer(arguments.python, "cogwheel", Path(name), seed + 1))
        bilby = arguments.cap and run_peer(
            arguments.python, "bilby", Path(name), arguments.cap * sample_ours()
        )
    cost = sample_ours()

    ln_bci = np.array([result["ln_bci"] for result in ours])
    print(f"inspnest  set-up {set_up_s:5.1f} s once, then {cost:7.2f} CPU s", end="; ")
    print(f"ln B_coh,inc scatter {ln_bci.std(ddof=1):.2f} over {len(ours)} seeds", end=", ")
    print(f"bias {ln_bci.mean() - expected('GW150914')['ln_bci']:+.2f}")
    set_up_s, cpu_s, ln_bci = np.array(
        [[run[key] for run in cogwheel] for key in ("set_up_s", "cpu_s", "ln_bci")]
    )
    print(f"cogwheel  set-up {set_up_s.mean():5.1f} s each, then {cpu_s.mean():7.2f} CPU s", end="; ")
    print(
        f"scatter {ln_bci.std(ddof=1):.2f} over {len(cogwheel)} seeds; {cpu_s.mean() / cost:.0f} times ours"
    )
    if not bilby:
        return
    state = "unfinished, so at least" if bilby["ln_bsn"] is None else f"ln B_S,N {bilby['ln_bsn']:.2f};"
    print(f"Bilby     set-up {bilby['set_up_s']:5.1f} s each, then {bilby['cpu_s']:7.2f} CPU s", end="; ")
    print(f"{state} {bilby['cpu_s'] / cost:.0f} times ours")


main()
