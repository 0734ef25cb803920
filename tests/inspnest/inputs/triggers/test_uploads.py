"""coinc.xml, and GraceDB's events and alerts."""

import json

import lalmetaio.series
import numpy as np
import pytest
from igwn_ligolw import lsctables, utils

from inspnest.errors import InputError
from inspnest.inputs.trigger import Trigger
from inspnest.inputs.triggers.reading import from_json, from_xml, read_entries, read_trigger
from inspnest.inputs.triggers.row import Archive
from tests.cases import SHARED, needs_shared
from tests.uploads import coinc_xml

TRIGGERS = SHARED / "data/triggers"
EVENT = {
    "graceid": "G1",
    "group": "CBC",
    "gpstime": 1126259640.413,
    "instruments": "H1,L1",
    "extra_attributes": {
        "SingleInspiral": [{"ifo": "V1"}, {"mass1": 36, "mass2": 29, "end_time": 1126259640}]
    },
}
SUPEREVENT = {"superevent_id": "S1", "preferred_event": "G1", "preferred_event_data": EVENT}


def coincidences(text):
    return from_xml(text, Archive())


def test_each_coincidence_keeps_its_time_and_the_spectra():
    text = coinc_xml([1126259640.413, 1126259641.000001], {"L1": [0, 1e-46, np.inf]}, 10.0, 0.25)
    first, second = coincidences(text)
    assert (first.gps_time, second.gps_time) == (1126259640.413, 1126259641.000001)
    assert (first.detectors, first.mass1, first.id != second.id) == (("H1", "L1"), 36, True)
    assert first.spectra["L1"].model_dump() == {"start_hz": 10, "step_hz": 0.25, "power": (0, 1e-46, 0)}


def test_a_time_slide_is_skipped():
    (entry,) = coincidences(coinc_xml([1e9], slide_s=5.0))
    assert (entry.is_fault, "time slide" in entry.message) == (False, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><LIGO_LW>&b;</LIGO_LW>', "not expanded"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "secret.txt">]><LIGO_LW>&b;</LIGO_LW>', "not expanded"),
        ("<LIGO_LW>" * 100, "limit of 64 levels"),
        ("<html/>", "not LIGO_LW"),
        (coinc_xml([1e9])[:-40], "not valid XML"),
        (coinc_xml([1e9]).replace(',"H1,L1"', "").replace('"H1,L1",', ""), "middle of a row"),
    ],
    ids=range(6),
)
def test_faulty_xml_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        list(coincidences(text))


@pytest.mark.parametrize(
    ("record", "name"),
    [
        (EVENT, "G1"),
        (SUPEREVENT, "S1"),
        ({"uid": "G1", "alert_type": "new", "object": EVENT}, "G1"),
        ({"uid": "S1", "alert_type": "update", "data": {}, "object": SUPEREVENT}, "S1"),
    ],
)
def test_events_superevents_and_their_alerts_are_triggers(record, name):
    wanted = {"gps_time": 1126259640.413, "mass1": 36, "mass2": 29, "spin1z": 0, "spin2z": 0}
    link = {"superevent": "S1", "preferred_event": "G1", "is_update": True} if name == "S1" else None
    expected = Trigger(id=name, detectors=("H1", "L1"), superevent_link=link, **wanted)
    assert from_json(record).model_dump(exclude={"superevent_link": {"digest"}}) == expected.model_dump(
        exclude={"superevent_link": {"digest"}}
    )


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ({"uid": "G1", "alert_type": "log", "object": EVENT}, "log alert"),
        (EVENT | {"group": "Burst"}, "Burst group"),
        ({"superevent_id": "S1", "preferred_event": "G1"}, "preferred event"),
    ],
)
def test_what_is_not_ours_is_skipped_with_the_reason(record, cause):
    entry = from_json(record)
    assert (entry.is_fault, cause in entry.message) == (False, True)


def test_an_event_whose_times_disagree_is_refused():
    with pytest.raises(InputError, match="contradicts"):
        from_json(EVENT | {"gpstime": 1186741861.5})


@needs_shared
def test_every_public_file_is_read_or_skipped():
    counts = {"4OGC_sub30.txt": 30, "4OGC_top.txt": 94, "first2years_2016_subset.xml.gz": 250}
    skipped = {"igwn_alert_exttrig_creation.json": "External", "igwn_alert_label_dqv.json": "label_added"}
    for path in TRIGGERS.iterdir():
        entries = list(read_entries(path))
        if path.name in skipped:
            assert [(e.is_fault, skipped[path.name] in e.message) for e in entries] == [(False, True)]
        else:
            assert len({entry.id for entry in entries}) == counts.get(path.name, 1)


@needs_shared
@pytest.mark.parametrize(
    ("name", "gps_time", "detectors", "mass1"),
    [
        ("G211117_coinc.xml.gz", 1135136350.647758, "H1 L1", 19.924686),
        ("pycbc_coinc.xml", 1240340820.676270, "H1 L1", 350.74142),
        ("mbta_coinc.xml", 1078903329.421037, "H1 V1", 1.0336996),
        ("spiir_coinc.xml", 1257994429.537598, "H1 L1", 4.5595298),
        ("T0212_S0039_preferred_single_ifo.json", 1163905224.433208, "L1", 33.658367),
    ],
)
def test_each_search_is_read(name, gps_time, detectors, mass1):
    trigger = read_trigger(TRIGGERS / name)
    assert (" ".join(trigger.detectors), trigger.mass1) == (detectors, mass1)
    assert abs(trigger.gps_time - gps_time) < 1e-6
    assert from_json(json.loads(trigger.to_json())) == trigger


@needs_shared
def test_tables_and_binary_spectra_read_as_in_igwn_ligolw():
    many, five = TRIGGERS / "first2years_2016_subset.xml.gz", TRIGGERS / "five_detectors_coinc.xml"
    rows = lsctables.CoincInspiralTable.get_table(utils.load_filename(str(many)))
    for trigger, row in zip(read_entries(many), rows, strict=True):
        assert abs(trigger.gps_time - float(row.end)) < 1e-6
        assert trigger.chirp_mass == pytest.approx(row.mchirp, rel=1e-5)
    ours = read_trigger(five).spectra
    for name, theirs in lalmetaio.series.read_psd_xmldoc(
        utils.load_filename(str(five)), root_name=None
    ).items():
        assert np.array_equal(ours[name].power[20:], theirs.data.data[20:])


def test_a_stray_line_beside_one_trigger_is_named(tmp_path):
    path = tmp_path / "trigger.json"
    path.write_text('{"id": "a", "gps_time": 1126259462.4, "detectors": ["H1"]}\n// a remark\n')
    with pytest.raises(InputError, match="row 2: not valid JSON"):
        read_trigger(path)
