"""GW150914's cost by stage, each beside a floor from its arithmetic and this machine's throughput."""

import math
import re
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numba
import numpy as np

from inspnest import followup
from inspnest.common.threads import one_thread
from inspnest.conditioning.plan import Plan
from inspnest.evidence import glitch, joint_fit
from inspnest.evidence.sampling import marginalised_likelihood
from inspnest.evidence.tasks import Outcome, Workspace
from inspnest.followup import analyse_data
from inspnest.likelihood import arrival, extrinsic, glitch_fit, series, templates
from inspnest.posterior import source
from inspnest.sampler import mixture
from inspnest.sampler.mixture import Mixture
from inspnest.warm_up import warm_up
from inspnest_actors.cluster import running_ray
from tests.benchmarks.release import load_workload
from tests.simulated import plan_for

seconds, flops, functions = Counter(), Counter(), Counter()


def best_time(action):
    times = []
    for _ in range(7):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def throughput():
    """Return the seconds for one operation in a matrix product, and for a scalar exp or log."""
    matrix, values = np.ones((512, 512), np.complex64), np.linspace(1, 2, 100_000)
    loop = numba.njit(lambda values: sum([math.exp(value) + math.log(value) for value in values]))
    with one_thread():
        return best_time(lambda: matrix @ matrix) / (8 * 512**3), best_time(lambda: loop(values)) / 200_000


def watched(owner, name, stage, count):
    """Time every call of a function, and add up what `count` says of its arithmetic and its functions."""
    original = getattr(owner, name)

    def wrapper(*arguments, **keywords):
        start = time.thread_time()
        result = original(*arguments, **keywords)
        seconds[stage] += time.thread_time() - start
        start, (operations, calls) = time.thread_time(), count(*arguments)
        flops[stage] += operations
        functions[stage] += calls
        seconds["counting"] += time.thread_time() - start
        return result

    return patch.object(owner, name, wrapper)


def count_conditioning(_trigger, _settings, network, *_):
    """For each sample: filters, 8 overlapping windows of the spectrum, and transforms."""
    return sum(len(each._usable.strain.values) for each in network.values()) * (72 + 11 * 3 * 14), 0


def count_waveform(
    self, binaries
):  # at each of LAL's frequencies: a root, a log, sine, cosine, angle and modulus
    return 50 * len(binaries) * len(self._frequencies_hz), 6 * len(binaries) * len(self._grid.frequencies_hz)


def count_series(self, binaries, detectors):
    products = sum(part.size for part in self._parts) + len(detectors) * self._bases.size
    return 8 * len(binaries) * products, 0


def count_extrinsic(filtered, _uniforms, wanted, _integral, _scratch, out):
    """20 operations for each sample; for each draw, 200 a detector and 7 functions an orientation."""
    operations, calls = 20 * filtered.snr.size, 0
    efforts = wanted.efforts * np.exp(0.5 * np.minimum(out.power - wanted.least_powers, 0))
    for alone, powers, own in zip(wanted.detectors, out.power.T, efforts.T, strict=True):
        members = len(filtered.snr) if alone == extrinsic.NETWORK else 1
        draws = sum(extrinsic._number_of_draws(members, *each) for each in zip(powers, own, strict=True))
        operations, calls = operations + 200 * members * draws, calls + 7 * (3 if members > 1 else 2) * draws
    return operations, calls


def count_glitch_fit(start, _data):
    """One sum over the bank: its transforms, and 25 operations for each tile and width."""
    sizes = (group.conjugates.shape for group in start.bank._groups)
    return sum(5 * rows * size * math.log2(size) for rows, size in sizes) + 200 * len(start.bank.shares), 0


def nothing(*_):
    return 0, 0


def count_density(self, points):
    return 30 * len(points) * len(self.weights), len(points) * len(self.weights)


def profile(workload):
    """Return the result, the seconds to build a likelihood, each round's task times, and the outcomes."""
    rounds, build_s, outcomes = [], [], []

    def executor(planned):
        start = time.thread_time()
        runner = Workspace(planned)
        if isinstance(planned, Plan):  # and not the network, whose detectors are conditioned first
            runner.shared(marginalised_likelihood)
            build_s.append(time.thread_time() - start)

        def execute(tasks):
            rounds.append([])
            for task in tasks:
                start, counting = time.thread_time(), seconds["counting"]
                run = runner.run(task)
                rounds[-1].append(time.thread_time() - start - (seconds["counting"] - counting))
                outcomes.append(Outcome(run))
                yield outcomes[-1]

        return execute

    with (
        watched(followup, "make_plan", "conditioning", count_conditioning),
        watched(glitch, "GlitchBank", "glitch hypotheses", nothing),
        watched(glitch, "fit_glitch", "glitch hypotheses", count_glitch_fit),
        watched(joint_fit, "fit_glitch", "glitch hypotheses", count_glitch_fit),
        watched(series.MatchedFilter, "filter", "SNR series", count_series),
        watched(
            templates.Templates,
            "__call__",
            "waveform",
            lambda s, b: count_waveform(s, b) if s._grid else (0, 0),
        ),
        watched(extrinsic, "integrate_batch", "extrinsic integral", count_extrinsic),
        watched(Mixture, "component_densities", "sampler and the rest", count_density),
        watched(source, "draw_posterior", "posterior and sky map", lambda *_: (0, 2000 * 200)),
        watched(source, "make_sky_map", "posterior and sky map", nothing),
    ):
        return analyse_data(*workload, executor), build_s[0], rounds, outcomes


def ray_times(planned, outcomes):
    """Return the seconds to send the plan and every task's outcome through Ray, and those of empty calls."""
    import ray

    class Echo:
        def answer(self, *_):
            return None

    with running_ray(1):
        echo, shared = ray.remote(Echo).remote(), ray.put(planned)
        loaded = best_time(lambda: [ray.get(echo.answer.remote(shared, outcome)) for outcome in outcomes])
        return loaded, best_time(lambda: [ray.get(echo.answer.remote()) for _ in outcomes])


def makespan(times, cores):
    busy = [0.0] * cores
    for duration in times:
        busy[np.argmin(busy)] += duration
    return max(busy)


def vector_instructions(kernel, *arguments):
    """A kernel that only others call has no signature here, so it needs `arguments`."""
    fresh = numba.jit(**kernel.targetoptions)(kernel.py_func)  # cached code cannot be inspected
    fresh.compile(signature := tuple(map(numba.typeof, arguments)) or kernel.signatures[0])
    return Counter(re.findall(r"\b(?:v?mul|vfn?m\w+)p[sd]\b.*%([xyz]mm)", fresh.inspect_asm(signature)))


def main():
    with tempfile.TemporaryDirectory() as folder:
        workload = load_workload(Path(folder, "in"), "GW150914")
    warm_up(workload[1])
    analyse_data(*workload)  # as a worker has met others before
    flop_s, function_s = throughput()
    print(f"{1e-9 / flop_s:.0f} GFLOP/s in a matrix product, {1e9 * function_s:.1f} ns for an exp or log")
    result, build_s, rounds, outcomes = profile(workload)
    total_s = result["cost"]["cpu_s"] - seconds.pop("counting")
    seconds["SNR series"] -= seconds["waveform"]  # which is called from within it
    seconds["sampler and the rest"] += total_s - seconds.total()
    print(f"{'':22} seconds  floor")
    for stage, took_s in seconds.most_common():
        print(f"{stage:22} {took_s:7.3f} {flops[stage] * flop_s + functions[stage] * function_s:6.4f}")
    ray_s, ray_floor_s = ray_times(plan_for(*workload), outcomes)
    print(f"{'Ray, in the service':22} {ray_s:7.3f} {ray_floor_s:6.4f}")

    serial_s = total_s - sum(map(sum, rounds))
    print(f"{result['diagnostics']['coherent']['likelihood_calls']} templates; tasks, and the longest:")
    print(", ".join(f"{len(times)} in {max(times):.3f} s" for times in rounds if times))
    print(f"serial: {serial_s:.2f} of {total_s:.2f} s, of which {build_s:.2f} s build the likelihood")
    for cores in (2, 16, 64):
        latency_s = serial_s + ray_s + sum(makespan(times, cores) for times in rounds)
        print(f"estimated latency on {cores} cores: {latency_s:.2f} s")
    grid = series.TimeGrid(0.0, 1.0, np.ones((2, 2), np.complex64))
    cells = arrival.Cells(*(each[0] for each in arrival.empty_cells(1, 20)))
    for kernel, *arguments in (
        [templates._interpolate],
        [arrival.follow_snr, grid.taps[0], grid, cells],
        [mixture._fill_exponents],
        [glitch_fit._sum_terms],
    ):
        print(f"packed multiplications in {kernel.__name__}: {dict(vector_instructions(kernel, *arguments))}")


main()
