"""The re-ranking's FARs and volumes beside PyCBC's own, and its noise candidates beside Poisson's law."""

import json
import subprocess

import h5py
import numpy as np

from inspnest.inputs.searches.search import DAY_S, YEAR_S, is_near
from tests.benchmarks.production.workflow import PYCBC, SETS

VOLUME = """
import json, sys, numpy
from pycbc.sensitivity import volume_montecarlo
for columns in json.load(sys.stdin):
    law = "chirp_distance", "uniform", "chirp_distance"
    print(*volume_montecarlo(*map(numpy.array, columns), *law, max_param=float(sys.argv[1])))
"""
FARS_HZ = {"day": 1 / DAY_S, "week": 1 / (7 * DAY_S), "month": 12 / YEAR_S}


def compare_fars(outcome, folder):
    rows, rates = outcome.foreground.rows, outcome.search_rates
    with h5py.File(folder / "FULL-STATMAP.hdf") as file:
        theirs = 1 / (YEAR_S * file["foreground/ifar"][()][rows.index])
    for label, own in (("coincidences", ~rows.are_single), ("singles", rows.are_single)):
        own = own & np.isfinite(rates.far)
        agree = np.sum(np.abs(rates.far - theirs)[own] < 2 * rates.error[own])
        quartiles = np.quantile((rates.far / theirs)[own], [0.25, 0.5, 0.75]).round(2)
        print(f"search_far over PyCBC's, {own.sum()} {label}: quartiles {quartiles}; {agree} within 2 errors")


def compare_volumes(outcome, folder, kinds):
    """They are those of the BBH, by PyCBC's own FARs and its own integral."""
    every, theirs = outcome.injected, np.full(len(outcome.injected), np.inf)
    for number, kind in enumerate(kinds):
        with h5py.File(folder / f"{kind}-HDFINJFIND.hdf") as file:
            fars = np.full(len(file["injections/tc"]), np.inf)
            fars[file["found_after_vetoes/injection_index"][()]] = 1 / (
                YEAR_S * file["found_after_vetoes/ifar_exc"][()]
            )
        theirs[every.sets == number] = fars[every.indices[every.sets == number]]
    is_bbh = every.classes[2]
    columns = [
        [
            own[is_bbh & each].tolist()
            for own in (every.columns["distance"], every.chirp_masses)
            for each in (theirs <= far, theirs > far)
        ]
        for far in FARS_HZ.values()
    ]
    run = subprocess.run(
        [PYCBC / "python", "-c", VOLUME, str(SETS[kinds[0]][1][1])],
        input=json.dumps(columns),
        text=True,
        stdout=subprocess.PIPE,
        check=True,
    )
    volumes = every.volumes * is_bbh / every.share_of(is_bbh)
    for (name, far), line in zip(FARS_HZ.items(), run.stdout.splitlines(), strict=True):
        volume, error = (float(each) / 1e9 for each in line.split())
        by_search, ours = (outcome.injection_fars <= far) @ volumes
        print(
            f"BBH, one a {name}, Gpc³: PyCBC's {volume:.2f} ± {error:.2f}, by its FARs, "
            f"our weights {(theirs <= far) @ volumes:.2f}, search_far {by_search:.2f}, re-ranked {ours:.2f}"
        )


def count_false_alarms(outcome, signal_times):
    rows, seconds = outcome.foreground.rows, outcome.search.foreground_s
    is_noise, expected = ~is_near(rows.gps_times, np.array(signal_times), 1.0), np.array([0.1, 1, 3, 10, 30])
    for label, rates in (("ours", outcome.rates), ("the search's", outcome.search_rates)):
        counts = np.sum(rates.far[is_noise, None] * seconds <= expected, axis=0)
        print(f"Noise candidates by {label} FARs: {counts}, where {expected} are expected")
    for row in np.flatnonzero(~is_noise):
        fars = (f"{each.far[row] * YEAR_S:.3g}" for each in (outcome.search_rates, outcome.rates))
        print(
            f"A signal in {' '.join(rows.row(row).times)}: FARs of {' and '.join(fars)} a year, "
            f"p_astro {outcome.p_astro[row]:.3f}"
        )
