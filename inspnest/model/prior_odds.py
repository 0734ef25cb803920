"""The prior odds of a signal and of a glitch in a trigger's time window, against Gaussian noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from inspnest.model.noise_model import DetectorNoise
from inspnest.model.profiles import COMMONEST_CLASS, MASS_CLASSES
from inspnest.settings import Settings

# A glitch explains a trigger by itself. The search's time, which sets the window, then says little about
# a signal, so the prior odds of one are only this share of what they are otherwise.
SIGNAL_BESIDE_GLITCH = 0.1


@dataclass(frozen=True)
class PriorOdds:
    """Natural logarithms."""

    binary: float  # α
    unmodelled: float
    glitch: dict[str, float]  # β, for each detector
    binary_like_share: dict[str, float]  # of that detector's glitches; not a logarithm
    beside_glitch: float = math.log(SIGNAL_BESIDE_GLITCH)  # κ

    def given_a_glitch(self) -> "PriorOdds":
        """Return the odds where a glitch is known to lie at the trigger, so that any signal is beside one."""
        shift = self.beside_glitch
        return replace(
            self, binary=self.binary + shift, unmodelled=self.unmodelled + shift, beside_glitch=0.0
        )

    def of_components(self, detector: str) -> float:
        """Return the odds of a glitch that is a sum of short components."""
        return self.glitch[detector] + math.log1p(-self.binary_like_share[detector])


def prior_odds_of(settings: Settings, mass_class: int, noise: Mapping[str, DetectorNoise]) -> PriorOdds:
    """The settings give the odds in the usual window. A class with a longer window has the same rates."""
    own_s, usual_s = (MASS_CLASSES[each].prior.time_window for each in (mass_class, COMMONEST_CLASS))
    is_by_class = settings.analysis.profile == "online" and settings.prior.time_window is None
    given, scale = settings.verdict, own_s / usual_s if is_by_class else 1.0
    return PriorOdds(
        binary=math.log(scale * given.signal_odds),
        unmodelled=math.log(scale * given.signal_odds * given.unmodelled_ratio),
        glitch={
            name: math.log(scale * given.glitch_odds * each.relative_rate) for name, each in noise.items()
        },
        binary_like_share={name: each.binary_like.share for name, each in noise.items()},
    )


def signal_rate_hz(settings: Settings) -> float:
    """Return the rate of binaries within the horizon that the prior odds stand for."""
    window_s = settings.prior.time_window or MASS_CLASSES[COMMONEST_CLASS].prior.time_window
    return settings.verdict.signal_odds / window_s
