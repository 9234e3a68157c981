"""Folders of results as earlier releases wrote them open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.project import ROOT
from helpers.surveys import assert_one_solution, predict, table, write_line

import gprnet
from gprnet.results.folder import ResultFolder
from gprnet.review import Review

STORED = ROOT / "tests/stored/v1"


def copied(source, target):
    return Path(shutil.copytree(source, target, copy_function=shutil.copyfile))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def mixed(tmp_path):
    """From 1ec8d3f: a and b together, with pins and holes; c alone, with a table of picks that is
    gone; and d without a site. The track's table is gone too."""
    return copied(STORED / "results", tmp_path / "out")


def test_a_mixed_folder_keeps_its_groups_positions_picks_and_holes(mixed, tmp_path):
    review = Review(mixed)
    survey = review.editor.survey
    assert [[one.name for one in survey.solved_with(survey.line(name))] for name in "acd"] == [
        ["a", "b"],
        ["c"],
        ["d"],
    ]
    assert not survey.line("a").group.settings.teach and survey.line("d").group.permittivity == (
        4,
        6,
    )
    assert {name: hole.depths_m[0][1] for name, hole in survey.holes.items()} == {
        "B1": 2.1,
        "B2": 2.05,
    }
    for name in "abcd":
        review.line(name)
    review.flush()
    assert not any(line.imported_result for line in review.editor.survey.lines.values())
    for name in "abcd":
        old, new = table(STORED / "results", name), table(mixed, name)
        pd.testing.assert_frame_equal(
            new[["trace", "status", "x_m", "y_m"]], old[["trace", "status", "x_m", "y_m"]]
        )
        np.testing.assert_allclose(new.time_ns, old.time_ns, atol=0.1)
    assert json.loads((mixed / "a.json").read_text())["edits"]["permittivity"] == {"sand": [4.2, 5]}
    assert_one_solution(mixed, tmp_path / "client")


def test_an_old_folder_is_delivered_without_its_radar_files_and_stays_untouched(mixed, run):
    for path in [*mixed.glob("*.DT1"), *mixed.glob("*.HD")]:
        path.unlink()
    before = contents(mixed)
    assert run("deliver", mixed, "--out", "client").status == 0 and contents(mixed) == before
    for name in "abcd":
        np.testing.assert_array_equal(
            table("client/lines", name).time_ns, table(mixed, name).time_ns
        )
    for column in ("depth_m", "depth_low_m", "depth_high_m"):
        np.testing.assert_allclose(
            table("client/lines", "d")[column], table(mixed, "d")[column], atol=0.002
        )
    with pytest.raises(gprnet.GprnetError, match=r"a cannot be corrected.*a\.DT1"):
        Review(mixed).line("a").pin(3, 1, 35)


def test_a_table_that_lags_behind_its_picks_or_is_cut_short_is_solved_again(mixed):
    (mixed / "b.picks.csv").write_text("trace,interface,record_time_ns\n2,1,35.1\n")
    (mixed / "d.layers.csv").write_text(
        "".join((mixed / "d.layers.csv").read_text().splitlines(True)[:9])
    )
    lines = ResultFolder.open(mixed).update().lines
    assert lines["b"].profile.picked[2, 0] and np.isfinite(lines["d"].profile.depth_m[:, 0]).all()


def test_results_of_the_first_release_are_delivered_and_corrected(tmp_path, run):
    folder = copied(STORED / "first-results", tmp_path / "out")
    assert run("deliver", folder, "--out", "client").status == 0
    for column in ("time_ns", "depth_m", "latitude"):
        np.testing.assert_allclose(
            table("client/lines", "a")[column], table(folder, "a")[column], atol=0.002
        )
    (line := Review(folder).line("a")).mark_absent(0, 2, 1)
    line.flush()
    assert line.profile.picked[:3, 0].all() and table(folder, "a").latitude.notna().all()


def test_results_that_are_copied_together_are_imported(tmp_path):
    for y_m, name in enumerate("ab"):
        predict(tmp_path / name, [write_line(tmp_path / f"{name}.nc", y_m)], teach=False)
    (line := Review(tmp_path / "b").line("b")).pin(5, 1, 35)
    line.flush()
    for path in (tmp_path / "b").glob("b.*"):
        shutil.copy(path, tmp_path / "a")
    solved = assert_one_solution(tmp_path / "a", tmp_path / "client")
    assert [*solved.lines] == ["a", "b"] and solved.lines["b"].profile.picked[5, 0]


def test_the_released_survey_opens_whole(reference, tmp_path):
    source = reference / "released/survey"
    review = Review(folder := copied(source, tmp_path / "out"))
    assert review.line("east").profile.picked[[10, 40, 80], 0].all()
    assert [hole.depths_m for hole in review.line("north").profile.holes] == [{1: 3.1}]
    solved = assert_one_solution(folder, tmp_path / "client")
    for name, line in solved.lines.items():
        assert line.profile.record["lesson"] and line.profile.record["together"]["lines"] == 2
        np.testing.assert_allclose(line.profile.time_ns[:, 0], table(source, name).time_ns, atol=2)


def test_the_released_review_opens_whole_and_says_that_the_weights_are_new(reference, tmp_path):
    profile = Review(copied(reference / "released/reviewed", tmp_path / "out")).line("dune").profile
    assert profile.picked.sum() == 6 and "checkpoint general has changed" in profile.warnings[0]
    assert 4 <= np.nanmin(profile.permittivity) <= np.nanmax(profile.permittivity) <= 4.4
