"""The files of one result. If one cannot be made, the others still are."""

import logging
from collections.abc import Callable, Iterable

from inspnest.products.details import DetailedResult, ResultDetails
from inspnest.products.files import REFINED_NAMES, ResultFiles
from inspnest.products.peer_results import bilby_file, pesummary_file
from inspnest.products.posterior_pictures import corner_picture, sky_pictures
from inspnest.products.report import ReportPictures, report_file
from inspnest.products.samples import chain_files, refined_samples_file, samples_file
from inspnest.products.skymap import sky_map_file
from inspnest.products.strain_pictures import strain_pictures
from inspnest.result import Result

_DISTANCE = "luminosity_distance"

_log = logging.getLogger(__name__)


def make_files(detailed: DetailedResult, command: str | None, *, noise_pictures: bool = True) -> ResultFiles:
    """Return all but result.json, the report last. `command` is the one that repeats the analysis."""
    result, details = detailed
    files = ResultFiles({}, [])

    def make(what: str, maker: Callable[[], Iterable[tuple[str, bytes]]]) -> None:
        try:
            files.contents.update(maker())
        except Exception as error:
            _log.debug("%s could not be made", what, exc_info=True)
            files.faults.append(f"{what} could not be made: {type(error).__name__}: {error}")

    if details:
        make("the samples", lambda: [("posterior_samples.h5", samples_file(details))])
        make("the sky map", lambda: [("skymap.multiorder.fits", _first_sky_map(result, details))])
        make("the chains", lambda: chain_files(details))
    if details and (refinement := details.refinement):
        samples_name, sky_map_name, pesummary_name, bilby_name = REFINED_NAMES
        posterior, whole = refinement.posterior, (result, refinement, details.start.plan.segments)
        sky = posterior.sky_map, posterior.samples[_DISTANCE], refinement.factor.value
        make("the refined samples", lambda: [(samples_name, refined_samples_file(result["id"], refinement))])
        make("the refined sky map", lambda: [(sky_map_name, sky_map_file(result, *sky))])
        make("the result for PESummary", lambda: [(pesummary_name, pesummary_file(*whole))])
        make("the result for Bilby", lambda: [(bilby_name, bilby_file(*whole))])
    if details and (noise_pictures or result["reason"] != "noise"):
        make(
            "the report's pictures",
            lambda: [("report.html", report_file(result, command, _pictures(result, details)))],
        )
    if "report.html" not in files.contents:
        make("the report", lambda: [("report.html", report_file(result, command))])
    return files


def _first_sky_map(result: Result, details: ResultDetails) -> bytes:
    distances = details.samples[_DISTANCE] if details.has_distances else None
    return sky_map_file(result, details.sky_map, distances, result["ln_bsn"])


def _pictures(result: Result, details: ResultDetails) -> ReportPictures:
    """The posterior of a vetoed trigger describes no source, so it is not drawn."""
    if result["verdict"] == "veto":
        return ReportPictures(strain_pictures(details), [])
    refined = details.refinement.posterior if details.refinement else None
    skies = sky_pictures(refined.sky_map, is_refined=True) if refined else sky_pictures(details.sky_map)
    corner = corner_picture(details.samples, refined.samples if refined else None)
    return ReportPictures(strain_pictures(details), [*skies, corner])
