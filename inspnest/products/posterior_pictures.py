"""The posterior on the sky, and in a corner plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from inspnest.common.arrays import Floats
from inspnest.posterior.skymap import SkyMap
from inspnest.products.pictures import Picture, canvas, picture

_CORNER = {
    "chirp_mass": "Chirp mass",
    "mass_ratio": "Mass ratio",
    "chi_eff": "χ_eff",
    "luminosity_distance": "Distance, Mpc",
}
_ZOOM_BELOW_DEG2 = 300.0
_BINS = 24
_STAGES = {"First stage": "#0050a0", "Refined": "#d55e00"}


def sky_pictures(sky: SkyMap, *, is_refined: bool = False) -> list[Picture]:
    """The whole sky in Mollweide's projection, and a closer look if the region is small."""
    figure, axes = canvas(2.7, left=0.07, right=0.99, bottom=0.08, top=0.92)
    x, y = np.meshgrid(np.linspace(-1, 1, 600), np.linspace(-1, 1, 300))
    angle = np.arcsin(y)
    ra, dec = np.pi * (1 - x / np.maximum(np.cos(angle), 1e-9)), _declination(angle)
    _shade(axes, sky, ra, dec, (-2, 2, -1, 1), outside=x**2 + y**2 > 1)
    angles = np.linspace(-np.pi / 2, np.pi / 2, 181)
    for hours in range(0, 25, 4):
        axes.plot((2 - hours / 6) * np.cos(angles), np.sin(angles), color="0.6", lw=0.4)
        if 0 < hours < 24:
            axes.text(2 - hours / 6, 0.02, f"{hours}h", fontsize=8, ha="center")
    for degrees in range(-60, 61, 30):
        at = np.interp(np.radians(degrees), _declination(angles), angles)
        axes.plot([-2 * np.cos(at), 2 * np.cos(at)], [np.sin(at)] * 2, color="0.6", lw=0.4)
        axes.text(
            -2 * np.cos(at) - 0.06, 1.06 * np.sin(at), f"{degrees}°", fontsize=8, ha="right", va="center"
        )
    axes.set(xlim=(-2.02, 2.02), ylim=(-1.02, 1.02))
    axes.axis("off")
    half, most = (f"{float(f'{sky.area_deg2(level):.3g}'):,g}" for level in (0.5, 0.9))
    areas = f"50% within {half} and 90% within {most} square degrees"
    pictures = [picture(figure, f"Right ascension and declination{', refined' * is_refined}: {areas}.")]
    return [*pictures, _zoom(sky)] if sky.area_deg2(0.9) < _ZOOM_BELOW_DEG2 else pictures


def _declination(angle: Floats) -> Floats:
    return np.arcsin(np.clip((2 * angle + np.sin(2 * angle)) / np.pi, -1, 1))


def _zoom(sky: SkyMap) -> Picture:
    centres = sky.directions()
    peak = centres[sky.density.argmax()]
    apart = np.arccos(np.clip(centres[sky.credible_levels() <= 0.95] @ peak, -1, 1))
    half = 1.3 * max(apart[apart < 0.5].max(initial=0), 1e-4)
    east = np.cross([0, 0, 1], peak) / np.hypot(*peak[:2])
    x, y = np.meshgrid(np.linspace(half, -half, 300), np.linspace(-half, half, 300))
    towards = np.moveaxis(peak + x[..., None] * east + y[..., None] * np.cross(peak, east), -1, 0)
    figure, axes = canvas(3.4, top=0.92)
    ra, dec = np.arctan2(towards[1], towards[0]), np.arctan2(towards[2], np.hypot(*towards[:2]))
    _shade(axes, sky, ra, dec, tuple(np.degrees(half) * np.array([1, -1, -1, 1])))
    axes.set(xlabel="Degrees east", ylabel="Degrees north")
    place = (
        f"RA {np.degrees(np.arctan2(peak[1], peak[0])) % 360:.2f}°, Dec {np.degrees(np.arcsin(peak[2])):.2f}°"
    )
    return picture(figure, f"Around the likeliest position, {place}.")


def _shade(
    axes: Axes, sky: SkyMap, ra: Floats, dec: Floats, extent: tuple, outside: np.ndarray | bool = False
) -> None:
    pixels = sky.pixel_at(ra.ravel(), dec.ravel()).reshape(ra.shape)
    density, levels = (
        np.where(outside, np.nan, each[pixels]) for each in (sky.density, sky.credible_levels())
    )
    axes.imshow(density, origin="lower", extent=extent, cmap="Oranges", vmin=0)
    styles = {0.5: "solid", 0.9: "dashed"}
    axes.contour(
        levels, list(styles), extent=extent, colors="k", linewidths=0.6, linestyles=list(styles.values())
    )
    keys = [
        Line2D([], [], color="k", lw=0.8, ls=style, label=f"{level:.0%}") for level, style in styles.items()
    ]
    axes.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 0.96), ncols=2, frameon=False, fontsize=8)


def corner_picture(samples: dict[str, Floats], refined: dict[str, Floats] | None = None) -> Picture:
    stages = [samples, refined] if refined else [samples]
    names = [name for name in _CORNER if np.ptp(stages[-1][name]) > 0] or ["chirp_mass"]
    figure = Figure(figsize=(4.8, 4.6), dpi=130)
    grid = figure.add_gridspec(
        len(names), len(names), left=0.14, right=0.98, bottom=0.15, top=0.99, wspace=0.07, hspace=0.07
    )
    edges = {
        name: np.histogram_bin_edges([np.quantile(each[name], [0.002, 0.998]) for each in stages], _BINS)
        for name in names
    }
    for row, up in enumerate(names):
        for place, across in enumerate(names[: row + 1]):
            axes = figure.add_subplot(grid[row, place])
            if up == across:
                for each, colour in zip(stages, _STAGES.values(), strict=False):
                    axes.stairs(np.histogram(each[up], edges[up], density=True)[0], edges[up], color=colour)
            else:
                counts = np.histogram2d(samples[up], samples[across], (edges[up], edges[across]))[0]
                extent = (*edges[across][[0, -1]], *edges[up][[0, -1]])
                axes.imshow(counts, origin="lower", aspect="auto", extent=extent, cmap="Blues")
                if refined:
                    axes.plot(
                        refined[across], refined[up], ".", color=_STAGES["Refined"], markersize=1, alpha=0.5
                    )
                    axes.set(ylim=extent[2:])
            axes.set(xlim=edges[across][[0, -1]])
            axes.locator_params(nbins=3)
            axes.ticklabel_format(useOffset=False)
            axes.tick_params(labelsize=7)
            axes.tick_params(axis="x", labelrotation=40)
            axes.set(xlabel=_CORNER[across], ylabel=_CORNER[up] if row else "")
            axes.xaxis.set_visible(up == names[-1])
            axes.yaxis.set_visible(row > 0 and place == 0)
    if refined:
        keys = [Line2D([], [], color=colour, label=label) for label, colour in _STAGES.items()]
        figure.legend(handles=keys, loc="upper right", frameon=False)
    return picture(
        figure, "The coherent posterior. The chirp mass is in solar masses, in the detector frame."
    )
