"""Tables and JSON lines, however a person or a spreadsheet saved them."""

import gzip

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from inspnest.inputs.trigger import Trigger
from inspnest.inputs.triggers.reading import read_entries
from inspnest.inputs.triggers.records import Unread

CLEAN = [
    Trigger(id="café", gps_time=1126259640.413, detectors=("H1", "L1"), mass1=36.5, mass2=29),
    Trigger(id="007", gps_time=1186741861.5, detectors=("H1", "L1", "V1")),
]
SPELLINGS = [
    'id,gps_time,detectors,mass1,mass2\ncafé,1126259640.413,"H1,L1",36.5,29\n007,1186741861.5,H1 L1 V1,,',
    "id,gps,ifos,m1,m2\ncafé,1126259640.413,h1,l1,36.5,29\n007,1186741861.5,h1,l1,v1,NA,NA\n",
    "sep=;\r\nCandidates by GPS time;;;;\r\n;;;;\r\nName;GPS Time (s);IFOs;Mass 1;Mass 2\r\n"
    "café;1.126.259.640,413;H1L1;36,5;29\r\n;;;;\r\n007;1186741861,5;HLV;;\r\n",
    "tc\tinstruments\tID\tM1\tM2\t\n1.126259640413e9\tH1+L1\t café \t36.5\t29\t\n"
    "1 186 741 861.5\tH-L-V\t007\n",
    "# Number, Name, GpsTime, Obs, Triggered, M1_template, M1_template\n"
    "1  café  1126259640.413  HL  H  36.5 29\n# a comment\n2  007  1186741861.5  HLV  HL  - -\n",
    "name utc ifos m1 m2\ncafé 2015-09-14 09:53:43.413 H1 L1 36.5 29\n"
    "007 2017-08-14T12:30:43.5+02:00 HLV nan nan",
    'name,date,time,ifos,m1,m2,note\ncafé,14.09.2015,"09:53:43,413",HL,36.5,29,"two\nlines"\n'
    '="007",8/14/2017,10:30:43.5,HLV,,,5" wide\n',
    '{"id": "café", "GPS": 1126259640.413, "ifos": "HL", "m1": 36.5, "m2": 29}\n\n'
    '{"id": "007", "gps_time": "1186741861.5", "detectors": ["h1", "l1", "v1"], "mass1": null}\n',
    f"[{CLEAN[0].to_json()},\n{CLEAN[1].to_json()}]",
]


@pytest.fixture
def read(tmp_path):
    def read(content, usual=()):
        (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_entries(tmp_path / "table", usual))

    return read


@pytest.mark.parametrize("text", SPELLINGS, ids=range(len(SPELLINGS)))
def test_every_spelling_gives_the_clean_triggers(read, text):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"):
        assert read(text.encode(encoding)) == CLEAN
    assert read(gzip.compress(text.encode())) == CLEAN


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,1.13E+09,HL,36,29", "rounded"),
        ("b,09/10/2015 09:50:45.4,HL,36,29", "several ways"),
        ("b,2015-09-14 09:50,HL,36,29", "with seconds"),
        ("b,2015-09-14 09:50:45 EST,HL,36,29", "several meanings"),
        ("b,42261.41,HL,36,29", "too small"),
        ("b,,HL,36,29", "gps_time is missing"),
        ("b,1126259462,42,HL,36,29", "6 cells"),
        ("b,1126259462.4,HX,36,29", "unknown detector"),
        ("b,1126259462.4,,36,29", "detectors is missing"),
        ("b,1126259462.4,HL,heavy,29", "not a number"),
        ('"b,1126259462.4,HL,36,29', "gps_time is missing"),
    ],
)
def test_a_bad_row_is_named_and_stops_no_other(read, row, cause):
    first, bad, last = read(
        f'id,gps,ifos,m1,m2\na,1e9,HL\n\n{row}\n"c",1000000001,HL\n'.replace("1e9", "1000000000"), ["H1"]
    )
    assert (first.id, last.id, bad.is_fault) == ("a", "c", True)
    assert "row 4: " in bad.message
    assert cause in bad.message


def test_a_row_that_starts_with_a_spreadsheets_error_is_reported_and_a_comment_is_not(read):
    bad, good = read("gps,ifos\n#DIV/0!,HL\n#checked\n1000000001,HL\n")
    assert (bad.is_fault, "row 2: " in bad.message, good.gps_time) == (True, True, 1000000001)


def test_a_spreadsheets_error_in_a_bare_list_is_reported(read):
    first, bad, last = read("1000000000\n#N/A\n1000000001 #checked\n", ["H1"])
    assert (first.gps_time, "row 2: " in bad.message, last.gps_time) == (1000000000, True, 1000000001)


def test_a_bad_json_line_stops_no_other(read):
    bad, good = read(f'{{"id": "cut sh\n{CLEAN[1].to_json()}\n')
    assert ("row 1: not valid JSON" in bad.message, good) == (True, CLEAN[1])


def test_one_stray_byte_does_not_garble_the_rest(read):
    first, second = read(
        "id,gps,ifos\nčaj 👨\u200d🔧,1126259462.4,HL\n".encode() + b"caf\xe9,1126259463.4,HL"
    )
    assert (first.id, second.id) == ("čaj 👨\u200d🔧", "café")


def test_times_alone_are_enough(read):
    (trigger,) = read("GPS,mchirp\n1126259640.413,28\n", ["H1", "L1"])
    assert (trigger.id, trigger.detectors) == ("1126259640.413000", ("H1", "L1"))
    assert trigger.chirp_mass == pytest.approx(28)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("a,b\n1,2\n", "no header row has a time column"),
        (b"PK\x03\x04", "save it as CSV"),
        (gzip.compress(b"gps\n" * 99, mtime=0)[:-9], "cut short"),
        ("[" * 70 + "]" * 70, "limit of 64 levels"),
        ("gps,gps\n1126259462.4,1126259463.4", "given twice"),
    ],
)
def test_a_file_without_triggers_says_why(read, content, cause):
    (entry,) = read(content)
    assert cause in entry.message


def test_a_decompression_bomb_is_refused(read):
    (entry,) = read(gzip.compress(bytes(1 << 20)) * 257)
    assert "limit of 256 MiB" in entry.message


@settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(SPELLINGS),
    st.integers(0, 200),
    st.integers(0, 9),
    st.text('"\n,;:e9-.{[ #\t', max_size=5),
)
def test_any_damage_gives_triggers_or_messages(read, text, at, cut, junk):
    assert all(isinstance(entry, Trigger | Unread) for entry in read(text[:at] + junk + text[at + cut :]))
