"""Posteriors: how they sharpen with more detectors (Section V C 2), and whether they are calibrated."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from inspnest.studies.detection import threshold_remarks
from inspnest.studies.summary import StudyTrials, Summary, column, grouped, marker, new_figure

_NINE = (
    "chirp_mass",
    "mass_ratio",
    "geocent_time",
    "luminosity_distance",
    "ra",
    "dec",
    "theta_jn",
    "psi",
    "phase",
)


def networks(trials: StudyTrials) -> Summary:
    rows = {row["network"]: row for row in trials.rows}
    truth, table = rows["H"]["truth"], []
    figure = Figure(figsize=(10, 4.6), dpi=90, layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=(4, 6))
    left, right = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    sky = left.subplots()
    for name, style in zip(("HL", "HV", "LV", "HLV"), "x+1.", strict=True):
        sky.plot(rows[name]["samples"]["ra"], rows[name]["samples"]["dec"], style, markersize=3, label=name)
    sky.plot(truth["ra"], truth["dec"], "k*", markersize=12, fillstyle="none", label="Truth")
    sky.set(xlabel="ra", ylabel="dec", xlim=(0, 2 * np.pi), ylim=(-np.pi / 2, np.pi / 2))
    sky.legend(fontsize=8)
    for axes, key in zip(right.subplots(3, 3).flat, _NINE, strict=True):
        origin = truth[key] if key == "geocent_time" else 0.0
        for name, style in zip(("H", "HL", "HLV"), (":", "--", "-"), strict=True):
            values = np.array(rows[name]["samples"][key]) - origin
            axes.hist(values, 25, histtype="step", density=True, linestyle=style, label=name)
        axes.axvline(truth[key] - origin, color="k", linewidth=0.8)
        axes.set(yticks=[], xlabel=key)
    right.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    for row in rows.values():
        table.append({key: row[key] for key in ("network", "snr", "ln_bsn", "area_90_deg2")})
        for key in ("chirp_mass", "geocent_time", "luminosity_distance"):
            table[-1][f"{key}_width_90"] = np.ptp(np.quantile(row["samples"][key], [0.05, 0.95]))
    return Summary(table, [f"The source is at {truth['luminosity_distance']:.1f} Mpc."], figure)


def pp(trials: StudyTrials) -> Summary:
    setups = list(grouped(trials.rows, "setup"))
    figure, panels = new_figure(len(setups), height=4.2)
    table, remarks = [], []
    for axes, (shared, rows) in zip(np.atleast_1d(panels), setups, strict=True):
        name, count, p_values = shared["setup"].removesuffix("-pp"), len(rows), []
        grid = np.linspace(0, 1, 101)
        for width in (0.6827, 0.9545, 0.9973):
            low, high = np.array(stats.binom.interval(width, count, grid)) / count
            axes.fill_between(grid, low, high, color="k", alpha=0.08, linewidth=0)
        ranks = [key for key in rows[0] if key.startswith("rank_")]
        for index, key in enumerate([*ranks, "searched_probability"]):
            values, label = np.sort(column(rows, key)), key.removeprefix("rank_")
            p_values.append(stats.kstest(values, "uniform").pvalue)
            table.append({"profile": name, "parameter": label, "injections": count, "p_value": p_values[-1]})
            axes.plot(values, np.arange(1, count + 1) / count, marker(index)[1:], linewidth=1, label=label)
        axes.set(title=name, xlabel="Credible level", ylabel="Share of true values within it")
        axes.legend(fontsize=7)
        searched, areas = column(rows, "searched_probability"), column(rows, "area_90_deg2")
        remarks += [
            f"{name}: the parameters' combined p-value is {stats.combine_pvalues(p_values[:-1]).pvalue:.3f}, "
            f"at a median SNR of {np.median(column(rows, 'snr')):.1f}.",
            f"{name}: {np.sum(searched < 0.9)} of {count} positions are inside the 90% area and "
            f"{np.sum(searched < 0.5)} inside the 50% one; the 90% areas are {areas.min():.3g} to "
            f"{areas.max():.0f} square degrees.",
        ]
        if name.startswith("refined"):
            converged, warned = (column(rows, key).sum() for key in ("converged", "warned"))
            remarks.append(f"{name}: {converged:.0f} of {count} converged, and {warned:.0f} had a warning.")
        if name == "own":
            remarks += threshold_remarks(trials, column(trials.finished("noise"), "ln_bsn"), rows)
    return Summary(table, remarks, figure)
