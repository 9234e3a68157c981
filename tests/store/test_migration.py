"""Result folders written by earlier releases open without loss."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.project import ROOT
from helpers.surveys import assert_one_solution, predict, read_layers, write_line

import gprnet
from gprnet.results.folder import ResultFolder
from gprnet.review import Review

STORED = ROOT / "tests/stored/v1"


def copy_folder(source, target):
    return Path(shutil.copytree(source, target, copy_function=shutil.copyfile))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def old_dir(tmp_path):
    """Copy a result folder that commit 1ec8d3f wrote.

    Lines a and b were solved together, with pins and holes. Line c was solved alone, with a table
    of picks that no longer exists, and d without a site. The track's table is missing too.
    """
    return copy_folder(STORED / "results", tmp_path / "out")


def test_old_folder_keeps_its_groups_positions_picks_and_holes(old_dir, tmp_path):
    review = Review(old_dir)
    survey = review.editor.survey
    assert [[line.name for line in survey.solved_with(survey.line(name))] for name in "acd"] == [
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
        old, new = read_layers(STORED / "results", name), read_layers(old_dir, name)
        # Whether tracking corrected a trace depends on the weights.
        tables = (t[["trace", "status", "x_m", "y_m"]] for t in (new, old))
        pd.testing.assert_frame_equal(*(t.replace("corrected", "ok") for t in tables))
        np.testing.assert_allclose(new.time_ns, old.time_ns, atol=0.1)
    assert json.loads((old_dir / "a.json").read_text())["edits"]["permittivity"] == {
        "sand": [4.2, 5]
    }
    assert_one_solution(old_dir, tmp_path / "client")


def test_old_folder_is_delivered_unchanged_without_its_radar_files(old_dir, run):
    for path in [*old_dir.glob("*.DT1"), *old_dir.glob("*.HD")]:
        path.unlink()
    before = contents(old_dir)
    assert run("deliver", old_dir, "--out", "client").status == 0 and contents(old_dir) == before
    for name in "abcd":
        np.testing.assert_array_equal(
            read_layers("client/lines", name).time_ns, read_layers(old_dir, name).time_ns
        )
    for column in ("depth_m", "depth_low_m", "depth_high_m"):
        np.testing.assert_allclose(
            read_layers("client/lines", "d")[column], read_layers(old_dir, "d")[column], atol=0.002
        )
    with pytest.raises(gprnet.GprnetError, match=r"a cannot be corrected.*a\.DT1"):
        Review(old_dir).line("a").pin(3, 1, 35)


def test_outdated_or_truncated_table_is_recomputed(old_dir):
    (old_dir / "b.picks.csv").write_text("trace,interface,record_time_ns\n2,1,35.1\n")
    (old_dir / "d.layers.csv").write_text(
        "".join((old_dir / "d.layers.csv").read_text().splitlines(True)[:9])
    )
    lines = ResultFolder.open(old_dir).update().lines
    assert lines["b"].profile.picked[2, 0] and np.isfinite(lines["d"].profile.depth_m[:, 0]).all()


def test_results_of_the_first_release_can_be_delivered_and_corrected(tmp_path, run):
    folder = copy_folder(STORED / "first-results", tmp_path / "out")
    assert run("deliver", folder, "--out", "client").status == 0
    for column in ("time_ns", "depth_m", "latitude"):
        np.testing.assert_allclose(
            read_layers("client/lines", "a")[column], read_layers(folder, "a")[column], atol=0.002
        )
    (line := Review(folder).line("a")).mark_absent(0, 2, 1)
    line.flush()
    assert line.profile.picked[:3, 0].all() and read_layers(folder, "a").latitude.notna().all()


def test_results_copied_from_another_folder_are_imported(tmp_path):
    for y_m, name in enumerate("ab"):
        predict(tmp_path / name, [write_line(tmp_path / f"{name}.nc", y_m)], teach=False)
    (line := Review(tmp_path / "b").line("b")).pin(5, 1, 35)
    line.flush()
    for path in (tmp_path / "b").glob("b.*"):
        shutil.copy(path, tmp_path / "a")
    solution = assert_one_solution(tmp_path / "a", tmp_path / "client")
    assert [*solution.lines] == ["a", "b"] and solution.lines["b"].profile.picked[5, 0]


def test_released_survey_keeps_its_picks_holes_and_pick_model(reference, tmp_path):
    source = reference / "released/survey"
    review = Review(folder := copy_folder(source, tmp_path / "out"))
    assert review.line("east").profile.picked[[10, 40, 80], 0].all()
    assert [hole.depths_m for hole in review.line("north").profile.holes] == [{1: 3.1}]
    solution = assert_one_solution(folder, tmp_path / "client")
    for name, line in solution.lines.items():
        assert line.profile.record["lesson"] and line.profile.record["together"]["lines"] == 2
        np.testing.assert_allclose(
            line.profile.time_ns[:, 0], read_layers(source, name).time_ns, atol=2
        )


def test_released_review_keeps_its_edits_and_warns_of_new_weights(reference, tmp_path):
    profile = (
        Review(copy_folder(reference / "released/reviewed", tmp_path / "out")).line("dune").profile
    )
    assert profile.picked.sum() == 6 and "checkpoint general has changed" in profile.warnings[0]
    assert 4 <= np.nanmin(profile.permittivity) <= np.nanmax(profile.permittivity) <= 4.4
