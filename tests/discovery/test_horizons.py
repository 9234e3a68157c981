"""Horizons without a site: their table, names, edits, maps and proposed site."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.drawn import PERIOD_NS, TRACE_INDEX, ZERO_NS, make_line, make_strata
from helpers.project import ROOT

import gprnet
from gprnet.interpretation import blocks
from gprnet.models.section import model as section_model
from gprnet.review import Project, Review
from gprnet.survey import map_survey

X = TRACE_INDEX
# The top echo shows on the northern line alone, and only along a part of it.
TOP_NS, MIDDLE_NS, DEEP_NS = 9 + np.sin(X / 20), 20 + 2 * np.sin(X / 30), 31 + X / 20
PERMITTIVITY = "--permittivity", "4,9"


def strata(y_m=0, top=0.0):
    echoes = (TOP_NS, top * (X > 60)), (MIDDLE_NS, -0.25), (DEEP_NS, 0.2)
    return make_line(*echoes, x_m=0.08 * X, y_m=0 * X + y_m)


def horizon_ns(stem, folder="out"):
    """Return each horizon's times after time zero by trace, from a line's table."""
    table = pd.read_csv(f"{folder}/{stem}.layers.csv").dropna(subset="horizon")
    return table.pivot(index="trace", columns="horizon", values="time_ns").reindex(X)


def name_of(time_ns, stem="north", folder="out"):
    return (horizon_ns(stem, folder).sub(time_ns, axis=0).abs() < 1).sum().idxmax()


@pytest.fixture(scope="module")
def solved_folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("strata")
    for name, line in {"south": strata(), "north": strata(2, top=0.3)}.items():
        gprnet.write(line, root / f"raw/{name}.nc")
    Project(root / "raw", root / "out").predict()
    return root


@pytest.fixture
def survey(solved_folder, run, tmp_path):
    """Two lines in `raw`, solved together into `out` with depths. It returns their review."""
    shutil.copytree(solved_folder, tmp_path, dirs_exist_ok=True)
    run("predict", "raw/north.nc", "raw/south.nc", "--together", *PERMITTIVITY, "--no-figure")
    return Review("out")


def test_seven_reflectors_are_found_among_artifacts_and_numbered_from_the_top():
    line, true_ns = make_strata(7, 6)
    profile = gprnet.load().predict(line)
    time_ns = profile.time_ns + profile.time_zero_ns
    is_near = np.abs(time_ns[:, :, None] - true_ns[:, None]) < PERIOD_NS / 2
    assert is_near.any(1)[np.isfinite(true_ns)].mean() > 0.9
    assert is_near.any(2)[np.isfinite(time_ns)].mean() > 0.9
    table = profile.to_dataframe().dropna(subset="interface")
    assert (table.interface == table.groupby("trace").time_ns.rank()).all()
    assert "ringing" in [artifact["kind"] for artifact in profile.record["artifacts"]]


def test_each_horizon_has_its_rank_polarity_and_strength():
    record = gprnet.load().predict(strata(top=0.3)).record["discovered"]
    top, middle, deep = sorted(record, key=lambda entry: entry["time_ns"])
    assert [entry["polarity"] for entry in (top, middle, deep)] == [1, -1, 1] and top["rank"] == 3
    assert middle["strength_db"] == pytest.approx(20 * np.log10(0.25 / 3), abs=1.5)


def test_noise_and_ringing_give_no_horizon():
    rings = [(n * 1.4 * PERIOD_NS, 0.5 * (-0.8) ** n) for n in range(1, 12)]
    for line in (make_line(), make_line(*rings)):
        profile = gprnet.load().predict(line)
        assert np.isnan(profile.time_ns).all() and profile.record["discovered"] == []
        assert "no continuous reflector was found" in profile.warnings


def test_depths_state_their_velocity_and_ignore_a_horizon_that_begins_above_them():
    profiler = gprnet.load(permittivity=(4, 9))
    plain, covered = (profiler.predict(strata(top=top)) for top in (0, 0.3))
    speed = covered.record["assumed_velocity_m_ns"]
    assert speed == pytest.approx(0.2998 / 6**0.5, rel=1e-3)
    deepest = [p.to_dataframe().groupby("trace").last() for p in (plain, covered)]
    np.testing.assert_allclose(deepest[1].depth_m, speed * DEEP_NS / 2, rtol=0.03)
    assert np.abs(np.diff(deepest[1].depth_m)).max() < 0.015
    widths = [(table.depth_high_m - table.depth_low_m).median() for table in deepest]
    assert widths[1] == pytest.approx(widths[0], rel=0.05)


def test_a_horizon_keeps_one_name_across_the_blocks_of_a_long_line(monkeypatch):
    x = np.arange(900)
    line = make_line((20 + 2 * np.sin(x / 30), -0.25), traces=len(x))
    whole = gprnet.load().predict(line)
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 1)
    monkeypatch.setattr(section_model, "MIN_BLOCK_COLUMNS", 300)
    in_blocks = gprnet.load().predict(line)
    assert set(in_blocks.to_dataframe().horizon) == {"H1"}
    np.testing.assert_allclose(in_blocks.time_ns, whole.time_ns, atol=0.1)


def test_a_checkpoint_without_a_map_and_a_short_line_keep_their_numbered_interfaces():
    short = make_line((20, -0.25), traces=16)
    for profiler, line in (
        (gprnet.load(ROOT / "train/released"), strata()),
        (gprnet.load(), short),
    ):
        profile = profiler.predict(line)
        assert "discovered" not in profile.record and profile.to_dataframe().horizon[0] == "layer 2"


def test_a_pick_by_number_makes_a_horizon_pass_through_it_on_all_lines(survey, run):
    Path("p.csv").write_text(f"line,trace,interface,record_time_ns\nsouth,80,1,{ZERO_NS + 35.3}\n")
    assert not run(
        "predict", *sorted(Path("raw").iterdir()), "--together", "--picks", "p.csv"
    ).status
    table = pd.read_csv("out/south.layers.csv").query("status == 'picked'").iloc[0]
    zero_ns = json.loads(Path("out/south.json").read_text())["time_zero_ns"]
    assert (table.trace, table.interface, table.horizon) == (80, 2, "layer 2")
    assert table.time_ns + zero_ns == pytest.approx(ZERO_NS + 35.3, abs=0.01)
    for stem in ("south", "north"):
        np.testing.assert_allclose(horizon_ns(stem)["layer 2"], DEEP_NS, atol=1.2)


def test_a_mark_of_absence_by_number_removes_that_interface_alone(survey):
    survey.line("north").mark_absent(100, 120, 2)
    survey.flush()
    times_ns = horizon_ns("north")
    assert times_ns.loc[110].isna().to_dict() == {n: n == name_of(MIDDLE_NS) for n in times_ns}


def test_maps_follow_names_and_give_the_volume_between_any_two(survey, run):
    top, middle, deep = map(name_of, (TOP_NS, MIDDLE_NS, DEEP_NS))
    assert (
        set(horizon_ns("south"))
        == {middle, deep}
        == {name_of(t, "south") for t in (MIDDLE_NS, DEEP_NS)}
    )
    mapped = map_survey("out", between=[("surface", deep), (top, deep)])
    assert [surface.name for surface in mapped.surfaces] == [top, middle, deep]
    bodies = {body["material"]: body for body in mapped.summary["materials"]}
    for name, delay_ns in {
        f"{middle} to {deep}": DEEP_NS - MIDDLE_NS,
        f"surface to {deep}": DEEP_NS,
    }.items():
        assert bodies[name]["mean_thickness_m"] == pytest.approx(0.0612 * delay_ns.mean(), rel=0.04)
    assert not run("deliver", "out", "--out", "client").status
    assert "no trace shows" in run("survey", "out", "--out", "map", "--between", deep, top).err
    assert "no mapped line shows" in run("survey", "out", "--out", "map", "--between", "x", top).err


def test_naming_hiding_and_joining_apply_to_all_lines_and_can_be_undone(survey):
    top, middle, deep = map(name_of, (TOP_NS, MIDDLE_NS, DEEP_NS))
    before, north, south = horizon_ns("south"), survey.line("north"), survey.line("south")
    north.rename_horizon(deep, "=bedrock")
    north.hide_horizon(middle)
    survey.flush()
    assert set(horizon_ns("north")) == {top, "'=bedrock"}
    np.testing.assert_array_equal(horizon_ns("south"), before[[deep]])
    south.undo()
    south.join_horizons(middle, top)
    assert set(north.horizons) == {middle, "=bedrock"}
    for bad, message in (("=BEDROCK", "another horizon"), (" ", "1 to 60"), ("2", "a number")):
        with pytest.raises(gprnet.GprnetError, match=message):
            north.rename_horizon(middle, bad)
    north.undo()
    north.undo()
    survey.flush()
    pd.testing.assert_frame_equal(horizon_ns("south"), before)


def test_pins_and_holes_stay_on_their_horizon_when_one_is_kept_above_it(survey):
    top, middle, deep = map(name_of, (TOP_NS, MIDDLE_NS, DEEP_NS))
    north = survey.line("north")
    north.pin(30, deep, ZERO_NS + DEEP_NS[30])
    north.add_hole("B1", 100, {deep: 2.5})
    north.rename_horizon(deep, "rock")
    north.keep_horizon(middle)
    north.keep_horizon(top)
    survey.flush()
    rows = pd.read_csv("out/north.layers.csv").set_index(["trace", "horizon"])
    assert rows.status[30, "rock"] == "picked"
    assert rows.depth_m[100, "rock"] == pytest.approx(2.5, abs=0.01)
    # The ground has one velocity, so the hole also deepens the horizons above.
    assert rows.depth_m[30, middle] == pytest.approx(2.5 * MIDDLE_NS[30] / DEEP_NS[100], rel=0.05)


def test_a_clicked_echo_becomes_a_named_horizon_and_renames_no_other(survey):
    top, middle, _ = map(name_of, (TOP_NS, MIDDLE_NS, DEEP_NS))
    survey.line("north").add_horizon("floor", 80, ZERO_NS + DEEP_NS[80] + 0.5)
    survey.flush()
    assert set(horizon_ns("north")) == {top, middle, "floor"}
    np.testing.assert_allclose(horizon_ns("south").floor, DEEP_NS, atol=1.2)


def test_names_survive_the_loss_of_the_database_and_other_runs_are_kept_apart(survey, run):
    middle = name_of(MIDDLE_NS)
    survey.line("north").rename_horizon(name_of(DEEP_NS), "rock")
    survey.line("north").add_hole("B1", 100, {"rock": 2.5})
    survey.flush()
    before = pd.read_csv("out/north.layers.csv")
    Path("out/survey.sqlite").unlink()
    gprnet.load(permittivity=(4, 9)).predict(strata(4, top=0.3)).save("out", "west", figure=False)
    lines = {line.stem: line.solved.profile for line in map_survey("out").drawing.lines}
    imported = lines["north"].to_dataframe()
    assert imported.horizon.tolist() == before.horizon.tolist()
    np.testing.assert_allclose(imported.depth_m, before.depth_m, rtol=0.03)
    assert middle not in set(lines["west"].to_dataframe().horizon)
    north = Review("out").line("north")
    assert "rock" in north.horizons and north.profile.holes[0].depths_m == {3: 2.5}


def test_the_proposed_site_finds_the_kept_horizons_again_and_is_never_overwritten(survey, run):
    north, path = survey.line("north"), Path("out/proposed-site.toml")
    north.rename_horizon(name_of(MIDDLE_NS), "clay")
    north.rename_horizon(name_of(DEEP_NS), "rock")
    north.pin(30, "rock", ZERO_NS + DEEP_NS[30])
    survey.flush()
    assert gprnet.load_site(path).horizons == [["clay", "rock"]]
    path.write_text(edited := path.read_text() + "# mine\n")
    north.hide_horizon("clay")
    survey.flush()
    assert not run("predict", "raw/north.nc", "raw/south.nc", "--site", path, "--no-figure").status
    assert path.read_text() == edited
    np.testing.assert_allclose(horizon_ns("south"), np.c_[MIDDLE_NS, DEEP_NS], atol=1)
    assert pd.read_csv("out/north.layers.csv").query("status == 'picked'").horizon.item() == "rock"


def test_a_strong_reflector_that_the_site_lacks_is_recorded_and_drawn(dune, base):
    profile = dune.predict(strata())
    (extra,) = profile.record["unexplained"]
    other_ns = MIDDLE_NS if np.nanmedian(profile.time_ns) > 28 else DEEP_NS
    np.testing.assert_allclose(extra["time_ns"], other_ns[extra["trace"]], atol=1)
    assert any("does not explain a strong reflector" in text for text in profile.warnings)
    assert any("not in" in curve.get_label() for curve in profile.plot().axes[0].lines)
    assert "unexplained" not in dune.predict(base).record


def test_an_interface_that_follows_ringing_gets_a_warning(dune, base, monkeypatch):
    def all_ringing(*arguments, reflector_map=dune.model.reflector_map):
        return 0 * reflector_map(*arguments) + np.eye(7)[3, :, None]

    assert not dune.predict(base).warnings
    monkeypatch.setattr(dune.model, "reflector_map", all_ringing)
    assert "lies on what looks like ringing" in dune.predict(base).warnings[0]


def test_a_pin_moves_no_other_kept_horizon_and_no_time_zero(survey):
    top, middle, deep = map(name_of, (TOP_NS, MIDDLE_NS, DEEP_NS))
    before, north = {stem: horizon_ns(stem) for stem in survey.stems}, survey.line("north")
    for name in (top, middle, deep):
        north.keep_horizon(name)
    survey.flush()
    pd.testing.assert_frame_equal(horizon_ns("north"), before["north"])
    north.pin(100, top, ZERO_NS + TOP_NS[100])
    survey.flush()
    for stem, times_ns in before.items():
        pd.testing.assert_frame_equal(horizon_ns(stem)[[middle, deep]], times_ns[[middle, deep]])
    with pytest.raises(gprnet.GprnetError, match="has pins"):
        north.release_horizon(top)
    north.release_horizon(deep)
    assert len(survey.editor.survey.kept) == 2


def test_a_borehole_by_number_ties_a_reflector_without_extending_it(tmp_path):
    (holes := tmp_path / "h.csv").write_text("trace,interface,depth_m\n100,1,0.5\n")
    profiler, line = gprnet.load(permittivity=(4, 9)), strata(top=0.3)
    plain, tied = profiler.predict(line), profiler.predict(line, boreholes=holes)
    np.testing.assert_array_equal(tied.time_ns, plain.time_ns)
    assert tied.depth_m[100, 0] == pytest.approx(0.5, abs=0.005)


def test_a_permittivity_changes_no_time():
    line = replace(strata(top=0.3), x_m=None, y_m=None, distance_m=None, trace_spacing_m=0.06)
    times_ns = (gprnet.load(permittivity=span).predict(line).time_ns for span in (None, (3, 4)))
    plain, converted = (time_ns - time_ns[:1, :1] for time_ns in times_ns)
    np.testing.assert_allclose(converted, plain, atol=1e-4)


def test_a_table_that_names_a_discovered_horizon_keeps_and_ties_it(survey, run):
    name = name_of(DEEP_NS)
    command = "predict", "raw/north.nc", "--together", *PERMITTIVITY, "--boreholes", "holes.csv"
    Path("holes.csv").write_text("name,trace,horizon,depth_m\nB1,20,H9,2.2\n")
    assert "line 2: no line shows a horizon 'H9'; choose from H1" in run(*command).err
    Path("holes.csv").write_text(f"name,trace,horizon,depth_m\nB1,20,{name.lower()},2.2\n")
    run(*command)
    table = pd.read_csv("out/north.layers.csv").set_index(["trace", "horizon"])
    assert table.depth_m[20, name] == pytest.approx(2.2, abs=0.01)
    record = json.loads(Path("out/south.json").read_text())
    assert [entry["name"] for entry in record["discovered"] if entry["kept"]] == [name]


def test_no_track_takes_the_echo_of_a_hidden_horizon(survey):
    line, middle = survey.line("north"), name_of(MIDDLE_NS)
    line.add_horizon("mine", 10, MIDDLE_NS[10] + ZERO_NS + 6, snap=False)
    line.hide_horizon(middle)
    line.pin(10, "mine", MIDDLE_NS[10] + ZERO_NS)
    survey.flush()
    assert not (horizon_ns("south").sub(MIDDLE_NS, axis=0).abs() < 1).any(axis=None)


def test_lines_that_are_not_matched_do_not_double_the_proposed_layers(run):
    for name in "ab":
        gprnet.write(replace(strata(), x_m=None, y_m=None), f"{name}.nc")
    assert "--together matches" in run("predict", "a.nc", "b.nc", "--no-figure").err
    assert gprnet.load_site("out/proposed-site.toml").max_interfaces == 2
