"""Results for people to read."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from inspnest.products.wording import early_warning, probability, real_warnings, routine_notes
from inspnest.result import Quantiles, Result
from inspnest_daemon.status import RecentResult, Status

_SHOWN_UNMODELLED = 0.01
_STYLES = {
    "coherent": "bold green",
    "veto": "bold red",
    "inconclusive": "bold yellow",
    "failed": "bold magenta",
}
_MEANINGS: dict[tuple[str, str | None], str] = {
    ("coherent", None): "one signal in all the detectors",
    ("veto", "noise"): "noise: there is no evidence of a signal",
    ("veto", "incoherent"): "incoherent: a glitch explains it far better than a signal",
}
_REPORT_EVERY_S = 10.0
_PARAMETERS = (
    ("chirp_mass", "Chirp mass (M☉, det.)", ".5g"),
    ("mass_ratio", "Mass ratio", ".2f"),
    ("chi_eff", "Effective spin χ_eff", "z.2f"),
    ("chi_p", "Precessing spin χ_p", ".2f"),
    ("lambda_tilde", "Tidal deformability", ".0f"),
    ("luminosity_distance", "Distance (Mpc)", ".0f"),
)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Show a bar on a terminal, and nothing elsewhere. Yield what to tell of the tasks done and known."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Starting", total=None)
        yield lambda done, known: progress.update(
            bar, description="Sampling (the first time, this compiles)", completed=done, total=known
        )


@contextmanager
def countdown(
    total: int, notify: Callable[[str], None], doing: str, pieces: str = "analyses"
) -> Iterator[Callable[[int], None]]:
    """Show progress and the time remaining: as a bar on a terminal, and elsewhere as a line now and then.

    Yield what to tell of each piece done. The first call starts the clock.
    """
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[left]}"),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Starting the workers", total=total, left="")
        done, started, reported = 0, 0.0, -_REPORT_EVERY_S

        def advance(count: int) -> None:
            nonlocal done, started, reported
            now = time.monotonic()
            done, started = done + count, started or now
            left = (
                f"about {timedelta(seconds=round((now - started) * (total - done) / done))} remaining"
                if done
                else ""
            )
            progress.update(bar, description=doing, completed=done, left=left)
            if done and not console.is_terminal and now - reported >= _REPORT_EVERY_S:
                notify(f"{done}/{total} {pieces} done; {left}")
                reported = now

        yield advance


def print_table(result: Result) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    verdict = result["verdict"]
    meaning = _MEANINGS.get((verdict, result["reason"]), result["reason"])
    console.print(
        Text.assemble(f"{result['id']}: ", (verdict.upper(), _STYLES[verdict]), f", {meaning}"),
        soft_wrap=True,
    )
    if result["verdict"] == "failed":
        return
    if early := early_warning(result):
        console.print(early, soft_wrap=True)
    thresholds = result["thresholds"]
    table = Table(box=None, show_header=False)
    table.add_column()
    table.add_column(justify="right")
    table.add_column(style="dim")
    by_odds = thresholds["rule"] == "odds"
    if (p_signal := result["p_signal"]) is not None:
        limit = f"veto below {thresholds['veto_probability']:g}" if by_odds else ""
        table.add_row("p_signal", probability(p_signal), limit)
        if (p_unmodelled := result["p_unmodelled"] or 0.0) >= _SHOWN_UNMODELLED:
            table.add_row("p_unmodelled", probability(p_unmodelled), "the part that no template fits")
        table.add_row("ln odds", _measured(result["ln_odds"], result["ln_odds_error"]))
    if (far_hz := result["far"]) is not None:
        table.add_row("FAR (Hz)", f"{far_hz:.2e}", "against the re-ranked background")
    table.add_row(
        "ln B_S,N",
        _measured(result["ln_bsn"], result["ln_bsn_error"]),
        "" if by_odds else f"noise below {thresholds['noise_threshold']:g}",
    )
    if result["ln_bci"] is not None:
        for name, single in result["single"].items():
            table.add_row(f"  {name} alone", _measured(single["ln_bsn"], single["ln_bsn_error"]))
        limits = (
            ""
            if by_odds
            else "incoherent below {incoherent_threshold:g}, coherent above {coherent_threshold:g}"
        )
        table.add_row(
            "ln B_coh,inc", _measured(result["ln_bci"], result["ln_bci_error"]), limits.format(**thresholds)
        )
    if verdict != "veto":
        _add_intervals(table, result["posterior"])
        table.add_row("Sky area (sq. deg.)", f"{result['sky_area']['deg2_90']:.1f}", "holds 90%")
    table.add_row("Time", f"{result['cost']['wall_s']:.1f} s", f"seed {result['seed']}")
    if (refined := result.get("refined")) and refined["ln_bsn"] is not None:
        table.add_row()
        table.add_row(
            "Refined ln B_S,N", _measured(refined["ln_bsn"], refined["ln_bsn_error"]), refined["waveform"]
        )
        _add_intervals(table, refined["posterior"])
        table.add_row("Sky area (sq. deg.)", f"{refined['sky_area']['deg2_90']:.1f}", "holds 90%")
        table.add_row(
            "Time",
            f"{refined['cost']['wall_s']:.1f} s",
            f"{refined['effective_samples']:.0f} effective samples",
        )
    console.print(table)
    for note in routine_notes(result):
        console.print(f"note: {note}", style="dim", soft_wrap=True)
    for warning in real_warnings(result):
        console.print(f"warning: {warning}", soft_wrap=True)


def _add_intervals(table: Table, posterior: dict[str, Quantiles]) -> None:
    for name, label, form in _PARAMETERS:
        if found := posterior.get(name):
            low, median, high = (format(each, form) for each in (found["q05"], found["q50"], found["q95"]))
            table.add_row(label, median, f"90% within {low} to {high}")


def print_study(title: str, rows: list[dict[str, object]], remarks: list[str]) -> None:
    lines = [
        list(rows[0]),
        *(["" if value is None else str(value) for value in row.values()] for row in rows),
    ]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    print(title, *("  ".join(map(str.rjust, cells, widths)) for cells in lines), *remarks, sep="\n")


def one_line(result: Result | RecentResult) -> str:
    parts = [f"{result['sequence']:>4}", result["id"], result["verdict"]]
    if successor := result.get("superseded_by"):
        parts.append(f"SUPERSEDED by {successor}")
    if replaced := result.get("supersedes"):
        parts.append(f"replaces {replaced}")
    if result.get("retracted"):
        parts.append("RETRACTED")
    if (p_signal := result["p_signal"]) is not None:
        parts.append(f"p_signal {probability(p_signal)}")
    if result["ln_bsn"] is not None:
        parts.append(f"ln B_S,N {_measured(result['ln_bsn'], result['ln_bsn_error'])}")
    if result["ln_bci"] is not None:
        parts.append(f"ln B_coh,inc {_measured(result['ln_bci'], result['ln_bci_error'])}")
    if result["reason"]:
        parts.append(f"({' '.join(result['reason'].split())})")
    return "  ".join(parts)


def status_lines(state: Status) -> Iterator[str]:
    queue, workers = state["queue"], state["workers"]
    word = "ready" if state["ready"] else "NOT READY" if state["healthy"] else "UNHEALTHY"
    warnings = state["warnings"]
    word += ", BUT NEEDS ATTENTION" if warnings and state["ready"] else ""
    yield f"inspnest {state['version']}: {word}, up for {timedelta(seconds=round(state['uptime_s']))}"
    yield from (f"  {problem}" for problem in (*state["problems"], *warnings))
    yield (
        f"Queue    {queue['length']} of {queue['limit']}: {len(queue['under_way'])} under way, "
        f"{queue['awaiting_data']} awaiting data"
        + (f"; the oldest came {queue['oldest_s']:.0f} s ago" if queue["length"] else "")
    )
    if pending := state["refinements"]:
        yield f"Refining {pending[0]}; {len(pending) - 1} more are waiting"
    yield "Workers  {warm} of {wanted} warm, {busy} busy; {lost} lost since the start".format(**workers)
    for name, data in state["detectors"].items():
        if data["newest_gps"] is None:
            yield f"{name:8} no frame held"
        else:
            yield (
                f"{name:8} data {data['age_s']:.1f} s old, to GPS {data['newest_gps']:.0f}; "
                f"{'observing' if data['observing'] else 'NOT OBSERVING'}; {data['buffered_s']:.0f} s held"
            )
        if data["fault"]:
            yield f"{'':8} {data['fault']}" + (
                f" (and {data['faults'] - 1} more)" if data["faults"] > 1 else ""
            )
    if alerts := state["alerts"]:
        yield f"Alerts   {'connected' if alerts['connected'] else 'DOWN'}; silent for {alerts['age_s']:.0f} s"
    if posts := state["gracedb"]:
        yield "GraceDB  {unposted} pending, {failing} failing, {refused} refused".format(**posts)
    yield f"Page     {state['health_url']}/"
    yield f"Metrics  {state['health_url']}/metrics"
    yield "Recent verdicts:" if state["recent"] else "No verdicts yet"
    yield from map(one_line, state["recent"])


def _measured(value: float | None, error: float | None) -> str:
    return f"{value:.2f} ± {error:.2f}"
