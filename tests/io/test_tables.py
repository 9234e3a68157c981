"""Borehole and track tables as users save them, and text in the tables that gprnet writes."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from helpers.holes import read_holes_on_line
from hypothesis import given
from hypothesis import strategies as st

from gprnet import GprnetError
from gprnet.io.csv_writer import write_csv
from gprnet.io.tables.track import apply_track

HOLES = "distance_m,interface,depth_m\n0.5,1,1.524\n0.5,2,3.048\n"


def holes_from_text(tmp_path, line, text, encoding="utf-8", **options):
    (tmp_path / "holes.csv").write_text(text, encoding=encoding)
    return read_holes_on_line(tmp_path / "holes.csv", line, **options)


@pytest.mark.parametrize(
    "text",
    [
        HOLES,
        "Depth log, site Ö;;\n;;\nDistance (m);Interface;DEPTH "
        "[m]\r\n0,5;1;1,524\r\n;;\r\n0,5;2;3,048\r\n;;\r\n",
        "sep=;\nHole;Depth_ft;Interface;Distance_m\nB1;5;1;0.5\nB1;10;2;0.5\n",
        "trace\tinterface\tdepth\tunit\n2\t1\t5\tft\n2\t2\t304.8\tcm\n",
        'lat,lon,interface,depth,note\n-33.499996,-70.249998,1,5 ft,"wet, grey"\n'
        '-33.499996,-70.249998,2,"3,048 m",\n',
        "trace,interface,depth\n,,(ft)\n2,1,5\n2,2,10\n",
        "line,trace,interface,depth_m\n,2,1,1.524\n,2,2,3.048\n,2,3,\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_boreholes_read_the_same_however_saved(tmp_path, line, text, encoding):
    (hole,), warnings = holes_from_text(tmp_path, line, text, encoding)
    assert (hole.trace, hole.depths_m, warnings) == (2, pytest.approx({1: 1.524, 2: 3.048}), [])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1.524", "deep", "line 2: depth 'deep' is not a number"),
        ("1.524", "1,524", "line 2 has more cells"),
        ("1.524", '"1,524"', "thousands"),
        ("3.048", '"3,05"', "thousands"),
        ("1.524", "9", "must grow"),
        ("1.524", "-1", "above 0"),
        ("depth_m", "depth (yd)", "is in 'yd'"),
        ("interface", "colour", "needs the columns interface"),
    ],
)
def test_invalid_borehole_table_error_names_the_cause(tmp_path, line, old, new, words):
    with pytest.raises(GprnetError, match=f"holes.csv: .*{words}"):
        holes_from_text(tmp_path, line, HOLES.replace(old, new))


def test_depth_without_a_unit_gives_a_warning_that_names_the_flag(tmp_path, line):
    text = HOLES.replace("depth_m", "depth")
    assert "--borehole-unit" in holes_from_text(tmp_path, line, text)[1][0]
    assert holes_from_text(tmp_path, line, text, unit="ft")[0][0].depths_m[1] == pytest.approx(
        0.4645, abs=1e-4
    )


def test_a_far_hole_is_left_out_with_a_warning(tmp_path, line):
    holes, warnings = holes_from_text(tmp_path, line, HOLES + "500,1,2\n")
    assert len(holes) == 1
    assert "497 m off the line" in warnings[0]


@given(st.integers(0, len(HOLES)), st.integers(0, 9), st.text(',;\t"\n.-019e#m ', max_size=4))
def test_randomly_edited_table_gives_holes_a_warning_or_an_error(
    tmp_path, line, at, removed, added
):
    try:
        holes, warnings = holes_from_text(
            tmp_path, line, HOLES[:at] + added + HOLES[at + removed :]
        )
        assert holes or warnings
    except GprnetError as error:
        assert "holes.csv" in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "0\t10\n2.75\t21\n",
        "0,0 10,0\n2,75 21,0\n",
        "Survey\nElevation (m);Distance (m)\n10;0\n\n21,0;2,75\n",
        "500000,4000000,10\n500001,4000000,14\n500002.75,4000000,21\n",
        "trace,z\n0,10\n11,21\n",
    ],
)
def test_tracks_give_elevations(tmp_path, line, text):
    (tmp_path / "track.txt").write_text(text)
    np.testing.assert_allclose(
        apply_track(line, tmp_path / "track.txt", None).elevation_m, 10 + np.arange(12)
    )


def test_a_projected_track_gives_coordinates_and_distances(tmp_path, line):
    (tmp_path / "track.xyz").write_text("500000,0,10\n500000,110,21\n")
    unpositioned = replace(line, distance_m=None, trace_spacing_m=None)
    result = apply_track(unpositioned, tmp_path / "track.xyz", "EPSG:32611")
    assert (result.longitude[0], result.latitude[0]) == pytest.approx((-117, 0), abs=1e-7)
    assert result.trace_spacing_m == pytest.approx(10, rel=1e-3)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    names = np.array(["=1+1", 'a, "b"\nc', "Forêt", None], object)
    write_csv(tmp_path / "a.csv", [{"name": names, "value": np.array([-1.5, 2, np.nan, 0])}])
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file))[1:] == [
            ["'=1+1", "-1.5"],
            ['a, "b"\nc', "2"],
            ["Forêt", ""],
            ["", "0"],
        ]


@pytest.mark.parametrize(("name", "start"), [("Forêt", b"\xef\xbb\xbfname"), ("Forest", b"name")])
def test_byte_order_mark_is_written_only_for_non_ascii_text(tmp_path, name, start):
    write_csv(tmp_path / "a.csv", [{"name": np.array([cell], object)} for cell in ("a", name)])
    assert (tmp_path / "a.csv").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Скв-1", "cp1251"), ("Łąka", "cp1250"), ("井戸", "cp932"), ("Říčka", "cp1250")],
)
def test_unknown_code_page_gives_a_message_that_names_the_flag(tmp_path, line, name, encoding):
    text = f"hole,trace,interface,depth_m\n{name},2,1,1.5"
    try:
        message = holes_from_text(tmp_path, line, text, encoding)[1][0]
    except GprnetError as error:
        message = str(error)
    assert "--encoding" in message
    assert read_holes_on_line(tmp_path / "holes.csv", line, encoding=encoding)[0][0].name == name


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def chunks():
        yield {"a": np.zeros(3)}
        raise KeyboardInterrupt

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_csv(tmp_path / "a.csv", chunks())
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]
