"""posterior_samples.h5 and refined_samples.h5 for PESummary, and chains for anesthetic."""

import io
from collections.abc import Iterator

import h5py
import numpy as np

from inspnest import __version__
from inspnest.common.arrays import Floats
from inspnest.common.threads import one_thread
from inspnest.conditioning.early_warning import with_merger_times
from inspnest.evidence.sampling import full_likelihood
from inspnest.model.detectors import sidereal_angle
from inspnest.products.details import CHAIN_PARAMETERS, ResultDetails
from inspnest.refinement.stage import Refinement

_FORMAT = 1
_BATCH = 250


def all_samples(details: ResultDetails) -> dict[str, Floats]:
    """Return the samples with every derived parameter."""
    return with_total_masses(with_merger_times(details.samples, details.plan.trigger)) | _snrs(details)


def with_total_masses(samples: dict[str, Floats]) -> dict[str, Floats]:
    total = samples["mass_1"] + samples["mass_2"]
    masses = {
        "total_mass": total,
        "total_mass_source": total / (1 + samples["redshift"]),
        "symmetric_mass_ratio": samples["mass_1"] * samples["mass_2"] / total**2,
    }
    return samples | masses


def _snrs(details: ResultDetails) -> dict[str, Floats]:
    fit = details.precessing
    data, power = (fit.overlaps, fit.powers) if fit else _aligned_products(details)
    columns = [
        *zip(details.plan.detectors, data.T, power.T, strict=True),
        ("network", data.sum(axis=1), power.sum(axis=1)),
    ]
    snrs = {}
    for name, overlap, squared in columns:
        snrs[f"{name}_optimal_snr"] = optimal = np.sqrt(np.maximum(squared, 1e-300))
        snrs[f"{name}_matched_filter_snr"] = overlap / optimal
    return snrs


def _aligned_products(details: ResultDetails) -> tuple[Floats, Floats]:
    """Return each sample's (d|h) and (h|h) in each detector."""
    plan, samples, gps_time = details.sampled_plan, details.samples, details.plan.trigger.gps_time
    binaries = np.column_stack([samples[key] for key in ("mass_1", "mass_2", "spin_1z", "spin_2z")])
    angles = samples["ra"] - sidereal_angle(gps_time), np.sin(samples["dec"]), np.cos(samples["theta_jn"])
    geometry = np.column_stack([*angles, samples["psi"], samples["geocent_time"] - gps_time])
    with one_thread():
        likelihood = full_likelihood(plan)
        parts = [slice(at, at + _BATCH) for at in range(0, len(binaries), _BATCH)]
        overlaps = [likelihood.overlaps(binaries[part], geometry[part], plan.detectors) for part in parts]
    data, power = map(np.concatenate, zip(*overlaps, strict=True))
    distances_mpc = samples["luminosity_distance"][:, None]
    return (data * np.exp(-2j * samples["phase"][:, None])).real / distances_mpc, power / distances_mpc**2


def samples_file(details: ResultDetails) -> bytes:
    analysis, fit = details.plan.analysis, details.precessing
    model = (fit.waveform, fit.f_ref_hz) if fit else (analysis.waveform, analysis.f_low)
    return _file(all_samples(details), details.plan.trigger.id, *model)


def refined_samples_file(trigger_id: str, refinement: Refinement) -> bytes:
    waveform = refinement.waveform
    return _file(
        with_total_masses(refinement.posterior.samples), trigger_id, waveform.name, waveform.f_ref_hz
    )


def table_of(samples: dict[str, Floats]) -> np.ndarray:
    return np.rec.fromarrays(list(samples.values()), [(name, float) for name in samples])


def _file(samples: dict[str, Floats], trigger_id: str, approximant: str, f_ref_hz: float) -> bytes:
    """PESummary takes the one table whose name holds "posterior"."""
    with h5py.File(content := io.BytesIO(), "w") as file:
        file["posterior_samples"] = table_of(samples)
        file.attrs.update(format=_FORMAT, creator=f"inspnest {__version__}", id=trigger_id)
        file.attrs.update(approximant=approximant, f_ref=f_ref_hz)
    return content.getvalue()


def chain_files(details: ResultDetails) -> Iterator[tuple[str, bytes]]:
    for name, rows in details.chains.items():
        # Every digit of a likelihood is kept, as births are matched to deaths.
        np.savetxt(text := io.BytesIO(), rows, ["%.8g"] * len(CHAIN_PARAMETERS) + ["%.17g"] * 2)
        yield f"chains/{name}_dead-birth.txt", text.getvalue()
        yield f"chains/{name}.paramnames", "".join(f"{each}\n" for each in CHAIN_PARAMETERS).encode()
