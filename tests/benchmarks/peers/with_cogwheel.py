"""All three evidences by cogwheel: DATA.npz OUT.json SEED."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from cogwheel import data, posterior, sampling


def evidence(arrays, rows, seed):
    start = time.process_time()
    names = "".join(name[0] for name in arrays["detectors"][rows])
    whitening = np.sqrt(arrays["inverse_psd"][rows])
    event = data.EventData(
        names, arrays["frequencies"], arrays["strain"][rows], whitening, names, float(arrays["gps"]), 2.0
    )
    problem = posterior.Posterior.from_event(event, 30.0, "IMRPhenomXAS", "IntrinsicAlignedSpinIASPrior")
    problem.likelihood.asd_drift = np.ones(len(rows))  # 4 s are too few for its own estimate
    sampler = sampling.Nautilus(
        problem, run_kwargs={"n_live": 100, "n_eff": 150, "seed": seed, "verbose": False}
    )
    ready = time.process_time()
    sampler.run(Path(f"{names}-{seed}"))
    return sampler.load_evidence()["log_ev"], ready - start, time.process_time() - ready


if __name__ == "__main__":
    arrays = np.load(sys.argv[1])
    ln_z, set_up_s, cpu_s = np.array(
        [evidence(arrays, rows, int(sys.argv[3])) for rows in ([0, 1], [0], [1])]
    ).T
    outcome = {"ln_bci": ln_z[0] - ln_z[1] - ln_z[2], "set_up_s": set_up_s.sum(), "cpu_s": cpu_s.sum()}
    Path(sys.argv[2]).write_text(json.dumps(outcome))
