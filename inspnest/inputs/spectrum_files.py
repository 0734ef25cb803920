"""Reading PSDs and ASDs: from columns of text or .npy, from HDF5, and from LIGO_LW XML."""

import functools
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from inspnest.common import limits
from inspnest.common.isolation import CrashError, isolated
from inspnest.common.validation import detectors_named
from inspnest.errors import DataError, InputError
from inspnest.inputs import hdf5, ligolw, number_tables
from inspnest.inputs.marks import kind_of
from inspnest.inputs.text import read_text
from inspnest.inputs.trigger import SampledSpectrum
from inspnest.model.spectra import AMPLITUDES, POWERS, Spectrum, underflow
from inspnest.result import SpectrumOrigin

_PESUMMARY = re.compile(r".*psds/[A-Z]\d")
_PYCBC_SEGMENT = re.compile(r".*psds/\d+")


def read_spectrum(path: Path, detector: str, gps_time: float = 0.0) -> Spectrum:
    """Of a file with a spectrum for each of several stretches, the nearest in time is taken."""
    try:
        if (kind := kind_of(path)) == "text":
            return _from_text(read_text(path, most_bytes=limits.FILE_BYTES), path, detector)
    except InputError as error:
        raise DataError(str(error)) from None
    if kind == "npy":
        return _checked(_from_table(number_tables.from_npy(path), path, detector), path)
    if kind != "hdf5":
        raise DataError(f"{path}: spectra are not read from {kind} files; save two columns as text")
    try:
        return _checked(isolated(functools.partial(_from_hdf5, detector, gps_time), path), path)
    except (CrashError, *hdf5.FAULTS) as error:
        raise DataError(f"{path} is damaged or cut short ({error})") from None


def from_samples(sampled: SampledSpectrum, origin: SpectrumOrigin) -> Spectrum:
    frequencies = sampled.start_hz + sampled.step_hz * np.arange(len(sampled.power))
    return Spectrum(frequencies, np.array(sampled.power), origin)


def _checked(spectrum: Spectrum, path: Path) -> Spectrum:
    """Return it as a PSD. An ASD is recognised by its size, which is twenty decades greater."""
    if not (typical := spectrum.typical):
        raise DataError(f"{path} holds no positive power; a spectrum underflows so in single precision")
    if AMPLITUDES[0] < typical < AMPLITUDES[1]:
        power = np.clip(spectrum.power_per_hz, 0, 1) ** 2
        spectrum = Spectrum(spectrum.frequencies_hz, power, "amplitude file")
    elif not POWERS[0] < typical < POWERS[1]:
        raise DataError(
            f"{path} has values near {typical:.0e}, which are neither a detector's power spectral density "
            "(about 1e-46) nor its amplitude spectral density (about 1e-23). If the spectrum was scaled, as "
            "PyCBC scales one by the square of 2^69, divide that out"
        )
    if fault := underflow(spectrum):
        raise DataError(f"{path}: {fault}")
    return spectrum


@functools.lru_cache(maxsize=8)  # a service reads the same files for every trigger
def _from_text(text: str, path: Path, detector: str) -> Spectrum:
    if not ligolw.is_xml(text):
        return _checked(_from_table(number_tables.from_text(text, path), path, detector), path)
    try:
        ligolw.check_root(document := ligolw.parse_xml(text))
        spectra = ligolw.spectra(document)
    except InputError as error:
        raise DataError(f"{path}: {error}") from None
    if detector not in spectra:
        raise DataError(f"{path} holds no spectrum of {detector}; it has {', '.join(spectra) or 'none'}")
    return _checked(from_samples(spectra[detector], "power file"), path)


def _from_table(table: number_tables.NumberTable, path: Path, detector: str) -> Spectrum:
    if min(table.columns.shape) < 2:
        raise DataError(f"{path} does not hold two columns of numbers, frequency and power spectral density")
    frequencies, powers = number_tables.axis_and_values(table, path, detector)
    return _ordered(frequencies, powers, path)


def _ordered(frequencies: np.ndarray, powers: np.ndarray, path: Path) -> Spectrum:
    if len(frequencies) < 2 or not np.all(np.abs(frequencies) < 1e9):
        raise DataError(f"{path} has fewer than two frequencies, or one that is no number")
    frequencies, powers = np.unique([frequencies, np.nan_to_num(powers, posinf=0)], axis=1)
    if not np.all(np.diff(frequencies) > 0):
        raise DataError(f"{path} gives two powers for {frequencies[np.argmin(np.diff(frequencies))]:g} Hz")
    return Spectrum(frequencies, powers)


def _from_hdf5(detector: str, gps_time: float, path: Path) -> Spectrum:
    with h5py.File(path, "r") as file:
        datasets = hdf5.datasets(file)
        dataset = datasets[_choose(datasets, detector, gps_time, path)]
        if dataset.nbytes > limits.FILE_BYTES:
            raise DataError(f"{path} holds a spectrum larger than the limit of {limits.FILE_BYTES >> 20} MiB")
        keys, powers = dataset.attrs, np.array(dataset, dtype=float)
        if powers.ndim == 2:
            frequencies, powers = powers.T
        elif "xindex" in keys:
            frequencies = np.array(keys["xindex"], dtype=float)
        else:
            step_hz = float(keys["delta_f" if "delta_f" in keys else "dx"])
            frequencies = float(keys.get("x0", 0)) + step_hz * np.arange(len(powers))
        powers[frequencies < float(file.attrs.get("low_frequency_cutoff", 0))] = 0
        spectrum, scale = _ordered(frequencies, powers, path), hdf5.stated_scale(dataset)
    is_scaled = spectrum.typical > AMPLITUDES[1]
    return replace(spectrum, power_per_hz=spectrum.power_per_hz / scale**2) if is_scaled else spectrum


def _is_spectrum(name: str, dataset: h5py.Dataset) -> bool:
    """A PyCBC Inference result holds the strain's transform too, which is complex."""
    if dataset.ndim == 2:
        return dataset.shape[1] == 2 and bool(_PESUMMARY.fullmatch(name))
    has_frequencies = "delta_f" in dataset.attrs or hdf5.text(dataset.attrs.get("xunit")) == "Hz"
    return dataset.ndim == 1 and has_frequencies and dataset.dtype.kind != "c"


def _choose(datasets: dict[str, h5py.Dataset], detector: str, gps_time: float, path: Path) -> str:
    owners = {
        # A PESummary label may name detectors, so only the last part of its path counts.
        name: detectors_named(
            name[-2:] if each.ndim == 2 else f"{name} {hdf5.text(each.attrs.get('channel', ''))}"
        )
        for name, each in datasets.items()
        if _is_spectrum(name, each)
    }
    if not owners:
        raise DataError(f"{path} is HDF5, but holds no spectrum as gwpy, PyCBC or PESummary write one")
    own = [name for name in owners if detector in owners[name]] or [
        name for name in owners if not owners[name]
    ]
    if not own:
        raise DataError(f"{path} holds no spectrum of {detector}; it has {', '.join(owners):.200}")
    if len(own) == 1:
        return own[0]
    # A PESummary file repeats the spectrum under the label of each analysis.
    first = datasets[own[0]]
    if first.nbytes < limits.FILE_BYTES and all(
        datasets[name].shape == first.shape and np.array_equal(datasets[name], first) for name in own
    ):
        return own[0]
    if not all(map(_PYCBC_SEGMENT.fullmatch, own)):
        raise DataError(
            f"{path} holds several spectra ({', '.join(own):.200}); save one in a file of its own"
        )

    def distance_s(name: str) -> float:
        group, number = name.rsplit("psds/", 1)
        start, end = (float(datasets[f"{group}{edge}_time"][int(number)]) for edge in ("start", "end"))
        return max(start - gps_time, gps_time - end)  # negative inside, and least where it is most central

    return min(own, key=distance_s)
