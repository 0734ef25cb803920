"""Time that cannot be analysed, which leaves the triggers and the live times alike."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
from igwn_segments import segmentlist

from inspnest.common.arrays import Floats
from inspnest.conditioning.transform import NEEDED_AROUND_S
from inspnest.inputs.searches.search import Coincidences, Search
from inspnest.inputs.strain.digests import STRETCH_S, stretch_starts
from inspnest.inputs.strain.segment_files import are_within, segments_of
from inspnest.model.strain import Span, Strain, stretches

Dead = Mapping[str, segmentlist]  # by detector: the times at which no trigger can be analysed
_LEAST_SHARE = 1e-9


def around(gaps: Iterable[Span]) -> segmentlist:
    """Return the times of triggers that are too near to these gaps."""
    before_s, after_s = NEEDED_AROUND_S
    return segments_of((start - after_s, end + before_s) for start, end in gaps)


def gaps_near(times: Floats, within: Span, strain_in: Callable[[Span], list[Strain]]) -> segmentlist:
    """Return the gaps in a detector's strain near these times, each followed to its ends."""
    spans = ((time - NEEDED_AROUND_S[0], time + NEEDED_AROUND_S[1]) for time in times.tolist())
    pending, seen, gaps = {at for span in spans for at in stretch_starts(span)}, set(), segmentlist()
    while pending:
        seen.add(start := pending.pop())
        span = start, start + STRETCH_S
        good = (
            each.start_gps + stretches(np.isfinite(each.values)) / each.rate_hz for each in strain_in(span)
        )
        gaps |= (
            own := segments_of([span]) - segments_of(row for each in good for row in each).protract(0.01)
        )
        onward = {start - STRETCH_S: span[0] + 0.02, start + STRETCH_S: span[1] - 0.02}
        pending |= {at for at, edge in onward.items() if edge in own and within[0] < edge < within[1]} - seen
    return gaps.protract(0.01)


def in_dead_time(rows: Coincidences, dead: Dead) -> np.ndarray:
    own = (
        are_within(times, dead.get(name, []))
        for name, times in zip(rows.detectors, rows.times.T, strict=True)
    )
    return np.any([*own], axis=0)


def are_live(search: Search, dead: Dead, times: Floats) -> np.ndarray:
    """Say at which times some combination of detectors can be analysed. The search has said which it saw."""
    observing, live = np.zeros((2, len(times)), dtype=bool)
    for each in search.combinations:
        observing |= (own := each.observes(times))
        live |= own & ~are_within(times, _of_any(dead, each.detectors))
    return live | ~observing


def with_live_times(search: Search, dead: Dead) -> Search:
    """A slide pairs any time of one detector with any of another, so their live shares multiply."""
    if not any(dead.values()):
        return search
    shares, combinations, live = {}, [], segmentlist()
    for name in search.detectors:
        if own := [each for each in search.combinations if name in each.detectors]:
            spans = search.spans_of(own)
            seconds = abs(spans) if own[0].segments else search.foreground_s
            shares[name] = _share(spans - _of_any(dead, [name]), spans, seconds)
    for each in search.combinations:
        spans = search.spans_of([each])
        live |= (left := spans - _of_any(dead, each.detectors))
        combinations.append(
            replace(
                each,
                background_s=each.background_s * float(np.prod([shares[name] for name in each.detectors])),
                foreground_s=each.foreground_s * _share(left, spans, each.foreground_s),
                segments=each.segments and left,
            )
        )
    share = _share(live, search.spans_of(search.combinations), search.foreground_s)
    return replace(search, combinations=tuple(combinations), foreground_s=search.foreground_s * share)


def _of_any(dead: Dead, detectors: Iterable[str]) -> segmentlist:
    return segments_of(span for name in detectors for span in dead.get(name, []))


def _share(left: segmentlist, spans: segmentlist, stated_s: float) -> float:
    """A stated live time that is less than the spans has already left some of the dead time out."""
    return float(np.clip(abs(left) / (min(abs(spans), stated_s) or 1.0), _LEAST_SHARE, 1))
