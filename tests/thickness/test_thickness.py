"""Thicknesses in the table of layers, and in a delivery."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers.road import HEIGHT_M, Antenna

import gprnet
from gprnet.processing.grid import site_sampling_grid
from gprnet.review import Review
from gprnet.simulation.lines import simulate_line
from gprnet.thickness.design import parse_design
from gprnet.thickness.names import horizon_labels

ALONG_M = np.arange(120) / 4
ASPHALT_M = np.interp(ALONG_M, [10, 11, 17, 18], [0.17, 0.13, 0.13, 0.17])
OPTIONS = "--site", "pavement", "--plate", "plate.nc", "--no-figure"


@pytest.fixture(scope="module")
def lanes():
    """Two lanes in opposite directions. Only the first has a thin stretch, from 10.5 to 17.5 m."""
    height_m = HEIGHT_M + 0.02 * np.sin(ALONG_M * 2)
    return [Antenna().road(asphalt_m, 5, height_m, 0.25) for asphalt_m in (ASPHALT_M, 0.19)]


@pytest.fixture
def road(run, lanes):
    for name, line in zip(("a", "b", "plate"), (*lanes, Antenna().plate()), strict=True):
        gprnet.write(line, f"{name}.nc")
    Path("starts.csv").write_text(
        "line,lane,chainage,direction\na,Lane 1,K12+400,increasing\nb,=2,K12+429.75,decreasing\n"
    )


def test_a_thickness_lacks_the_errors_that_its_top_and_base_share():
    site = gprnet.load_site("fairbanks")
    (line,), truth = simulate_line(site, site_sampling_grid(site), 120, season="autumn")
    profile = gprnet.load(site=site).predict(line, "autumn")
    np.testing.assert_allclose(profile.thickness_m, np.diff(profile.depth_m, prepend=0))
    np.testing.assert_array_equal(profile.thickness_low_m[:, 0], profile.depth_low_m[:, 0])
    widths_m, depth_widths_m = (
        profile.thickness_high_m - profile.thickness_low_m,
        profile.depth_high_m - profile.depth_low_m,
    )
    assert np.nanmedian(widths_m[:, 2] / np.hypot(*depth_widths_m.T[1:3])) < 0.9
    true_m = np.diff(truth.depth_m, prepend=0)
    covered = (profile.thickness_low_m <= true_m) & (true_m <= profile.thickness_high_m)
    assert covered[np.isfinite(profile.thickness_m + true_m)].mean() > 0.85


def test_a_road_is_delivered_by_chainage_and_lane(run, road):
    Path("cores.csv").write_text(
        "Core,Lane,Chainage,Asphalt thickness (mm)\nC1,L1,12+402,170\nC2,=2,12+402,190\n"
        "C3,1,12+414,130\nC4,shoulder,12+410,100\n"
    )
    said = run(
        "predict", "a.nc", "b.nc", *OPTIONS, "--chainage", "starts.csv", "--boreholes", "cores.csv"
    ).err
    assert "no line is in the lane shoulder" in said and "name no line" not in said
    run("deliver", "out", "--every-m", 5, "--design", "Asphalt=150mm", "--out", "client")
    table = pd.read_csv("client/thickness/intervals.csv")
    assert table.lane.tolist() == ["Lane 1"] * 6 + ["'=2"] * 6
    assert table.from_chainage[:2].tolist() == ["K12+400", "K12+405"]
    means_m = np.r_[ASPHALT_M.reshape(6, -1).mean(1), [0.19] * 6]
    np.testing.assert_allclose(table.asphalt_thickness_m, means_m, rtol=0.015)
    assert table.asphalt_least_thickness_m[2] == pytest.approx(0.13, abs=0.003)
    assert (table.asphalt_share_answered == 1).all()
    ((_, thin),) = pd.read_csv("client/thickness/thin-stretches.csv").iterrows()
    assert (thin.from_m, thin.to_m) == pytest.approx((12410.5, 12417.5), abs=0.3)
    assert thin.line == "a" and thin.probability > 0.9
    cores = pd.read_csv("client/thickness/cores.csv")
    assert dict(zip(cores.core, cores.line, strict=True)) == {"C1": "a", "C3": "a", "C2": "b"}
    np.testing.assert_allclose(cores.left_out_depth_m, cores.logged_depth_m, rtol=0.02)
    assert "K12+410" in Path("client/report.html").read_text("utf-8")

    run("deliver", "out", "--every-ft", 25, "--feet", "--out", "client")
    table = pd.read_csv("client/thickness/intervals.csv")
    assert (
        np.allclose(table.to_ft - table.from_ft, 25, atol=1e-3) and "asphalt_thickness_ft" in table
    )
    assert not Path("client/thickness/thin-stretches.csv").exists()
    assert (
        "did you mean 'asphalt'"
        in run("deliver", "out", "--design", "asfalt=6in", "--out", "c").err
    )


def test_a_chainage_outlasts_its_table_and_cores_follow_a_new_one(run, road):
    Path("cores.csv").write_text("core,chainage,depth_m,interface\nC1,12+405,0.17,1\n")
    command = "predict", "a.nc", *OPTIONS
    assert "give --start-chainage" in run(*command, "--boreholes", "cores.csv").err
    run(*command, "--chainage", "starts.csv", "--boreholes", "cores.csv")
    Path("starts.csv").unlink()
    run(*command)
    line = Review("out").line("a")
    assert (line.profile.line.lane, line.profile.holes[0].trace) == ("Lane 1", 20)
    line.set_chainage("12+402")
    assert (line.profile.line.lane, line.profile.holes[0].trace) == ("Lane 1", 12)
    line.undo()
    assert line.profile.line.distance_m[0] == 12400


def test_standing_still_adds_nothing_to_the_statistics(run, road, lanes):
    traces = np.r_[:56, [56] * 200, 57:120]
    gprnet.write(replace(lanes[0].select(traces), trace_spacing_m=0.25), "a.nc")
    run("predict", "a.nc", *OPTIONS)
    run("deliver", "out", "--every-m", 30, "--out", "client")
    ((_, row),) = pd.read_csv("client/thickness/intervals.csv").iterrows()
    assert row.asphalt_thickness_m == pytest.approx(ASPHALT_M.mean(), rel=0.015)
    assert row.surveyed_m == pytest.approx(30)


def test_a_line_without_distances_is_summarized_but_has_no_intervals(run, road, lanes):
    gprnet.write(replace(lanes[1], trace_spacing_m=None, distance_m=None), "b.nc")
    run("predict", "a.nc", "b.nc", *OPTIONS)
    assert "b is left out of the intervals" in run("deliver", "out", "--out", "client").err
    assert set(pd.read_csv("client/thickness/intervals.csv").line) == {"a"}
    assert (
        "thickness/intervals.csv" in json.loads(Path("client/delivery.json").read_text())["files"]
    )


def test_fairbanks_has_the_names_of_hydrogeology_and_keeps_its_horizons():
    site = gprnet.load_site("fairbanks")
    labels = horizon_labels(site)
    assert labels[1][1:] == [["water table"], ["permafrost top"], ["permafrost base", "bedrock"]]
    assert labels[5] == [
        ["permafrost top"],
        ["top of saturated_soil"],
        ["permafrost 2"],
        ["permafrost base"],
        ["permafrost 3"],
    ]
    assert site.horizons[1] == ["dry_soil", "saturated_soil", "permafrost", "weathered_bedrock"]


@pytest.mark.parametrize(
    "text", ["asphalt=150", "asphalt", "=5mm", "a=0mm", "a=1m; A=2m", "a=5 yd"]
)
def test_a_design_needs_a_layer_a_thickness_and_a_unit(text):
    with pytest.raises(gprnet.GprnetError, match="--design"):
        parse_design(text)


def test_a_wrong_unit_and_a_core_off_the_line_are_named_in_the_report(run, road):
    Path("cores.csv").write_text("core,chainage,Asphalt thickness\nC1,12+405,164\n")
    run("predict", "a.nc", *OPTIONS, "--start-chainage", "12+400", "--boreholes", "cores.csv")
    warnings = run("deliver", "out", "--design", "asphalt=150m", "--out", "client").err
    assert "C1 is far from the radar's depth" in warnings and "design of asphalt is far" in warnings
    run("predict", "a.nc", *OPTIONS, "--start-chainage", "12+500")
    assert "tied to no line: C1" in run("deliver", "out", "--out", "client").err
    assert "and are not used: C1" in Path("client/report.html").read_text()
