"""Crossovers, grids and volumes computed from a folder of results."""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pyogrio
import pyproj
import pytest
import rasterio
from helpers.basin import SITE, Basin

import gprnet
from gprnet.survey import kriging, map_survey
from gprnet.survey.grid import plot_grid
from gprnet.survey.volumes import measure_volume

GROUND = Basin(1)


@pytest.fixture(scope="module")
def results_dir(tmp_path_factory):
    """Predict the basin's lines, with the hole given to only one of them."""
    folder = tmp_path_factory.mktemp("basin")
    (folder / "site.toml").write_text(SITE)
    (folder / "hole.csv").write_text(GROUND.hole_table())
    profiler = gprnet.load(site=folder / "site.toml")
    for stem, line in GROUND.lines():
        hole = folder / "hole.csv" if stem == "north2" else None
        profiler.predict(line, boreholes=hole).save(folder, stem, figure=False)
    profiler.predict(replace(line, x_m=None, y_m=None)).save(folder, "lost", figure=False)
    return folder


@pytest.fixture
def folder(results_dir, tmp_path):
    return Path(shutil.copytree(results_dir, tmp_path / "out"))


def edit_table(path, edit):
    edit(pd.read_csv(path)).to_csv(path, index=False)


@pytest.mark.full_figures
def test_one_hole_gives_the_basin_volume_and_gdal_opens_the_map(folder, run):
    result = run("survey", folder, "--out", "map", "--cell-m", 0.5)
    assert result.status == 0 and "lost is left out: it has no positions" in result.err
    (layer,) = json.loads(Path("map/summary.json").read_text())["layers"]
    assert layer["area_m2"] == pytest.approx(900, rel=0.01)
    assert layer["volume_m3"] == pytest.approx(GROUND.volume_m3(), rel=0.03)
    assert layer["volume_interval_m3"][0] < GROUND.volume_m3() < layer["volume_interval_m3"][1]

    def sample(name, *places):
        with rasterio.open(f"map/interface_1_{name}.tif") as file:
            assert file.res == (0.5, 0.5)
            return np.ravel([*file.sample(places)])

    true_m = GROUND.depth_m(7.25, 22.25)
    assert sample("depth", (7.25, 22.25)) == pytest.approx(true_m, rel=0.05)
    assert sample("elevation", (7.25, 22.25)) == pytest.approx(100.145 - true_m, abs=0.12)
    assert np.isnan(sample("depth", (-0.25, 3)) + sample("standard_error", (-0.25, 3))).all()
    counts = {
        n: pyogrio.read_info("map/survey.gpkg", layer=n)["features"]
        for n in ("tracks", "picks", "contours")
    }
    assert counts["tracks"] == 10 and 1900 < counts["picks"] <= 2010 and counts["contours"] > 5
    assert min(Path(f"map/{name}.png").stat().st_size for name in ("map", "surfaces")) > 30_000


def test_velocity_errors_do_not_average_out_and_one_hole_constrains_every_line(folder):
    def width():
        layer = map_survey(folder, cell_m=1).summary["layers"][0]
        return np.diff(layer["volume_interval_m3"])[0] / layer["volume_m3"]

    with_hole = width()
    (folder / "north2.layers.csv").unlink()
    spread = json.loads((folder / "east0.json").read_text())["layers"][0]["velocity_spread"]
    assert with_hole < 0.6 * width() and width() > 0.95 * 2 * 1.645 * spread


def test_lines_without_velocity_evidence_keep_the_site_range(results_dir):
    for record in results_dir.glob("east*.json"):
        (layer,) = json.loads(record.read_text())["layers"]
        ends = np.exp(2 * 1.645 * layer["velocity_spread"] * np.array([-1, 1]))
        assert np.ptp(layer["permittivity"] * ends) >= 0.899 * (8 - 4)


def test_hole_reduces_a_bias_common_to_all_picks(folder):
    mapped = map_survey(folder, cell_m=1)
    biased = replace(mapped._picks, timing_m=0 * mapped._picks.timing_m + 1)
    tied, free = (
        np.log(volume.high_m3 / volume.volume_m3)
        for picks in (biased, replace(biased, model=None))
        for volume in [
            measure_volume(picks, mapped.grid, mapped.surfaces[0].depth_m, 0, picks.horizon != "")
        ]
    )
    # Scaling all depths to fit the hole removes the bias in proportion to depth.
    mean_m = GROUND.volume_m3() / 900
    assert tied / free == pytest.approx(1 - mean_m / GROUND.depth_m(15.0, 12.0), abs=0.12)


def test_line_on_the_wrong_echo_is_flagged_and_increases_the_error(folder):
    clean = map_survey(folder, cell_m=1)
    table = pd.DataFrame(clean.crossovers)
    assert len(table) == 25 and not table.flagged.any()
    assert table.time_difference_ns.abs().max() < 1
    middle = table.query("line_a == 'east1' and line_b == 'north2'")
    assert middle[["trace_a", "trace_b", "x", "y"]].to_numpy().tolist() == [[100, 50, 15, 7.5]]
    names = "depth_m", "depth_low_m", "depth_high_m"
    edit_table(folder / "east1.layers.csv", lambda t: t.assign(**{n: t[n] + 1.5 for n in names}))
    biased = map_survey(folder, cell_m=1)
    assert pd.DataFrame(biased.crossovers).query("flagged == 1").line_a.tolist() == ["east1"] * 5
    # That line adds about a fifth of 1.5 m to the mean depth, and the crossings warn of it.
    assert clean.surfaces[0].mean_error_m < 0.02 and biased.surfaces[0].mean_error_m > 0.1
    assert next(iter(biased.summary.values()))[0].startswith("lines disagree at 5 of 25")
    # The rows lie at 7.5 m, on the biased line, and at 22.5 m.
    added = (biased.surfaces[0].standard_error_m - clean.surfaces[0].standard_error_m)[[23, 8], 16]
    assert added[0] > added[1] + 0.2


@pytest.mark.parametrize(("crs", "code"), [(None, 32610), ("EPSG:2227", 2227), ("EPSG:3857", 3857)])
def test_areas_are_true_ground_areas_in_any_projection(folder, crs, code):
    to_degrees = pyproj.Proj(proj="aeqd", lat_0=37.5, lon_0=-122)

    def georeference(table):
        east, north = to_degrees(table.x_m, table.y_m, inverse=True)
        return table.assign(longitude=east, latitude=north)

    for path in folder.glob("[en]*.layers.csv"):
        edit_table(path, georeference)
    mapped = map_survey(folder, crs, 0.5)
    mapped.save(folder / "map", figure=False)
    assert mapped.summary["layers"][0]["area_m2"] == pytest.approx(900, rel=0.03)
    middle = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(
        *to_degrees(15, 12, inverse=True)
    )
    with rasterio.open(folder / "map/interface_1_depth.tif") as file:
        assert file.crs.to_epsg() == code
        assert next(file.sample([middle]))[0] == pytest.approx(GROUND.depth_m(15.0, 12.0), rel=0.03)


def test_map_is_empty_far_from_any_line(folder):
    for stem in ("east0", "east1", "north0"):
        edit_table(folder / f"{stem}.layers.csv", lambda table: table.assign(x_m=table.x_m + 300))
    mapped = map_survey(folder, cell_m=2)
    assert np.isnan(
        mapped.surfaces[0].depth_m[:, (mapped.grid.x_m > 45) & (mapped.grid.x_m < 285)]
    ).all()


def test_single_line_of_the_first_release_is_mapped(folder):
    for path in folder.glob("*.layers.csv"):
        if path.name != "east1.layers.csv":
            path.unlink()
    (folder / "east1.json").write_text('{"format_version": 1, "frequency_mhz": 400}')
    edit_table(folder / "east1.layers.csv", lambda t: t.drop(columns="permittivity"))
    mapped = map_survey(folder)
    mapped.save(folder / "map")
    depth_m = pd.read_csv(folder / "east1.layers.csv").depth_m
    assert mapped.summary["layers"][0]["mean_thickness_m"] == pytest.approx(
        depth_m.mean(), rel=0.02
    )


@pytest.mark.parametrize("heading_deg", [0, 30])
@pytest.mark.parametrize("length_m", [50, 5000])
def test_parallel_lines_of_any_length_cover_the_area_between_them(length_m, heading_deg):
    turn = np.exp(1j * np.radians(heading_deg))
    paths = [turn * (np.linspace(0, length_m, 5000) + 1j * aside_m) for aside_m in (0.3, 3.8, 7.3)]
    grid = plot_grid(
        [Mock(place_m=np.c_[path.real, path.imag], wavelength_m=0.75) for path in paths]
    )
    assert grid.mapped.sum() * grid.cell_m2 == pytest.approx(7 * length_m, rel=0.01)


def test_kriging_in_patches_matches_kriging_all_at_once(monkeypatch):
    places_m = np.random.default_rng(0).uniform(0, 30, (450, 2))
    cells_m = np.mgrid[2:28:0.5, 2:28:0.5].reshape(2, -1).T
    whole = kriging.krige(places_m, GROUND.depth_m(*places_m.T), cells_m, 0.5, 2)
    monkeypatch.setattr(kriging, "PATCH_NODES", 80)
    parts = kriging.krige(places_m, GROUND.depth_m(*places_m.T), cells_m, 0.5, 2)
    np.testing.assert_allclose(parts.value, whole.value, atol=0.01)
    np.testing.assert_allclose(parts.value, GROUND.depth_m(*cells_m.T), atol=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--crs", "EPSG:4326"], "projected"),
        (["--crs", "x"], "no known"),
        (["--cell-m", 0.002], "raise --cell-m"),
    ],
)
def test_bad_options_are_refused(folder, run, options, message):
    result = run("survey", folder, "--out", "map", *options)
    assert result.status == 1 and message in result.err and not Path("map").exists()


def test_missing_survey_extra_is_named_in_the_error(folder, run, monkeypatch):
    monkeypatch.delitem(sys.modules, "gprnet.survey")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "survey extra, as rasterio cannot" in run("survey", folder, "--out", "map").err


@pytest.mark.parametrize("seed", range(3))
def test_volumes_do_not_depend_on_cell_size_projection_or_plot_separation(folder, seed):
    rng, alone = np.random.default_rng(seed), map_survey(folder).summary["materials"][0]
    apart_m, turn = 10 ** rng.uniform(1.8, 3.7), np.exp(2j * np.pi * rng.random())
    to_degrees = pyproj.Proj(proj="aeqd", lat_0=47.4, lon_0=11)
    for path in list(folder.glob("[en]*.layers.csv")):
        table, stem = pd.read_csv(path), path.name.removesuffix(".layers.csv")
        shutil.copy(folder / f"{stem}.json", folder / f"far-{stem}.json")
        for prefix, shift_m in (("", 0), ("far-", apart_m)):
            place = (table.x_m + shift_m + 1j * table.y_m).to_numpy() * turn
            east, north = to_degrees(place.real, place.imag, inverse=True)
            table.assign(longitude=east, latitude=north).to_csv(
                folder / (prefix + path.name), index=False
            )
    crs = ("EPSG:3857", "EPSG:31251", "EPSG:3035")[seed]
    both = map_survey(folder, crs, rng.uniform(4, 40)).summary["materials"][0]
    for key in ("area_m2", "volume_m3"):
        assert both[key] == pytest.approx(2 * alone[key], rel=0.015)
