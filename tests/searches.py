"""A small search in PyCBC's formats, on simulated strain that holds one signal and one blip."""

from dataclasses import replace

import h5py
import numpy as np

from inspnest.inputs.searches.search import Coincidences
from inspnest.model import simulation
from inspnest_daemon.demo import bus_table
from tests.simulated import BLACK_HOLES, SPECTRUM, XAS, at_snr
from tests.writers import write_strain

START, DURATION_S, INTERVAL_S, BACKGROUND_S = 1_000_000_000, 96, 0.1, 1e6
SIGNAL_S, BLIP_S, NOISE_S, INJECTED_S = 40.25, 60.5, 25.5, (30.3, 70.7)
BANK = np.array([[36.0, 29.0, 0.0, 0.0], [40.0, 35.0, 0.2, 0.2]])
# H1's time, L1's, and the search's statistic. The first holds the signal, and the second the blip.
BACKGROUND = [(SIGNAL_S, 20.053, 9.0), (BLIP_S, 50.296, 8.0)]
BACKGROUND += [(21.0 + 4.3 * n, 78.503 - 3.7 * n, 7.0 - n / 2) for n in range(8)]


def strain_of(name):
    source = at_snr(replace(BLACK_HOLES, geocent_time=START + SIGNAL_S), 16.0)
    rng = np.random.default_rng(list(name.encode()))
    strain = simulation.add_noise(simulation.silence(START, DURATION_S, 1024.0), SPECTRUM, rng)
    strain = simulation.add_signal(strain, name, source, XAS)
    return simulation.add_blip(strain, SPECTRUM, START + BLIP_S, snr=14.0) if name == "H1" else strain


def write_strains(folder):
    """Return a configuration for them."""
    for name in ("H1", "L1"):
        write_strain(folder / f"{name}.hdf5", name, strain_of(name))
    (path := folder / "config.toml").write_text(
        '[data.files]\nH1 = "H1.hdf5"\nL1 = "L1.hdf5"\n' + bus_table()
    )
    return path


def write_rows(group, times, stats, slides=0, weights=1):
    """`times` has each detector's GPS times."""
    for name, own in times.items():
        group[f"{name}/time"] = np.array(own, dtype=float)
    group["stat"], group["template_id"] = np.array(stats, dtype=np.float32), np.arange(len(stats)) % 2
    group["timeslide_id"] = np.broadcast_to(slides, len(stats))
    group["decimation_factor"] = np.broadcast_to(weights, len(stats))


def write_search(folder, background=BACKGROUND, start=START):
    """Return the arguments of `inspnest rerank` that name its files."""
    with h5py.File(folder / "H1L1-BANK.hdf", "w") as file:
        file.update(zip(("mass1", "mass2", "spin1z", "spin2z"), BANK.T, strict=True))
    with h5py.File(folder / "H1L1-STATMAP.hdf", "w") as file:
        first, second, stats = np.array(background).T
        slides = np.round((first - second) / INTERVAL_S).astype(int)
        write_rows(
            file.create_group("background"), {"H1": start + first, "L1": start + second}, stats, slides
        )
        own = start + np.array([SIGNAL_S, NOISE_S])
        write_rows(file.create_group("foreground"), {"H1": own, "L1": own}, [30.0, 6.25])
        file.attrs.update(ifos="H1 L1", pivot="H1", fixed="L1", timeslide_interval=INTERVAL_S)
        file.attrs.update(foreground_time=80.0, background_time=BACKGROUND_S)
    times = start + np.array([*INJECTED_S, 50.0])
    with h5py.File(folder / "INJECTIONS.hdf", "w") as file:
        file.update(tc=times, mass1=[36.0] * 3, mass2=[29.0] * 3, distance=[1200.0, 1500.0, 30000.0])
        file.attrs.update(approximant="IMRPhenomXPHM", f_lower=18.0, f_ref=20.0, ra=5.1, dec=0.9)
    with h5py.File(folder / "H1L1-HDFINJFIND.hdf", "w") as file:
        write_rows(file.create_group("found_after_vetoes"), {"H1": times[:2], "L1": times[:2]}, [20.0, 8.5])
        file.update(
            {"found_after_vetoes/injection_index": [0, 1], "missed/after_vetoes": [2], "injections/tc": times}
        )
    injections = folder / "INJECTIONS.hdf", folder / "H1L1-HDFINJFIND.hdf"
    return [folder / "H1L1-STATMAP.hdf", "--bank", folder / "H1L1-BANK.hdf", "--injections", *injections]


def coincidences(times, stats, weights=1.0, detectors=("H1", "L1")):
    """Return rows with these times, whose slides make them coincide."""
    times, count = np.array(times, dtype=float).reshape(-1, len(detectors)), len(stats)
    shifts_s = np.nan_to_num(times - np.fmin.reduce(times, axis=1, keepdims=True))
    weights = np.broadcast_to(weights, count).astype(float)
    return Coincidences.of_one_chunk(
        detectors,
        times,
        shifts_s,
        np.tile(BANK[0], (count, 1)),
        np.array(stats, dtype=float),
        weights,
        np.arange(count),
    )
