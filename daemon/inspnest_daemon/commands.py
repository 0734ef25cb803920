"""What each command does. Each checks its input before it imports anything slow."""

import dataclasses
import functools
import logging
import re
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, cast

from inspnest.common import limits
from inspnest.common.starting import loading
from inspnest.errors import InputError, InspnestError
from inspnest.inputs.trigger import Trigger
from inspnest.inputs.triggers.reading import read_entries, read_trigger
from inspnest.inputs.triggers.records import Entry, Retraction
from inspnest.model.profiles import first_class, resolve
from inspnest.products.files import names_of_files, result_file, result_folder
from inspnest.products.stored_results import upgraded
from inspnest.result import to_json
from inspnest.settings import SignificanceSettings
from inspnest.studies.design import STUDIES, Sizes
from inspnest_daemon import display
from inspnest_daemon.config import Config, read_config
from inspnest_daemon.outputs import for_alert_system, repeat_command
from inspnest_daemon.replay.notes import ArchiveNotes
from inspnest_daemon.status import Status

if TYPE_CHECKING:
    from inspnest.inputs.observation import Fetch
    from inspnest.products.details import DetailedResult


def analyse(arguments: Namespace) -> int:
    config = read_config(arguments.config)
    remarks: list[str] = []
    trigger = read_trigger(arguments.trigger, config.data.detectors, remarks.append)
    resolve(config, first_class(config, trigger.chirp_mass))
    if arguments.open_data is not None and not re.fullmatch(r"https?://\S+", arguments.open_data):
        raise InputError("--open-data: give the server's address, starting with https://")
    _check_data(config, trigger.detectors, may_fetch=bool(arguments.open_data))
    if arguments.out:
        _check_writable(arguments.out)
        names = [*["data.json"] * config.output.dqr, *["em_bright.json"] * config.output.em_bright]
        names += names_of_files(refines=arguments.refine)
        result_folder(arguments.out, "analyse").check(names, [arguments.trigger])
    if arguments.seed is not None:
        config = config.with_sampler(seed=arguments.seed)
    settings = config.science()

    with display.progress_bar() as progress:
        with loading():
            from inspnest.followup import follow_up, refine_result
            from inspnest.inputs.observation import reader
        fetch = _open_data(arguments.open_data) if arguments.open_data else None
        detailed = follow_up(trigger, settings, reader(trigger, settings, fetch), progress=progress)
        if arguments.refine:
            detailed = refine_result(detailed, settings, progress=progress)
    result = detailed.result
    result["warnings"] += [remark.removeprefix(f"{arguments.trigger}: ") for remark in remarks]
    if arguments.json:
        print(to_json(result), flush=True)
    else:
        display.print_table(result)
    has_files = not arguments.out or _write_files(arguments, config, detailed)
    if result["verdict"] == "failed" and arguments.json:
        raise InspnestError(result["reason"])
    return 1 if result["verdict"] == "failed" or not has_files else 0


def _open_data(url: str) -> "Fetch":
    from inspnest.inputs.strain.open_data import fetch_strain

    return functools.partial(fetch_strain, url)


def _write_files(arguments: Namespace, config: Config, detailed: "DetailedResult") -> bool:
    """Say if every one could be made."""
    from inspnest.products.folder import make_files

    flags = ["--open-data", arguments.open_data] if arguments.open_data else []
    flags += ["--refine"] * arguments.refine
    files = make_files(detailed, repeat_command(config, arguments.trigger, *flags))
    files = files.with_contents(
        result_file(detailed.result) | for_alert_system(detailed.result, config.output)
    )
    files.write(result_folder(arguments.out, "analyse"))
    for fault in files.faults:
        _complain(fault)
    if not arguments.json:
        print(f"Report: {arguments.out / 'report.html'}")
    return not files.faults


def config(arguments: Namespace) -> int:
    print(resources.files("inspnest_daemon").joinpath("defaults.toml").read_text(), end="")
    return 0


def serve(arguments: Namespace) -> int:
    from inspnest_daemon.checks import check_inputs, missing_strain
    from inspnest_daemon.service import logs, runner

    config = read_config(arguments.config)
    check_inputs(config, config.data.detectors)
    logs.start_logging()
    if not config.data.detectors:
        logging.warning("neither [data.files] nor a live stream is set, so every trigger will fail")
    for missing in missing_strain(config, config.data.files):
        logging.warning("%s yet", missing)
    runner.serve(config)
    return 0


def submit(arguments: Namespace) -> int:
    sender = _Sender(arguments.config)
    reader = _Reader(arguments.triggers, read_config(arguments.config))
    for entry in reader.entries():
        if isinstance(entry, Trigger):
            sender.send(entry)
        elif entry.retraction:
            sender.retract(entry.retraction)
    return max(sender.exit_status, 2 if reader.faults else 0)


def simulate(arguments: Namespace) -> int:
    config, sender = read_config(arguments.config), _Sender(arguments.config)
    if not config.data.frames:
        raise InputError("there is nowhere to write: give a --config file that sets [data.frames]")
    if arguments.archived and not (config.data.files and arguments.start):
        raise InputError("--archived needs [data.files], and the GPS time to --start from")
    if arguments.archived:
        _check_data(config, config.data.frames)
    if (
        arguments.start is not None
        and not 10**8 + 1000 <= arguments.start < 2**31 - 2**17 - arguments.duration
    ):
        raise InputError("--start: give a GPS time, such as 1400000000")
    reader = _Reader(arguments.triggers, config)
    triggers = list(reader)

    from inspnest_daemon.simulation.runner import StreamOptions, simulate

    def send(trigger: Trigger) -> None:
        try:
            sender.send(trigger)
        except InspnestError as error:  # the stream goes on, as a detector's would
            sender.fail(f"{trigger.id} was not submitted: {error}", 1)

    options = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(StreamOptions)}
    simulate(config.data, StreamOptions(**options), triggers, send)
    return max(sender.exit_status, 2 if reader.faults else 0)


def replay(arguments: Namespace) -> int:
    from inspnest_daemon.access import Access

    config = read_config(arguments.config)
    Access(config.bus)
    _check_data(config, config.data.detectors)
    if arguments.slides > limits.SLIDES:
        raise InputError(f"--slides: the limit is {limits.SLIDES} for each trigger")

    from inspnest.inputs.fitted import fitted_of
    from inspnest_daemon.replay import runner, tables
    from inspnest_daemon.replay.database import ReplayDatabase

    folder = tables.replay_folder(arguments.out)
    names = tables.names_of_tables(folder, slides=bool(arguments.slides), refines=arguments.refine)
    folder.check(names, arguments.archives)
    if fault := fitted_of(config).fault:
        _complain(fault)
    reader = _Reader(arguments.archives, config, apart_from=arguments.out)
    with closing(
        ReplayDatabase(arguments.out, config.science(), arguments.slides, refines=arguments.refine)
    ) as database:
        listed, repeats = database.list_triggers(reader)
        if repeats:
            _complain(f"{repeats} repeats of earlier triggers are answered once")
        if not listed:
            _complain("there is no trigger to replay")
            return 2 if reader.faults else 0
        stopped_by, lacks_files = runner.replay(config, database, folder, _complain, reader.notes)
        verdicts = database.verdicts()
    counts = [f"{count} {verdict or 'not yet analysed'}" for verdict, count in verdicts.items()]
    counts += [f"{reader.faults} unreadable, as listed above"] if reader.faults else []
    print(f"{arguments.out / 'results.csv'}: {', '.join(counts)}")
    if stopped_by:
        _complain("interrupted; the same command resumes")
        return 128 + stopped_by
    return 2 if reader.faults else 1 if lacks_files or set(verdicts) == {"failed"} else 0


def rerank(arguments: Namespace) -> int:
    from inspnest_daemon.rerank.inputs import input_files, read_inputs

    config = read_config(arguments.config).model_copy(update={"significance": SignificanceSettings()})
    inputs = read_inputs(arguments, config, _complain)
    _check_data(config, detectors := inputs.selection.whole.detectors)
    if lacking := [name for name in detectors if name not in config.data.files]:
        raise InputError(f"the search has triggers in {lacking[0]}, but [data.files] names no strain for it")

    with loading():
        from inspnest_daemon.rerank import runner, summary, tables

    given = [*input_files(arguments), *filter(None, [config.verdict.noise_model])]
    folder = tables.claimed_folder(arguments.out, given, _complain, is_closed=arguments.closed_box)
    outcome, stopped_by, lacks_reports = runner.rerank(
        config, inputs, arguments.search_weight, folder, _complain
    )
    if not outcome:
        _complain("interrupted; the same command resumes")
        return 128 + (stopped_by or 0)
    print(*summary.summary(outcome), f"Page: {arguments.out / 'index.html'}", sep="\n")
    for warning in summary.warnings(outcome):
        _complain(warning)
    return 1 if lacks_reports or summary.has_failed(outcome) else 0


def study(arguments: Namespace) -> int:
    from inspnest_daemon.checks import check_inputs, missing_strain

    config = read_config(arguments.config)
    check_inputs(config, config.data.psd | config.data.files)
    if missing := missing_strain(config, config.data.files):
        raise InputError("; ".join(missing))
    given = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Sizes)}
    chosen = {key: value for key, value in given.items() if value is not None}
    names = STUDIES if arguments.name == "all" else [arguments.name]
    wanted = {name: STUDIES[name].sized(as_paper=arguments.paper_size, **chosen) for name in names}

    from inspnest_daemon.study import runner

    if stopped_by := runner.study(config, wanted, arguments.out, _complain):
        _complain("interrupted; the same command resumes")
    return 128 + stopped_by if stopped_by else 0


def listen(arguments: Namespace) -> int:
    from inspnest_daemon import client

    logging.basicConfig(format="inspnest: %(message)s")
    with suppress(KeyboardInterrupt):  # the ordinary way to stop listening
        for result in client.Client(arguments.config).results(arguments.since):
            print(to_json(result) if arguments.json else display.one_line(upgraded(result)), flush=True)
    return 0


def result(arguments: Namespace) -> int:
    from inspnest_daemon import client

    service = client.Client(arguments.config)
    if (found := (service.event if arguments.event else service.result)(arguments.id)) is None:
        raise InspnestError(f"{arguments.id!r} has been accepted, and is not yet answered")
    if arguments.json:
        print(to_json(found))
    else:
        display.print_table(upgraded(found))
    return 1 if found["verdict"] == "failed" else 0


def status(arguments: Namespace) -> int:
    from inspnest_daemon import client

    state = client.Client(arguments.config).status()
    print(to_json(state) if arguments.json else "\n".join(display.status_lines(cast(Status, state))))
    return 0 if state["healthy"] else 1


def keygen(arguments: Namespace) -> int:
    from inspnest_daemon import keys

    public, secret = keys.generate(arguments.name)
    print(f"{public}: the public key, to hand out\n{secret}: the secret key, to keep")
    return 0


class _Sender:
    """Submits triggers and reports each reply. One that the service will not analyse sets the exit status."""

    def __init__(self, config: Path | None) -> None:
        from inspnest_daemon import client

        self._client, self.exit_status = client.Client(config), 0

    def send(self, trigger: Trigger) -> None:
        reply = self._client.submit(trigger.to_json())
        if reply["status"] == "rejected" or reply.get("differs"):
            self.fail(f"{trigger.id}: {reply['status']} ({reply['message']})", 1 if reply.get("retry") else 2)
        else:
            print(f"{reply['id']}: {reply['status']} ({reply['message']})", flush=True)

    def retract(self, retraction: Retraction) -> None:
        if "retracted" not in (reply := self._client.submit(retraction.message)):
            self.fail(f"{retraction.alert.superevent}: its retraction was not noted ({reply['message']})", 1)

    def fail(self, message: str, exit_status: int) -> None:
        _complain(message)
        self.exit_status = max(self.exit_status, exit_status)


class _Reader:
    """The triggers in files and folders. What gives none is reported, and stops no other."""

    def __init__(self, paths: list[Path], config: Config, apart_from: Path | None = None) -> None:
        self._paths, self._usual, self.faults = paths, config.data.detectors, 0
        self.notes = ArchiveNotes()
        self._output = apart_from.resolve() if apart_from else None

    def __iter__(self) -> Iterator[Trigger]:
        return (entry for entry in self.entries() if isinstance(entry, Trigger))

    def entries(self) -> Iterator[Entry]:
        for path in (each for given in self._paths for each in self._files(given)):
            for entry in read_entries(path, self._usual, self._remark):
                self.notes.follow_events(entry)
                yield entry
                if isinstance(entry, Trigger):
                    continue
                _complain(message := entry.message if entry.is_fault else f"skipped {entry.message}")
                self.faults += entry.is_fault
                self.notes.add_unread(message)

    def _remark(self, text: str) -> None:
        _complain(text)
        self.notes.add_remark(text)

    def _files(self, path: Path) -> list[Path]:
        if not path.is_dir():
            return [path]
        inside = (each for each in path.rglob("[!.]*") if each.is_file())
        return sorted(each for each in inside if self._output not in each.resolve().parents)


def _check_data(config: Config, detectors: Iterable[str], *, may_fetch: bool = False) -> None:
    from inspnest_daemon.checks import check_inputs, missing_strain

    if not (config.data.detectors or may_fetch):
        raise InputError("there is no strain to analyse: give a --config file that sets [data.files]")
    check_inputs(config, detectors)
    if missing := missing_strain(config, detectors):
        raise InputError("; ".join(missing))


def _complain(message: str) -> None:
    print(f"inspnest: {message}", file=sys.stderr, flush=True)


def _check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--out: cannot write in {folder}: {error.strerror}") from None
