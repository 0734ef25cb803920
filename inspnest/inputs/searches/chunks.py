"""Several chunks of an observing run as one search."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from igwn_segments import segmentlist

from inspnest.errors import InputError
from inspnest.inputs.searches.search import Coincidences, Combination, Search
from inspnest.inputs.strain.segment_files import are_within


def combined(chunks: Sequence[Search], paths: Sequence[Path]) -> Search:
    """Each chunk's background is weighted so that it counts in proportion to the chunk's live time.

    Where chunks overlap, a candidate is taken from the first.
    """
    if len(chunks) == 1:
        return chunks[0]
    detectors = tuple(sorted({name for each in chunks for name in each.detectors}))
    totals = _totals(chunks)
    foregrounds, backgrounds, covered, foreground_s = [], [], segmentlist(), 0.0
    for number, (chunk, path) in enumerate(zip(chunks, paths, strict=True)):
        spans = chunk.spans_of(chunk.combinations)
        if (shared := abs(spans & covered) / (abs(spans) or 1)) > 0.5:
            raise InputError(
                f"{path} is mostly of the same time as an earlier statmap; give each chunk once, and join "
                "its combinations of detectors with pycbc_add_statmap"
            )
        weights = chunk.background.weight.copy()
        for own in chunk.combinations:
            total = totals[own.detectors]
            factor = own.foreground_s / own.background_s * total.background_s / total.foreground_s
            weights[chunk.background.are_of(own.detectors)] *= factor
        new = chunk.foreground[~are_within(chunk.foreground.gps_times, covered)]
        foregrounds.append(_of_chunk(new, number).with_detectors(detectors, path))
        backgrounds.append(
            _of_chunk(replace(chunk.background, weight=weights), number).with_detectors(detectors, path)
        )
        covered, foreground_s = covered | spans, foreground_s + (1 - shared) * chunk.foreground_s
    return Search(
        Coincidences.joined(foregrounds),
        Coincidences.joined(backgrounds),
        tuple(totals.values()),
        foreground_s,
    )


def _of_chunk(rows: Coincidences, number: int) -> Coincidences:
    return replace(rows, chunk=np.full(len(rows), number))


def _totals(chunks: Sequence[Search]) -> dict[tuple[str, ...], Combination]:
    totals: dict[tuple[str, ...], Combination] = {}
    for chunk in chunks:
        for own in chunk.combinations:
            before = totals.get(own.detectors, Combination(own.detectors, 0.0, 0.0, segmentlist()))
            totals[own.detectors] = Combination(
                own.detectors,
                before.background_s + own.background_s,
                before.foreground_s + own.foreground_s,
                before.segments | chunk.spans_of([own]),
            )
    return totals
