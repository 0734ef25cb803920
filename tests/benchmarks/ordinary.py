"""The CPU cost of the gauntlet's ordinary signals, beside a release's. Two warm processes take turns."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.benchmarks.gauntlet import gauntlet
from tests.cases import ROOT

SERVER = """
import json, runpy, sys
gauntlet = runpy.run_path(sys.argv[1])
for line in sys.stdin:
    print(gauntlet["run"](json.loads(line), gauntlet["OPEN"], None, 60)["cpu_s"], flush=True)
"""


def serve(tree):
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", SERVER, gauntlet.__file__]
    return subprocess.Popen(
        command, cwd=tree, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def cost(server, trial):
    print(json.dumps(trial), file=server.stdin, flush=True)
    return float(server.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("--every", type=int, default=1, help="only every n-th signal")
    options = parser.parse_args()
    trials = map(json.loads, (gauntlet.OPEN / "trials.jsonl").read_text().splitlines())
    trials = [each for each in trials if each["group"] == "ordinary"][:: options.every]
    with serve(options.release.resolve()) as theirs, serve(ROOT) as ours:
        times = np.array([[cost(theirs, each), cost(ours, each)] for each in [trials[0], *trials]])[1:]
    for name, (old, new) in (("median", np.median(times, axis=0)), ("mean", times.mean(axis=0))):
        print(f"{name} of {len(times)}: {new:.3f} CPU s, against {old:.3f}, or {new / old:.2f} times")


main()
