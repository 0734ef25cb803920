"""A numbered result's folder, in a store or a replay. Its files are copies, and may be pruned."""

import shlex
from pathlib import Path

from inspnest.inputs.trigger import Trigger
from inspnest.products import alert_system
from inspnest.products.files import result_file
from inspnest.result import Result, to_json
from inspnest_daemon.config import Config, OutputSettings


def folder_of(root: Path, sequence: int) -> Path:
    """Return a result's folder, named by its sequence number, since an id may be any text."""
    return root / "outputs" / str(sequence)


def messages(trigger: Trigger, result: Result) -> dict[str, bytes]:
    return result_file(result) | {"trigger.json": f"{trigger.to_json()}\n".encode()}


def for_alert_system(result: Result, wanted: OutputSettings) -> dict[str, bytes]:
    """Return data.json and em_bright.json. Neither is uploaded, as the alert system would act on it."""
    contents = {
        "data.json": wanted.dqr and alert_system.data_quality_report(result),
        "em_bright.json": wanted.em_bright and alert_system.em_bright(result),
    }
    return {name: f"{to_json(each)}\n".encode() for name, each in contents.items() if each}


def repeat_command(config: Config, trigger: Path | None = None, *flags: str) -> str:
    """Without a path, the trigger is the one that `messages` puts beside the report."""
    words = ["inspnest", "analyse", str(trigger.absolute()) if trigger else "trigger.json"]
    words += ["--config", str(config.path)] if config.path else []
    command = shlex.join([*words, "--seed", str(config.sampler.seed), *flags, "--out", "repeated"])
    return command if trigger else f"{command}  # in this report's folder"
