"""The command line. Only argparse is loaded until the arguments are known to be good."""

import argparse
import io
import os
import sqlite3
import sys
from pathlib import Path

from inspnest import __version__
from inspnest.errors import InputError, InspnestError

_FORMATS = "our JSON, coinc.xml, GraceDB or igwn-alert JSON, or a table"


def main(argv: list[str] | None = None) -> int:
    """Return 0 for an answer, a veto included; 1 for a failure; 2 for bad arguments, settings or input."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id need not fit the terminal's encoding
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from inspnest_daemon import commands

        return getattr(commands, arguments.command)(arguments)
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


def _whole_number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at most 18 digits")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="inspnest",
        description="Say whether a gravitational-wave trigger is one signal, unrelated glitches or noise.",
        epilog="Exit status: 0 for an answer, a veto included; 1 for a failure; 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"inspnest {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=purpose, description=f"{purpose.capitalize()}.", allow_abbrev=False
        )
        added.add_argument("--config", type=Path, metavar="FILE", help="a TOML configuration")
        return added

    analyse = command("analyse", "analyse one trigger, without the service")
    analyse.add_argument("trigger", type=Path, metavar="TRIGGER", help=f"a file with one trigger: {_FORMATS}")
    analyse.add_argument("--seed", type=_whole_number, metavar="N", help="in place of [sampler] seed")
    analyse.add_argument("--out", type=Path, metavar="DIR", help="write result.json in this folder")
    analyse.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else")
    analyse.add_argument(
        "--open-data", metavar="URL", help="fetch the strain that [data.files] lacks from this GWOSC server"
    )

    command("serve", "run the service until it is interrupted")

    submit = command("submit", "send triggers to a running service")
    submit.add_argument("triggers", type=Path, nargs="+", metavar="TRIGGER", help=_FORMATS)

    listen = command("listen", "print results from the bus, one a line")
    listen.add_argument(
        "--since", type=_whole_number, metavar="SEQUENCE", help="first fetch the results after it"
    )
    listen.add_argument("--json", action="store_true", help="print each result as JSON")

    replay = command("replay", "analyse archived triggers, and resume if it was interrupted")
    replay.add_argument(
        "archives", type=Path, nargs="+", metavar="ARCHIVE", help=f"{_FORMATS}; or a folder of them"
    )
    replay.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="write results.csv in this folder"
    )
    replay.add_argument(
        "--slides", type=_whole_number, default=0, metavar="N", help="time slides for each trigger"
    )
    return parser
