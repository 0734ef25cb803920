"""The result of a follow-up, as it is printed, stored and published.

It is declared here alone: `result_schema.py` makes the JSON Schema from these types and their docstrings.
At run time a result is a plain dictionary. `products/stored_results.py` gives one that an earlier release
stored the keys that it lacks, as null where there is no value for them.
"""

import json
from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, NotRequired, Protocol

from pydantic import ConfigDict, Field, JsonValue, with_config
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

SCHEMA: Literal[1] = 1

Verdict = Literal["coherent", "veto", "inconclusive", "failed"]
AnalysedVerdict = Literal["coherent", "veto", "inconclusive"]
VetoReason = Literal["noise", "incoherent"]
SpectrumOrigin = Literal["power file", "amplitude file", "trigger", "estimated"]
Agreement = Literal["agreed", "runs added", "not converged", "negligible"]
NotNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]


@with_config(ConfigDict(use_attribute_docstrings=True))
class _Documented(TypedDict):
    pass


class SingleDetector(_Documented):
    """One detector alone."""

    ln_bsn: float
    ln_bsn_error: NotNegative
    ln_bgn: float | None
    """A glitch, against noise."""
    snr: float | None
    """Of the likeliest signal in the network, beside any glitch."""


class HypothesisProbabilities(_Documented):
    """They sum to 1."""

    signal: Probability
    signal_and_glitch: Probability
    glitch: Probability
    noise: Probability


class Quantiles(_Documented):
    q05: float
    q50: float
    q95: float


class SkyArea(_Documented):
    """Of the 50% and 90% credible regions, in square degrees."""

    deg2_50: NotNegative
    deg2_90: NotNegative


class SourceClasses(_Documented):
    """Probabilities, if it is a signal."""

    has_neutron_star: Probability
    has_mass_gap: Probability
    has_sub_solar: Probability | None
    definitions: dict[str, str]
    """Of each, in words."""


class Cost(_Documented):
    """From data in hand to verdict."""

    wall_s: NotNegative
    cpu_s: NotNegative
    waited_s: NotRequired[NotNegative]
    """In a service: for its data, in the queue, and for workers."""


class AnalysisUsed(_Documented):
    """The keys of [analysis], all filled in."""

    profile: str
    waveform: str
    f_low: float
    duration: float
    f_high: float
    post_trigger: float
    roll_off: float
    inpaint: bool


class PriorUsed(_Documented):
    """The keys of [prior], all filled in."""

    chirp_mass: list[float]
    mass_ratio: list[float]
    spin_max: float
    distance: list[float]
    spin_distribution: str
    distance_distribution: str
    time_window: float
    mass_distribution: str
    mass_max: float | None
    ra: NotRequired[float]
    """In the second stage, if the sky position was fixed."""
    dec: NotRequired[float]


class Thresholds(_Documented):
    """The keys of [verdict]."""

    rule: Literal["odds", "bayes-factors"]
    signal_odds: float | None
    glitch_odds: float | None
    unmodelled_ratio: float | None
    veto_probability: Probability | None
    noise_threshold: float
    incoherent_threshold: float
    coherent_threshold: float


class InpaintedHole(_Documented):
    """Its span in GPS seconds, and the SNR and frequency of its loudest part."""

    span: list[float]
    snr: float
    frequency: float


class SubtractedArch(_Documented):
    """A scattered-light arch: its span in GPS seconds, its SNR, its peak frequency, and the odds of it."""

    span: list[float]
    snr: float
    frequency: float
    ln_odds: float


class NoisyStretch(_Documented):
    """One that was weighted down: its span in GPS seconds, and its worst band's power over the usual."""

    span: list[float]
    power: float


class DataUsed(_Documented):
    """What was analysed of one detector, and how it was altered."""

    span: list[float]
    band: list[float]
    sample_rate: float
    spectrum: SpectrumOrigin
    spectrum_seconds: float | None
    drift: float | None
    hardware_injection: bool
    inpainted: list[InpaintedHole]
    arches: list[SubtractedArch]
    noisy: list[NoisyStretch]
    gates: list[list[float]]
    """The GPS spans that came zeroed, with their tapers. They were inpainted too."""
    files: list[str]
    """What was read: files, addresses, or a stream's folder."""
    channel: str | None
    """Null if the format names none."""


class PriorTried(_Documented):
    prior: PriorUsed
    verdict: AnalysedVerdict
    ln_bsn: float
    ln_bci: float | None
    ln_odds: float | None


class RunSummary(_Documented):
    ln_bsn: float | None
    ln_bsn_error: NotNegative | None
    live_points: int
    likelihood_calls: int


class Diagnostics(_Documented):
    """Of one hypothesis's nested-sampling runs."""

    effective_samples: float
    likelihood_calls: int
    insertion_p_value: Probability | None
    chain_ln_bsn: float
    chain_ln_bsn_error: NotNegative
    runs: list[RunSummary]
    agreement: Agreement | None
    """Of the runs: at once, after more were added, never, or not sought as the evidence is negligible."""


class Versions(_Documented):
    """Of inspnest and its numerical libraries."""

    inspnest: str
    method: int
    """It rises whenever the same input could give other odds. Odds of two methods cannot be compared."""
    lalsuite: str
    numba: str
    numpy: str
    scipy: str


class Refined(_Documented):
    """The second stage. If it gave no answer, `ln_bsn` is null and the warnings say why."""

    waveform: str | None
    ln_bsn: float | None
    ln_bsn_error: NotNegative | None
    effective_samples: NotNegative
    converged: bool
    warnings: list[str]
    cost: Cost
    posterior: dict[str, Quantiles]
    """With `chi_p` and, for neutron stars, `lambda_tilde`. Spins and angles are those at `f_ref`."""
    f_ref: NotRequired[float]
    prior: NotRequired[PriorUsed]
    sky_area: NotRequired[SkyArea]
    source: NotRequired[SourceClasses]
    likelihood_calls: NotRequired[int]
    settings: NotRequired[dict[str, JsonValue]]
    """The keys of [refine]."""


class Precessing(_Documented):
    """A binary with precession and higher modes. The odds weigh the same draws by the population."""

    waveform: str
    f_ref: float
    ln_bsn: float
    ln_bsn_error: NotNegative
    prior: PriorUsed
    gives_posterior: bool
    """If so, `posterior`, `source` and the samples have this waveform and this prior."""
    effective_samples: NotNegative
    likelihood_calls: int


class EarlyWarning(_Documented):
    f_final: float
    """Where the search's template stops, in Hz."""
    seconds_before_merger: float
    """At which the data ended."""


class _EveryResult(_Documented):
    schema: Literal[1]
    id: str
    gps_time: float
    detectors: list[str]
    """Those actually used."""
    warnings: list[str]
    ln_bci: float | None
    """ln B_coh,inc: one signal, against an unrelated one in each detector. Null with one detector."""
    ln_bci_error: NotNegative | None
    ln_bcr: float | None
    """The Bayesian coherence ratio. Null with one detector."""
    ln_odds: float | None
    """That a signal is present, prior odds included."""
    ln_odds_error: NotNegative | None
    p_signal: Probability | None
    p_unmodelled: Probability | None
    """The part of `p_signal` that is a coherent transient which our templates do not fit."""
    far: NotNegative | None
    """The false-alarm rate in Hz, against the re-ranking that `[significance] background` names."""
    early_warning: EarlyWarning | None
    hypotheses: HypothesisProbabilities | None
    single: dict[str, SingleDetector]
    posterior: dict[str, Quantiles]
    """Under PESummary's names."""
    cost: Cost
    event: str | None
    """The superevent, if the trigger came from an alert about one."""
    supersedes: str | None
    """The id of the superevent's result that this one replaces."""
    superseded_by: NotRequired[str]
    """Only if a later preferred event had been accepted before this was answered."""
    sequence: NotRequired[Annotated[int, Field(ge=1)]]
    """In a service or a replay."""
    refined: NotRequired[Refined]
    """Only if it was asked for."""


class FailedResult(_EveryResult):
    verdict: Literal["failed"]
    reason: str
    ln_bsn: None
    ln_bsn_error: None
    sky_area: None
    source: None


class AnalysedResult(_EveryResult):
    verdict: AnalysedVerdict
    reason: str | None
    """Null if coherent; noise or incoherent for a veto; otherwise a sentence."""
    ln_bsn: float
    """ln B_S,N: one signal in the network, against noise."""
    ln_bsn_error: NotNegative
    routine_warnings: list[str]
    """Those of the `warnings` that only say how the data were handled, and need no action."""
    sky_area: SkyArea
    source: SourceClasses
    precessing: Precessing | None
    """Null if aligned templates left nothing for it to fit."""
    data: dict[str, DataUsed]
    seed: int
    analysis: AnalysisUsed
    prior: PriorUsed
    population: dict[str, JsonValue] | None
    """The settings used."""
    noise_model: NotRequired[str]
    """Its file, unless the shipped one was used."""
    sampler: dict[str, JsonValue]
    """The settings used."""
    thresholds: Thresholds
    significance: dict[str, float]
    """The settings used."""
    trigger: dict[str, JsonValue]
    """As it was understood."""
    versions: Versions
    diagnostics: dict[str, Diagnostics]
    attempts: list[PriorTried]


Result = AnalysedResult | FailedResult


class Slide(TypedDict):
    """A trigger analysed again with its detectors shifted apart."""

    slide: int
    shifts: dict[str, float]
    ln_bsn: float
    ln_bci: float
    ln_bcr: float
    ln_odds: float | None
    reused: list[str]


class Standing(NamedTuple):
    """What has become of a result, which a later alert can change."""

    latency_s: float | None = None  # from receipt to result
    superseded_by: str | None = None
    is_retracted: bool = False


class _Identified(Protocol):
    @property
    def id(self) -> str: ...

    @property
    def gps_time(self) -> float: ...

    @property
    def event(self) -> str | None: ...


def failed_result(trigger: _Identified, reason: str) -> FailedResult:
    return {
        "schema": SCHEMA,
        "id": trigger.id,
        "gps_time": trigger.gps_time,
        "event": trigger.event,
        "supersedes": None,
        "detectors": [],
        "verdict": "failed",
        "reason": reason,
        "warnings": [],
        "ln_bsn": None,
        "ln_bsn_error": None,
        "ln_bci": None,
        "ln_bci_error": None,
        "ln_bcr": None,
        "ln_odds": None,
        "ln_odds_error": None,
        "p_signal": None,
        "p_unmodelled": None,
        "far": None,
        "early_warning": None,
        "hypotheses": None,
        "single": {},
        "posterior": {},
        "sky_area": None,
        "source": None,
        "cost": {"wall_s": 0.0, "cpu_s": 0.0},
    }


def unrefined(cause: str) -> Refined:
    return {
        "waveform": None,
        "ln_bsn": None,
        "ln_bsn_error": None,
        "effective_samples": 0.0,
        "converged": False,
        "warnings": [f"it was not refined: {cause}"],
        "cost": {"wall_s": 0.0, "cpu_s": 0.0},
        "posterior": {},
    }


def with_refined(result: Result, refined: Refined) -> Result:
    whole = result.copy()
    whole["refined"] = refined
    return whole


def with_sequence(result: Result, sequence: int) -> Result:
    numbered = result.copy()
    numbered["sequence"] = sequence
    return numbered


def to_json(message: Mapping[str, object]) -> str:
    """Return strict JSON on one line."""
    return json.dumps(message, allow_nan=False)
