"""A search's coincident trigger, in which each detector has a time of its own."""

from typing import NamedTuple

import numpy as np

from inspnest.inputs.trigger import Trigger


class Coincidence(NamedTuple):
    times: dict[str, float]  # GPS, in each detector's own strain
    # A detector's time less its shift is its time in the slide. What differs then is the signal's delay.
    shifts_s: dict[str, float]
    template: tuple[float, float, float, float]  # the two masses and the two aligned spins
    injection_set: int | None = None  # that is added to the strain

    @property
    def gps_time(self) -> float:
        """Return the mean of the detectors' times in the slide."""
        slid = [time - self.shifts_s[name] for name, time in self.times.items()]
        return slid[0] + float(np.mean(np.subtract(slid, slid[0])))

    def centre(self, name: str) -> float:
        """Return the time in a detector's strain that `gps_time` stands for."""
        return self.gps_time + self.shifts_s[name]

    def trigger(self, name: str = "coincidence") -> Trigger:
        mass1, mass2, spin1z, spin2z = self.template
        return Trigger(
            id=name,
            gps_time=self.gps_time,
            detectors=tuple(sorted(self.times)),
            mass1=mass1,
            mass2=mass2,
            spin1z=spin1z,
            spin2z=spin2z,
            time_window=0.0,  # a search's time is not rounded, even if it falls on a whole second
        )
