"""PyCBC's offline search, from its own executables, as its example workflow joins them."""

import itertools
import json
import os
import shlex
import subprocess
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np

from tests.benchmarks.production.observing import DETECTORS, START
from tests.cases import ROOT, SHARED

PYCBC = ROOT / ".venv-pycbc/bin"
PAD_S, LIGHTEST_BBH = 4, 15.0
# Neutron-star templates and injections lie on two lines: a mass ratio, a range of chirp mass, and a count.
NEUTRON_STARS = (1.0, (1.2, 1.212), 30), (0.25, (2.6, 2.72), 30)
# For each kind of injection: seconds between them, and the range of chirp distance in Mpc.
SETS = {"BBH0": (16, (10, 200)), "BBH1": (16, (10, 200)), "NS": (48, (10, 200))}
INSPIRAL = (
    f"--sample-rate 1024 --pad-data {PAD_S} --strain-high-pass 15 --taper-data 1 --allow-zero-padding "
    "--segment-length 256 --segment-start-pad 40 --segment-end-pad 8 --low-frequency-cutoff 20 "
    "--enable-bank-start-frequency --approximant IMRPhenomD --order -1 --psd-estimation median "
    "--psd-segment-length 8 --psd-segment-stride 4 --psd-inverse-length 8 --psd-num-segments 63 "
    "--psdvar-segment 8 --psdvar-short-segment 0.25 --psdvar-long-segment 256 --psdvar-psd-duration 8 "
    "--psdvar-psd-stride 4 --psdvar-low-freq 20 --psdvar-high-freq 480 --autogating-threshold 50 "
    "--autogating-cluster 0.5 --autogating-width 0.25 --autogating-taper 0.25 --autogating-pad 4 "
    "--snr-threshold 4.25 --newsnr-threshold 4 --cluster-window 1 --cluster-function symmetric "
    "--chisq-snr-threshold 5.25 --sgchisq-snr-threshold 6 --fftw-measure-level 0 --chisq-bins "
    "\"0.72*get_freq('fSEOBNRv4Peak',params.mass1,params.mass2,params.spin1z,params.spin2z)**0.7\" "
    "--sgchisq-locations mtotal>30:20-15,20-30,20-45,20-60,20-75,20-90,20-105,20-120"
)
INJECTED = "--filter-inj-only --injection-window 1 --injection-filter-rejector-chirp-time-window 0.75"
RANKING = "--sngl-ranking newsnr_sgveto_psdvar_scaled_threshold"
STATISTIC = (
    f"{RANKING} --ranking-statistic exp_fit --statistic-features phasetd sensitive_volume "
    "normalize_fit_rate chirp_mass --statistic-keywords max_chirp_mass:30 alpha_below_thresh:6"
)
WRITE_VETOES = """
import json, sys, igwn_segments as s, pycbc.workflow
given = json.loads(sys.argv[1])
lists = s.segmentlistdict({f"{n}:vetoes": s.segmentlist(map(s.segment, v)) for n, v in given.items()})
lists.coalesce()
pycbc.workflow.SegFile.from_segment_list_dict(
    "VETOES", lists, valid_segment=s.segment(0, 2**31 - 1), extension=".xml", directory="."
).to_segment_xml(override_file_if_exists=True)
"""
COMBINATIONS = [each for size in (1, 2, 3) for each in itertools.combinations(DETECTORS, size)]


def masses_of(chirp_mass, ratio):
    heavier = chirp_mass * (1 + ratio) ** 0.2 / ratio**0.6
    return heavier, ratio * heavier


def write_bank(path):
    with h5py.File(SHARED / "search/H1L1-BANK.hdf") as file:
        bank = np.array([file[name] for name in ("mass1", "mass2", "spin1z", "spin2z", "f_lower")])
    parts = [bank[:, (bank[0] * bank[1]) ** 0.6 / (bank[0] + bank[1]) ** 0.2 > LIGHTEST_BBH]]
    for (ratio, ends, count), f_lower in zip(NEUTRON_STARS, (36.0, 24.0), strict=True):
        rest = np.outer([0, 0, f_lower], np.ones(count))
        parts.append(np.vstack([*masses_of(np.linspace(*ends, count), ratio), rest]))
    bank, names = np.hstack(parts), ["mass1", "mass2", "spin1z", "spin2z", "f_lower"]
    with h5py.File(path, "w") as file:
        file.update(zip(names, bank, strict=True))
        file.attrs["parameters"] = names


def write_injections(path, kind, rng, seconds):
    """They are uniform in chirp distance, and have no f_ref, as those of lalapps_inspinj."""
    step_s, nearest_and_farthest = SETS[kind]
    times = START + np.arange(step_s, seconds, step_s) + rng.uniform(-1.5, 1.5, (seconds - 1) // step_s)
    count, spins = len(times), np.zeros((2, 3, len(times)))
    if kind == "NS":
        ratio, low, high = np.array([(q, *ends) for q, ends, _ in NEUTRON_STARS])[
            rng.integers(2, size=count)
        ].T
        chirp_mass, fixed = rng.uniform(low, high), {"approximant": "IMRPhenomD", "f_lower": 30.0}
    else:
        chirp_mass, ratio = np.exp(rng.uniform(*np.log([17, 80]), count)), rng.uniform(0.3, 1, count)
        spins, fixed = rng.standard_normal(spins.shape), {"approximant": "IMRPhenomXPHM", "f_lower": 20.0}
        spins *= rng.uniform(0, 0.7, (2, 1, count)) / np.linalg.norm(spins, axis=1, keepdims=True)
    with h5py.File(path, "w") as file:
        file.update(zip(("mass1", "mass2"), masses_of(chirp_mass, ratio), strict=True))
        file.update(
            zip((f"spin{n}{axis}" for n in "12" for axis in "xyz"), spins.reshape(6, -1), strict=True)
        )
        file.update({name: rng.uniform(0, 2 * np.pi, count) for name in ("ra", "coa_phase", "polarization")})
        file.update(tc=times, dec=np.arcsin(rng.uniform(-1, 1, count)))
        file["inclination"] = np.arccos(rng.uniform(-1, 1, count))
        file["distance"] = rng.uniform(*nearest_and_farthest, count) * (chirp_mass / 1.219) ** (5 / 6)
        file.attrs.update(fixed, static_args=list(fixed), injtype="cbc")


class Workflow:
    """A step whose output exists is not repeated."""

    def __init__(self, folder, science, vetoes):
        self.folder, self.science = folder, science
        if not list(folder.glob("*VETOES*.xml")):
            subprocess.run([PYCBC / "python", "-c", WRITE_VETOES, json.dumps(vetoes)], cwd=folder, check=True)
        self.vetoes = next(folder.glob("*VETOES*.xml")).name

    def run(self, steps):
        """Each step is its output file, and its command up to the name of that."""

        def one(step):
            output, (program, *words) = self.folder / step[0], shlex.split(step[1])
            if not output.exists():
                command = [PYCBC / f"pycbc_{program}", *words, partial := f"partial-{output.name}"]
                quiet = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore"}
                subprocess.run(command, cwd=self.folder, env=quiet, check=True)
                (self.folder / partial).rename(output)

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(one, steps))

    def search(self, sets):
        self.run([("BANK.hdf", "coinc_bank2hdf --bank-file templates.hdf --output-file")])
        self.run(
            [
                *self.phase_time_amplitude(),
                *(each for kind in ("FULL", *sets) for each in self.inspiral(kind)),
            ]
        )
        self.run(self.merge(name, kind) for kind in ("FULL", *sets) for name in DETECTORS)
        self.run(map(self.fit, DETECTORS))
        self.run(map(self.smooth, DETECTORS))
        self.run(self.find(each, kind) for kind in ("FULL", *sets) for each in COMBINATIONS[::-1])
        self.run(map(self.statmap, COMBINATIONS))
        self.run(
            [self.add("FULL"), *(self.statmap_inj(each, kind) for kind in sets for each in COMBINATIONS)]
        )
        self.run(map(self.add, sets))
        self.run(map(self.found, sets))

    def phase_time_amplitude(self):
        for names in COMBINATIONS[len(DETECTORS) :]:
            sensitivities = " ".join({"H1": "1", "L1": "1.15", "V1": "0.55"}[each] for each in names)
            yield (
                f"../{''.join(names)}-PTA.hdf",
                f"dtphase --ifos {' '.join(names)} --relative-sensitivities {sensitivities} --snr-ratio 4 "
                "--sample-size 200000 --batch-size 200000 --bin-density 1 --smoothing-sigma 1 --output-file",
            )

    def inspiral(self, kind):
        injected = f"{INJECTED} --injection-file {kind}.hdf" * (kind != "FULL")
        for name in DETECTORS:
            for start, end in self.science[name]:
                yield (
                    f"{name}-{kind}-INSPIRAL-{start}.hdf",
                    f"inspiral {INSPIRAL} {injected} --bank-file BANK.hdf --channel-name {name}:STRAIN "
                    f"--frame-files {name}/{name[0]}-{name}_STRAIN-{start}-{end - start}.gwf "
                    f"--gps-start-time {start + PAD_S} --gps-end-time {end - PAD_S} "
                    f"--trig-start-time {start + 2 * PAD_S} --trig-end-time {end - 2 * PAD_S} --output",
                )

    def merge(self, name, kind):
        files = " ".join(f"{name}-{kind}-INSPIRAL-{start}.hdf" for start, _ in self.science[name])
        command = f"coinc_mergetrigs --trigger-files {files} --bank-file BANK.hdf --output-file"
        return f"{name}-{kind}-MERGE.hdf", command

    def fit(self, name):
        return (
            f"{name}-FIT.hdf",
            f"fit_sngls_by_template --trigger-file {name}-FULL-MERGE.hdf --bank-file BANK.hdf --ifo {name} "
            f"--veto-file {self.vetoes} --veto-segment-name vetoes --gating-veto-windows {name}:-1,2.5 "
            f"{RANKING} --fit-function exponential --stat-threshold 5 --prune-param mtotal --log-prune-param "
            "--prune-bins 2 --prune-number 2 --output",
        )

    def smooth(self, name):
        return (
            f"{name}-SMOOTH.hdf",
            f"fit_sngls_over_multiparam --template-fit-file {name}-FIT.hdf --bank-file BANK.hdf "
            "--fit-param template_duration chi_eff eta --log-param True False False --f-lower 15 "
            "--smoothing-width 0.4 0.2 0.08 --approximant IMRPhenomD --smoothing-method distance_weighted "
            "--output",
        )

    def find(self, names, kind):
        files = [f"{each}-SMOOTH.hdf" for each in DETECTORS]
        files += [f"../{''.join(names)}-PTA.hdf"] * (len(names) > 1)
        common = (
            f"--trigger-files {' '.join(f'{each}-{kind}-MERGE.hdf' for each in names)} {STATISTIC} "
            f"--veto-files {self.vetoes} --segment-name vetoes --statistic-files {' '.join(files)} "
            "--template-bank BANK.hdf "
            f"--gating-veto-windows {' '.join(f'{each}:-1,2.5' for each in names)}"
        )
        if len(names) == 1:
            own = "sngls_findtrigs --cluster-window 1 "
            own += "--trigger-cuts newsnr:5.5:lower traditional_chisq:12:upper"
        else:
            own = f"coinc_findtrigs --pivot-ifo {names[0]} --fixed-ifo {names[1]} --coinc-threshold 0.002"
            own += " --timeslide-interval 0.5 --cluster-window 10" * (kind == "FULL")
        return f"{''.join(names)}-{kind}-FOUND.hdf", f"{own} {common} --output-file"

    def tails(self, names):
        """Each detector's tail is fitted above the median of its loudest hundred singles."""
        words = {"--far-calculation-method": [], "--fit-function": [], "--fit-threshold": []}
        for name in names:
            with h5py.File(self.folder / f"{name}-FULL-FOUND.hdf") as file:
                stats, stretches = file["stat"][()], file[f"{name}/time"][()] // 10
            order = np.argsort(-stats)
            loudest = stats[order][np.sort(np.unique(stretches[order], return_index=True)[1])][:100]
            for own, value in zip(
                words.values(), ("trigger_fit", "exponential", np.median(loudest)), strict=True
            ):
                own.append(f"{name}:{value}")
        return " ".join(f"{flag} {' '.join(own)}" for flag, own in words.items())

    def statmap(self, names):
        key = "".join(names)
        own = (
            f"sngls_statmap {self.tails(names)} --sngls-files"
            if len(names) == 1
            else "coinc_statmap --coinc-files"
        )
        return f"{key}-FULL-STATMAP.hdf", f"{own} {key}-FULL-FOUND.hdf --ifos {' '.join(names)} --output-file"

    def statmap_inj(self, names, kind):
        key = "".join(names)
        own = f"sngls_statmap_inj {self.tails(names)} --sngls-files"
        return (
            f"{key}-{kind}-STATMAP.hdf",
            f"{own if len(names) == 1 else 'coinc_statmap_inj --zero-lag-coincs'} {key}-{kind}-FOUND.hdf "
            f"--ifos {' '.join(names)} --full-data-background {key}-FULL-STATMAP.hdf --output-file",
        )

    def add(self, kind):
        own, full = (
            " ".join(f"{''.join(each)}-{k}-STATMAP.hdf" for each in COMBINATIONS) for k in (kind, "FULL")
        )
        further = f"--background-files {full}"
        if kind == "FULL":
            further = "--max-hierarchical-removal 10 --hierarchical-removal-against exclusive "
            further += "--hierarchical-removal-ifar-thresh 0.05"
        return (
            f"{kind}-STATMAP.hdf",
            f"add_statmap --statmap-files {own} {further} {self.tails(DETECTORS)} "
            "--cluster-window 10 --output-file",
        )

    def found(self, kind):
        return (
            f"{kind}-HDFINJFIND.hdf",
            f"coinc_hdfinjfind --trigger-files {kind}-STATMAP.hdf --injection-files {kind}.hdf "
            f"--veto-file {self.vetoes} --segment-name vetoes --injection-window 1 --min-required-ifos 1 "
            "--output-file",
        )


def search(folder, seed, seconds, science, vetoes, sets):
    write_bank(folder / "templates.hdf")
    for number, kind in enumerate(SETS, start=1):
        if not (path := folder / f"{kind}.hdf").exists():
            write_injections(path, kind, np.random.default_rng([seed, number]), seconds)
    (workflow := Workflow(folder, science, vetoes)).search(sets)
    return workflow.vetoes
