"""Sensitive volume against FAR, from injections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from inspnest.common.arrays import Floats
from inspnest.errors import InputError
from inspnest.inputs.searches.injection_sets import InjectionSet
from inspnest.model import cosmology
from inspnest.model.source_classes import classes_of
from inspnest.significance.distance_laws import likeliest_law, radii_of
from inspnest.significance.law_names import LAWS

_UNLIKE = 2.0  # Kolmogorov's statistic, which like sets pass once in 1,500 times
_GPC3 = 1e9
_MARGINAL_DENSITIES = {"lnpdraw_z", "lnpdraw_redshift", "redshift_sampling_pdf"}


@dataclass(frozen=True)
class Injected:
    """Every injection in analysed time, found or not."""

    sets: np.ndarray
    indices: np.ndarray  # the row in its set
    columns: dict[str, np.ndarray]  # those that every set has
    volumes: Floats  # that each stands for: Euclidean, in Gpc³, unless they are shares
    laws: tuple[str, ...]  # of their distances; none if the volumes are shares of the files' own weights
    draws: Floats  # that each row stands for, with any that its file leaves out as hopeless

    def __len__(self) -> int:
        return len(self.sets)

    @property
    def generated(self) -> float:
        return float(self.draws.sum())

    def share_of(self, rows: np.ndarray) -> float:
        return float(self.draws[rows].sum() / self.generated)

    @property
    def chirp_masses(self) -> Floats:
        return InjectionSet(self.columns).chirp_masses

    @cached_property
    def redshifts(self) -> Floats:
        return (
            self.columns["redshift"]
            if "redshift" in self.columns
            else cosmology.redshift(self.columns["distance"])
        )

    @cached_property
    def classes(self) -> np.ndarray:
        """Say, for each class in turn, which injections are of it."""
        return classes_of(*(self.columns[name] / (1 + self.redshifts) for name in ("mass1", "mass2")))

    @property
    def comoving_volumes(self) -> Floats:
        """Return them over 1 + z, for the rate in the source's frame."""
        return self.volumes * cosmology.rate_over_euclidean(self.columns["distance"])

    @property
    def frequencies(self) -> Floats:
        """Return weights under which sources fill space, and each injected mass is seen about as often."""
        return self.volumes / self.chirp_masses**2.5 if self.laws else self.volumes


class Volumes(NamedTuple):
    """At each of some FARs. The errors are those of the finite number of injections."""

    found: np.ndarray  # (search or re-ranked, FARs)
    volume: Floats  # likewise
    error: Floats  # likewise
    ratio: Floats  # re-ranked over the search's; NaN where the search finds nothing
    ratio_error: Floats


def injected(
    sets: Sequence[InjectionSet], was_analysed: Sequence[np.ndarray], law: str | None = None
) -> Injected:
    numbers = [at for at, rows in enumerate(was_analysed) if rows.any()]
    own = [
        InjectionSet({n: each[was_analysed[at]] for n, each in sets[at].columns.items()}) for at in numbers
    ]
    columns, counts = _joined(own).columns, np.array(list(map(len, own)))
    generated = counts * [
        sets[at].columns.get("total_generated", [len(sets[at])])[0] / len(sets[at]) for at in numbers
    ]
    places = np.repeat(np.arange(len(own)), counts)
    volumes, laws = np.zeros(len(places)), []
    is_stated = [
        law is None and "redshift" in each.columns and bool(_MARGINAL_DENSITIES & each.columns.keys())
        for each in own
    ]
    if law is None and not all(is_stated) and ("weight" in columns or np.any(generated > counts + 0.5)):
        volumes = columns.get("weight", np.ones(len(places))) / generated.sum()
        volumes = volumes if "total_generated" in columns else volumes / volumes.sum()
    else:
        for group in [[at] for at in range(len(own))] if all(is_stated) else _alike(own):
            together = _joined([own[at] for at in group])
            name, values = _as_stated(together) if all(is_stated) else _by_law(together, law)
            volumes[np.isin(places, group)] = values * len(together) / generated.sum() / _GPC3
            laws.append(name)
    indices = np.concatenate([np.flatnonzero(was_analysed[at]) for at in numbers])
    return Injected(
        np.array(numbers)[places],
        indices,
        columns,
        volumes,
        tuple(dict.fromkeys(laws)),
        (generated / counts)[places],
    )


def volumes_at(fars_hz: Floats, own_fars: Floats, volumes: Floats) -> Volumes:
    """`own_fars` has a row for the search and one for the re-ranking, with NaN for a missed injection."""
    is_found = own_fars[:, None, :] <= fars_hz[:, None]
    volume, variance = (
        np.array([[each[own].sum() for own in rows] for rows in is_found]) for each in (volumes, volumes**2)
    )
    shared = np.array([np.sum(volumes[own] ** 2) for own in is_found[0] & is_found[1]])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(volume[0] > 0, volume[1] / volume[0], np.nan)
        ratio_error = (
            np.sqrt(np.maximum(variance[1] - 2 * ratio * shared + ratio**2 * variance[0], 0)) / volume[0]
        )
    return Volumes(is_found.sum(axis=2), volume, np.sqrt(variance), ratio, ratio_error)


def _joined(sets: Sequence[InjectionSet]) -> InjectionSet:
    shared = (name for name in sets[0].columns if all(name in each.columns for each in sets))
    return InjectionSet({name: np.concatenate([each.columns[name] for each in sets]) for name in shared})


def _alike(sets: Sequence[InjectionSet]) -> list[list[int]]:
    """Group the sets that have one distribution of masses, as together they sample one population."""
    groups: list[list[int]] = []
    masses = [np.sort(each.chirp_masses) for each in sets]
    for at, own in enumerate(masses):
        if group := next((each for each in groups if _separation(masses[each[0]], own) < _UNLIKE), None):
            group.append(at)
        else:
            groups.append([at])
    return groups


def _separation(first: Floats, second: Floats) -> float:
    both = np.append(first, second)
    below = (each.searchsorted(both, "right") / len(each) for each in (first, second))
    return float(np.abs(np.subtract(*below)).max() / math.sqrt(1 / len(first) + 1 / len(second)))


def _by_law(injections: InjectionSet, chosen: str | None) -> tuple[str, Floats]:
    columns = injections.columns
    singles = [values for name, values in columns.items() if name.startswith("optimal_snr_")]
    snrs = columns.get("optimal_snr", np.linalg.norm([np.zeros(len(injections)), *singles], axis=0))
    radii = radii_of(columns["distance"], injections.chirp_masses, snrs)
    if chosen and LAWS[chosen][0] not in radii:
        raise InputError(f"--distance-law {chosen} needs an optimal SNR for every injection")
    law = likeliest_law(radii, chosen)
    return law.name, law.volumes(columns["distance"])


def _as_stated(injections: InjectionSet) -> tuple[str, Floats]:
    columns = injections.columns
    name = min(_MARGINAL_DENSITIES & columns.keys())
    densities = np.exp(columns[name]) if name.startswith("ln") else columns[name]
    per_redshift = 4 * np.pi * columns["distance"] ** 2 * cosmology.distance_slope(columns["distance"])
    return "as the file states", columns.get("weight", 1.0) * per_redshift / densities / len(injections)
