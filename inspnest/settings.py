"""What a user may set about an analysis. None leaves a key to the profile and the mass class."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from inspnest.common import limits
from inspnest.common.validation import AnyCase, DetectorName, Number, Positive, Section, Whole

Rule = Literal["odds", "bayes-factors"]

_LIVE_POINTS_OF_FULL = 200


def _increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError("should be [lowest, highest], with the lowest below the highest")
    return pair


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", Path.cwd())) / path.expanduser()


def _channel_name(name: str) -> str:
    if not re.fullmatch(r"[!-~]{1,63}", name.strip()):
        raise ValueError("should be a channel's name, as H1:GDS-CALIB_STRAIN_CLEAN is")
    return name.strip()


def _flight_address(url: str) -> str:
    if not re.fullmatch(r"grpc(\+tls|\+tcp)?://[\w.-]+(:\d{1,5})?", url, re.ASCII):
        raise ValueError("should look like grpc://127.0.0.1:31206")
    return url


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Ratio = Annotated[Number, Field(ge=0.001, le=1)]
ChirpMass = Annotated[Number, Field(ge=0.1, le=1000)]
Width = Annotated[Number, Field(ge=0.001, le=1000)]
Channel = Annotated[str, AfterValidator(_channel_name)]
RelativePath = Annotated[Path, AfterValidator(_from_folder)]
RelativePaths = Annotated[tuple[RelativePath, ...], BeforeValidator(_listed)]


StartFrequency = Annotated[Number, Field(ge=2)]


class AnalysisSettings(Section):
    profile: Annotated[Literal["online", "paper"], AnyCase] = "online"
    waveform: str | None = None
    f_low: StartFrequency | dict[DetectorName, StartFrequency] | None = None
    f_high: Annotated[Positive, Field(le=8192)] = 1024.0
    duration: Annotated[Number, Field(ge=1, le=limits.SEGMENT_S)] | None = None
    post_trigger: Positive = 2.0
    roll_off: Annotated[Number, Field(ge=0)] = 0.4
    inpaint: bool = True

    @field_validator("f_low", mode="plain")
    @classmethod
    def _one_or_each(cls, value: object) -> object:
        """Validate a number or a table of them, trying only the form given, so a mistake is named once."""
        if isinstance(value, dict):
            return TypeAdapter(dict[DetectorName, StartFrequency]).validate_python(value) or None
        return TypeAdapter(StartFrequency | None).validate_python(value)

    def f_low_of(self, detector: str | None = None) -> float | None:
        """A detector that a table leaves out gets the table's lowest value."""
        if not isinstance(self.f_low, dict):
            return self.f_low
        return self.f_low.get(detector or "", min(self.f_low.values()))


class PriorSettings(Section):
    chirp_mass: Annotated[tuple[ChirpMass, ChirpMass], AfterValidator(_increasing)] | None = None
    mass_ratio: Annotated[tuple[Ratio, Ratio], AfterValidator(_increasing)] | None = None
    spin_max: Annotated[Number, Field(ge=0, lt=1)] | None = None
    spin_distribution: Annotated[Literal["by-mass", "uniform"], AnyCase] | None = None
    distance: Annotated[tuple[Positive, Positive], AfterValidator(_increasing)] | None = None
    distance_distribution: Annotated[Literal["euclidean", "log-uniform", "cosmological"], AnyCase] | None = (
        None
    )
    time_window: Annotated[Number, Field(ge=0.001, le=limits.WINDOW_S)] | None = None
    ra: Annotated[Number, Field(ge=0, le=6.2832)] | None = None
    dec: Annotated[Number, Field(ge=-1.5708, le=1.5708)] | None = None

    @model_validator(mode="after")
    def _both_angles(self) -> Self:
        if (self.ra is None) != (self.dec is None):
            raise ValueError("give both ra and dec, in radians, or neither")
        return self

    @property
    def sky(self) -> tuple[float, float] | None:
        return None if self.ra is None or self.dec is None else (self.ra, self.dec)


class SourceType(Section):
    """One part of the population: truncated normals in ln(chirp mass), mass ratio and each aligned spin."""

    share: Positive
    chirp_mass: ChirpMass
    chirp_mass_width: Width  # of its natural logarithm
    mass_ratio: Ratio = 1.0
    mass_ratio_width: Width = 0.3
    spin: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    spin_width: Width = 0.25
    spins_by_mass: StrictBool = False  # a light body's spin is then narrowed, as the default prior's is


# Mergers per Gpc³ and year nearby, from GWTC-4 (arXiv:2508.18083). The first four types are a fit to its
# masses of BBH. It has too few NSBH and BNS for a fit, so those rates are the middles of its ranges.
_MERGERS = (
    SourceType(share=14.9, chirp_mass=7.61, chirp_mass_width=0.114, mass_ratio_width=0.215, spin=0.1),
    SourceType(share=2.3, chirp_mass=14.9, chirp_mass_width=0.312, mass_ratio_width=0.4, spin=0.05),
    SourceType(share=0.9, chirp_mass=26.3, chirp_mass_width=0.144, mass_ratio_width=0.216, spin=0.05),
    SourceType(share=0.89, chirp_mass=17.8, chirp_mass_width=0.655, mass_ratio_width=0.263, spin=0.05),
    SourceType(
        share=47,
        chirp_mass=2.6,
        chirp_mass_width=0.3,
        mass_ratio=0.25,
        mass_ratio_width=0.15,
        spins_by_mass=True,
    ),
    SourceType(share=130, chirp_mass=1.25, chirp_mass_width=0.15, mass_ratio_width=0.15, spin_width=0.02),
)


class PopulationSettings(Section):
    """The prior of the odds. The broad part is uniform in ln(chirp mass), so that nothing is excluded."""

    broad_share: Annotated[Number, Field(ge=1e-6, le=1)] = 0.15
    sources: Annotated[tuple[SourceType, ...], Field(min_length=1, max_length=64)] = _MERGERS
    frame: Annotated[Literal["source", "detector"], AnyCase] = "source"

    @model_validator(mode="before")
    @classmethod
    def _own_sources_are_observed(cls, given: object) -> object:
        return {"frame": "detector"} | given if isinstance(given, dict) and "sources" in given else given


class SamplerSettings(Section):
    method: Annotated[Literal["marginalised", "full"], AnyCase] = "marginalised"
    runs: Annotated[Whole, Field(ge=1, le=256)] = 2
    live_points: Annotated[Whole, Field(ge=10, le=20_000)] = 100
    accuracy: Annotated[Number, Field(ge=0.005, le=1)] = 0.1
    mcmc_steps: Annotated[Whole, Field(ge=1, le=100_000)] = 400
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1

    @model_validator(mode="after")
    def _live_points_of_full(self) -> Self:
        if self.method == "full" and "live_points" not in self.model_fields_set:
            object.__setattr__(self, "live_points", _LIVE_POINTS_OF_FULL)
        return self


class VerdictSettings(Section):
    rule: Annotated[Rule, AnyCase] | None = None
    signal_odds: Annotated[Positive, Field(le=1)] = 1e-4
    glitch_odds: Annotated[Positive, Field(le=1)] = 3e-3
    unmodelled_ratio: Annotated[Positive, Field(le=1)] = 2e-3
    noise_model: RelativePath | None = None
    veto_probability: Annotated[Positive, Field(lt=1)] = 1e-3
    noise_threshold: Number = 2.786
    incoherent_threshold: Number = -4.6
    coherent_threshold: Number = 4.6

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.incoherent_threshold > self.coherent_threshold:
            raise ValueError("incoherent_threshold is above coherent_threshold")
        return self


class SignificanceSettings(Section):
    """The prior odds of the Bayesian coherence ratio (Isi et al., arXiv:1803.09783), time slides and FARs."""

    alpha: Annotated[Positive, Field(le=1)] = 1e-6
    beta: Annotated[Positive, Field(le=1)] = 1e-4
    slide_step: Annotated[Number, Field(ge=0.05, le=1000)] = 0.5
    background: RelativePath | None = None


class RefineSettings(Section):
    """The second stage. A detector's calibration envelope replaces the amplitude and phase errors."""

    waveform: str | None = None
    f_ref: Annotated[Number, Field(ge=2, le=1000)] = 20.0  # as in the catalogues
    precession: StrictBool = True
    higher_modes: StrictBool = True
    tides: StrictBool = True
    amplitude_error: Annotated[Number, Field(ge=0, le=0.3)] = 0.04
    phase_error: Annotated[Number, Field(ge=0, le=0.3)] = 0.04
    calibration: dict[DetectorName, RelativePath] = Field(default_factory=dict)
    effective_samples: Annotated[Whole, Field(ge=100, le=20_000)] = 1000


class StreamSettings(Section):
    channel: Channel
    state_channel: Channel | None = None
    buffer: Annotated[Number, Field(ge=16, le=86_400)] = 600.0


class FrameSettings(StreamSettings):
    directory: RelativePath


class ArrakisSettings(StreamSettings):
    url: Annotated[str, AfterValidator(_flight_address)]


class DataSettings(Section):
    files: dict[DetectorName, RelativePaths] = Field(default_factory=dict)
    psd: dict[DetectorName, RelativePath] = Field(default_factory=dict)
    segments: dict[DetectorName, RelativePath] = Field(default_factory=dict)
    vetoes: dict[DetectorName, RelativePath] = Field(default_factory=dict)
    channels: dict[DetectorName, str] = Field(default_factory=dict)
    scale: dict[DetectorName, Positive] = Field(default_factory=dict)
    frames: dict[DetectorName, FrameSettings] = Field(default_factory=dict)
    arrakis: dict[DetectorName, ArrakisSettings] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _own_channels(self) -> Self:
        if both := sorted(self.frames.keys() & self.arrakis.keys()):
            raise ValueError(f"{both[0]} is in both frames and arrakis; give it one stream")
        for name, stream in self.streams.items():
            for channel in filter(None, (stream.channel, stream.state_channel)):
                if re.match(r"[A-Z]\d:", channel) and channel[:2] != name:
                    raise ValueError(f"the stream of {name} names {channel}, a channel of another detector")
        return self

    @property
    def streams(self) -> dict[str, FrameSettings | ArrakisSettings]:
        return {**self.frames, **self.arrakis}

    @property
    def detectors(self) -> list[str]:
        """Return those that have a source of strain."""
        return list(self.files | self.streams)


class Settings(Section):
    analysis: AnalysisSettings = AnalysisSettings()
    prior: PriorSettings = PriorSettings()
    population: PopulationSettings = PopulationSettings()
    sampler: SamplerSettings = SamplerSettings()
    verdict: VerdictSettings = VerdictSettings()
    significance: SignificanceSettings = SignificanceSettings()
    data: DataSettings = DataSettings()
    refine: RefineSettings = RefineSettings()

    @property
    def rule(self) -> Rule:
        return self.verdict.rule or ("bayes-factors" if self.analysis.profile == "paper" else "odds")

    def with_sampler(self, **changes: object) -> Self:
        return self.model_copy(update={"sampler": self.sampler.model_copy(update=changes)})
