"""Where the detectors are and how they respond, from LAL."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import lal
import numpy as np

from inspnest.common.arrays import Complexes, Floats


class Network(NamedTuple):
    """Detectors in the Earth-fixed frame."""

    positions_s: Floats  # (detectors, 3), in light seconds from the geocentre
    tensors: Floats  # (detectors, 3, 3)

    @property
    def longest_delay_s(self) -> float:
        return float(np.linalg.norm(self.positions_s, axis=1).max())

    def responses(self, towards: Floats, psi: Floats) -> Complexes:
        """Return F₊ + iF× for each Earth-fixed direction, with a column for each detector."""
        west = np.cross(towards, [0.0, 0.0, 1.0])
        west /= np.linalg.norm(west, axis=1, keepdims=True) + 1e-300
        axis = (west + 1j * np.cross(west, towards)) * np.exp(-1j * psi[:, None])
        return np.sum((axis @ self.tensors) * axis, axis=2).T


def network_of(names: Sequence[str]) -> Network:
    detectors = [_lookup(name) for name in names]
    return Network(
        np.array([detector.location for detector in detectors]) / lal.C_SI,
        np.array([detector.response for detector in detectors], dtype=float),
    )


def sidereal_angle(gps_time: float) -> float:
    """Return Greenwich mean sidereal time, in radians from 0 to 2π."""
    return lal.GreenwichMeanSiderealTime(lal.LIGOTimeGPS(gps_time)) % (2 * np.pi)


def celestial(towards: Floats, sidereal: float) -> dict[str, Floats]:
    """Return the right ascension and declination of Earth-fixed directions, given the `sidereal_angle`."""
    x, y, z = towards.T
    return {"ra": (np.arctan2(y, x) + sidereal) % (2 * np.pi), "dec": np.arcsin(np.clip(z, -1, 1))}


def utc(gps_time: float) -> datetime:
    """A leap second is given as the second before it."""
    *minute, second = lal.GPSToUTC(int(gps_time))[:6]
    return datetime(*minute) + timedelta(seconds=min(second, 59) + gps_time % 1)


def response(name: str, ra: float, dec: float, psi: float, gps_time: float) -> tuple[float, float, float]:
    """Return F₊, F× and the arrival time after the geocentre's, in seconds."""
    detector = _lookup(name)
    plus, cross = lal.ComputeDetAMResponse(detector.response, ra, dec, psi, sidereal_angle(gps_time))
    return plus, cross, lal.TimeDelayFromEarthCenter(detector.location, ra, dec, lal.LIGOTimeGPS(gps_time))


def _lookup(name: str) -> Any:
    return lal.cached_detector_by_prefix[name]
