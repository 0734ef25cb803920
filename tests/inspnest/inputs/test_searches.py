"""A search's statmap or tables, and the mistakes in naming them."""

import h5py
import numpy as np
import pytest

from inspnest.errors import InputError
from inspnest.inputs.searches.statmaps import read_statmap
from inspnest.inputs.searches.tables import read_table
from inspnest.significance.selection import Depth, select
from inspnest_daemon.cli import main
from tests.searches import BACKGROUND, BANK, START, write_rows, write_search, write_strains

ROWS = [[START + 30.004, START + 20.0], [START + 12.0, START + 50.497]]
TABLE = """H1_time,L1_time,{},stat,mass1,mass2
1000000030.004,1000000020.0,{},7.5,36,29
1000000012.0,1000000050.497,{},6.5,36,29
"""


def delays(rows):
    return np.diff(rows.times - rows.shifts_s)[:, 0]


def test_a_slide_is_undone_exactly_and_the_cut_holds_for_the_foreground(tmp_path):
    search = select(read_statmap(write_search(tmp_path)[0], BANK, 100), {}, Depth(loudest=3), 1)
    assert (search.cut, search.foreground.stat.tolist(), len(search.background)) == (7.0, [30.0], 3)
    np.testing.assert_allclose(delays(search.background), [0.003, -0.004, 0.003], atol=1e-6)
    np.testing.assert_array_equal(
        search.background.times - START, np.array(BACKGROUND)[:3, :2] + START - START
    )
    np.testing.assert_array_equal(search.background.templates, BANK[[0, 1, 0]])


def test_an_old_statmap_names_its_detectors_in_attributes(tmp_path):
    with h5py.File(tmp_path / "old.hdf", "w") as file:
        for part, times, slides in (
            ("background", ROWS, [100, -385]),
            ("foreground", [[START, START]] * 2, 0),
        ):
            write_rows(file.create_group(part), {}, [7, 6], slides, weights=[1, 20])
            file[f"{part}/time1"], file[f"{part}/time2"] = np.array(times, dtype=float).T
        file.attrs.update(
            detector_1="L1", detector_2="H1", timeslide_interval=0.1, foreground_time=1, background_time=9
        )
    background = read_statmap(tmp_path / "old.hdf", BANK, 100).background
    np.testing.assert_allclose(delays(background), [0.004, 0.003], atol=1e-6)
    assert background.weight.tolist() == [1, 20]


def test_a_combined_statmap_has_a_pivot_and_a_live_time_for_each_combination(tmp_path):
    with h5py.File(tmp_path / "all.hdf", "w") as file:
        times = {
            "H1": [START + 30.004, -1, START + 9],
            "L1": [START + 20, START + 12, START + 7],
            "V1": [-1, START + 50.02, START + 7.01],
        }
        write_rows(file.create_group("background"), times, [7, 6, 5], [100, -380, 20])
        write_rows(file.create_group("foreground"), {"H1": [START], "L1": [START]}, [8])
        for name, pivot, seconds in (("H1L1", "H1", 100), ("L1V1", "L1", 200), ("H1L1V1", "H1", 300)):
            ifos = " ".join(name[at : at + 2] for at in range(0, len(name), 2))
            file.create_group(name).attrs.update(
                ifos=ifos, pivot=pivot, timeslide_interval=0.1, background_time=seconds
            )
            file.update({f"segments/{name}/start": [START], f"segments/{name}/end": [START + seconds]})
        file.attrs["foreground_time"] = 300
    search = read_statmap(tmp_path / "all.hdf", BANK, 100)
    assert {each.detectors: each.background_s for each in search.combinations}[("L1", "V1")] == 200
    assert [sorted(search.background.row(n).times) for n in range(3)] == [
        ["H1", "L1"],
        ["L1", "V1"],
        ["H1", "L1", "V1"],
    ]
    np.testing.assert_allclose(search.background.gps_times - START, [20.002, 50.01, 7.00333], atol=1e-5)
    assert search.foreground.detectors == ("H1", "L1", "V1")


@pytest.mark.parametrize(
    "text",
    [
        TABLE.format("H1_offset", -10, 38.5),
        TABLE.format("L1 Offset", 10, -38.5),
        TABLE.format("timeslide_id", 100, -385),
        "Background\n\n" + TABLE.format("H1_offset", -10, 38.5).replace(",", ";").replace(".", ","),
        "# " + TABLE.format("H1_offset", -10, 38.5).replace(",", "  "),
    ],
)
def test_a_table_gives_the_delay_between_detectors(tmp_path, text):
    (tmp_path / "table").write_text(text)
    rows = read_table(tmp_path / "table", "background")
    np.testing.assert_array_equal(rows.times, ROWS)
    np.testing.assert_allclose(delays(rows), [-0.004, -0.003], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.format("note", 1, 2), "does not say how its rows were slid"),
        (TABLE.format("H1_offset", 10, -38.5), "row 0 .* times that do not coincide"),
        (TABLE.format("H1_offset", -10, "soon"), "line 3 has 'soon' for H1_offset"),
        (TABLE.format("H1_offset", -10, 38.5).replace("\n", "\n#REF!", 1), "line 2 has '#REF!"),
        (TABLE.format("H1_offset", -10, 38.5).replace("mass2", "q"), "no column named mass2"),
        (TABLE.format("H1_offset,Weights", "-10,2", "38.5,"), "row 1 .* weight that is blank"),
        (TABLE.format("H1_offset,row weight", "-10,2", "38.5,3"), "head it as weight is"),
        (
            TABLE.format("timeslide_id", 1, 1).replace("12.0,", "40.1,").replace("30.004", "30.404"),
            "too rough",
        ),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "table").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "table", "background")


def test_a_table_may_have_other_headings_and_any_interval(tmp_path):
    rng, interval_s = np.random.default_rng(0), 8 * np.pi
    slides, delays_s = rng.integers(1, 28, 150), rng.uniform(-0.01, 0.01, 150)
    lines = (
        f"{START},{START + k * interval_s + each:.6f},{k},7,36,29,0.5,4"
        for k, each in zip(slides, delays_s, strict=True)
    )
    (tmp_path / "table").write_text(
        "\n".join(["H1_time,L1_time,timeslide_id,stat,m1,m2,s1z,weights", *lines])
    )
    rows = read_table(tmp_path / "table", "background")
    np.testing.assert_allclose(delays(rows), delays_s, atol=3 * 0.006 * 27 / np.linalg.norm(slides))
    assert (rows.templates[0].tolist(), rows.weight[0]) == ([36, 29, 0.5, 0], 4)


def test_a_mistake_in_the_command_is_named(tmp_path, capsys):
    statmap, _, bank, _, injections, found = map(str, write_search(tmp_path))
    config, other = write_strains(tmp_path), tmp_path / "other"
    other.mkdir()
    write_search(other, start=START + 500)
    (twice := tmp_path / "twice.toml").write_text('[data.files]\nH1 = "H1.hdf5"\n')
    for arguments, cause in (
        ([statmap], "give the search's template bank with --bank"),
        ([bank, "--bank", bank], "is not the statmap of a PyCBC search"),
        ([statmap, "--bank", statmap], "is not a PyCBC template bank"),
        (["absent.hdf", "--bank", bank], "cannot read absent.hdf"),
        ([str(config)], "needs --background, --foreground-time, --background-time"),
        ([statmap, "--bank", bank, "--injections", found, injections], "is not a PyCBC injection file"),
        (
            [statmap, "--bank", bank, "--injections", str(other / "INJECTIONS.hdf"), found],
            "at different times",
        ),
        ([statmap, "--bank", bank, "--config", str(twice)], "names no strain for it"),
    ):
        assert main(["rerank", "--config", str(config), "--out", str(tmp_path / "out"), *arguments]) == 2
        assert cause in capsys.readouterr().err
