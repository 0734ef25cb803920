"""A replay's index.html."""

import math
from array import array
from collections import defaultdict
from itertools import chain

from inspnest.common.output_folder import NewFiles
from inspnest.products.pages import template, verdict_row
from inspnest.products.pictures import Picture, canvas, picture
from inspnest_daemon.config import Config
from inspnest_daemon.replay.database import Ranks, ReplayDatabase
from inspnest_daemon.replay.notes import ArchiveNotes

_STYLES = {
    "slide": (".", "0.6"),
    "veto": ("x", "#a11414"),
    "inconclusive": ("^", "#9a6c00"),
    "coherent": ("o", "#0a5c2a"),
}


def write_index(new: NewFiles, database: ReplayDatabase, config: Config, notes: ArchiveNotes) -> None:
    with new.text("index.html") as file:
        file.writelines(
            template("replay.html").generate(
                rows=(
                    verdict_row(result, _rank(ranks), notes.standing(database.trigger_of(result)))
                    for result, ranks, *_ in database.results()
                ),
                counts=database.verdicts(),
                plot=_plot(database, config),
                notes=notes,
                has_latency=False,
                has_reports=config.output.files,
                has_slides=bool(database.slides),
            )
        )


def _rank(ranks: Ranks) -> str:
    return f"{ranks['odds_slide_rank']} of {ranks['odds_slides'] + 1}" if ranks.get("odds_slides") else ""


def _plot(database: ReplayDatabase, config: Config) -> Picture:
    """Show the two numbers, and the thresholds, that the configured rule decides by."""
    limits, by_odds = config.verdict, config.rule == "odds"
    points: dict[str, array] = defaultdict(lambda: array("d"))
    slides = (("slide", slide, method) for _, method, slide in database.slide_results())
    results = ((each.result["verdict"], each.result, each.method) for each in database.results())
    newest = max(methods := database.methods(), default=None)
    for kind, found, method in chain(slides, results):
        across = found["ln_odds"] if by_odds else found["ln_bci"]
        if method == newest and across is not None and found["ln_bsn"] is not None:
            points[kind].extend((across, found["ln_bsn"]))
    figure, axes = canvas(3.8, left=0.15, top=0.92)
    for kind, (marker, colour) in _STYLES.items():
        axes.plot(points[kind][::2], points[kind][1::2], marker, color=colour, markersize=5, label=kind)
    thresholds = [math.log(limits.veto_probability / (1 - limits.veto_probability))]
    if not by_odds:
        thresholds = [limits.incoherent_threshold, limits.coherent_threshold]
        axes.axhline(limits.noise_threshold, color="k", ls=":", lw=0.8)
    for threshold in thresholds:
        axes.axvline(threshold, color="k", ls=":", lw=0.8)
    for axis, set_scale in ((axes.xaxis, axes.set_xscale), (axes.yaxis, axes.set_yscale)):
        set_scale("symlog", linthresh=10)
        axis.set_major_formatter("{x:g}")
    axes.update_datalim([(-10, -3), (10, 10)])
    axes.autoscale()
    axes.set(xlabel="ln odds of a signal" if by_odds else "ln B_coh,inc", ylabel="ln B_S,N")
    axes.legend(
        loc="lower center", bbox_to_anchor=(0.45, 0.98), ncols=4, frameon=False, fontsize=8, handletextpad=0
    )
    caption = "Candidates and time slides. Triggers left of the dotted line can be vetoed."
    if not by_odds:
        caption = "Candidates and time slides in two or more detectors. Dotted: the thresholds."
    return picture(figure, caption + f" Only those of method {newest} are shown." * (len(methods) > 1))
