"""Hours of three detectors' strain from a seed, with gaps, vetoes, glitches and a few signals."""

import csv

import lal
import lalframe
import numpy as np
from igwn_segments import segment, segmentlist
from scipy import fft

from tests.benchmarks.gauntlet import gauntlet
from tests.benchmarks.injections import draw_source
from tests.cases import SHARED

START, RATE, DETECTORS = 1_260_000_000, gauntlet.RATE, ("H1", "L1", "V1")
NOISE_FACTORS = {"H1": 1.1, "L1": 0.95, "V1": 2.0}
GLITCH_EVERY_S, VETO_EVERY_S, SIGNAL_EVERY_S = 90, 900, 2400
# Each letter is a twelfth of the run, in which the detector observes. They are dealt anew for each seed.
OBSERVING = ("HLV",) * 5 + ("HL",) * 2 + ("HV", "LV", "H", "L", "L")
AROUND_S = 16


def science_segments(rng, seconds):
    step, order = seconds // len(OBSERVING), rng.permutation(OBSERVING)
    found = {}
    for name in DETECTORS:
        own = (segment(at * step, (at + 1) * step) for at, each in enumerate(order) if name[0] in each)
        joined = segmentlist(own).coalesce()
        found[name] = [
            (START + a + int(rng.integers(20)), START + b - int(rng.integers(20))) for a, b in joined
        ]
    return found


def amplitude_spectrum(name):
    """Return that of the shared search, which is like LIGO's in O3, times the detector's factor."""
    asd = gauntlet.stretch(next((SHARED / "search").glob("L-L1_RECOLOURED*")))[2]
    return lambda f, _=None: NOISE_FACTORS[name] * asd(np.maximum(f, 13.0), 5)


def table(name):
    with (gauntlet.OPEN / name).open() as file:
        return list(csv.DictReader(file))


def glitch_specs(rng, count):
    """Half are fits to real glitches, and the rest are gengli's blips and fits to real arches."""
    fits, arches = table("glitch-fits.csv"), table("arch-fits.csv")
    for kind in rng.choice(["fit", "blip", "arch"], count, p=[0.5, 0.3, 0.2]):
        if kind == "blip":
            snr = 6 * rng.random() ** -0.5
            yield {"detector": rng.choice(DETECTORS[:2]), "blip": rng.integers(100), "snr": snr}
        else:
            row = rng.choice(fits if kind == "fit" else arches)
            numbers = {key: float(value) for key, value in row.items() if key not in ("detector", "kind")}
            yield {"phase": rng.uniform(0, 2 * np.pi)} | numbers


def add(values, start, time, spectrum_of):
    first, count = round((time - start - AROUND_S + 4) * RATE), AROUND_S * RATE
    if 0 <= first <= len(values) - count:
        f = fft.rfftfreq(count, 1 / RATE)
        turn = np.exp(-2j * np.pi * f * (time - start - first / RATE))
        values[first : first + count] += fft.irfft(spectrum_of(f) * turn) * RATE


def strain_of(rng, name, span, real, signals):
    """Return coloured noise whose level drifts by some percent. `real` has whitened strain, by its time."""
    (start, end), asd = span, amplitude_spectrum(name)
    white = rng.standard_normal((end - start) * RATE)
    white *= 1 + np.interp(np.arange(len(white)), np.linspace(0, len(white), 12), rng.normal(0, 0.05, 12))
    for time, whitened in real.items():
        if start + AROUND_S < time < end - AROUND_S:
            part = white[round((time - start) * RATE) :][: len(whitened)]
            angle = np.pi / 2 * gauntlet.scipy.signal.windows.tukey(len(part), 1 / 3)
            part[:] = np.cos(angle) * part + np.sin(angle) * whitened / (1.483 * np.median(abs(whitened)))
    f = fft.rfftfreq(len(white), 1 / RATE)
    values = fft.irfft(fft.rfft(white) * asd(f) * np.sqrt(RATE / 2), len(white))
    times = rng.uniform(start, end, rng.poisson((end - start) / GLITCH_EVERY_S))
    for time, spec in zip(times, glitch_specs(rng, len(times)), strict=True):
        add(values, start, time, lambda f, spec=spec: gauntlet.glitch(spec, f, asd, gauntlet.OPEN))
    for source in signals:
        add(values, start, source["time"], lambda f, source=source: gauntlet.binary(source, name, f))
    return values


def draw_signals(rng, seconds):
    f = fft.rfftfreq(AROUND_S * RATE, 1 / RATE)
    for time in START + rng.uniform(0, seconds, seconds // SIGNAL_EVERY_S):
        source = draw_source(rng, "black holes") | {"time": time}
        source["calibration"] = dict.fromkeys(DETECTORS, np.zeros((2, 5)))
        snr = gauntlet.optimal_snr(gauntlet.binary(source, "L1", f), f, amplitude_spectrum("L1"))
        yield source | {"distance": source["distance"] * snr / (8 * rng.random() ** (-1 / 3))}


def write_frame(path, name, start, values, rate_hz=RATE):
    series = lal.CreateREAL8TimeSeries(f"{name}:STRAIN", start, 0, 1 / rate_hz, lal.StrainUnit, len(values))
    series.data.data = values
    frame = lalframe.FrameNew(start, len(values) / rate_hz, "inspnest", 0, 0, 0)
    lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
    lalframe.FrameWrite(frame, str(path))


def write_run(folder, seed, seconds):
    """Write the frames, and return each detector's science segments and vetoes, and the signals' times."""
    rng = np.random.default_rng([seed, 0])
    science, signals, vetoes = science_segments(rng, seconds), list(draw_signals(rng, seconds)), {}
    # Each real glitch is used once, as a time slide of two copies would be a perfect signal.
    real = np.array_split(rng.permutation(np.load(gauntlet.OPEN / "classed-glitches.npz")["whitened"]), 3)
    for name, own in zip(DETECTORS, real, strict=True):
        (folder / name).mkdir(parents=True, exist_ok=True)
        observed = np.concatenate([np.arange(*each) for each in science[name]])
        placed = dict(zip(rng.choice(observed, len(own)).tolist(), own, strict=True))
        for start, end in science[name]:
            path = folder / name / f"{name[0]}-{name}_STRAIN-{start}-{end - start}.gwf"
            write_frame(path, name, start, strain_of(rng, name, (start, end), placed, signals))
        starts = np.sort(rng.choice(observed, len(observed) // VETO_EVERY_S))
        vetoes[name] = [(int(each), int(each + rng.integers(1, 30))) for each in starts]
    return science, vetoes, [each["time"] for each in signals]
