"""The studies, their sizes, and the trials that each needs. Nothing slow is imported here."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

Trial = dict[str, Any]  # all that fixes one piece of work; its `kind` names a function in `trials`
System = tuple[float, float]

SYSTEMS: tuple[System, ...] = ((1.4, 1.4), (30.0, 1.4), (15.0, 15.0), (25.0, 5.0))  # the paper's Table I
MERGED_RUNS = 4
MOVES = {
    "all": ("differential", "sky"),
    "no differential": ("sky",),
    "no sky": ("differential",),
    "neither": (),
}


@dataclass(frozen=True)
class Sizes:
    repeats: int = 1
    noise_runs: int = 500
    live_points: tuple[int, ...] = (60,)
    mcmc_steps: tuple[int, ...] = (100,)
    snrs: tuple[float, ...] = (4.0, 5.5, 7.0, 8.5, 10.0)
    shifts: tuple[float, ...] = tuple(range(12))  # ms
    systems: tuple[System, ...] = SYSTEMS
    false_alarm: float = 0.01
    false_veto: float = 0.01
    seed: int = 1


class Study(NamedTuple):
    purpose: str
    sizes: Sizes
    paper: dict[str, Any]  # the sizes that differ in the paper
    calibrates: bool = False  # it can use a user's settings and strain

    def sized(self, *, as_paper: bool, **chosen: Any) -> Sizes:
        return replace(self.sizes, **(self.paper if as_paper else {}) | chosen)


_PAPER_EFFICIENCY = {"repeats": 50, "noise_runs": 5000, "snrs": tuple(map(float, range(3, 13)))}
STUDIES = {
    "errors": Study(
        "the error and calls of the paper's sampler, against N and M",
        Sizes(8, live_points=(60, 240), mcmc_steps=(50, 200)),
        {"repeats": 50, "live_points": (100, 250, 500, 1000), "mcmc_steps": (50, 100, 200, 500, 1000)},
    ),
    "merging": Study("merged runs against one large run", Sizes(20), {"repeats": 50, "live_points": (250,)}),
    "moves": Study("the value of each special move", Sizes(8), {"repeats": 50}),
    "noise": Study("ln B_S,N in noise, and its threshold", Sizes(), {"noise_runs": 5000}, True),
    "threshold": Study(
        "how far the scatter of the paper's sampler raises that threshold",
        Sizes(20, live_points=(500,), mcmc_steps=(200,)),
        {"repeats": 5000},
    ),
    "efficiency": Study("the share of signals detected, against SNR", Sizes(15), _PAPER_EFFICIENCY, True),
    "roc": Study("detections against false alarms", Sizes(15, systems=SYSTEMS[1:2]), _PAPER_EFFICIENCY, True),
    "shifts": Study("coherence against a time shift", Sizes(), {"shifts": tuple(n / 2 for n in range(21))}),
    "hanford-only": Study("a signal in H1 alone", Sizes(20), {"repeats": 1}),
    "networks": Study("sky rings, and posteriors for one to three detectors", Sizes(), {}),
    "pp": Study("whether credible intervals hold the truth as often as they claim", Sizes(100), {}, True),
    "refined-pp": Study(
        "the same of the second stage, with precession and calibration error", Sizes(100), {}
    ),
    "refined-bns-pp": Study("the same for BNS, with tidal deformability", Sizes(100), {}),
    "odds": Study(
        "whether p_signal is right as often as it claims; on your strain, the odds' settings",
        Sizes(300, snrs=(8.0, 10.0, 12.0), systems=((30.0, 25.0),)),
        {},
        True,
    ),
}


def trials_of(name: str, sizes: Sizes, *, is_own: bool) -> list[Trial]:
    """Studies share trials. A larger size adds trials and changes none."""
    repeats, setup = range(sizes.repeats), "own" if is_own else "paper"
    grid = list(itertools.product(sizes.live_points, sizes.mcmc_steps))
    # Under a user's settings, the template's masses choose the prior.
    templates = itertools.cycle(sizes.systems if is_own else [None])
    noise: list[Trial] = [
        {"kind": "noise", "setup": setup, "system": next(templates), "index": index}
        for index in range(sizes.noise_runs if name in ("noise", "roc") else 0)
    ]
    injections: list[Trial] = [
        {"kind": "injection", "setup": setup, "system": system, "snr": snr, "index": index}
        for index, system, snr in itertools.product(repeats, sizes.systems, sizes.snrs)
    ]
    reference: Trial = {"kind": "reference", "network": "HLV"}
    pairs = list(itertools.product(repeats, grid))
    trials: dict[str, list[Trial]] = {
        "errors": [reference, *(_walks(index, *size) for index, size in pairs)],
        "merging": [
            reference,
            *(_walks(index, n, m, runs=MERGED_RUNS) for index, (n, m) in pairs),
            *(_walks(index, n * MERGED_RUNS, m) for index, (n, m) in pairs),
        ],
        "moves": [reference | {"network": each} for each in ("HL", "HLV")]
        + [
            _walks(index, *size, network=network, moves=moves)
            for (index, size), network, moves in itertools.product(pairs, ("HL", "HLV"), MOVES)
        ],
        "noise": noise,
        "threshold": [
            {"kind": "noise_walk", "live_points": n, "mcmc_steps": m, "index": index}
            for index, (n, m) in pairs
        ],
        "efficiency": injections,
        "roc": noise + injections,
        "shifts": [{"kind": "shift", "shift_ms": float(shift)} for shift in sizes.shifts],
        "hanford-only": [{"kind": "hanford_only", "index": index} for index in repeats],
        "networks": [{"kind": "network", "network": each} for each in ("H", "HL", "HV", "LV", "HLV")],
        "pp": [
            {"kind": "drawn", "setup": each, "system": sizes.systems[0] if is_own else None, "index": index}
            for index, each in itertools.product(repeats, ["own"] if is_own else ["online-pp", "paper-pp"])
        ],
        **{
            each: [{"kind": "refined_drawn", "setup": each, "index": index} for index in repeats]
            for each in ("refined-pp", "refined-bns-pp")
        },
        "odds": _own_odds(sizes)
        if is_own
        else [{"kind": "mixture", "setup": "odds", "index": index} for index in repeats],
    }
    return [trial | {"seed": sizes.seed} for trial in trials[name]]


def _own_odds(sizes: Sizes) -> list[Trial]:
    signals = zip(
        range(sizes.repeats), itertools.cycle(itertools.product(sizes.systems, sizes.snrs)), strict=False
    )
    return [
        *(
            {"kind": "background", "setup": "own", "system": sizes.systems[0], "index": index}
            for index in range(sizes.noise_runs)
        ),
        *(
            {"kind": "weighed", "setup": "own", "system": system, "snr": snr, "index": index}
            for index, (system, snr) in signals
        ),
    ]


def _walks(index: int, n: int, m: int, runs: int = 1, network: str = "HLV", moves: str = "all") -> Trial:
    sizes = {"live_points": n, "mcmc_steps": m, "runs": runs}
    return {"kind": "walks", "network": network, "moves": moves, "index": index} | sizes
