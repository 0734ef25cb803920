"""Science segments and vetoes, as people and their tools write them."""

import numpy as np
import pytest
from igwn_ligolw import ligolw, utils
from igwn_ligolw.utils import segments
from igwn_segments import segmentlistdict

from inspnest.errors import DataError
from inspnest.inputs.observation import observe
from inspnest.inputs.strain.segment_files import excluded, segments_of
from inspnest.model.strain import Strain
from inspnest.settings import DataSettings
from tests.simulated import GPS, settings, trigger

SPANS = [(1126259400, 1126259446.5), (1126259500, 1126259600)]


def vetoes(path):
    return excluded(DataSettings(vetoes={"H1": path}), "H1")


def write_ligolw(path, **lists):
    (document := ligolw.Document()).appendChild(ligolw.LIGO_LW())
    writer = document.register_process("test", {})
    with segments.LigolwSegments(document, writer) as tables:
        for name, own in lists.items():
            tables.insert_from_segmentlistdict(
                segmentlistdict({n: segments_of(each) for n, each in own.items()}), name
            )
    utils.write_filename(document, str(path))
    return path


@pytest.mark.parametrize(
    "text",
    [
        "1126259400 1126259446.5\n1126259500 1126259600\n",
        "1126259400 1126259446.5 46.5\r\n1126259500 1126259600 100",
        "# seg\tstart\tstop\tduration\n0\t1126259400\t1126259446.5\t46.5\n1\t1126259500\t1126259600\t100\n",
        "\ufeffstart,end\n1126259500,1126259600\n1126259400,1126259446.5\n1126259510,1126259520\n",
        "start;end\n1126259400;1126259446,5\n1126259500;1126259600\n",
        "H1 1126259400 1126259446.5\nL1 1126259450 1126259460\nH1 1126259500 1126259600\n",
        "Vetoes from 1126259000 to 1126260000\n1126259400 1126259446.5 a loud truck\n1126259500 1126259600\n",
        '{"id": "H1_DATA", "segments": [[1126259400, 1126259446.5], [1126259500, 1126259600]]}',
    ],
)
def test_a_list_is_read(tmp_path, text):
    (path := tmp_path / "list").write_text(text)
    assert vetoes(path) == SPANS


def test_ligolw_gives_the_detectors_own_lists(tmp_path):
    path = write_ligolw(
        tmp_path / "a.xml.gz", CAT1={"H1": SPANS[:1], "L1": [(1e9, 2e9)]}, CAT2={"H1": SPANS[1:]}
    )
    assert vetoes(path) == SPANS
    with pytest.raises(DataError, match="several lists of H1, CAT1 and CAT2"):
        excluded(DataSettings(segments={"H1": path}), "H1")
    with pytest.raises(DataError, match=r"data\.vetoes\.V1: .* no segments of V1"):
        excluded(DataSettings(vetoes={"V1": path}), "V1")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1126259400 46\n", "line 1 should have a start and an end"),
        ("1126259400 1126259300\n", "is no span of GPS times"),
        ("2015-09-14T09:50:00 2015-09-14T09:51:00\n", "GPS seconds"),
        ('{"known": []}', "pairs"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(tmp_path, text, cause):
    (path := tmp_path / "list").write_text(text)
    with pytest.raises(DataError, match=cause):
        vetoes(path)


def test_strain_outside_the_segments_or_inside_a_veto_is_blanked(tmp_path):
    (science := tmp_path / "science").write_text(f"{GPS - 20} {GPS + 100}\n")
    (veto := tmp_path / "veto").write_text("# none yet\n")
    chosen = settings(data={"segments": {"H1": science}, "vetoes": {"H1": veto}})

    def read():
        return observe(trigger(), chosen, "H1", fetch=lambda *_: Strain(GPS - 30, 16.0, np.ones(16 * 40)))[0]

    assert (np.isfinite(read().values).sum(), read().faults) == (16 * 30, ())
    veto.write_text(f"{GPS - 1} {GPS + 1}\n")
    assert np.isfinite(read().values).sum() == 16 * 28
    assert "[data.vetoes] leaves out" in read().faults[0]
