"""Sections in depth and elevation, dips and the 3-D file, against analytic ground."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import segyio
import xarray
from helpers import beds
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex
from scipy.signal import hilbert

import gprnet
from gprnet.depths.time_depth import uniform_time_depth, with_interfaces
from gprnet.depths.traveltime import echo_times_ns
from gprnet.interpretation.views.depth_line import as_interpreted, at_permittivity
from gprnet.plotting.colours import COLOURS
from gprnet.plotting.view import SectionView
from gprnet.results.folder import ResultFolder
from gprnet.sections.figures import titled_section
from gprnet.support.formatting import METRES, Units
from gprnet.support.units import LIGHT_M_NS

GIVEN = "--permittivity", beds.PERMITTIVITY


def brightest_m(path, axis, between):
    """Return the depth or elevation of each trace's strongest echo within a range."""
    amplitude = xarray.load_dataset(path, engine="h5netcdf").amplitude
    size = amplitude.copy(data=np.abs(hilbert(amplitude.fillna(0).values)))
    return size.sel({axis: slice(*between)}).idxmax(axis).values


@pytest.fixture
def hills(run):
    gprnet.write(beds.hilly_line(97), "hills.nc")
    Path("site.toml").write_text(beds.SITE)


@pytest.fixture
def solved_hills(run, hills):
    assert run("predict", "hills.nc", "--site", "site.toml", "--no-figure").status == 0


def test_the_relation_has_an_antennas_moveout_and_passes_through_each_interface():
    depth_m, ones = np.array([[0.2, 1.0, 3.0]]), np.ones(1)
    uniform = uniform_time_depth(3.0, 0 * ones, 0.8 * 3 / LIGHT_M_NS)
    exact_ns = echo_times_ns(np.diff(depth_m, prepend=0), 3 + 0 * depth_m, 0.8 * ones, 0 * ones)
    np.testing.assert_allclose(uniform.times_ns(depth_m), exact_ns)
    assert uniform.deepest_m(exact_ns[0, -1]) == pytest.approx(3)
    layered = with_interfaces(uniform, depth_m, np.array([[10.0, 40, 60]]))
    np.testing.assert_allclose(layered.times_ns(depth_m), [[10, 40, 60]], rtol=1e-6)


@pytest.mark.parametrize("options", [[], ["--migrate"]])
def test_a_flat_bed_under_hills_is_flat_in_elevation(run, solved_hills, options):
    for source in ["hills.nc", *GIVEN], ["out"]:
        assert run("plot", *source, *options, "--no-gain", "--out", "section.nc").status == 0
        bed_m = brightest_m("section.nc", "elevation_m", (98.5, 95))
        assert np.abs(bed_m - 97).max() < beds.WAVELENGTH_M / 4
    table = pd.read_csv("out/hills.layers.csv")
    assert table.apparent_dip_deg.abs().quantile(0.9) < 2


def test_migration_gives_a_dipping_bed_its_true_depth(run):
    depth_m = 1.5 + np.tan(np.radians(30)) * np.arange(160) * 0.05
    gprnet.write(beds.line_of([(depth_m * np.cos(np.radians(30)), 0.2)]), "dip.nc")
    for options, factor in (["--migrate"], 1), ([], np.cos(np.radians(30))):
        assert run("plot", "dip.nc", *GIVEN, *options, "--no-gain", "--out", "s.nc").status == 0
        found_m = brightest_m("s.nc", "depth_m", (0.8, 5))
        np.testing.assert_allclose(found_m[10:90], factor * depth_m[10:90], atol=0.05)


def test_segy_holds_the_cropped_samples_of_netcdf_and_is_no_line(run, hills):
    for name in "s.nc", "s.sgy":
        crop = "--distance-m", "9,4", "--vertical-m", "96,101"
        assert run("plot", "hills.nc", *GIVEN, *crop, "--out", name).status == 0
        assert "section" in run("predict", name).err
    section = xarray.load_dataset("s.nc", engine="h5netcdf")
    assert 4 <= section.distance_m.min() < 4.06 and 8.94 < section.distance_m.max() <= 9
    assert (section.amplitude.isnull() == (section.elevation_m > section.ground_elevation_m)).all()
    with segyio.open("s.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], section.amplitude.fillna(0))
        top_m = float(re.search(rb"FIRST SAMPLE AT (\S+)", bytes(file.text[0]))[1])
        rows_m = top_m - np.arange(len(file.samples)) * file.bin[segyio.BinField.Interval] / 1000
    np.testing.assert_allclose(rows_m, section.elevation_m)


@pytest.mark.parametrize("units", [METRES, Units(feet=True)])
@pytest.mark.parametrize("chainage_style", ["", "0+000"])
@pytest.mark.parametrize(
    "choices", [{}, {"exaggeration": 3}, {"exaggeration": 9, "size_in": (6, 3)}]
)
def test_a_figure_has_the_exaggeration_that_it_states(units, chainage_style, choices):
    source = at_permittivity(replace(beds.hilly_line(), chainage_style=chainage_style), 9)
    figure = titled_section(source, SectionView(**choices, vertical_m=(95, 101)), units)
    box = figure.axes[0].get_window_extent()
    true = (box.height / 6) / (box.width / (np.ptp(source.line.distance_m) + 0.05))
    note = figure.axes[0].get_xlabel() + "".join(text.get_text() for text in figure.axes[0].texts)
    stated = float(re.search(r"(?:VE|exaggeration) (\S+)", note)[1])
    assert stated == pytest.approx(true, rel=0.04) == choices.get("exaggeration", stated)
    assert "size_in" not in choices or (*figure.get_size_inches(),) == choices["size_in"]


def test_an_interval_is_a_band_in_its_horizons_colour(solved_hills):
    profile = ResultFolder("out").update().lines["hills"].profile
    axes = titled_section(as_interpreted(profile), SectionView(axis="depth"), METRES).axes[0]
    (band,) = (part for part in axes.collections if isinstance(part, PolyCollection))
    assert to_hex(band.get_facecolor()[0]).upper() == COLOURS[0] and band.get_facecolor()[0, 3] < 1
    depths_m = np.concatenate([path.vertices[:, 1] for path in band.get_paths()])
    assert depths_m.max() == pytest.approx(np.nanmax(profile.depth_high_m))
    bare = titled_section(as_interpreted(profile), SectionView(overlay=()), METRES).axes[0]
    assert not bare.collections and not bare.get_legend()


def test_the_report_takes_a_stored_view(run, solved_hills):
    reports = []
    for options in [], ["--colour-scale", "seismic", "--distance-m", "2,5", "--use-in-report"]:
        assert run("plot", "out", *options).out.split() == ["hills.elevation.png"]
        assert run("review", "out", "--report", "report.html").status == 0
        reports += re.findall(r'image/jpeg;base64,([^"]+)', Path("report.html").read_text())
    assert len({*reports}) == 2
    assert ResultFolder("out").survey.map_settings.section == SectionView(colour_scale="seismic")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--axis", "depth"], "depths need --permittivity"),
        ([*GIVEN, "--axis", "elevation"], "it has no heights; give a --track"),
        ([*GIVEN, "--axis", "up"], "--axis: Input should be 'depth' or 'elevation'"),
        ([*GIVEN, "--overlay", "wells"], "--overlay: Input should be 'horizons'"),
        ([*GIVEN, "--colour-scale", "pretty"], "no colour scale 'pretty'"),
        ([*GIVEN, "--distance-m", "50,60"], "the line runs from 0 to 2"),
        ([*GIVEN, "--vertical-m", "50,60"], "the vertical range misses the section"),
        ([*GIVEN, "--velocity-m-ns", 0.1], "give either"),
    ],
)
def test_a_view_that_cannot_be_drawn_says_why(run, options, message):
    gprnet.write(beds.line_of([(np.ones(41), 0.2)]), "flat.nc")
    result = run("plot", "flat.nc", *options)
    assert result.status == 1 and message in result.err and not [*Path().glob("*.png")]


@pytest.mark.parametrize(("dip", "direction"), [(5, 200), (30, 270), (25, 45), (30, 175)])
def test_dips_are_true_whichever_way_the_lines_run(run, dip, direction):
    Path("site.toml").write_text(beds.SITE)
    lines = beds.write_dipping_grid(".", dip, direction)
    assert run("predict", *lines, "--site", "site.toml", "--no-figure").status == 0
    apparent = np.arctan(np.tan(np.radians(dip)) * np.cos(np.radians(direction)))
    table = pd.read_csv("out/line2.layers.csv")
    assert table.apparent_dip_deg.median() == pytest.approx(np.degrees(apparent), abs=2)
    assert "dip of clay" in run("survey", "out", "--out", "map", "--no-figure").out
    (found,) = json.loads(Path("map/summary.json").read_text())["dips"]
    assert found["velocity_m_ns"] == pytest.approx(0.1, abs=0.001)
    for key, name, true, error in ("dip", "dip", dip, 2), ("dip_direction",) * 2 + (direction, 10):
        with rasterio.open(f"map/horizon_clay_{name}.tif") as grid:
            values = found[f"{key}_deg"], np.nanmedian(grid.read(1))
        assert values == pytest.approx((true, true), abs=error)


def test_one_line_has_no_true_dip(run):
    Path("site.toml").write_text(beds.SITE)
    assert (
        run("predict", beds.write_dipping_grid(".", 10, 45)[0], "--site", "site.toml").status == 0
    )
    assert "dip of" not in run("survey", "out", "--out", "map", "--no-figure").out
    assert not [*Path("map").glob("*dip*")]


def read_vtu(path):
    """Return the arrays of a VTK XML file with raw appended data, by name."""
    head, _, raw = Path(path).read_bytes().partition(b'<AppendedData encoding="raw">')
    raw, arrays = raw[raw.index(b"_") + 1 :], {}
    for tag in re.findall(r"<DataArray (.*?)/>", head.decode()):
        keys = dict(re.findall(r'(\w+)="(.*?)"', tag))
        size = int.from_bytes(raw[(start := int(keys["offset"])) : start + 8], "little")
        arrays[keys["Name"]] = np.frombuffer(raw[start + 8 :][:size], keys["type"].lower())
    return arrays


def test_the_vtk_file_has_echoes_and_horizons_on_the_true_bed(run):
    Path("site.toml").write_text(beds.SITE)
    assert run("predict", *beds.write_dipping_grid(".", 6, 0), "--site", "site.toml").status == 0
    assert run("survey", "out", "--out", "map", "--vtk").status == 0
    arrays = read_vtu("map/survey.vtu")
    corners, (_, y_m, z_m) = (
        arrays["connectivity"].reshape(-1, 4),
        arrays["points"].reshape(-1, 3).T,
    )
    off_m = z_m - (50 - 3.4 - np.tan(np.radians(6)) * (y_m - 3))
    assert np.abs(off_m[corners[arrays["horizon"] == 1]]).max() < 0.1
    on_line = np.unique(corners[arrays["line"] == 3])
    assert np.abs(off_m[on_line[arrays["amplitude"][on_line].argsort()[:20]]]).max() < 0.1
    assert Path("map/fence.png").is_file()
    assert run("survey", "out", "--out", "map", "--no-figure").status == 0
    assert not Path("map/survey.vtu").exists()


def test_lines_that_disagree_give_no_dip(run):
    Path("site.toml").write_text(beds.SITE)
    for number in range(4):
        places = {"x_m": np.full(120, number / 4), "y_m": np.arange(120) / 20}
        gprnet.write(beds.line_of([(np.full(120, 2 + number / 2), -0.2)], **places), f"{number}.nc")
    assert run("predict", *Path().glob("?.nc"), "--site", "site.toml", "--no-figure").status == 0
    assert "not resolved" in run("survey", "out", "--out", "map", "--no-figure").out
    assert not [*Path("map").glob("*dip*")]


def test_a_figure_notes_missing_heights_and_is_white_beyond_the_record():
    line = beds.hilly_line()
    line.elevation_m[300:] = np.nan
    axes = titled_section(at_permittivity(line, 9), SectionView(), METRES).axes[0]
    assert "assumed, along 25% of the line" in axes.texts[0].get_text()
    view = SectionView(axis="depth", vertical_m=(0, 8))
    image = titled_section(at_permittivity(line, 9), view, METRES).axes[0].images[0].get_array()
    is_white = (image == 255).all((1, 2))
    assert 8 * is_white.argmax() / len(image) == pytest.approx(
        116 * beds.VELOCITY_M_NS / 2, abs=0.05
    )
