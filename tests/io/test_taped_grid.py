"""Where `--grid` puts each line, in one run and in several."""

from pathlib import Path

import pytest
from helpers.drawn import make_line

import gprnet
from gprnet.io.taped_grid import parse_grid, place_lines
from gprnet.results.folder import ResultFolder

FULL = 0, 50


def lay_out(words, extents):
    grid = parse_grid(f"north, 5 m apart {words}")
    places, notes = place_lines([grid], {Path(name): ends for name, ends in extents.items()})
    return [places.get(Path(name)) for name in extents], " ".join(notes)


@pytest.mark.parametrize(
    ("words", "extents", "starts_m", "headings", "note"),
    [
        ("", [FULL, (20, 50), (0, 30)], [0, 20, 0], [0, 0, 0], ""),
        ("", [(20, 50), FULL], [20, 0], [0, 0], ""),
        ("from 0 20", [(20, 50), FULL], [20, 0], [0, 0], ""),
        ("", [(100, 150), (110, 150)], [0, 10], [0, 0], "start at 100 m"),
        ("", [FULL, (48, 0)], [0, 48], [0, 180], ""),
        ("", [(50, 0), (40, 0)], [0, 10], [0, 0], ""),
        ("", [FULL, (0, -50)], [0, 0], [0, 0], ""),
        ("", [FULL, (50, 100), (100, 150)], [0, 0, 0], [0, 0, 0], "run on"),
        ("", [(0, 18), (20, 50), FULL], [0, 20, 0], [0, 0, 0], "parts of one line"),
        ("zigzag", [FULL, (0, 45), (20, 50)], [0, 50, 20], [0, 180, 0], ""),
        ("zigzag", [FULL, (45, 0)], [0, 45], [0, 180], ""),
        ("zigzag", [FULL, (20, 50)], [0, 30], [0, 180], "runs back"),
        ("zigzag", [FULL, (48, 96)], [0, 48], [0, 180], "runs back"),
    ],
)
def test_line_starts_where_its_distances_say(words, extents, starts_m, headings, note):
    places, notes = lay_out(words, {f"L{n}.rd3": ends for n, ends in enumerate(extents)})
    assert places == [
        (5 * n, *place) for n, place in enumerate(zip(starts_m, headings, strict=True))
    ]
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("names", "across_m", "note"),
    [
        ("d10/L1.rd3 d9/L1.rd3 d9/L2.rd3", [10, 0, 5], "d9, d10"),
        ("wed/L1.rd3 wed/L2.rd3 thu/L1.rd3", [0, 5, 10], "wed, thu"),
        ("b/L3.rd3 a/L1.rd3 a/L2.rd3", [10, 0, 5], ""),
        ("b_001_0.iprb b_001_1.iprb b_002_0.iprb b_002_1.iprb", [0, 0, 5, 5], "channels"),
        ("DAT_1_A1.rd3 DAT_1_A2.rd3 DAT_2_A1.rd3", [0, 0, 5], "channels"),
        ("L1.rd3 L1.rd7 L2.rd3", [0, 0, 5], "channels"),
        ("plot1_L1.rd3 plot1_L2.rd3", [0, 5], ""),
    ],
)
def test_order_follows_folders_and_channels_share_a_line(names, across_m, note):
    places, notes = lay_out("", dict.fromkeys(names.split(), FULL))
    assert [place[0] for place in places] == across_m
    assert note in notes if note else not notes


def test_unreadable_file_keeps_its_place():
    places, _ = lay_out("zigzag", {"L1.rd3": None, "L2.rd3": FULL, "L3.rd3": FULL})
    assert places == [None, (5, 50, 180), (10, 0, 0)]


@pytest.mark.parametrize(
    "words",
    [
        "north, 99999 m apart",
        "north, 0.0001 mm apart",
        "north, nan m apart",
        f"north, 1 m apart, from {'9' * 400} 0",
        f"{'9' * 400} deg, 1 m apart",
        "north, 1 m apart, zigzag, -5 m long",
    ],
)
def test_absurd_grid_is_refused(run, words):
    result = run("predict", "missing.rd3", "--grid", words)
    assert result.status == 1 and "--grid" in result.err


def test_lines_of_several_runs_share_one_grid(run):
    for number in range(1, 4):
        gprnet.write(make_line((22 + number, -0.15), traces=16), f"L{number}.nc")

    def predict(*words):
        result = run("predict", *words, "--site", "dune", "--no-figure")
        lines = ResultFolder("out").survey.lines.values()
        return {line.name: line.radargram.x_m[0] for line in lines}, result.err

    grid, expected = ("--grid", "north, 5 m apart"), {"L1": 0, "L2": 5, "L3": 10}
    predict("L1.nc", "L3.nc", *grid)
    places, warnings = predict("L2.nc", *grid)
    assert places == expected and "move with them, such as L3.nc" in warnings
    predict("L3.nc")
    assert predict("L3.nc", *grid)[0] == expected
    assert "L3.nc now lies on L1" in predict("L3.nc", "--grid", "north, 4 m apart")[1]
