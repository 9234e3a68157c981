"""Chainages and lanes: their forms, their tables, and the cores that they place."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gprnet
from gprnet.plotting.radargram import line_figure
from gprnet.support.chainage import format_chainage, parse_station
from gprnet.support.units import length_unit_m


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Read a line of 101 traces over 10 m, with marks at traces 20 and 70."""
    monkeypatch.chdir(tmp_path)
    line = gprnet.Radargram(np.ones((101, 16)), 0.1, 0.1, 1000, marks=(20, 70))
    gprnet.write(line, "a.nc")
    gprnet.write(replace(line, trace_spacing_m=None, distance_m=None), "timed.nc")

    def read(table="", name="a.nc", **options):
        Path("chainage.csv").write_text(table)
        return gprnet.read(name, chainage="chainage.csv" if table else None, **options)

    return read


@pytest.mark.parametrize(
    ("text", "first_m", "last_m", "style"),
    [
        ("12+440", 12440, 12450, "0+000"),
        ("K12+440.5 decreasing", 12440.5, 12430.5, "K0+000"),
        ("DK0+010, down", 10, 0, "DK0+000"),
        ("124+40 ft", 3791.712, 3801.712, "0+00 ft"),
        ("Sta 124+40 Increasing", 3791.712, 3801.712, "0+00 ft"),
        ("12+40 m", 1240, 1250, "0+00"),
        ("1.5 km", 1500, 1510, "0+000"),
    ],
)
def test_a_start_and_a_direction_give_every_chainage(read, text, first_m, last_m, style):
    line = read(start_chainage=text)
    assert line.distance_m[[0, -1]] == pytest.approx([first_m, last_m])
    assert (line.chainage_style, line.warnings, line.trace_spacing_m) == (style, (), 0.1)


@pytest.mark.parametrize("text", ["12+4", "K12+40", "1+2345"])
def test_an_ambiguous_chainage_is_refused(read, text):
    with pytest.raises(gprnet.GprnetError, match=r"--start-chainage: the chainage .* is ambiguous"):
        read(start_chainage=text)


def test_two_digits_without_a_unit_are_feet_with_a_warning(read):
    assert "read as a US station" in read(start_chainage="124+40").warnings[0]


@given(st.integers(0, 10**8), st.sampled_from(["0+000", "K0+000", "0+00 ft"]))
def test_a_written_chainage_is_read_back(centimetres, style):
    station = parse_station(format_chainage(centimetres / 100, style))
    assert float(station.number) * length_unit_m(station.unit) == pytest.approx(
        centimetres / 100, abs=0.005
    )
    assert station.style == style


def test_marks_stretch_the_line_between_known_chainages(read):
    line = read("Line,Lane,Mark,Chainage\na,crown,1,K3+100\na,,2,K3+094.9\nb,wall,1,K9+000\n")
    assert line.distance_m[[0, 20, 45, 70, 100]] == pytest.approx(
        [3102, 3100, 3097.45, 3094.9, 3091.9]
    )
    assert (line.lane, line.warnings) == ("crown", ())
    assert "K3+100" in [label.get_text() for label in line_figure(line).axes[0].get_xticklabels()]
    timed = read("mark,station\n1,0+100\n2,0+110\n", "timed.nc")
    assert timed.distance_m[[0, 100]] == pytest.approx([96, 116])
    assert "by up to 100%" in read("mark,chainage\n1,0+100\n2,0+110\n").warnings[0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("mark,chainage\n3,1+000\n", "there is no mark 3; a.nc has 2 marks"),
        ("trace,chainage\n0,1+000\n50,1+005\n90,1+002\n", "must all rise or all fall"),
        ("lane,chainage\nL1,1+000\nL1,2+000\n", "must all rise or all fall"),
        ("trace,chainage\n0,1+000\n50,10+05\n", "two digits and with three"),
        ("line,chainage,direction\na,1+000,north\n", "must be 'increasing' or 'decreasing'"),
        ("trace,chainage,direction\n0,1+000,down\n50,1+005,\n", "contradicts"),
        ("line,chainage,trace\na,,3\n", "line 2: has no chainage"),
    ],
)
def test_a_faulty_table_is_refused(read, table, message):
    with pytest.raises(gprnet.GprnetError, match=rf"chainage\.csv: .*{message}"):
        read(table)
