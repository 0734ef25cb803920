"""Prints what Bilby and PESummary find in the results written for them. It runs in their environment."""

import json
import sys
from pathlib import Path

import bilby
import numpy as np
from pesummary.gw.cli.inputs import WebpagePlusPlottingPlusMetaFileInput
from pesummary.gw.cli.parser import ArgumentParser
from pesummary.io import read

folder = Path(sys.argv[1])
result = bilby.read_in_result(str(folder / "refined_bilby_result.json"))
waveform = result.meta_data["likelihood"]["waveform_arguments"]
sampled = {key: result.posterior[key].to_numpy() for key in result.search_parameter_keys}

metafile = read(str(folder / "refined_pesummary.h5"))
(label,), (extras,) = metafile.labels, metafile.extra_kwargs
parser = ArgumentParser()
parser.add_all_known_options_to_parser()
options = [
    "--webdir",
    str(folder / "pages"),
    "--samples",
    metafile.path_to_results_file,
    "--gw",
    "--no_conversion",
]
pages = WebpagePlusPlottingPlusMetaFileInput(parser.parse_args(options))

found = {
    "bilby": {
        "waveform": waveform["waveform_approximant"],
        "f_ref": waveform["reference_frequency"],
        "ln_bsn": result.log_bayes_factor,
        "chirp_mass": result.posterior["chirp_mass"].median(),
        "distance_prior": repr(result.priors["luminosity_distance"]),
        "has_prior_support": bool(np.isfinite(result.priors.ln_prob(sampled, axis=0)).all()),
    },
    "pesummary": {
        "waveform": metafile.approximant[0],
        "f_ref": extras["meta_data"]["f_ref"],
        "ln_bsn": extras["sampler"]["ln_bayes_factor"],
        "chirp_mass": np.median(metafile.samples_dict[label]["chirp_mass"]),
        "distance_prior": metafile.priors["analytic"][label]["luminosity_distance"],
        "psd_at_100_hz": np.interp(100, *np.transpose(metafile.psd[label]["H1"])),
        "is_preliminary": pages.preliminary_pages[label],
    },
}
print(json.dumps(found, default=float))
