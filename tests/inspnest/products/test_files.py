"""Parts of the files, against direct sums; and what is left when one cannot be made."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from inspnest.followup import follow_up
from inspnest.model import simulation
from inspnest.posterior.samples import classify
from inspnest.products.details import DetailedResult, ResultDetails
from inspnest.products.folder import make_files
from inspnest.products.report import report_file
from inspnest.products.skymap import distance_layers
from inspnest.products.strain_pictures import in_time
from inspnest.result import failed_result
from tests.simulated import GPS, SPECTRUM, observe, plan_of, settings, trigger


@pytest.mark.parametrize("spread", [0.003, 0.1, 0.3, 0.5])
def test_distance_layers_are_a_density_with_the_moments_given(spread):
    (mu,), (sigma,), (norm,) = distance_layers(np.array([400.0]), np.array([400 * spread]))
    limits = max(0, 400 * (1 - 12 * spread)), 400 * (1 + 12 * spread)
    area, mean, square = (
        integrate.quad(lambda d, n=n: norm * d**n * stats.norm.pdf(d, mu, sigma), *limits)[0]
        for n in (2, 3, 4)
    )
    variance = square / area - (mean / area) ** 2
    assert (area, mean, variance**0.5) == pytest.approx((1, 400, 400 * spread), rel=1e-3)


def test_whitened_noise_has_unit_variance():
    (segment,) = plan_of(observe(["H1"], seed=1)).segments
    series, rate_hz = in_time(segment, segment.whitened, 400.0)
    # The 1.5 s before the trigger hold about twice the bandwidth of independent values a second.
    assert np.var(series[-round(1.5 * rate_hz) :]) == pytest.approx(1, abs=4 * np.sqrt(2 / (1.5 * 2 * 320)))


def test_a_neutron_star_and_a_mass_gap_object_are_counted_as_defined():
    masses = {"mass_1_source": np.array([1.5, 4, 9, 9, 30]), "mass_2_source": np.array([0.9, 2, 2.9, 4.9, 5])}
    found = classify(masses)
    assert (found["has_neutron_star"], found["has_mass_gap"], found["has_sub_solar"]) == (0.6, 0.4, 0.2)


def test_a_report_is_written_even_if_nothing_else_can_be():
    result = failed_result(trigger(), "<b>no strain</b>")
    assert not make_files(DetailedResult(result), "a command").faults
    contents, faults = make_files(
        DetailedResult(result, ResultDetails(None, {}, None, None, None, {}, None, [], {})), "a command"
    )
    assert (list(contents), len(faults)) == (["report.html"], 4)
    assert b"Not vetoed, as no answer could be computed: &lt;b&gt;no strain" in contents["report.html"]


def test_a_report_on_noise_can_go_without_its_pictures_and_nothing_else():
    result, _ = detailed = follow_up(trigger(), settings(), lambda name, _: observe(seed=1)[name])
    whole, light = (make_files(detailed, "a command", noise_pictures=each).contents for each in (True, False))
    assert (result["reason"], list(light)) == ("noise", list(whole))
    assert [b"<img" in each["report.html"] for each in (whole, light)] == [True, False]
    assert b"The command below makes them" in light["report.html"]


@pytest.mark.slow
def test_a_report_gives_the_searchs_values_and_keeps_routine_notes_apart():
    data = observe(seed=1)
    data["H1"] = (
        simulation.add_blip(data["H1"][0], SPECTRUM, GPS, 25),
        replace(SPECTRUM, origin="amplitude file"),
    )
    given = trigger(far=3e-7, snr=25.1, mass1=30, mass2=30)
    result = follow_up(given, settings(), lambda name, _: data[name]).result
    assert (result["reason"], sum("ASD" in each for each in result["routine_warnings"])) == ("incoherent", 1)
    page = report_file(result, None).decode()
    assert all(each in page for each in ("FAR 3e-07 Hz · SNR 25.1 · H1 L1", "a chirp mass of 26.12"))
    assert (page.index("which were squared") > page.index("Routine notes"), "HasNS" in page) == (True, False)
