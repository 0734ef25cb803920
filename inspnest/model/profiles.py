"""The defaults of each profile and mass class, with a user's settings laid over them."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from inspnest.common import limits
from inspnest.errors import InputError
from inspnest.model.chirp_times import seconds_to_merger
from inspnest.settings import Settings


@dataclass(frozen=True)
class Analysis:
    """The keys of [analysis], all filled in. Frequencies are in Hz and times in seconds."""

    profile: str
    waveform: str
    f_low: float
    duration: float
    f_high: float = 1024.0
    post_trigger: float = 2.0
    roll_off: float = 0.4
    inpaint: bool = True
    origin_hz: float | None = None  # for an early warning: where templates have their time origin

    @property
    def room_s(self) -> float:
        """Return the widest time window that the segment holds."""
        return 2 * min(self.post_trigger, self.duration - self.post_trigger)


@dataclass(frozen=True)
class Prior:
    """The keys of [prior], all filled in. Masses are in the detector frame; distances are in Mpc."""

    chirp_mass: tuple[float, float]
    mass_ratio: tuple[float, float]
    spin_max: float
    distance: tuple[float, float]  # it is infinite until the PSDs are known, if it is to reach the horizon
    spin_distribution: str = "uniform"
    distance_distribution: str = "cosmological"
    time_window: float = 0.2
    mass_distribution: Literal["uniform", "paper"] = "uniform"
    mass_max: float | None = None

    @property
    def heaviest_chirp_mass(self) -> float:
        """Return the largest chirp mass that `mass_max` leaves."""
        q = self.mass_ratio[1]
        return (self.mass_max or math.inf) * q**0.6 / (1 + q) ** 0.2


@dataclass(frozen=True)
class PriorChoice:
    """A mass class, and any limits of its prior that were widened to hold the source."""

    mass_class: int
    time_window: float | None = None
    spin_max: float | None = None
    mass_ratio: tuple[float, float] | None = None
    chirp_mass: tuple[float, float] | None = None
    guide: tuple[float, ...] | None = None  # a binary that was found, to draw around in place of the template
    f_low: float = math.inf  # the band starts here or lower, if a segment can hold it
    is_coarse: bool = False  # with a short segment and a narrow band


class SearchTemplate(NamedTuple):
    """The template with which the search found the trigger."""

    chirp_mass: float
    mass_ratio: float
    effective_spin: float


class MassClass(NamedTuple):
    lightest_template: float  # its chirp mass
    duration: float
    f_low: float
    prior: Prior


# A heavy template's time origin differs more between models and masses, so its window is wider.
MASS_CLASSES = (
    MassClass(100.0, 4.0, 15.0, Prior((50.0, 400.0), (0.125, 1.0), 0.9, (10.0, math.inf), time_window=0.3)),
    MassClass(40.0, 4.0, 20.0, Prior((20.0, 250.0), (0.125, 1.0), 0.9, (10.0, math.inf), time_window=0.3)),
    MassClass(13.53, 4.0, 20.0, Prior((12.0, 100.0), (0.125, 1.0), 0.9, (10.0, math.inf))),
    MassClass(8.73, 8.0, 20.0, Prior((7.9, 16.0), (0.125, 1.0), 0.9, (10.0, math.inf))),
    MassClass(5.66, 16.0, 20.0, Prior((5.1, 9.6), (0.125, 1.0), 0.9, (10.0, math.inf))),
    MassClass(3.68, 32.0, 20.0, Prior((3.3, 6.2), (0.125, 1.0), 0.9, (10.0, math.inf))),
    MassClass(2.39, 64.0, 20.0, Prior((2.2, 4.0), (0.125, 1.0), 0.9, (10.0, math.inf))),
    MassClass(0.87, 128.0, 20.0, Prior((0.87, 2.6), (0.125, 1.0), 0.9, (1.0, math.inf))),
    MassClass(0.4, 256.0, 20.0, Prior((0.36, 0.96), (0.125, 1.0), 0.9, (1.0, math.inf))),
    MassClass(0.0, 512.0, 20.0, Prior((0.15, 0.44), (0.125, 1.0), 0.9, (1.0, math.inf))),
)
SUB_SOLAR_CLASS = 8  # from here on, a signal is too long to be found without its template
_LEAST_RATIO = 0.01
_NEAR_LIMIT = 1.2  # a template's mass ratio or chirp mass this close to a limit moves it
_HIGHEST_SPIN = 0.99
_CHIRP_MASSES = (0.1, 1000.0)  # that a prior can have
COMMONEST_CLASS = 2  # among the sources that have been found
COARSE_S, COARSE_HZ = 32.0, 340.0  # the most duration and f_high of a coarse choice
_LEAST_RATIO_OF_ODDS = 0.04
_CHIRP_MASS_IF_UNKNOWN = 30.0
_EARTH_RADIUS_S = 0.0213
SETTLING_CYCLES = 60  # of f_low, in which the high-pass filter's ringing falls by e^−50
ESTIMATION_BEFORE_S, ESTIMATION_AFTER_S = 64.0, 32.0  # of the trigger: the strain wanted for a spectrum

# Veitch & Vecchio (2010), Section V A. The least mass ratio is where η = 0.01.
_PAPER_ANALYSIS = Analysis("paper", "TaylorF2", f_low=50.0, duration=32.0)
_PAPER_PRIOR = Prior(
    chirp_mass=(0.87, 35.0 / 2**0.2),
    mass_ratio=(49 - math.sqrt(2400), 1.0),
    spin_max=0.0,
    distance=(1.0, 100.0),
    distance_distribution="log-uniform",
    time_window=0.1,
    mass_distribution="paper",
    mass_max=35.0,
)


def first_class(settings: Settings, template_chirp_mass: float | None) -> int:
    """Return the index of the mass class that is tried first."""
    chosen_range = settings.prior.chirp_mass
    chirp_mass = template_chirp_mass or (chosen_range[0] if chosen_range else _CHIRP_MASS_IF_UNKNOWN)
    return next(index for index, each in enumerate(MASS_CLASSES) if chirp_mass >= each.lightest_template)


def first_choice(
    settings: Settings, template: SearchTemplate | None, mass_class: int | None = None
) -> PriorChoice:
    """Return the template's class, or a given one, widened to hold the template where no limit is set."""
    own_class = first_class(settings, template.chirp_mass if template else None)
    choice = PriorChoice(own_class if mass_class is None else mass_class)
    if template is None or settings.analysis.profile != "online":
        return choice
    own, given = MASS_CLASSES[choice.mass_class].prior, settings.prior
    if given.mass_ratio is None and template.mass_ratio < _NEAR_LIMIT * own.mass_ratio[0]:
        choice = replace(choice, mass_ratio=(max(template.mass_ratio / 2, _LEAST_RATIO), 1.0))
    if given.spin_max is None and abs(template.effective_spin) > own.spin_max + 1e-6:
        choice = replace(choice, spin_max=_HIGHEST_SPIN)
    lowest, highest = own.chirp_mass
    if choice.mass_class == 0 and _NEAR_LIMIT * template.chirp_mass > highest:
        highest = min(1.5 * template.chirp_mass, _CHIRP_MASSES[1])
    # No segment holds the whole of so light a binary, so its prior reaches little below the template.
    if template.chirp_mass < lowest or choice.mass_class == own_class == len(MASS_CLASSES) - 1:
        lowest = max(template.chirp_mass / _NEAR_LIMIT, _CHIRP_MASSES[0])
    if given.chirp_mass is None and (lowest, highest) != own.chirp_mass:
        choice = replace(choice, chirp_mass=(lowest, highest))
    return choice


def reach_s(time_window: float) -> float:
    """Return how far from the trigger a signal may arrive at a detector."""
    return time_window / 2 + _EARTH_RADIUS_S


def may_change_class(settings: Settings) -> bool:
    return settings.analysis.profile == "online" and settings.prior.chirp_mass is None


def resolve(settings: Settings, mass_class: int) -> tuple[Analysis, Prior]:
    """Return every value for one mass class, or raise an InputError if they contradict each other."""
    analysis, prior = _filled_in(settings, mass_class)
    _check(analysis, prior)
    return analysis, prior


def prior_of(settings: Settings, choice: PriorChoice) -> Prior:
    prior = _filled_in(settings, choice.mass_class)[1]
    return replace(
        prior,
        time_window=choice.time_window or prior.time_window,
        spin_max=choice.spin_max or prior.spin_max,
        mass_ratio=choice.mass_ratio or prior.mass_ratio,
        chirp_mass=choice.chirp_mass or prior.chirp_mass,
    )


def limits_of(prior: Prior, settings: Settings) -> Prior:
    """Return the limits of the integral for the odds: the prior's, and all that its segment holds besides."""
    if settings.analysis.profile != "online":
        return prior
    if settings.prior.mass_ratio is None:
        prior = replace(prior, mass_ratio=(min(prior.mass_ratio[0], _LEAST_RATIO_OF_ODDS), 1.0))
    if settings.prior.chirp_mass is None:
        lightest = MASS_CLASSES[COMMONEST_CLASS]
        ends = (*prior.chirp_mass, *lightest.prior.chirp_mass, *MASS_CLASSES[0].prior.chirp_mass)
        prior = replace(prior, chirp_mass=(min(ends), max(ends)))
    return prior


def check_settings(settings: Settings) -> None:
    """Raise an InputError if the settings suit no trigger at all."""
    resolve(settings, -1)  # the lightest class has the longest segment, and so the most room


def segment_s(settings: Settings, template_chirp_mass: float | None) -> float:
    """Return the length of the segment that is tried first."""
    return _filled_in(settings, first_class(settings, template_chirp_mass))[0].duration


def wanted_s(settings: Settings, chirp_mass: float | None, *, may_estimate: bool) -> tuple[float, float]:
    """Return the seconds to read before and after the trigger: enough for a lighter class too."""
    index = first_class(settings, chirp_mass)
    analysis = resolve(settings, index)[0]
    duration_s, settling_s = analysis.duration, SETTLING_CYCLES / analysis.f_low
    if may_change_class(settings) and settings.analysis.duration is None:
        lightest = min(index + 2 if chirp_mass else len(MASS_CLASSES), SUB_SOLAR_CLASS - 1)
        duration_s = max(duration_s, _filled_in(settings, lightest)[0].duration)
    before_s, after_s = duration_s - analysis.post_trigger + settling_s, analysis.post_trigger + settling_s
    if may_estimate:
        return max(before_s, ESTIMATION_BEFORE_S), max(after_s, ESTIMATION_AFTER_S)
    may_lengthen = analysis.profile == "online" and not (
        settings.analysis.f_low or settings.analysis.duration
    )
    return max(before_s, ESTIMATION_BEFORE_S if may_lengthen else 0.0), after_s


def _filled_in(settings: Settings, mass_class: int) -> tuple[Analysis, Prior]:
    _, duration, f_low, prior = MASS_CLASSES[mass_class]
    analysis = Analysis("online", "IMRPhenomXAS", f_low, duration)
    if settings.analysis.profile == "paper":
        analysis, prior = _PAPER_ANALYSIS, _PAPER_PRIOR
    given = settings.analysis
    analysis = replace(analysis, **given.model_dump(exclude_none=True, exclude={"f_low"}))
    analysis = replace(analysis, f_low=given.f_low_of() or analysis.f_low)
    if given.profile == "online" and settings.prior.spin_max is None:
        prior = replace(prior, spin_distribution="by-mass")
    prior = replace(prior, **settings.prior.model_dump(exclude_none=True, exclude={"ra", "dec"}))
    if given.profile == "online" and given.f_low and not given.duration:
        analysis = replace(analysis, duration=max(analysis.duration, _holding_s(analysis, prior)))
    return analysis, prior


def _holding_s(analysis: Analysis, prior: Prior) -> float:
    """Return the power of two that holds the prior's longest template from the start frequency."""
    q = np.array(prior.mass_ratio)
    heavier = prior.chirp_mass[0] * (1 + q) ** 0.2 / q**0.6
    binaries = np.column_stack([heavier, q * heavier, np.full((2, 2), prior.spin_max)])
    needed_s = seconds_to_merger(binaries, analysis.f_low).max() + analysis.post_trigger
    return min(2.0 ** math.ceil(math.log2(needed_s)), limits.SEGMENT_S)


def _check(analysis: Analysis, prior: Prior) -> None:
    if analysis.f_low + 1 > analysis.f_high:
        raise InputError(
            f"analysis.f_low ({analysis.f_low:g} Hz) must be below f_high ({analysis.f_high:g} Hz)"
        )
    if 2 * analysis.roll_off > analysis.duration:
        raise InputError(f"analysis.roll_off is more than half of the duration of {analysis.duration:g} s")
    reach = prior.time_window / 2
    if not reach < analysis.post_trigger < analysis.duration - reach:
        raise InputError(
            f"analysis.post_trigger ({analysis.post_trigger:g} s) must leave the time window of "
            f"{prior.time_window:g} s inside the segment of {analysis.duration:g} s"
        )
    if prior.chirp_mass[0] >= prior.heaviest_chirp_mass:
        raise InputError(
            f"prior.chirp_mass and mass_ratio leave no binary with masses below {prior.mass_max:g}"
        )
