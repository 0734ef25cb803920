"""Every injection with its FAR and p_astro, in the layout of the LVK's O4 sensitivity estimates."""

import io

import h5py
import numpy as np

from inspnest import METHOD
from inspnest.inputs.searches.injection_sets import SPINS
from inspnest.inputs.searches.search import YEAR_S
from inspnest.ranking.outcome import Outcome
from inspnest.ranking.statmap import WRITER

_NAMES = {
    "tc": "time_geocenter",
    "mass1": "mass1_detector",
    "mass2": "mass2_detector",
    "distance": "luminosity_distance",
    "ra": "right_ascension",
    "dec": "declination",
}


def sensitivity_set_of(outcome: Outcome) -> bytes:
    """Readers take any column with "far" in its name for a search's FAR, so there is only one."""
    every = outcome.injected
    assert every is not None
    given, zeros, found = every.columns, np.zeros(len(every)), outcome.analysed_found
    columns = {"set": every.sets, "index": every.indices} | {
        theirs: given[ours] for ours, theirs in _NAMES.items()
    }
    columns |= {f"{name}_source": given[name] / (1 + every.redshifts) for name in ("mass1", "mass2")}
    columns |= dict.fromkeys(("z", "redshift"), every.redshifts)
    columns |= {name: given.get(name, zeros) for name in ("inclination", "polarization", *SPINS)}
    columns |= {name: own for name, own in given.items() if "lnpdraw" in name or "sampling_pdf" in name}
    columns["weights"] = given.get("weight", zeros + 1)
    if every.laws:
        columns["volume"], columns["vt"] = (
            every.volumes,
            every.comoving_volumes * outcome.search.foreground_s / YEAR_S,
        )
    columns["inspnest_far"] = np.nan_to_num(outcome.injection_fars[1] * YEAR_S, nan=np.inf)
    columns["inspnest_p_astro"] = np.nan_to_num(outcome.of_every_injection(found, outcome.found_p_astro))
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.attrs.update(written_by=WRITER, method=METHOD, searches=["inspnest"])
        file.attrs.update(
            total_generated=round(every.generated), total_analysis_time=outcome.search.foreground_s
        )
        file["events"] = np.rec.fromarrays(
            list(columns.values()), [(n, own.dtype) for n, own in columns.items()]
        )
    return content.getvalue()
