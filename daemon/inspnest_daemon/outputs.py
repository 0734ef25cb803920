"""A numbered result's folder, in a store or a replay. Its files are copies, and may be pruned."""

import shlex
from contextlib import suppress
from pathlib import Path

from inspnest.common.writing import write_whole
from inspnest.inputs.trigger import Trigger
from inspnest.products import alert_system
from inspnest.result import Result, to_json
from inspnest_daemon.config import Config, OutputSettings


def folder_of(root: Path, sequence: int) -> Path:
    """Return a result's folder, named by its sequence number, since an id may be any text."""
    return root / "outputs" / str(sequence)


def write_messages(root: Path, trigger: Trigger, result: Result) -> Path:
    """Write the trigger and the result, and return their folder."""
    folder = folder_of(root, result["sequence"])
    write_whole(folder / "result.json", f"{to_json(result)}\n".encode())
    write_whole(folder / "trigger.json", f"{trigger.to_json()}\n".encode())
    return folder


def write_for_alert_system(folder: Path, result: Result, wanted: OutputSettings) -> None:
    """Write data.json and em_bright.json. Neither is uploaded, as the alert system would act on it."""
    if wanted.dqr:
        write_whole(folder / "data.json", f"{to_json(alert_system.data_quality_report(result))}\n".encode())
    if wanted.em_bright and (properties := alert_system.em_bright(result)):
        write_whole(folder / "em_bright.json", f"{to_json(properties)}\n".encode())
    elif wanted.em_bright:
        with suppress(OSError):  # an earlier analysis's
            (folder / "em_bright.json").unlink()


def repeat_command(config: Config, trigger: Path | None = None, *flags: str) -> str:
    """Without a path, the trigger is the one that `write_messages` puts beside the report."""
    words = ["inspnest", "analyse", str(trigger.absolute()) if trigger else "trigger.json"]
    words += ["--config", str(config.path)] if config.path else []
    command = shlex.join([*words, "--seed", str(config.sampler.seed), *flags, "--out", "repeated"])
    return command if trigger else f"{command}  # in this report's folder"
