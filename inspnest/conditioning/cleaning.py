"""Choosing the glitches to inpaint: those that lie clear of the trigger and are no part of its signal."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from inspnest.common.arrays import Floats
from inspnest.conditioning.notes import DataNotes
from inspnest.conditioning.transients import LOUD_SNR, Hole, Tile, find_holes, loudest_tile, snr_of
from inspnest.likelihood.fits import fit, without
from inspnest.likelihood.holes import refill
from inspnest.model.segment import Segment
from inspnest.model.strain import Span
from inspnest.model.waveforms import Waveform
from inspnest.result import InpaintedHole

_APART_S = 0.25
_SHARED_SNR = 4.0


class Transients(NamedTuple):
    """What one detector alone would inpaint. Times are seconds from the trigger."""

    scan: Segment  # in which they were sought, with its gates refilled
    gates: list[Span]
    holes: list[Hole]


def find_transients(
    scan: Segment,
    waveform: Waveform,
    template: Floats | None,
    reach_s: float,
    gps_time: float,
    notes: DataNotes,
) -> Transients:
    """A transient within ±`reach_s` of the trigger may be the trigger itself, and stays."""
    gates = _gates(scan.detector, reach_s, gps_time, notes)
    scan = refill(scan, gates)
    start_s = notes.detectors[scan.detector]["span"][1] - gps_time - scan.duration_s
    holes = [clear for hole in find_holes(scan, start_s) if (clear := clear_part(hole, reach_s))]
    if holes and template is not None:
        rest = without(scan, fit(scan, waveform, template, reach_s))
        holes = [hole for hole in holes if not _is_explained(hole, rest)]
    return Transients(scan, gates, holes)


def choose_holes(network: Sequence[Transients], gps_time: float, notes: DataNotes) -> list[list[Span]]:
    """Return and record what to inpaint in each detector: its gates, and the glitches that no other has."""
    chosen = []
    for own in network:
        others = [other.scan for other in network if other is not own]
        holes = [hole for hole in own.holes if not _is_shared(hole.peak, others)]
        chosen.append([*own.gates, *((hole.start_s, hole.end_s) for hole in holes)])
        notes.detectors[own.scan.detector]["inpainted"] = [
            _record(own.scan.detector, hole, gps_time, notes)
            for hole in sorted(holes, key=lambda hole: hole.start_s)
        ]
    return chosen


def _gates(name: str, reach_s: float, gps_time: float, notes: DataNotes) -> list[Span]:
    gates = [(start - gps_time, end - gps_time) for start, end in notes.detectors[name]["gates"]]
    for start_s, end_s in gates:
        text = f"{name}: a gate was inpainted, from {start_s:+.2f} to {end_s:+.2f} s of the trigger"
        if start_s < reach_s and -reach_s < end_s:
            notes.fault(f"{text}, which may hide the merger")
        else:
            notes.note(text)
    return gates


def clear_part(hole: Hole, reach_s: float) -> Hole | None:
    """Return the part of a hole that is clear of the trigger, or None if the glitch peaks near it."""
    if not hole.overlaps(-reach_s, reach_s):
        return hole
    if abs(hole.peak.time_s) < reach_s + _APART_S:
        return None
    return replace(hole, end_s=-reach_s) if hole.peak.time_s < 0 else replace(hole, start_s=reach_s)


def _is_shared(peak: Tile, others: list[Segment]) -> bool:
    """Say if another detector has a transient at this time and frequency, as with a loud inspiral."""
    return peak.time_s < 0 and any(snr_of(peak, other) > max(_SHARED_SNR, peak.snr / 4) for other in others)


def _is_explained(hole: Hole, rest: Segment) -> bool:
    """Say if subtracting the search's own template removes most of the transient."""
    peak = hole.peak
    left = loudest_tile(rest, peak.time_s - peak.width_s, peak.time_s + peak.width_s)
    return left.snr < max(LOUD_SNR - 1.5, peak.snr / 2)


def _record(name: str, hole: Hole, gps_time: float, notes: DataNotes) -> InpaintedHole:
    notes.warnings.append(
        f"{name}: a glitch of SNR {hole.peak.snr:.0f} near {hole.peak.frequency_hz:.0f} Hz was inpainted, "
        f"from {hole.start_s:+.2f} to {hole.end_s:+.2f} s of the trigger; any signal in that span is left out"
    )
    span = [gps_time + hole.start_s, gps_time + hole.end_s]
    return {"span": span, "snr": hole.peak.snr, "frequency": hole.peak.frequency_hz}
