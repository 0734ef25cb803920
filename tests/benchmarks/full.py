"""One likelihood call of the paper's sampler, with its template, beside lalinference_bench in the same run.

Both have TaylorF2 at 2PN, 32 s, 50 to 1024 Hz and three detectors, and the same masses.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from inspnest.common.threads import one_thread
from inspnest.evidence.full import FullModel
from inspnest.evidence.sampling import full_likelihood
from inspnest.model.priors import chirp_mass_of
from inspnest.studies.design import SYSTEMS
from inspnest.studies.noise_source import PRESETS

CALLS, TURNS = 1000, 3
BATCHES = 40, 1  # the default sampler's, and the least


def lalinference_s(binary):
    options = (
        "--psdlength 1000 --psdstart 1 --seglen 32 --srate 2048 --trigtime 0 --dataseed 1 --randomseed 1"
    )
    options += f" --approx TaylorF2twoPN --disable-spin --no-detector-frame --Niter {CALLS}"
    options += f" --fix-chirpmass {chirp_mass_of(binary)[0]} --fix-q {binary[0, 1] / binary[0, 0]}"
    options += " --chirpmass-min 0.5 --q-min 0.01 --comp-min 0.5"
    for name, noise in (("H1", "LALLIGO"), ("L1", "LALLIGO"), ("V1", "LALVirgo")):
        options += f" --ifo {name} --{name}-channel none --{name}-cache {noise} --{name}-flow 50"
    with tempfile.TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("lalinference_bench"), *options.split()]
        printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    assert f"{chirp_mass_of(binary)[0]:.12f}"[:8] in printed, printed
    user, system = (re.findall(rf"{each} Per iteration: (\S+)", printed) for each in ("USER", "SYS"))
    return np.array(user, dtype=float) + np.array(system, dtype=float)


def ours_s(plan, problem, binary, batch):
    """This is all that the sampler pays for a point, from the unit cube on. No template is kept."""
    rng = np.random.default_rng(1)
    cube = rng.random((200_000, problem.dimensions))
    nearest = np.abs(np.log(plan.guided.transform(cube)[:, :2] / binary[:, :2])).sum(axis=1).argmin()
    cube[:, :2] = cube[nearest, :2]
    problem.evaluate(cube[:batch], rng)
    started = time.process_time()
    for call in range(CALLS):
        problem.evaluate(cube[call * batch : (call + 1) * batch], rng)
    return (time.process_time() - started) / CALLS / batch


def main():
    plan = PRESETS["paper"].stretch(np.random.default_rng(1), 0, None).plan()
    problem = FullModel(plan, full_likelihood(plan), plan.detectors).problem
    print(f"µs a call    LAL's template, likelihood   ours in batches of {BATCHES}, and the ratio")
    for system in (*SYSTEMS[:2], (4.0, 3.0)):
        binary = np.array([[*system, 0, 0]])
        with one_thread():
            turns = [
                [*lalinference_s(binary), *(ours_s(plan, problem, binary, each) for each in BATCHES)]
                for _ in range(TURNS)
            ]
        template, likelihood, *ours = 1e6 * np.median(turns, axis=0)
        ratios = "".join(f"{each:9.1f} {(template + likelihood) / each:5.1f}×" for each in ours)
        print(f"{system[0]:4g} + {system[1]:<4g} {template:12.0f} {likelihood:12.0f}   {ratios}")


main()
