"""Sensitive volume against FAR, from injections."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.inputs.searches.injection_sets import InjectionSet

_IN_A_SHELL = 25
_DRAWS = 200


class Injected(NamedTuple):
    """Every injection in analysed time, found or not."""

    sets: np.ndarray
    indices: np.ndarray  # the row in its set
    chirp_masses: Floats
    distances_mpc: Floats
    volumes: Floats  # that each stands for
    unit: str  # of those


class Volumes(NamedTuple):
    """At each of some FARs. The errors are those of the finite number of injections."""

    found: np.ndarray  # (search or re-ranked, FARs)
    volume: Floats  # likewise
    error: Floats  # likewise
    ratio: Floats  # re-ranked over the search's; NaN where the search finds nothing
    ratio_error: Floats


def injected(sets: Sequence[InjectionSet], was_analysed: Sequence[np.ndarray]) -> Injected:
    def joined(columns: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([each[rows] for each, rows in zip(columns, was_analysed, strict=True)])

    masses = joined([each.chirp_masses for each in sets])
    distances = joined([each.columns["distance"] for each in sets])
    if all("weight" in each.columns for each in sets):
        weights = joined([each.columns["weight"] for each in sets])
        volumes, unit = weights / weights.sum(), "share of the injections' weight"
    else:
        snrs = joined([_network_snrs(each) for each in sets])
        faintness = 1 / snrs if np.all(snrs > 0) else distances / masses ** (5 / 6)
        volumes, unit = _shell_volumes(faintness) * (distances / faintness / 1000) ** 3, "Gpc³"
    numbers = joined([np.full(len(each), number) for number, each in enumerate(sets)])
    return Injected(
        numbers, joined([np.arange(len(each)) for each in sets]), masses, distances, volumes, unit
    )


def volumes_at(fars_hz: Floats, own_fars: Floats, volumes: Floats) -> Volumes:
    """`own_fars` has a row for the search and one for the re-ranking, with NaN for a missed injection."""
    is_found = own_fars[:, None, :] <= fars_hz[:, None]
    volume, rng = is_found @ volumes, np.random.default_rng(0)
    drawn = np.array([is_found @ (volumes * rng.poisson(size=len(volumes))) for _ in range(_DRAWS)])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(volume[0] > 0, volume[1] / volume[0], np.nan)
        ratio_error = (drawn[:, 1] - ratio * drawn[:, 0]).std(axis=0) / volume[0]
    return Volumes(is_found.sum(axis=2), volume, drawn.std(axis=0), ratio, ratio_error)


def _network_snrs(injections: InjectionSet) -> Floats:
    """Return zeros if the file has no optimal SNRs."""
    columns = injections.columns
    singles = [values for name, values in columns.items() if name.startswith("optimal_snr_")]
    return (
        np.linalg.norm(singles, axis=0) if singles else columns.get("optimal_snr", np.zeros(len(injections)))
    )


def _shell_volumes(radii: Floats) -> Floats:
    """Share a ball among points in it, whatever law their radii were drawn from."""
    order, volumes, inner = np.argsort(radii), np.zeros(len(radii)), 0.0
    for shell in np.array_split(order, max(1, len(radii) // _IN_A_SHELL)) if len(radii) else []:
        outer, areas = radii[shell[-1]], radii[shell] ** 2
        volumes[shell], inner = 4 * np.pi / 3 * (outer**3 - inner**3) * areas / areas.sum(), outer
    return volumes
