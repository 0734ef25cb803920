"""Faint, light signals in Gaussian noise: with their own template, their chirp mass alone, and neither."""

from dataclasses import replace

import numpy as np

from inspnest.followup import analyse_data
from inspnest.model.priors import chirp_mass_of
from inspnest.model.waveforms import Waveform
from inspnest.settings import Settings
from tests.simulated import BLACK_HOLES, at_snr, observe, trigger

SNR, EACH, WAVEFORM = 9.0, 20, Waveform("IMRPhenomXAS", 24.0)
# The limits of the two masses, and of the heavier body's spin.
KINDS = {
    "BNS": ((1.3, 1.9), (1.1, 1.3), (-0.04, 0.04)),
    "NSBH": ((3.0, 9.0), (1.2, 1.6), (-0.5, 0.5)),
    "BBH": ((8.0, 16.0), (4.0, 8.0), (-0.5, 0.5)),
}


def are_vetoed(limits, seed):
    mass1, mass2, spin1z = np.random.default_rng(seed).uniform(*np.transpose(limits)).tolist()
    source = at_snr(replace(BLACK_HOLES, mass_1=mass1, mass_2=mass2, spin_1z=spin1z), SNR, waveform=WAVEFORM)
    data = observe(sources=[source], seed=seed, waveform=WAVEFORM, duration=192.0)
    equal = float(chirp_mass_of(source.binary[None])[0]) * 2**0.2
    given = ((mass1, mass2, spin1z), (equal, equal, None), (None, None, None))
    triggers = (trigger(mass1=heavier, mass2=lighter, spin1z=spin) for heavier, lighter, spin in given)
    return [analyse_data(each, Settings(), data)["verdict"] == "veto" for each in triggers]


def main():
    print(f"Vetoed of {EACH}, given the source's template, its chirp mass, and no masses")
    for number, (kind, limits) in enumerate(KINDS.items(), 1):
        print(kind, *np.sum([are_vetoed(limits, 1000 * number + n) for n in range(EACH)], axis=0), flush=True)


main()
