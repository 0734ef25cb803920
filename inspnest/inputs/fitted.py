"""What a re-ranking leaves for later analyses: its fitted noise model and its background."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, JsonValue, model_validator

from inspnest.common.validation import DetectorName, Positive, Section, validate
from inspnest.errors import InputError
from inspnest.inputs.text import read_text
from inspnest.model.background import Background, SlidTriggers
from inspnest.model.noise_model import NoiseModel, shipped_model
from inspnest.settings import Settings

NOISE_MODEL_FILE, BACKGROUND_FILE = "noise_model.json", "background.json"
_FORMAT = 1
_MOST_BYTES = 1 << 28
_ODDS = {"signal_odds", "glitch_odds", "unmodelled_ratio"}

Stored = TypeVar("Stored")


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
    format: Literal[1]
    settings: dict[str, JsonValue]
    combinations: tuple[_Combination, ...]


def noise_model_path(settings: Settings) -> Path | None:
    folder = settings.significance.background
    return settings.verdict.noise_model or (folder / NOISE_MODEL_FILE if folder else None)


def noise_model_of(settings: Settings) -> NoiseModel:
    if not (path := noise_model_path(settings)):
        return shipped_model()
    key = "verdict.noise_model" if settings.verdict.noise_model else "significance.background"
    return _read(path, key, _noise_model)


def background_of(settings: Settings) -> Background | None:
    """Raise an InputError if its statistic is not on the scale of the odds under these settings."""
    if not (folder := settings.significance.background):
        return None
    key, ours = "significance.background", _settings_of_odds(settings)
    background, theirs = _read(folder / BACKGROUND_FILE, key, _background)
    if differing := [name for name in ours if ours[name] != theirs.get(name)]:
        raise InputError(
            f"{key}: {folder} was ranked with {json.dumps(theirs.get(differing[0]))} in [{differing[0]}], so "
            "its FARs do not hold for these settings; use the same in both"
        )
    if noise_model_of(settings) != _read(folder / NOISE_MODEL_FILE, key, _noise_model):
        raise InputError(f"{key}: its FARs hold only for its own noise model; remove verdict.noise_model")
    return background


def background_json(background: Background, settings: Settings) -> str:
    combinations = [
        {
            "detectors": each.detectors,
            "seconds": each.seconds,
            "stat": [stat if stat < np.inf else None for stat in each.stat.tolist()],
            "weight": each.weight.tolist(),
        }
        for each in background.combinations
    ]
    return json.dumps(
        {"format": _FORMAT, "settings": _settings_of_odds(settings), "combinations": combinations}
    )


def _settings_of_odds(settings: Settings) -> dict[str, Any]:
    """Return those that change `ln_odds`, as far as they differ from the defaults."""
    dump = dict.fromkeys(("analysis", "prior", "population")) | {"verdict": _ODDS}
    return {
        name: getattr(settings, name).model_dump(mode="json", exclude_defaults=True, include=keys)
        for name, keys in dump.items()
    }


def _noise_model(content: object) -> NoiseModel:
    return validate(NoiseModel, content)


def _background(content: object) -> tuple[Background, dict[str, JsonValue]]:
    stored = validate(_BackgroundFile, content)
    combinations = (
        SlidTriggers(
            each.detectors,
            each.seconds,
            np.array([np.inf if stat is None else stat for stat in each.stat]),
            np.array(each.weight),
        )
        for each in stored.combinations
    )
    return Background(tuple(combinations)), stored.settings


def _read(path: Path, key: str, parse: Callable[[object], Stored]) -> Stored:
    """A file is read again once it has changed, so a service follows a new re-ranking."""
    try:
        return _parsed(path, path.stat().st_mtime_ns, parse)
    except OSError as error:
        raise InputError(
            f"{key}: cannot read {path}, which inspnest rerank writes: {error.strerror}"
        ) from None
    except (InputError, ValueError, RecursionError) as error:
        raise InputError(f"{key}: {path} is unusable: {error}") from None


@functools.lru_cache(maxsize=4)
def _parsed(path: Path, _changed_ns: int, parse: Callable[[object], Any]) -> Any:
    content = json.loads(read_text(path, most_bytes=_MOST_BYTES))
    if isinstance(content, dict) and isinstance(content.get("format"), int) and content["format"] > _FORMAT:
        raise InputError(f"a later release wrote it (format {content['format']}, not {_FORMAT})")
    return parse(content)
