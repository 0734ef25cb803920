"""The command line. Only argparse is loaded until the arguments are known to be good."""

import argparse
import io
import math
import os
import sqlite3
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from inspnest import __version__
from inspnest.common.starting import loading
from inspnest.errors import InputError, InspnestError
from inspnest.significance.law_names import LAWS
from inspnest.studies.design import STUDIES

_EVENTS = ("black-holes", "glitch", "noise", "neutron-stars")
_ALL_EVENTS = (*_EVENTS, "early-warning")
_FORMATS = "JSON, coinc.xml, an alert, a table, a catalogue or a database"
_REFINE = "add the second stage: precession, higher modes, tides and calibration error"


def main(argv: list[str] | None = None) -> int:
    """Return 0 for an answer, a veto included; 1 for a failure; 2 for bad arguments, settings or input."""
    arguments = make_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id need not fit the terminal's encoding
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    def run() -> int:
        with loading():
            from inspnest_daemon import commands

        return getattr(commands, arguments.command)(arguments)

    return exit_status(run)


def exit_status(run: Callable[[], int]) -> int:
    """Run a command, and report a known failure in one line."""
    try:
        return run()
    except InspnestError as error:
        print(f"inspnest: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except sqlite3.OperationalError as error:  # as when the disk is full
        print(f"inspnest: the database failed: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # whoever read our output has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"inspnest: {error}", file=sys.stderr)
        return 1


def whole_number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at most 18 digits")
    return int(text)


def _number(least: float, most: float = math.inf, kind: type = float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        with suppress(ValueError):
            if least <= kind(text) <= most:
                return kind(text)
        limits = f"from {least:g} to {most:g}" if most < math.inf else f"of at least {least:g}"
        raise argparse.ArgumentTypeError(f"{text!r} is not a {'whole ' * (kind is int)}number {limits}")

    return parse


def _list_of(parse: Callable[[str], object]) -> Callable[[str], tuple]:
    return lambda text: tuple(dict.fromkeys(map(parse, text.split(","))))


def _system(text: str) -> tuple[float, ...]:
    if text.count("+") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not two masses, as in 30+1.4")
    return tuple(sorted(map(_number(0.5, 1000), text.split("+")), reverse=True))


def _events(text: str) -> list[str]:
    kinds = [kind.strip().lower() for kind in text.split(",")]
    if not {*kinds} <= {*_ALL_EVENTS}:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list from {', '.join(_ALL_EVENTS)}")
    return kinds


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="inspnest",
        description="Say whether a gravitational-wave trigger is one signal, unrelated glitches or noise.",
        epilog="Exit status: 0 for an answer, a veto included; 1 for a failure; 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"inspnest {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *, configured: bool = True) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        if configured:
            added.add_argument("--config", type=Path, metavar="FILE", help="a TOML configuration")
        return added

    analyse = command("analyse", "analyse one trigger, without the service")
    analyse.add_argument("trigger", type=Path, metavar="TRIGGER", help=f"a file with one trigger: {_FORMATS}")
    analyse.add_argument("--seed", type=whole_number, metavar="N", help="in place of [sampler] seed")
    analyse.add_argument(
        "--out", type=Path, metavar="DIR", help="write the result, samples, sky map and report here"
    )
    analyse.add_argument("--refine", action="store_true", help=_REFINE)
    analyse.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else")
    analyse.add_argument(
        "--open-data", metavar="URL", help="fetch the strain that [data.files] lacks from this GWOSC server"
    )

    command("serve", "run the service until it is interrupted")

    submit = command("submit", "send triggers to a running service")
    submit.add_argument("triggers", type=Path, nargs="+", metavar="TRIGGER", help=_FORMATS)

    listen = command("listen", "print results from the bus, one a line")
    listen.add_argument(
        "--since", type=whole_number, metavar="SEQUENCE", help="first fetch the results after it"
    )
    listen.add_argument("--json", action="store_true", help="print each result as JSON")

    replay = command("replay", "analyse archived triggers, and resume if it was interrupted")
    replay.add_argument(
        "archives", type=Path, nargs="+", metavar="ARCHIVE", help=f"{_FORMATS}; or a folder of them"
    )
    replay.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="write results.csv, index.html and reports here",
    )
    replay.add_argument(
        "--slides", type=whole_number, default=0, metavar="N", help="time slides for each trigger"
    )

    replay.add_argument("--refine", action="store_true", help=f"{_REFINE}, for all but vetoes")

    _add_rerank(command("rerank", "re-rank a search, and give FARs, p_astro and sensitive volumes"))

    result = command("result", "look up a trigger's result in a running service")
    result.add_argument("id", metavar="ID", help="the trigger's id")
    result.add_argument(
        "--event", action="store_true", help="take ID for a superevent, and give its current result"
    )
    result.add_argument("--json", action="store_true", help="print the result as JSON")

    status = command("status", "show a running service's queue, workers, data and recent verdicts")
    status.add_argument("--json", action="store_true", help="print it as JSON")

    _add_simulation(command("simulate", "write a stream into [data.frames], and submit its triggers"))

    _add_study(
        command("study", "reproduce a study of the paper's, or calibrate thresholds on your own noise")
    )

    command("config", "print a commented configuration with every default", configured=False)

    keygen = command("keygen", "make a CURVE key pair", configured=False)
    keygen.add_argument("name", type=Path, metavar="NAME", help="writes NAME.key and NAME.key_secret")
    return parser


def _add_rerank(rerank: argparse.ArgumentParser) -> None:
    rerank.add_argument(
        "search",
        type=Path,
        nargs="+",
        metavar="STATMAP",
        help="PyCBC's statmap of each chunk of a run, or any search's table of candidates",
    )
    rerank.add_argument("--bank", type=Path, metavar="BANK", help="the statmap's template bank")
    rerank.add_argument(
        "--injections",
        type=Path,
        nargs=2,
        action="append",
        default=[],
        metavar=("INJECTIONS", "FOUND"),
        help="an injection file, and its HDFINJFIND file or a table; give it once for each set",
    )
    rerank.add_argument(
        "--distance-law",
        choices=LAWS,
        metavar="LAW",
        help=f"what the injections are uniform in: {', '.join(LAWS)} (default: found from the files)",
    )
    cuts = rerank.add_mutually_exclusive_group()
    cuts.add_argument(
        "--loudest",
        type=_number(1, kind=int),
        metavar="N",
        help="cut the search at its N-th loudest background trigger",
    )
    cuts.add_argument(
        "--cut-far",
        type=_number(1e-12, 1e12),
        metavar="RATE",
        help="cut it at this FAR per year (default: one an hour, or its 20,000th trigger if that is lower)",
    )
    rerank.add_argument(
        "--budget",
        type=_number(1, 1e6, kind=int),
        metavar="N",
        help="analyse a sample of at most N background triggers (default: 20,000, or all with --loudest)",
    )
    rerank.add_argument("--closed-box", action="store_true", help="show and write nothing of the foreground")
    rerank.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="for the tables and index.html; a run in it resumes",
    )
    rerank.add_argument(
        "--search-weight",
        type=_number(0, 10),
        default=0.2,
        metavar="W",
        help="the weight of the search's own statistic in ours (default: 0.2)",
    )
    tables = rerank.add_argument_group("for a search given as tables")
    tables.add_argument("--background", type=Path, metavar="TABLE", help="its time-slid triggers")
    for part in ("foreground", "background"):
        tables.add_argument(
            f"--{part}-time", type=_number(1, 1e18), metavar="SECONDS", help=f"the {part}'s live time"
        )


def _add_study(study: argparse.ArgumentParser) -> None:
    study.formatter_class = argparse.RawDescriptionHelpFormatter
    study.epilog = "\n".join(["studies:", *(f"  {name:16}{each.purpose}" for name, each in STUDIES.items())])
    study.add_argument(
        "name", choices=[*STUDIES, "all"], metavar="NAME", help="one of the studies below, or all"
    )
    study.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="for tables and figures; studies in it share their work",
    )
    study.add_argument("--paper-size", action="store_true", help="take the paper's sizes as the defaults")
    for flag, parse, unit, meaning in (
        ("--repeats", _number(1, 10_000, int), "N", "seeds, noise draws or injections at each point"),
        ("--noise-runs", _number(1, 10**6, int), "N", "analyses of noise alone"),
        ("--live-points", _list_of(_number(10, 5000, int)), "N,...", "of the paper's sampler"),
        ("--mcmc-steps", _list_of(_number(1, 10**5, int)), "M,...", "of the paper's sampler"),
        ("--snrs", _list_of(_number(0.1, 200)), "SNR,...", "of the injections, in the network"),
        ("--systems", _list_of(_system), "M1+M2,...", "the masses of injections and templates"),
        ("--shifts", _list_of(_number(0, 100)), "MS,...", "between one site and the next"),
        (
            "--false-alarm",
            _number(1e-6, 0.5),
            "P",
            "the probability to print a threshold for (default: 0.01)",
        ),
        (
            "--false-veto",
            _number(1e-6, 0.5),
            "P",
            "the share of signals that the odds may veto (default: 0.01)",
        ),
        ("--seed", whole_number, "N", "default: 1"),
    ):
        study.add_argument(flag, type=parse, metavar=unit, help=meaning)


def _add_simulation(simulate: argparse.ArgumentParser) -> None:
    simulate.add_argument(
        "triggers", type=Path, nargs="*", metavar="TRIGGER", help="submitted too, as the stream reaches them"
    )
    for flag, default, unit, meaning in (
        ("--duration", 600, "SECONDS", "of stream (default: 600)"),
        ("--start", None, "GPS", "default: now"),
        ("--every", 30, "SECONDS", "between simulated events, or 0 for none (default: 30)"),
        ("--gaps", 0, "SECONDS", "between gaps in each detector, on average (default: 0, for none)"),
        ("--seed", 1, "N", "default: 1"),
    ):
        simulate.add_argument(flag, type=whole_number, default=default, metavar=unit, help=meaning)
    simulate.add_argument(
        "--speed", type=_number(0.01), default=1.0, metavar="X", help="times real time, or inf"
    )
    simulate.add_argument(
        "--events",
        type=_events,
        default=_EVENTS,
        metavar="KINDS",
        help=f"taken in turn; early-warning is one more (default: {','.join(_EVENTS)})",
    )
    simulate.add_argument(
        "--archived",
        action="store_true",
        help="stream the strain of [data.files], in place of Gaussian noise",
    )
