"""All that a table's headings say: units, frames, zones, and columns that only together give a value."""

import lal
import pytest

from inspnest.errors import InputError
from inspnest.inputs.triggers.reading import read_trigger
from tests.field_files import GPS

CHIRP = (36 * 12) ** 0.6 / 48**0.2


@pytest.fixture
def remarks():
    return []


@pytest.fixture
def read(tmp_path, remarks):
    def read(header, row, usual=("H1", "L1")):
        (tmp_path / "table").write_text(f"{header}\n{row}\n")
        return read_trigger(tmp_path / "table", usual, remarks.append)

    return read


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("gps_seconds,gps_nanoseconds", "1126259462,420000000"),
        ("GPS (s),GPS (ns)", "1126259462,420000000"),
        ("sec,nsec", "1126259462,420000000"),
        ("gps,microseconds", "1126259462,420000"),
        ("end_time,end_time_ns,geocent_end_time,geocent_end_time_ns", "1126259462,1,1126259462,420000000"),
        ("gps_time_ns", "1126259462420000000"),
        ("time [ms]", "1126259462420"),
        ("unix_time", "1442224245.42"),
        ("timestamp (Unix)", "1442224245420"),
        ("unix_ms", "1442224245420"),
        ("MJD", "57279.410247916667"),
        ("time (JD)", "2457279.910247916667"),
        ("time (CEST)", "2015-09-14 11:50:45.42"),
        ("time_jst", "2015-09-14 18:50:45.42"),
        ("Time (UTC-5)", "2015-09-14 04:50:45.42"),
        ("time UTC+05:30", "2015-09-14 15:20:45.42"),
        ("time [Europe/Rome]", "2015-09-14 11:50:45.42"),
        ("date,time (PDT)", "2015-09-14,02:50:45.42"),
        ("date,time,timezone", "2015-09-14,11:50:45.42,+02:00"),
        ("time", "2015-09-14 11:50:45.42 GMT+2"),
        ("time (CET)", "2015-09-14T09:50:45.42Z"),
        ("time (YYYY-MM-DD hh:mm:ss.fff)", "2015-09-14 09:50:45.42"),
        ("time (UTC),time (GPS)", "2015-09-14 09:50:45,1126259462.42"),
        ("H1_time,L1_time,V1_time", "1126259462.424,1126259462.416,-1"),
        ("t_H1,t_L1", "1126259462.424,1126259462.416"),
        ("gps_LHO,gps_LLO", "1126259462.424,1126259462.416"),
        ("GPS time (Hanford),GPS time (Livingston)", "1126259462.424,1126259462.416"),
        ("L1 end time,L1 end time ns", "1126259462,420000000"),
        ("h_end_time,h_end_time_ns,l_end_time,l_end_time_ns", "1126259462,424000000,1126259462,416000000"),
    ],
)
def test_every_way_of_giving_the_time(read, header, row):
    assert read(header, row).gps_time == pytest.approx(GPS, abs=1e-4)  # a float holds a JD to 40 µs


@pytest.mark.parametrize(
    ("header", "row", "window_s"),
    [
        ("gps", "1126259462", 2.0),
        ("gps", "1126259462.4", 0.3),
        ("gps", "1126259462.42", 0.0),
        ("gps,time_window", "1126259462,0", 0.0),
        ("gps,Time window (s)", "1126259462.42,0.5", 0.5),
        ("gps,time_window_ms", "1126259462.42,500", 0.5),
        ("gps,time_window", "1126259462.4,", 0.3),
    ],
)
def test_the_window_is_as_stated_or_as_the_digits_allow(read, header, row, window_s):
    assert read(header, row).window_s == window_s


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("gps,time_window", "1126259462.4,5", "only for an early warning"),
        ("time (CET)", "2015-09-14 11:50:45.42", "CET may be summer or winter"),
        ("time (Europe/Rome)", "2015-10-25 02:30:00", "summer or winter"),
        ("time (IST)", "2015-09-14 15:20:45.42", "several meanings"),
        ("local time", "2015-09-14 11:50:45.42", "LOCAL is unknown"),
        ("mjd", "57279.4102", "rounded"),
        ("timestamp", "1442224245420", "Unix"),
        ("H1 time,L1 time", "1126259462.4,1126259467.4", "5.00 s apart"),
        ("gps,mchirp,eta", "1126259462.4,20,0.4", "above 0.25"),
    ],
)
def test_what_is_ambiguous_names_its_cause(read, header, row, cause):
    with pytest.raises(InputError, match=cause):
        read(header, row)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("mchirp,q", f"{CHIRP},{1 / 3}"),
        ("Chirp mass (Msun),mass ratio", f"{CHIRP},3"),
        ("mchirp,η", f"{CHIRP},0.1875"),
        ("mtotal,eta", "48,0.1875"),
        ("M_tot,q", "48,3"),
        ("mchirp,mass", f"{CHIRP},48"),
        ("m1,q", "36,3"),
        ("m2,total_mass", "12,48"),
        ("m1,mchirp", f"36,{CHIRP}"),
        ("m1 (source),m2 (source),z", "24,8,0.5"),
        ("srcmass1,srcmass2,redshift", "24,8,0.5"),
        ("chirp_mass_source,q,redshift", f"{CHIRP / 1.5},3,0.5"),
        ("mass_1_source,mass_2_source,chirp_mass", f"24,8,{CHIRP}"),
        ("m1 [source frame],m2 [source frame],distance (Gpc)", "24,8,DISTANCE"),
        ("m1,m2,m1_det,m2_det", "24,8,36,12"),
    ],
)
def test_every_way_of_giving_the_masses(read, header, row):
    planck = lal.CreateCosmologicalParameters(0.679, 0.3065, 0.6935, -1, 0, 0)
    row = row.replace("DISTANCE", str(lal.LuminosityDistance(planck, 0.5) / 1000))
    trigger = read(f"gps,{header}", f"{GPS},{row}")
    assert (trigger.mass1, trigger.mass2) == pytest.approx((36, 12), rel=1e-4)


@pytest.mark.parametrize(
    ("header", "cell"),
    [("FAR (1/yr)", "365.25"), ("far_per_year", "<365.25"), ("FAR [d^-1]", "1"), ("IFAR (days)", "1")],
)
def test_a_rate_keeps_its_unit(read, header, cell):
    assert read(f"gps,{header}", f"{GPS},{cell}").far == pytest.approx(1 / 86_400)


@pytest.mark.parametrize("cell", ["LHO LLO Virgo", "LHO,LLO,Virgo", "LIGO Hanford + LIGO Livingston + VIRGO"])
def test_sites_stand_for_their_detectors(read, cell):
    assert read("gps,ifos", f"{GPS},{cell}").detectors == ("H1", "L1", "V1")


def test_sites_will_do_in_json_too(read):
    assert read(f'{{"id": "a", "gps_time": {GPS}, "detectors": ["lho", "Virgo"]}}', "").detectors == (
        "H1",
        "V1",
    )


def test_the_detectors_that_have_times_stand_in_for_a_list(read):
    assert read("H1_time,L1_time,V1_time", f"{GPS},,{GPS}", usual=()).detectors == ("H1", "V1")


def test_the_user_is_told_what_was_left_out_or_assumed(read, remarks):
    trigger = read("timestamp,m1_source,m2_source,pipeline", "1442224245.42,30,20,mbta")
    assert trigger.mass1 is None
    assert [remark.split(": ", 1)[1] for remark in remarks] == [
        "the column timestamp was read as GPS seconds; if it is Unix time, head it unix_time",
        "source-frame masses without a redshift or a distance were not used",
        "these columns were not used: pipeline",
    ]
