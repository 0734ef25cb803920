"""What a user may set about an analysis. None leaves a key to the profile and the mass class."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from inspnest import limits
from inspnest.validation import AnyCase, DetectorName, Number, Positive, Section, Whole


def _increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if not pair[0] < pair[1]:
        raise ValueError("should be [lowest, highest], with the lowest below the highest")
    return pair


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", Path.cwd())) / path.expanduser()


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Ratio = Annotated[Number, Field(ge=0.001, le=1)]
ChirpMass = Annotated[Number, Field(ge=0.1, le=1000)]
RelativePath = Annotated[Path, AfterValidator(_from_folder)]


class AnalysisSettings(Section):
    profile: Annotated[Literal["online", "paper"], AnyCase] = "online"
    waveform: str | None = None
    f_low: Annotated[Number, Field(ge=2)] | None = None
    f_high: Annotated[Positive, Field(le=8192)] = 1024.0
    duration: Annotated[Number, Field(ge=1, le=limits.SEGMENT_S)] | None = None
    post_trigger: Positive = 2.0
    roll_off: Annotated[Number, Field(ge=0)] = 0.4
    inpaint: bool = True


class PriorSettings(Section):
    chirp_mass: Annotated[tuple[ChirpMass, ChirpMass], AfterValidator(_increasing)] | None = None
    mass_ratio: Annotated[tuple[Ratio, Ratio], AfterValidator(_increasing)] | None = None
    spin_max: Annotated[Number, Field(ge=0, lt=1)] | None = None
    spin_distribution: Annotated[Literal["uniform"], AnyCase] = "uniform"
    distance: Annotated[tuple[Positive, Positive], AfterValidator(_increasing)] | None = None
    distance_distribution: Annotated[Literal["euclidean", "log-uniform"], AnyCase] | None = None
    time_window: Annotated[Number, Field(ge=0.001, le=2)] | None = None


class SamplerSettings(Section):
    method: Annotated[Literal["marginalised"], AnyCase] = "marginalised"
    runs: Annotated[Whole, Field(ge=1, le=256)] = 2
    live_points: Annotated[Whole, Field(ge=10, le=20_000)] = 100
    accuracy: Annotated[Number, Field(ge=0.005, le=1)] = 0.05
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1

    @field_validator("method", mode="before")
    @classmethod
    def _available(cls, method: Any) -> Any:
        if method == "full":
            raise ValueError('this release has only "marginalised"')
        return method


class VerdictSettings(Section):
    noise_threshold: Number = 2.786
    incoherent_threshold: Number = -4.6
    coherent_threshold: Number = 4.6

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.incoherent_threshold > self.coherent_threshold:
            raise ValueError("incoherent_threshold is above coherent_threshold")
        return self


class SignificanceSettings(Section):
    """The prior odds of the Bayesian coherence ratio (Isi et al., arXiv:1803.09783), and time slides."""

    alpha: Annotated[Positive, Field(le=1)] = 1e-6
    beta: Annotated[Positive, Field(le=1)] = 1e-4
    slide_step: Annotated[Number, Field(ge=0.05, le=1000)] = 0.5


class DataSettings(Section):
    files: dict[DetectorName, Annotated[tuple[RelativePath, ...], BeforeValidator(_listed)]] = Field(
        default_factory=dict
    )
    psd: dict[DetectorName, RelativePath] = Field(default_factory=dict)
    channels: dict[DetectorName, str] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _no_frames(cls, table: Any) -> Any:
        if isinstance(table, dict) and "frames" in table:
            raise ValueError("this release cannot follow [data.frames]; use [data.files]")
        return table


class Settings(Section):
    analysis: AnalysisSettings = AnalysisSettings()
    prior: PriorSettings = PriorSettings()
    sampler: SamplerSettings = SamplerSettings()
    verdict: VerdictSettings = VerdictSettings()
    significance: SignificanceSettings = SignificanceSettings()
    data: DataSettings = DataSettings()
