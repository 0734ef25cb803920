"""The studies of the paper's sampler (its Section IV)."""

import numpy as np

from inspnest.studies.summary import Row, StudyTrials, Summary, column, grouped, marker, new_figure, scatter


def errors(trials: StudyTrials) -> Summary:
    table = _tabulate(trials, "mcmc_steps", "live_points")
    figure, (left, right) = new_figure(2)
    for index, (shared, rows) in enumerate(grouped(table, "mcmc_steps")):
        sizes, label = column(rows, "live_points"), f"M = {shared['mcmc_steps']}"
        left.errorbar(
            sizes, column(rows, "scatter"), column(rows, "scatter_error"), fmt=marker(index), label=label
        )
        right.plot(sizes, column(rows, "calls"), marker(index), label=label)
    left.plot(sizes, column(rows, "root_h_over_n"), "k:", label="√(H/N)")
    left.set(ylabel="Scatter of ln B_S,N")
    right.set(ylabel="Likelihood calls")
    for axes in (left, right):
        axes.set(xscale="log", yscale="log", xlabel="Live points, N")
        axes.set_xticks(sizes, [f"{size:g}" for size in sizes])
        axes.set_xticks([], minor=True)
        axes.legend()
    per_step = column(table, "calls") / column(table, "live_points") / column(table, "mcmc_steps")
    remark = f"Calls are {per_step.min():.1f} to {per_step.max():.1f} times NM."
    return Summary(table, [*_references(trials), remark], figure)


def merging(trials: StudyTrials) -> Summary:
    keys = "mcmc_steps", "runs", "live_points"
    return _compare(trials, keys, "{runs} × {live_points}\nM = {mcmc_steps}")


def threshold(trials: StudyTrials) -> Summary:
    table, (figure, axes), noise = [], new_figure(), column(trials.finished("noise"), "ln_bsn")
    for index, (shared, rows) in enumerate(grouped(trials.rows, "live_points", "mcmc_steps")):
        exact, full = column(rows, "ln_bsn"), column(rows, "full_ln_bsn")
        spread, error = scatter(full - exact)
        table.append(
            shared
            | {"runs": len(rows), "bias": (full - exact).mean(), "bias_error": error, "scatter": spread}
            | {"quoted_error": column(rows, "full_ln_bsn_error").mean(), "largest_rise": (full - exact).max()}
            | {"above_threshold": int(np.sum(full > trials.thresholds.noise_threshold))}
        )
        if len(noise):  # the study of that name has run in this folder
            level = 1 - trials.sizes.false_alarm
            table[-1]["threshold"] = np.quantile(noise, level)
            table[-1]["with_scatter"] = np.quantile(np.add.outer(noise, full - exact), level)
        axes.plot(exact, full, marker(index)[0], label="N = {live_points}, M = {mcmc_steps}".format(**shared))
    axes.axline((0, 0), slope=1, color="k", linewidth=0.8)
    axes.set(xlabel="ln B_S,N of noise, by the default method", ylabel="By the paper's sampler")
    axes.legend()
    return Summary(table, [], figure)


def moves(trials: StudyTrials) -> Summary:
    return _compare(trials, ("live_points", "mcmc_steps", "network", "moves"), "{network}\n{moves}")


def _compare(trials: StudyTrials, keys: tuple[str, ...], label: str) -> Summary:
    table = _tabulate(trials, *keys)
    figure, axes = new_figure()
    figure.set_figwidth(max(4.2, 1.1 * len(table)))
    references = _reference_of(trials)
    for place, (_, rows) in enumerate(grouped(_walks(trials), *keys)):
        offsets = column(rows, "ln_bsn") - references[rows[0]["network"]]["ln_bsn"]
        axes.plot(place + np.linspace(-0.15, 0.15, len(rows)), offsets, "o", color="C0", markersize=3)
    axes.axhline(0, color="k", linewidth=0.8)
    axes.set_xticks(range(len(table)), [label.format(**row) for row in table], fontsize=8)
    axes.set_yscale("asinh", linear_width=1)  # a run that missed the peak must not flatten the rest
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(ylabel="ln B_S,N less the marginalised")
    return Summary(table, _references(trials), figure)


def _tabulate(trials: StudyTrials, *keys: str) -> list[Row]:
    table = []
    for shared, rows in grouped(_walks(trials), *keys):
        ln_b, total = column(rows, "ln_bsn"), rows[0]["live_points"] * rows[0]["runs"]
        spread, error = scatter(ln_b)
        directions, reference = (
            column(rows, "mean_direction"),
            _reference_of(trials)[rows[0]["network"]]["ln_bsn"],
        )
        measured = {
            "seeds": len(rows),
            "bias": ln_b.mean() - reference,
            "bias_error": error,
            "scatter": spread,
            "scatter_error": spread and spread / np.sqrt(2 * len(rows) - 2),
            "sorted_bias": np.mean([row.get("sorted_ln_bsn", row["ln_bsn"]) for row in rows]) - reference,
            "quoted_error": column(rows, "ln_bsn_error").mean(),
            "root_h_over_n": np.sqrt(max(0.0, column(rows, "information").mean()) / total),
            # Of the posterior's mean unit vector: large if runs settle on different parts of the sky.
            "sky_scatter": spread and np.sqrt(directions.var(axis=0, ddof=1).sum()),
            "calls": round(column(rows, "calls").mean()),
        }
        table.append(shared | measured)
    return table


def _walks(trials: StudyTrials) -> list[Row]:
    return [row for row in trials.rows if row["kind"] == "walks"]


def _reference_of(trials: StudyTrials) -> dict[str, Row]:
    return {row["network"]: row for row in trials.rows if row["kind"] == "reference"}


def _references(trials: StudyTrials) -> list[str]:
    form = "Biases are from the marginalised ln B_S,N of {network}, {ln_bsn:.2f} ± {ln_bsn_error:.2f}."
    return [form.format(**row) for row in _reference_of(trials).values()]
