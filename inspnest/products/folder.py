"""The files of one result. One that cannot be made costs no other."""

import logging
from collections.abc import Callable, Iterable

from inspnest.files import Files
from inspnest.followup.findings import Findings
from inspnest.products.report import report_file
from inspnest.products.samples import chain_files, samples_file
from inspnest.products.skymap import sky_map_file

_log = logging.getLogger(__name__)


def make_files(findings: Findings, command: str | None) -> Files:
    """Return all but result.json, the report last. `command` is the one that repeats the analysis."""
    result, details = findings
    files = Files({}, [])

    def make(what: str, maker: Callable[[], Iterable[tuple[str, bytes]]]) -> None:
        try:
            files.contents.update(maker())
        except Exception as error:
            _log.debug("%s could not be made", what, exc_info=True)
            files.faults.append(f"{what} could not be made: {type(error).__name__}: {error}")

    if details:
        make("the samples", lambda: [("posterior_samples.h5", samples_file(details))])
        make("the sky map", lambda: [("skymap.multiorder.fits", sky_map_file(result, details))])
        make("the chains", lambda: chain_files(details))
        make("the report's pictures", lambda: [("report.html", report_file(result, details, command))])
    if "report.html" not in files.contents:
        make("the report", lambda: [("report.html", report_file(result, None, command))])
    return files
