"""The second stage, under the cosmological prior, beside the catalogues' medians and 90% intervals."""

import csv
import sys

from inspnest.followup import follow_up, refine_result
from inspnest.inputs.strain.archive import covered_seconds
from inspnest.inputs.trigger import Trigger
from inspnest.model.cosmology import redshift
from inspnest.settings import Settings
from tests.cases import SHARED

FOLDERS = (SHARED / "data/strain", SHARED / "gauntlet/noise")
COMPARED = ("chirp_mass_source", "chi_eff", "luminosity_distance", "final_mass_source")


def refined(row, detectors):
    gps_time, stretch = float(row["gps"]), 1 + float(redshift(float(row["luminosity_distance"])))
    masses = {f"mass{body}": stretch * float(row[f"mass_{body}_source"]) for body in (1, 2)}
    settings = Settings(
        data={"files": dict.fromkeys(detectors, FOLDERS)}, prior={"distance_distribution": "cosmological"}
    )
    trigger = Trigger(id=row["name"], gps_time=gps_time, detectors=detectors, **masses)
    return refine_result(follow_up(trigger, settings), settings).result


if __name__ == "__main__":
    seconds, offsets = {name: covered_seconds(FOLDERS, name, None) for name in ("H1", "L1", "V1")}, []
    for row in csv.DictReader((SHARED / "data/posteriors/published.csv").read_text().splitlines()):
        if sys.argv[1:] and row["name"] not in sys.argv[1:]:
            continue
        detectors = tuple(name for name, covered in seconds.items() if int(float(row["gps"])) in covered)
        if not detectors:
            print(f"{row['name']} has no strain in ../shared")
            continue
        found = (result := refined(row, detectors))["refined"]
        own = {
            key: (found["posterior"][key]["q50"] - float(row[key]))
            / (float(row[f"{key}_upper"]) - float(row[f"{key}_lower"]))
            for key in COMPARED
            if row[key] and key in found["posterior"]
        }
        offsets += own.values()
        shown = ", ".join(f"{key} {value:+.2f}" for key, value in own.items())
        print(
            f"{row['name']} in {' '.join(result['detectors'])}, {found['cost']['cpu_s']:.0f} CPU s: {shown}"
        )
        print("".join(f"  warning: {each}\n" for each in found["warnings"]), end="", flush=True)
    close = sum(abs(each) <= 0.2 for each in offsets)
    print(f"{close} of {len(offsets)} medians lie within a fifth of the published interval's width")
