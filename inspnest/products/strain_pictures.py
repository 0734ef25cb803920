"""Each detector's strain near the trigger: in time and frequency, and beside the best fits."""

import numpy as np
from matplotlib.figure import Figure
from scipy import fft

from inspnest.common.arrays import Complexes, Floats
from inspnest.conditioning.filters import tukey
from inspnest.model.segment import Segment
from inspnest.products.details import ResultDetails
from inspnest.products.pictures import Picture, canvas, picture

_SHOWN_TO_HZ = 400.0  # above this, whitened noise would hide most signals
_CLEAR_SNR = 5.5
_LONGEST_S = 4.0
_TIME = "Seconds from the trigger"


def strain_pictures(details: ResultDetails) -> list[Picture]:
    plan, gps_time, source = details.plan, details.plan.trigger.gps_time, details.source
    loudest = (each for glitch in details.glitches.values() for each in glitch.fit.components[:1])
    times_s = [source.geocent_time - gps_time, *(each.time_s for each in loudest if each.snr > _CLEAR_SNR)]
    binary = np.array([[source.mass_1, source.mass_2, source.spin_1z, source.spin_2z]])
    length_s = -plan.waveform.times_s(binary, max(35.0, plan.analysis.f_low) * np.array([1, 2]))[0, 0]
    before_s = float(np.clip(length_s, 0.6, _LONGEST_S))
    pictures = []
    for index, segment in enumerate(plan.segments):
        name, band, glitch = segment.detector, segment.weights > 0, details.glitches[segment.detector]
        signal = np.zeros(len(band), dtype=complex)
        signal[band] = np.sqrt(segment.weights[band]) * source.strain(
            plan.waveform, name, segment.band_hz, gps_time
        )
        signal = details.precessing.signals[index] if details.precessing else signal
        curves, count = (segment.whitened, signal, glitch.whitened), len(glitch.fit.components)
        parts = f"The glitch has {count} component{'s' * (count > 1)}." if count else "No glitch was found."
        figure = _time_series(segment, curves, min(times_s) - 0.17, max(times_s) + 0.07)
        pictures += [
            _q_scan(segment, min(times_s) - before_s, max(times_s) + 0.3),
            picture(
                figure,
                f"{name}: whitened strain below {_SHOWN_TO_HZ:g} Hz. {parts}",
            ),
        ]
    return pictures


def in_time(segment: Segment, whitened: Complexes, top_hz: float) -> tuple[Floats, float]:
    """Return the series, in which noise has unit variance and the trigger is at index 0, and its rate."""
    taper = np.cos(np.pi / 2 * np.clip(5 * segment.frequencies_hz / top_hz - 4, 0, 1)) ** 2 * (
        segment.weights > 0
    )
    count = fft.next_fast_len(max(2 * len(taper), round(2048 * segment.duration_s)), real=True)
    series = fft.irfft(whitened * taper, count, norm="forward")
    return series / (2 * np.linalg.norm(taper) or 1.0), count / segment.duration_s


def _time_series(segment: Segment, curves: tuple[Complexes, ...], start_s: float, end_s: float) -> Figure:
    figure, axes = canvas(top=0.88)
    styles = (
        ("Strain", "0.62", "-", 0.9),
        ("Best signal", "#0050a0", "-", 1.5),
        ("Best glitch", "#c04000", "--", 1.2),
    )
    for curve, (label, colour, dashes, width) in zip(curves, styles, strict=True):
        series, rate_hz = in_time(segment, curve, max(_SHOWN_TO_HZ, 2 * segment.band_hz[0]))
        places = np.arange(round(start_s * rate_hz), round(end_s * rate_hz))
        axes.plot(
            places / rate_hz, series.take(places, mode="wrap"), dashes, color=colour, lw=width, label=label
        )
    axes.set(xlabel=_TIME, ylabel="Whitened strain, σ", xlim=(start_s, end_s))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=3, frameon=False, fontsize=9)
    return figure


def _q_scan(segment: Segment, start_s: float, end_s: float) -> Picture:
    """A constant-Q transform, with longer wavelets for longer signals."""
    series, rate_hz = in_time(segment, segment.whitened, 2 * segment.band_hz[-1])
    padding, quality = round(0.5 * rate_hz), 4.0 + 7.0 * (end_s - start_s - 0.9)
    places = np.arange(round(start_s * rate_hz) - padding, round(end_s * rate_hz) + padding)
    count = fft.next_fast_len(len(places))
    spectrum = fft.rfft(series.take(places, mode="wrap") * tukey(len(places), padding / len(places)), count)
    frequencies, (lowest, highest) = fft.rfftfreq(count, 1 / rate_hz), segment.band_hz[[0, -1]]
    centres = np.geomspace(lowest, min(highest, max(700.0, 4 * lowest)), 80)[:, None]
    windows = np.exp(-((quality * (frequencies / centres - 1)) ** 2) / 2) * (frequencies >= lowest)
    power = np.abs(fft.ifft(spectrum * windows, count)[:, padding : len(places) - padding]) ** 2
    noise = (
        len(places)
        * rate_hz
        / (2 * (highest - lowest))
        * np.sum(windows**2, axis=1, keepdims=True)
        / count**2
    )
    power /= noise
    figure, axes = canvas(right=0.99)
    extent = start_s, end_s, np.log(centres[0, 0]), np.log(centres[-1, 0])
    image = axes.imshow(
        power, aspect="auto", origin="lower", extent=extent, vmin=0, vmax=np.clip(power.max(), 12, 40)
    )
    ticks = [f for f in (10, 20, 50, 100, 200, 500, 1000) if centres[0] <= f <= centres[-1]]
    axes.set(xlabel=_TIME, ylabel="Frequency, Hz", yticks=np.log(ticks), yticklabels=ticks)
    figure.colorbar(image, pad=0.02, label="Normalised energy")
    return picture(figure, f"{segment.detector}: Q-scan. A merger is a track that rises in frequency.")
