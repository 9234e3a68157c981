"""How a survey responds when its tables, site, radar files or checkpoint change."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from helpers.project import ROOT
from helpers.surveys import (
    ECHO_NS,
    TRACES,
    assert_one_solution,
    predict,
    read_layers,
    site,
    site_file,
    write_line,
)

import gprnet
from gprnet.errors import Conflict
from gprnet.results.folder import ResultFolder
from gprnet.review import LineReview, Project, Review
from gprnet.store.edits import edit_corrections, with_changed_hole, with_hole
from gprnet.survey import map_survey

OUT, CLAY_NS = Path("out"), ECHO_NS["clay"]


@pytest.fixture
def paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return [write_line(f"{name}.nc", y_m) for name, y_m in (("a", 0), ("b", 1), ("far", 12))]


def write(name, *rows):
    Path(name).write_text("\n".join(rows))
    return Path(name)


def picks_of(name):
    return (
        read_layers(OUT, name).query("status == 'picked'")[["trace", "horizon"]].to_numpy().tolist()
    )


def holes():
    return ResultFolder.open(OUT).survey.holes


def test_hole_is_matched_and_adjusts_every_line_in_every_output(paths):
    predict(OUT, paths)
    before_m = read_layers(OUT, "far").depth_m.mean()
    predict(OUT, paths, boreholes=write("h.csv", "hole,x_m,y_m,depth_m", "B1,2,0,2.15"))
    assert read_layers(OUT, "far").depth_m.mean() > 1.03 * before_m
    at_hole, beyond = read_layers(OUT, "a").iloc[25], read_layers(OUT, "a").iloc[0]
    assert at_hole.depth_m == pytest.approx(2.15, abs=0.002)
    assert at_hole.depth_high_m - at_hole.depth_low_m < 0.035 * 2.15
    assert beyond.depth_high_m - beyond.depth_low_m > 0.06 * 2.15
    assert_one_solution(OUT, Path("client"))


def test_map_ends_where_a_horizon_is_marked_absent(paths):
    predict(OUT, paths[:2])
    full_m2 = map_survey(OUT).summary["materials"][0]["area_m2"]
    review = Review(OUT)
    for name in "ab":
        review.line(name).mark_absent(TRACES - 8, TRACES - 1, 1)
    review.flush()
    map_survey(OUT).save("map", figure=False)
    for name in ("horizon_clay_depth", "material_sand_thickness"):
        with rasterio.open(f"map/{name}.tif") as grid:
            shown, marked = np.ravel([*grid.sample([(2.9, 0.5), (3.4, 0.5)])])
        assert np.isfinite(shown) and np.isnan(marked)
    area_m2 = map_survey(OUT).summary["materials"][0]["area_m2"]
    assert area_m2 / full_m2 == pytest.approx(40 / TRACES, abs=0.04)


def test_lines_of_a_survey_share_velocities_and_an_edited_permittivity_range(paths):
    predict(OUT, paths)
    assert len({read_layers(OUT, name).permittivity[0] for name in ("a", "b", "far")}) == 1
    (line := LineReview(OUT, "a")).set_permittivity("sand", (5.6, 5.7))
    line.flush()
    assert read_layers(OUT, "far").permittivity.between(5.6, 5.7).all()


def test_command_and_python_give_the_same_numbers_in_any_line_order(paths, run):
    write("p.csv", "line,trace,record_time_ns", f"a,10,{CLAY_NS}", f"b,30,{CLAY_NS}")
    write("h.csv", "x_m,y_m,depth_m", "2,1,2.1")
    options = (
        "--site",
        site_file("s.toml", "sand", "clay"),
        "--picks",
        "p.csv",
        "--boreholes",
        "h.csv",
    )
    assert run("predict", *paths, *options, "--together", "--no-figure").status == 0
    lines = [gprnet.read(path) for path in paths[::-1]]
    profiles = gprnet.load(site="s.toml").predict_together(lines, "p.csv", boreholes="h.csv")
    for path, profile in zip(paths[::-1], profiles, strict=True):
        for column in ("time_ns", "depth_m", "depth_high_m"):
            np.testing.assert_array_equal(
                profile.to_dataframe()[column], read_layers(OUT, path.stem)[column]
            )
    files = {path: path.read_bytes() for path in OUT.glob("*.*")}
    assert (
        run("predict", *paths[::-1], *options, "--together", "--no-figure").out.count("up to date")
        == 3
    )
    assert all(path.read_bytes() == files[path] for path in files if path.suffix != ".sqlite")


def test_picks_are_replaced_when_their_table_changes_and_kept_when_it_is_deleted(paths):
    options = {
        "picks": write("p.csv", "trace,record_time_ns", f"5,{CLAY_NS}", f"9,{CLAY_NS}"),
        "teach": False,
    }
    predict(OUT, paths[:1], **options)
    (line := LineReview(OUT, "a")).remove_pins(5, 5, 1)
    line.pin(20, 1, CLAY_NS)
    predict(OUT, paths[:1], **options)
    assert picks_of("a") == [[9, "clay"], [20, "clay"]]
    write("p.csv", "trace,record_time_ns", f"30,{CLAY_NS}")
    predict(OUT, paths[:1], **options)
    Path("p.csv").unlink()
    predict(OUT, paths[:1], teach=False)
    assert picks_of("a") == [[20, "clay"], [30, "clay"]] and not [*OUT.glob("*.safetensors")]


def test_exported_picks_are_imported_when_edited_or_deleted(paths):
    predict(OUT, paths[:1], teach=False)
    LineReview(OUT, "a").pin(20, 1, CLAY_NS)
    write("out/a.picks.csv", "trace;interface;record_time_ns", f"7;1;{CLAY_NS}")
    Review(OUT).flush()
    assert picks_of("a") == [[7, "clay"]]
    write("out/a.picks.csv", "trace,interface,record_time_ns", "8,1,30", "999,1,30")
    with pytest.raises(gprnet.GprnetError, match=r"a\.picks\.csv.*trace 999"):
        Review(OUT)
    Path("out/a.picks.csv").unlink()
    (review := Review(OUT)).flush()
    assert picks_of("a") == []
    review.undo()
    assert pd.read_csv("out/a.picks.csv").trace.tolist() == [7]


def test_corrections_stay_on_their_horizon_when_layers_are_added_renamed_and_removed(paths):
    predict(OUT, paths[:1], site("turf", "sand", "clay"), teach=False)
    review = Review(OUT)
    review.line("a").pin(10, 1, ECHO_NS["sand"])
    review.line("a").pin(30, 2, CLAY_NS)
    review.line("a").add_hole("B1", 20, {1: 0.6, 2: 1.8})
    ids = dict(review.editor.survey.horizons)
    assert review.set_site(site("sand", "loam")) == [
        "your corrections of the horizon 'clay' now apply to 'loam'"
    ]
    review.flush()
    assert picks_of("a") == [[30, "loam"]] and review.line("a").profile.holes[0].depths_m == {
        1: 1.8
    }
    assert any("no place for 'sand'" in text for text in review.line("a").profile.warnings)
    review.set_site(site("turf", "sand", "clay"))
    review.flush()
    assert picks_of("a") == [[10, "sand"], [30, "clay"]] and review.editor.survey.horizons == ids


def test_undo_reverts_only_the_selected_line_even_after_a_restart(paths):
    predict(OUT, paths[:2], teach=False)
    LineReview(OUT, "a").pin(10, 1, CLAY_NS)
    LineReview(OUT, "b").pin(20, 1, CLAY_NS)
    (line := LineReview(OUT, "a")).undo()
    line.flush()
    assert (picks_of("a"), picks_of("b")) == ([], [[20, "clay"]])
    with pytest.raises(gprnet.GprnetError, match="nothing to undo"):
        line.undo()
    (line := LineReview(OUT, "a")).redo()
    assert line.profile.picked[10, 0]


def test_reloading_holes_adds_no_duplicates_and_a_refused_table_adds_none(paths):
    predict(OUT, paths, boreholes=write("h.csv", "x_m,y_m,depth_m", "1,0.4,2", "3,0.5,2.1"))
    review = Review(OUT)
    review.load_holes("h.csv")
    review.load_holes(Path("h.csv").rename("renamed.csv"))
    review.load_holes(write("more.csv", "x_m,y_m,depth_m", "1,12,2.2"))
    assert [hole.place for hole in holes().values()] == [(1, 0.4), (3, 0.5), (1, 12)]
    before = holes()
    with pytest.raises(gprnet.GprnetError, match=r"bad\.csv.*line 3"):
        review.load_holes(write("bad.csv", "hole,x_m,y_m,depth_m", "B1,2,0,2", "B2,2,1,-2"))
    assert holes() == before
    assert [hole["place_m"] for hole in map_survey(OUT).summary["holes"]] == [
        [1, 0.4],
        [3, 0.5],
        [1, 12],
    ]


def test_hole_keeps_its_coordinates_when_the_grid_changes(paths, run):
    command = (
        "predict",
        *paths[:2],
        "--site",
        site_file("s.toml", "sand", "clay"),
        "--no-figure",
        "--grid",
    )
    run(
        *command,
        "east, 1 m apart",
        "--boreholes",
        write("h.csv", "hole,x_m,y_m,depth_m", "B1,2,1,2"),
    )
    run(*command, "north, 2 m apart")
    (hole,) = map_survey(OUT).summary["holes"]
    assert (hole["hole"], hole["place_m"]) == ("B1 (b)", [2, 1])
    assert json.loads(Path("out/b.json").read_text())["holes"][0]["trace"] in (12, 13)


def test_every_table_is_used_when_an_option_is_repeated(paths, run):
    options = ["--site", site_file("s.toml", "sand", "clay"), "--no-figure", "--no-teach"]
    for n, name in enumerate("ab"):
        options += (
            "--track",
            write(f"t{n}.csv", "line,trace,x_m,y_m", f"{name},0,0,{n}5", f"{name},47,3.8,{n}5"),
        )
        options += (
            "--picks",
            write(f"p{n}.csv", "line,trace,record_time_ns", f"{name},{n},{CLAY_NS}"),
        )
        options += "--boreholes", write(f"h{n}.csv", "line,trace,depth_m", f"{name},9,2.{n}")
    assert run("predict", *paths[:2], *options).status == 0
    assert [read_layers(OUT, name).y_m[0] for name in "ab"] == [5, 15] and len(holes()) == 2
    assert (picks_of("a"), picks_of("b")) == ([[0, "clay"]], [[1, "clay"]])


def test_hole_edits_persist_until_the_row_of_that_hole_changes(paths):
    def depths_m():
        holes = ResultFolder(OUT).survey.holes
        return {name: hole.depths_m[0][1] for name, hole in holes.items()}

    rows = ["hole,x_m,y_m,depth_m", "B1,2,0,2.0", "B2,1,1,2.1"]
    predict(OUT, paths, boreholes=write("h.csv", *rows))
    editor = Review(OUT).editor
    editor.edit(lambda survey: with_changed_hole(survey, "B1", "B1", [2.05], None))
    editor.edit(lambda survey: with_hole(survey, "B2", None))
    report = predict(OUT, paths, boreholes=write("renamed.csv", *rows, "B3,3,1,1.9"))
    assert depths_m() == {"B1": 2.05, "B3": 1.9}
    assert sum("corrected or removed since" in text for text in report.warnings) == 2
    predict(OUT, paths, boreholes=write("renamed.csv", rows[0], "B1,2,0,2.2", rows[2]))
    assert depths_m() == {"B1": 2.2}
    report = predict(OUT, paths, boreholes=write("other.csv", rows[0], "BH1,2,0,2.1"))
    assert "lies where the earlier hole B1 does" in report.warnings[0]


def test_removed_line_is_restored_with_its_picks_and_holes(paths):
    predict(OUT, paths)
    review = Review(OUT)
    review.line("a").pin(10, 1, CLAY_NS)
    review.line("a").add_hole("B1", 30, {1: 2.0})
    review.remove_line("a")
    review.flush()
    assert not (OUT / "a.layers.csv").exists() and not review.editor.survey.holes
    report = predict(OUT, paths)
    assert report.warnings == ["a had been removed, and is back with its corrections"]
    assert picks_of("a") == [[10, "clay"]] and read_layers(OUT, "a").depth_m[30] == pytest.approx(
        2.0
    )


def test_line_keeps_its_track_when_a_later_run_gives_none(paths, run):
    gprnet.write(replace(gprnet.read("a.nc"), x_m=None, y_m=None), "bare.nc")
    command = "predict", "bare.nc", "--site", site_file("s.toml", "sand", "clay"), "--no-figure"
    run(*command, "--track", write("t.csv", "trace,x_m,y_m", "0,5,5", "47,5,8.76"))
    before, result = read_layers(OUT, "bare"), run(*command)
    assert "keeps the positions" in result.err and before.y_m.max() == pytest.approx(8.76)
    pd.testing.assert_frame_equal(read_layers(OUT, "bare"), before)


@pytest.mark.parametrize("kept_bytes", [0, 9, -8])
def test_truncated_table_of_picks_is_not_imported_as_an_edit(paths, kept_bytes):
    predict(OUT, paths[:1], picks=write("p.csv", "trace,record_time_ns", f"10,{CLAY_NS + 0.125}"))
    original = (OUT / "a.picks.csv").read_bytes()
    (OUT / "a.picks.csv").write_bytes(original[:kept_bytes])
    ResultFolder(OUT).update()
    assert (OUT / "a.picks.csv").read_bytes() == original and picks_of("a") == [[10, "clay"]]


def test_map_matches_the_depths_of_the_holes(paths):
    holes = write("h.csv", "hole,x_m,y_m,depth_m", "B1,2,0,2.15", "B2,1,0.5,1.9")
    predict(OUT, paths[:2], boreholes=holes)
    map_survey(OUT).save("map", figure=False)
    for name in ("horizon_clay_depth", "material_sand_thickness"):
        with rasterio.open(f"map/{name}.tif") as grid:
            found_m = np.ravel([*grid.sample([(2, 0.001), (1, 0.5)])])
            assert found_m == pytest.approx([2.15, 1.9], abs=0.01)
            assert grid.tags()["revision"] == "1"
    with rasterio.open("map/horizon_clay_standard_error.tif") as grid:
        at_hole_m, beyond_m = np.ravel([*grid.sample([(1, 0.5), (3.5, 0.5)])])
    assert at_hole_m < 0.035 < 0.6 * beyond_m


def test_missing_line_is_left_out_and_restored_with_its_picks(paths):
    predict(OUT, paths, together=True, teach=False)
    LineReview(OUT, "far").pin(10, 1, CLAY_NS + 1.2)
    paths[2].rename("elsewhere")
    summary = map_survey(OUT).summary
    assert summary["lines"] == ["a", "b"] and "far is left out" in summary["warnings"][0]
    assert not Path("out/far.layers.csv").exists() and Path("out/left-out/far.layers.csv").exists()
    Path("elsewhere").rename(paths[2])
    assert "far" in map_survey(OUT).summary["lines"] and picks_of("far") == [[10, "clay"]]


def test_results_are_delivered_unchanged_without_their_radar_files(paths, run):
    predict(OUT, paths[:2])
    before = Path("out/a.layers.csv").read_bytes()
    for path in paths:
        path.unlink()
    result = run("deliver", OUT, "--out", "client")
    assert result.status == 0 and "a keeps its last result" in result.err
    assert Path("client/lines/a.layers.csv").read_bytes() == before


def test_writer_with_an_old_revision_is_refused(paths):
    predict(OUT, paths[:1])
    stale, line = ResultFolder.open(OUT), LineReview(OUT, "a")
    predict(OUT, paths[:1], site("sand", "loam"))
    with pytest.raises(Conflict, match="from revision 1 to 2"):
        stale.commit(edit_corrections(stale.survey, stale.survey.line("a"), time_zero_ns=3))
    with pytest.raises(Conflict):
        line.set_time_zero(3)
    line.flush()
    assert set(read_layers(OUT, "a").horizon) == {"loam"}


def test_truncated_and_deleted_exports_are_written_again(paths):
    predict(OUT, paths[:2])
    before = {path: path.read_bytes() for path in OUT.glob("[ab].*")}
    Path("out/a.layers.csv").write_bytes(before[OUT / "a.layers.csv"][:900])
    Path("out/a.json").write_text("{")
    Path("out/b.layers.csv").unlink()
    map_survey(OUT)
    assert {path: path.read_bytes() for path in OUT.glob("[ab].*")} == before


def test_replaced_weights_are_used_with_a_warning(paths, run):
    checkpoint = shutil.copytree(ROOT / "checkpoints/general", "mine")
    run("predict", paths[0], "--site", "dune", "--checkpoint", "mine", "--no-figure")
    card = json.loads((path := Path(checkpoint, "card.json")).read_text())
    card["calibration"]["found"] = [0.1, -6]
    path.write_text(json.dumps(card))
    profile = LineReview(OUT, "a").profile
    assert np.isnan(profile.depth_m).all() and "checkpoint mine has changed" in profile.warnings[0]


def test_folders_with_the_same_name_get_separate_results(paths):
    for side, y_m in (("north", 0), ("south", 3)):
        write_line(f"{side}/pit/a.nc", y_m)
        (project := Project(f"{side}/pit")).set_site(site("sand", "clay"))
        project.predict()
    assert [read_layers(Project(f"{side}/pit").out, "a").y_m[0] for side in ("north", "south")] == [
        0,
        3,
    ]


def test_line_with_a_different_time_zero_is_flagged(paths):
    late = gprnet.read(paths[2])
    gprnet.write(replace(late, data=np.roll(late.data, 64, 1)), paths[2])
    lines = predict(OUT, paths).interpretation.lines
    flagged = [
        name
        for name, line in lines.items()
        if "lines recorded alike" in " ".join(line.profile.warnings)
    ]
    assert flagged == ["far"]


def test_damaged_or_newer_database_is_reported_and_exports_restore_the_survey(paths, run):
    predict(
        OUT, paths[:2], boreholes=write("h.csv", "hole,x_m,y_m,depth_m", "B1,2,0.4,2"), teach=False
    )
    (line := LineReview(OUT, "a")).pin(10, 1, CLAY_NS)
    line.set_time_zero(4.9)
    line.flush()
    before = line.editor.survey
    with closing(sqlite3.connect("out/survey.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    assert "survey.sqlite: is of a newer format" in run("survey", OUT, "--out", "map").err
    Path("out/survey.sqlite").write_text("nothing of use" * 99)
    assert "survey.sqlite: is damaged" in run("survey", OUT, "--out", "map").err
    Path("out/survey.sqlite").unlink()
    after = Review(OUT).editor.survey
    assert after.holes == {"B1": before.holes["B1"].model_copy(update={"row": ""})}
    assert after.line("a").corrections == before.line("a").corrections


def test_exports_are_updated_at_exit_without_a_flush(paths):
    predict(OUT, paths[:2], together=True)
    program = f"from gprnet.review import Review; Review('out').line('a').pin(10, 1, {CLAY_NS})"
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    result = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, env=environment
    )
    assert (
        not result.stderr
        and picks_of("a") == [[10, "clay"]]
        and len(read_layers(OUT, "b")) == TRACES
    )
