"""A refined replay's medians and 90% intervals, as a table for a paper."""

import math

from inspnest.common.output_folder import NewFiles
from inspnest.result import Quantiles
from inspnest_daemon.replay.database import ReplayDatabase
from inspnest_daemon.spreadsheet import write_rows

_COLUMNS = {
    "chirp_mass_source": r"$\mathcal{M}$ ($M_\odot$)",
    "mass_1_source": r"$m_1$ ($M_\odot$)",
    "mass_2_source": r"$m_2$ ($M_\odot$)",
    "chi_eff": r"$\chi_\mathrm{eff}$",
    "chi_p": r"$\chi_\mathrm{p}$",
    "luminosity_distance": r"$D_\mathrm{L}$ (Mpc)",
    "redshift": "$z$",
    "final_mass_source": r"$M_\mathrm{f}$ ($M_\odot$)",
    "final_spin": r"$\chi_\mathrm{f}$",
    "lambda_tilde": r"$\tilde\Lambda$",
}
_ESCAPES = str.maketrans(
    {each: f"\\{each}" for each in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "[": "{[}",
        "*": "{*}",
    }
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def write_catalogue(new: NewFiles, database: ReplayDatabase) -> None:
    """As in the GWTC tables, `_lower` and `_upper` are the interval's ends less the median."""
    with new.text("catalogue.csv") as table, new.text("catalogue.tex") as latex:
        names = (f"{name}{end}" for name in _COLUMNS for end in ("", "_lower", "_upper"))
        write_rows(table, [["id", "gps_time", "waveform", "converged", *names, "sky_area_90"]])
        headings = "Event", *_COLUMNS.values(), r"$\Delta\Omega$ (deg$^2$)"
        print("% Source-frame masses; medians and 90% intervals. A dagger marks no convergence.", file=latex)
        print(
            rf"\begin{{tabular}}{{l{'c' * (len(headings) - 1)}}}",
            " & ".join(headings) + r" \\ \hline",
            sep="\n",
            file=latex,
        )
        for result, *_ in database.results():
            if not (refined := result.get("refined")) or not refined["posterior"]:
                continue
            found, area = (
                [refined["posterior"].get(name) for name in _COLUMNS],
                refined["sky_area"]["deg2_90"],
            )
            about = result["id"], result["gps_time"], refined["waveform"], refined["converged"]
            write_rows(table, [[*about, *(value for each in found for value in _offsets(each)), area]])
            name = result["id"].translate(_ESCAPES) + r"$^\dagger$" * (not refined["converged"])
            print(" & ".join([name, *map(_interval, found), f"{float(f'{area:.2g}'):g}"]), r"\\", file=latex)
        print(r"\end{tabular}", file=latex)


def _offsets(found: Quantiles | None) -> list[float | None]:
    return [found["q50"], found["q05"] - found["q50"], found["q95"] - found["q50"]] if found else [None] * 3


def _interval(found: Quantiles | None) -> str:
    """Return a median and its offsets as LaTeX, with two digits of the interval's width."""
    if not found:
        return "--"
    places = 1 - math.floor(math.log10(found["q95"] - found["q05"] or 1.0))
    values = found["q50"], found["q95"] - found["q50"], found["q50"] - found["q05"]
    median, upper, lower = (f"{round(each, places):z.{max(places, 0)}f}" for each in values)
    return f"${median}^{{+{upper}}}_{{-{lower}}}$"
