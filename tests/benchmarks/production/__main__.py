import argparse
import itertools
import json
from pathlib import Path

import numpy as np

from inspnest_daemon.rerank import summary
from tests.benchmarks.production import observing, scoring, workflow
from tests.benchmarks.rerank_calibration import calibrate_p_astro, outcome_of, print_gains
from tests.cases import ROOT


def searched(folder, seed, seconds, sets):
    """Return a configuration for the strain, once PyCBC has searched it."""
    if not (record := folder / "run.json").exists():
        record.write_text(json.dumps(observing.write_run(folder, seed, seconds)))
    science, vetoes, _ = json.loads(record.read_text())
    veto_file, names = workflow.search(folder, seed, seconds, science, vetoes, sets), observing.DETECTORS
    for name in names:
        (folder / f"{name}-science.txt").write_text("".join(f"{a} {b}\n" for a, b in science[name]))
    tables = {"files": "{}", "segments": "{}-science.txt", "vetoes": veto_file}
    lines = (
        line
        for table, value in tables.items()
        for line in (f"[data.{table}]", *(f'{name} = "{value.format(name)}"' for name in names))
    )
    (config := folder / "inspnest.toml").write_text("\n".join(lines) + "\n")
    return config


def main():
    parser = argparse.ArgumentParser(description="Make a search from a seed, re-rank it, and score that.")
    parser.add_argument("--seed", type=int, default=2, help="the statistic was developed on seed 1")
    parser.add_argument("--hours", type=float, default=4.0)
    parser.add_argument(
        "--folder", type=Path, default=ROOT / "build/production", help="from which it resumes"
    )
    parser.add_argument("--budget", type=int, default=5000)
    parser.add_argument(
        "--sets", nargs="+", default=["BBH0", "NS"], choices=workflow.SETS, help="of injections"
    )
    options = parser.parse_args()
    (folder := options.folder / f"seed-{options.seed}").mkdir(parents=True, exist_ok=True)
    config = searched(folder, options.seed, round(3600 * options.hours), options.sets)
    words = [folder / "FULL-STATMAP.hdf", "--bank", folder / "BANK.hdf", "--budget", options.budget]
    words += [
        w
        for each in options.sets
        for w in ("--injections", folder / f"{each}.hdf", folder / f"{each}-HDFINJFIND.hdf")
    ]
    outcome = outcome_of(*words, "--config", config, "--out", folder / "reranked")
    print(*summary.summary(outcome), *summary.warnings(outcome), sep="\n")
    print_gains(outcome, ["coincidences", "singles", "all"])
    scoring.compare_fars(outcome, folder)
    scoring.compare_volumes(outcome, folder, options.sets)
    scoring.count_false_alarms(outcome, json.loads((folder / "run.json").read_text())[2])
    fars = outcome.search_significance.background.total_far(stats := outcome.background.rows.stat)
    for cut, has_injections in itertools.product([-np.inf, stats[fars < 1 / 86400].min()], [True, False]):
        calibrate_p_astro(outcome, cut, has_injections=has_injections)


if __name__ == "__main__":
    main()
