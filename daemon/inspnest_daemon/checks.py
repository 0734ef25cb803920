"""Checks that the files and the waveform which a configuration names can be used."""

import importlib.util
from collections.abc import Iterable

from inspnest.errors import DataError, InputError
from inspnest.inputs.calibration_files import envelope_of
from inspnest.inputs.spectrum_files import read_spectrum
from inspnest.inputs.strain.finding import find_files
from inspnest.inputs.strain.segment_files import excluded
from inspnest_daemon.config import Config


def check_inputs(config: Config, detectors: Iterable[str]) -> None:
    """Raise an InputError if the waveform, or a file about one of these detectors, is unusable."""
    if config.refine.waveform:
        from inspnest.model.harmonics import chosen_waveform

        chosen_waveform(
            config.refine.waveform, config.refine.f_ref, wants_higher_modes=config.refine.higher_modes
        )
    if config.verdict.noise_model:
        from inspnest.inputs.fitted import noise_model_of

        noise_model_of(config)
    for name in detectors:
        envelope_of(name, config.refine)
        try:
            excluded(config.data, name)
        except DataError as error:
            raise InputError(str(error)) from None
        try:
            if name in config.data.psd:
                read_spectrum(config.data.psd[name], name)
        except DataError as error:
            raise InputError(f"data.psd.{name}: {error}") from None
    if config.data.arrakis and not importlib.util.find_spec("arrakis"):
        raise InputError('data.arrakis needs the package arrakis: pip install ".[arrakis]"')
    if config.analysis.waveform is not None:
        from inspnest.model.waveforms import check_model

        check_model(config.analysis.waveform)


def missing_strain(config: Config, detectors: Iterable[str]) -> list[str]:
    """Name the entries of [data.files] that look like mistakes: a path that is not there, or all empty.

    One empty folder or glob is no mistake, as a detector may have been off.
    """

    entries = [(name, entry) for name in detectors for entry in config.data.files.get(name, ())]
    empty = [(name, entry) for name, entry in entries if not any(find_files(entry))]
    return [
        f"data.files.{name}: found no strain file at {entry}"
        for name, entry in empty
        if empty == entries or not (entry.is_dir() or {*entry.name} & {*"*?["})
    ]
