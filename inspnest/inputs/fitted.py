"""What a re-ranking leaves for later analyses: its fitted noise model and its background."""

import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field, JsonValue, model_validator

from inspnest import METHOD
from inspnest.common.validation import DetectorName, Positive, Section, Whole, validate
from inspnest.errors import InputError
from inspnest.inputs.text import read_text
from inspnest.model.background import Background, TemplateMasses, triggers_of
from inspnest.model.noise_model import NoiseModel, shipped_model
from inspnest.settings import Settings

NOISE_MODEL_FILE, BACKGROUND_FILE = "noise_model.json", "background.json"
_FORMAT = 2
_MOST_BYTES = 1 << 28
_ODDS = {"signal_odds", "glitch_odds", "unmodelled_ratio"}

Stored = TypeVar("Stored")


class Fitted(NamedTuple):
    """What one trigger is analysed and ranked with. A fault in the files costs it the FAR, and no more."""

    noise_model: NoiseModel
    path: Path | None = None  # of the noise model, unless it is the shipped one
    background: Background | None = None
    masses: TemplateMasses | None = None  # of the background's search
    fault: str | None = None


class _Combination(Section):
    detectors: tuple[DetectorName, ...]
    seconds: Positive
    stat: tuple[Annotated[float, Field(allow_inf_nan=False)] | None, ...]  # null if it could not be analysed
    weight: tuple[Positive, ...]

    @model_validator(mode="after")
    def _as_many(self) -> Self:
        if len(self.stat) != len(self.weight):
            raise ValueError("should have a weight for each stat")
        return self


class _BackgroundFile(Section):
    """Format 1 ends with the combinations."""

    format: Literal[1, 2]
    settings: dict[str, JsonValue]
    combinations: tuple[_Combination, ...]
    method: Whole = 0
    noise_model: str | None = None  # a digest, so that files of two re-rankings are never used together
    template_masses: TemplateMasses | None = None


def noise_model_of(settings: Settings) -> NoiseModel:
    """Return that of `[verdict] noise_model`, or the shipped one."""
    path = settings.verdict.noise_model
    return _read(path, "verdict.noise_model", _noise_model) if path else shipped_model()


def fitted_of(settings: Settings) -> Fitted:
    """A file is read again once it has changed, so a service follows a new re-ranking."""
    try:
        plain = Fitted(noise_model_of(settings), settings.verdict.noise_model)
    except InputError as error:
        far = " and there is no FAR" * bool(settings.significance.background)
        return Fitted(shipped_model(), fault=f"the shipped noise model is used{far}, because of {error}")
    try:
        return (
            _with_background(plain, folder, settings)
            if (folder := settings.significance.background)
            else plain
        )
    except InputError as error:
        return plain._replace(fault=f"there is no FAR, because of {error}")


def _with_background(plain: Fitted, folder: Path, settings: Settings) -> Fitted:
    """Raise an InputError unless its statistic is on the scale of the odds under these settings."""
    key, ours = "significance.background", _settings_of_odds(settings)
    background, stored = _read(folder / BACKGROUND_FILE, key, _background)
    model = _read(folder / NOISE_MODEL_FILE, key, _noise_model)
    if stored.method != METHOD:
        cause = f"was ranked by method {stored.method}, and not by method {METHOD}; run inspnest rerank again"
    elif differing := [name for name in ours if ours[name] != stored.settings.get(name)]:
        cause = (
            f"was ranked with {json.dumps(stored.settings.get(differing[0]))} in [{differing[0]}], so its "
            "FARs do not hold for these settings; use the same in both"
        )
    elif stored.noise_model != _digest_of(model):
        cause = (
            f"has a {NOISE_MODEL_FILE} that is not of its {BACKGROUND_FILE}; copy both from one re-ranking"
        )
    elif plain.path and plain.noise_model != model:
        cause = "has FARs that hold only for its own noise model; remove verdict.noise_model"
    elif background.fault:
        cause = f"is unusable, as {background.fault}"
    else:
        return Fitted(model, plain.path or folder / NOISE_MODEL_FILE, background, stored.template_masses)
    raise InputError(f"{key}: {folder} {cause}")


def fitted_files(
    model: NoiseModel, background: Background, masses: TemplateMasses, settings: Settings
) -> dict[str, bytes]:
    combinations = [
        {
            "detectors": each.detectors,
            "seconds": each.seconds,
            "stat": [stat if stat < np.inf else None for stat in each.stat.tolist()],
            "weight": each.weight.tolist(),
        }
        for each in background.combinations
    ]
    stored = {
        "format": _FORMAT,
        "settings": _settings_of_odds(settings),
        "method": METHOD,
        "noise_model": _digest_of(model),
        "template_masses": masses,
        "combinations": combinations,
    }
    texts = {NOISE_MODEL_FILE: model.model_dump_json(indent=1), BACKGROUND_FILE: json.dumps(stored)}
    return {name: f"{text}\n".encode() for name, text in texts.items()}


def _digest_of(model: NoiseModel) -> str:
    return hashlib.sha256(json.dumps(model.model_dump(mode="json"), sort_keys=True).encode()).hexdigest()[:32]


def _settings_of_odds(settings: Settings) -> dict[str, Any]:
    """Return those that change `ln_odds`, as far as they differ from the defaults."""
    dump = dict.fromkeys(("analysis", "prior", "population")) | {"verdict": _ODDS}
    return {
        name: getattr(settings, name).model_dump(mode="json", exclude_defaults=True, include=keys)
        for name, keys in dump.items()
    }


def _noise_model(content: object) -> NoiseModel:
    return validate(NoiseModel, content)


def _background(content: object) -> tuple[Background, _BackgroundFile]:
    stored = validate(_BackgroundFile, content)
    combinations = (
        triggers_of(
            each.detectors,
            each.seconds,
            np.array([np.inf if stat is None else stat for stat in each.stat]),
            np.array(each.weight),
        )
        for each in stored.combinations
    )
    return Background(tuple(combinations)), stored.model_copy(update={"combinations": ()})


def _read(path: Path, key: str, parse: Callable[[object], Stored]) -> Stored:
    try:
        status = path.stat()
        parsed = _parsed(path, parse, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError as error:
        raise InputError(
            f"{key}: cannot read {path}, which inspnest rerank writes: {error.strerror}"
        ) from None
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if isinstance(parsed, str):
        raise InputError(f"{key}: {path} is unusable: {parsed}")
    return parsed


@functools.lru_cache(maxsize=4)
def _parsed(path: Path, parse: Callable[[object], Any], *stamp: int) -> Any:
    """Return what it holds or, so that faulty content is parsed only once too, its fault."""
    text = read_text(path, most_bytes=_MOST_BYTES)
    try:
        content = json.loads(text)
        if (
            isinstance(content, dict)
            and isinstance(content.get("format"), int)
            and content["format"] > _FORMAT
        ):
            return f"a later release wrote it (format {content['format']}, not {_FORMAT})"
        return parse(content)
    except (InputError, ValueError, RecursionError) as error:
        return str(error)
