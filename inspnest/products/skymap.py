"""skymap.multiorder.fits, as ligo.skymap reads it."""

import functools
import io
from datetime import datetime, timedelta

import numpy as np
from astropy.io import fits

from inspnest import __version__
from inspnest.common.arrays import Floats
from inspnest.model.detectors import utc
from inspnest.posterior.skymap import SkyMap
from inspnest.result import Result

_FORMAT = 1
_MJD_ORIGIN = datetime(1858, 11, 17)


def sky_map_file(result: Result, sky: SkyMap, distances: Floats | None, ln_bsn: float | None) -> bytes:
    """Without `distances` it is a map of the sky alone, as a burst search's is."""
    when = utc(result["gps_time"])
    uniq, layers = 4 * 4**sky.orders + sky.indices, [("PROBDENSITY", "sr-1", sky.density)]
    if distances is not None:
        mu, sigma, norm = distance_layers(sky.distance_mean, sky.distance_std)
        layers += [("DISTMU", "Mpc", mu), ("DISTSIGMA", "Mpc", sigma), ("DISTNORM", "Mpc-2", norm)]
    columns = [fits.Column(name, "D", unit, array=values) for name, unit, values in layers]
    table = fits.BinTableHDU.from_columns([fits.Column("UNIQ", "K", array=uniq), *columns])
    header = {
        "PIXTYPE": "HEALPIX",
        "ORDERING": "NUNIQ",
        "COORDSYS": "C",
        "INDXSCHM": "EXPLICIT",
        "MOCORDER": int(sky.orders.max()),
        "OBJECT": result["id"].encode("ascii", "backslashreplace").decode(),  # a header is ASCII
        "INSTRUME": ",".join(result["detectors"]),
        "DATE-OBS": when.isoformat(timespec="microseconds"),
        "MJD-OBS": (when - _MJD_ORIGIN) / timedelta(days=1),
        "CREATOR": f"inspnest {__version__}",
        "FORMATV": _FORMAT,
        "DISTMEAN": None if distances is None else float(distances.mean()),
        "DISTSTD": None if distances is None else float(distances.std()),
        "LOGBSN": ln_bsn,
        "LOGBCI": result["ln_bci"],
    }
    table.header.update({key: value for key, value in header.items() if value is not None})
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(content := io.BytesIO())
    return content.getvalue()


def distance_layers(mean: Floats, std: Floats) -> tuple[Floats, Floats, Floats]:
    """Return μ, σ and N of the density N D² Normal(D; μ, σ) that has these moments (arXiv:1605.04242)."""
    ratios, shapes, ln_means, ln_areas = _shapes()
    shape, ln_mean, ln_area = (
        np.interp(np.log(std / mean), ratios, each) for each in (shapes, ln_means, ln_areas)
    )
    sigma = mean / np.exp(ln_mean)
    return shape * sigma, sigma, np.exp(-ln_area) / sigma**2


@functools.cache
def _shapes() -> tuple[Floats, Floats, Floats, Floats]:
    """Tabulate that density for σ = 1, by rising ln(standard deviation / mean)."""
    shapes = np.sinh(np.linspace(8, -2.5, 2000))
    x = np.maximum(shapes[:, None] - 8, 0) + np.linspace(0, 16, 401)
    density = x**2 * np.exp(-((x - shapes[:, None]) ** 2) / 2) / np.sqrt(2 * np.pi)
    area = np.trapezoid(density, x)
    mean = np.trapezoid(x * density, x) / area
    variance = np.trapezoid((x - mean[:, None]) ** 2 * density, x) / area
    return np.log(np.sqrt(variance) / mean), shapes, np.log(mean), np.log(area)
