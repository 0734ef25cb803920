"""Public events in ../shared/data, by default settings."""

from inspnest.inputs.trigger import Trigger
from inspnest.settings import Settings
from tests.cases import SHARED

EVENTS = {  # the time, a template and the strain's files
    "GW150914": (1126259462.42, 40.0, 32.0, "?-{}_LOSC_4_V2-1126259446-32.hdf5", ("H1", "L1")),
    "GW190412": (1239082262.17, 30.0, 10.5, "GW190412-{}.hdf5", ("H1", "L1")),
    "GW190814": (1249852257.01, 24.0, 2.7, "GW190814-{}.hdf5", ("H1", "L1")),
    "GW170817": (1187008882.43, 1.48, 1.28, "GW170817-{}.hdf5", ("H1", "L1", "V1")),
    "GW190720": (1247616534.71, 15.0, 9.8, "GW190720-{}.hdf5", ("H1", "L1", "V1")),
    "GW231123": (1384782888.62, 190.0, 140.0, "GW231123-{}.hdf5", ("H1", "L1")),
}


def event(name, seed=1, prior=None, **refine):
    """Return its trigger and settings."""
    gps_time, mass1, mass2, pattern, detectors = EVENTS[name]
    files = {each: str(SHARED / "data/strain" / pattern.format(each)) for each in detectors}
    trigger = Trigger(id=name, gps_time=gps_time, detectors=detectors, mass1=mass1, mass2=mass2)
    return trigger, Settings(data={"files": files}, sampler={"seed": seed}, prior=prior or {}, refine=refine)
