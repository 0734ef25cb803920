"""What each command does. Each checks its input before it imports anything slow."""

import logging
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

from inspnest.errors import InputError, InspnestError
from inspnest.model.profiles import resolve
from inspnest.result import to_json
from inspnest.trigger import read_trigger
from inspnest_daemon.config import check_inputs, check_private, missing_strain, read_config


def analyse(arguments: Namespace) -> int:
    config = read_config(arguments.config)
    trigger, _ = read_trigger(arguments.trigger)
    resolve(config, trigger.chirp_mass)
    if not config.data.files:
        raise InputError("there is no strain to analyse: give a --config file that sets [data.files]")
    check_inputs(config, trigger.detectors)
    if missing := missing_strain(config, trigger.detectors):
        raise InputError("; ".join(missing))
    if arguments.out:
        _check_writable(arguments.out)
    settings = config.science()
    if arguments.seed is not None:
        settings = settings.model_copy(
            update={"sampler": settings.sampler.model_copy(update={"seed": arguments.seed})}
        )

    from inspnest_daemon import display

    with display.progress_bar() as progress:
        from inspnest.followup.pipeline import follow_up, warm_up

        warm_up(settings)
        result = follow_up(trigger, settings, progress=progress)
    if arguments.json:
        print(to_json(result), flush=True)
    else:
        display.print_table(result)
    if arguments.out:
        _write(arguments.out / "result.json", to_json(result) + "\n")
    if result["verdict"] == "failed" and arguments.json:
        raise InspnestError(result["reason"])
    return 1 if result["verdict"] == "failed" else 0


def serve(arguments: Namespace) -> int:
    config = read_config(arguments.config)
    check_private(config.bus)
    check_inputs(config, config.data.files)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    if not config.data.files:
        logging.warning("[data.files] is not set, so every trigger will fail")
    for missing in missing_strain(config, config.data.files):
        logging.warning("%s yet", missing)

    from inspnest_daemon import service

    service.serve(config)
    return 0


def submit(arguments: Namespace) -> int:
    from inspnest_daemon import client

    bus, status = read_config(arguments.config).bus, 0
    for path in arguments.triggers:
        try:
            trigger, text = read_trigger(path)
            reply = client.request(bus, text)
            if reply["status"] == "rejected":
                raise InputError(f"{path} was rejected: {reply['message']}")
        except InputError as error:
            _complain(str(error))
            status = 2
        else:
            print(f"{trigger.id}: {reply['status']} ({reply['message']})", flush=True)
    return status


def listen(arguments: Namespace) -> int:
    from inspnest_daemon import client, display

    bus = read_config(arguments.config).bus
    try:
        for result in client.listen(bus, arguments.since, _complain):
            print(to_json(result) if arguments.json else display.one_line(result), flush=True)
    except KeyboardInterrupt:  # the ordinary way to stop listening
        pass
    return 0


def _complain(message: str) -> None:
    print(f"inspnest: {message}", file=sys.stderr, flush=True)


def _check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--out: cannot write in {folder}: {error.strerror}") from None


def _write(path: Path, text: str) -> None:
    """Replace a file whole, so that a reader never sees half of it."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        partial.write_text(text)
        partial.replace(path)
    except OSError as error:
        raise InspnestError(f"cannot write {path}: {error.strerror}") from None
