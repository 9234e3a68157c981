"""The delivery: its report, drawings, elevations and the commands that reproduce it."""

import html
import json
import re
import shlex
import shutil
import zipfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
from helpers.basin import SITE, Basin
from helpers.drawn import BASE_NS, TRACE_INDEX, make_line
from helpers.two_echoes import NAME
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

import gprnet
from gprnet.delivery import MapOptions, deliver
from gprnet.interpretation.views.decimation import decimate_profile
from gprnet.io.gps import gga_sentence
from gprnet.plotting.colours import material_colours
from gprnet.plotting.profile import profile_figure
from gprnet.results.folder import ResultFolder
from gprnet.store.survey import MapSettings
from gprnet.support.formatting import Units
from gprnet.survey import map_survey

BASIN, UTM, CORNER = Basin(3), "EPSG:32632", np.array([500_000, 5_100_000])
FILL = f"fill {NAME} $x$ %%d"
SEASONS = """name = "pit"
radar = { frequency_mhz = 400, window_ns = 60 }
[materials]
frost = { permittivity = [3, 4] }
sand = { permittivity = [4, 6] }
clay = { permittivity = [15, 30] }
[[patterns]]
name = "frozen"
season = "spring"
layers = [
  { material = "frost", thickness_m = [0.1, 1] },
  { material = "sand", thickness_m = [0.1, 4] },
  { material = "clay" },
]
[[patterns]]
name = "thawed"
season = "autumn"
layers = [{ material = "sand", thickness_m = [0.3, 3] }, { material = "clay" }]
"""


def terrain_m(x, y):
    return 200 + 0.1 * (x - CORNER[0]) - 0.05 * (y - CORNER[1])


def write_dem(path, crs=UTM, scale=1.0, unit=None, shift_m=0):
    x, y = np.meshgrid(CORNER[0] + np.arange(-9, 40, 2.0), CORNER[1] + np.arange(39, -10, -2.0))
    transform = rasterio.Affine(2, 0, x[0, 0] - 1 + shift_m, 0, -2, y[0, 0] + 1)
    with rasterio.open(path, "w", "GTiff", *x.shape[::-1], 1, crs, transform, "float32") as file:
        file.write((terrain_m(x, y) / scale).astype("f4"), 1)
        file.units = [unit or ""]
    return path


def repeat(run, client):
    """Run a delivery's recorded commands in its folder."""
    with chdir(client):
        for command in json.loads(Path("delivery.json").read_text())["repeat"]:
            assert (result := run(*shlex.split(command)[1:])).status == 0, result.err


def report_text(client):
    """Return the words of a delivery's report, without markup and images."""
    markup = Path(client, "report.html").read_text().split("</style>")[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


@pytest.fixture(scope="module")
def survey_dir(tmp_path_factory):
    """Predict six georeferenced lines, with two holes and a material whose name is markup."""
    folder, to_degrees = (
        tmp_path_factory.mktemp("survey"),
        pyproj.Transformer.from_crs(UTM, 4326).transform,
    )
    (folder / "site.toml").write_text(
        SITE.replace("fill =", f'"{FILL}" =').replace('"fill"', f'"{FILL}"')
    )
    rows = [row.split(",") for row in BASIN.hole_table(3).splitlines()[1:]]
    rows = [
        (name, float(x), float(y), BASIN.depth_m(float(x), float(y))) for name, x, y, *_ in rows[:1]
    ]
    rows.append(("B2", 0, 22, BASIN.depth_m(0, 22)))
    holes = pd.DataFrame(rows, columns=["hole", "x", "y", "depth_m"])
    holes["latitude"], holes["longitude"] = to_degrees(
        holes.pop("x") + CORNER[0], holes.pop("y") + CORNER[1]
    )
    holes.to_csv(folder / "holes.csv", index=False)
    profiler = gprnet.load(site=folder / "site.toml")
    for name, line in BASIN.lines(3):
        latitude, longitude = to_degrees(line.x_m + CORNER[0], line.y_m + CORNER[1])
        gprnet.write(
            replace(line, x_m=None, y_m=None, latitude=latitude, longitude=longitude),
            folder / f"{name}.nc",
        )
        profiler.predict(gprnet.read(folder / f"{name}.nc"), boreholes=folder / "holes.csv").save(
            folder / "out", name, False
        )
    return folder


@pytest.fixture(scope="module")
def client_dir(survey_dir):
    deliver(
        survey_dir / "out", survey_dir / "client", MapOptions(dem=write_dem(survey_dir / "dem.tif"))
    )
    return survey_dir / "client"


def test_report_is_self_contained_and_its_sections_are_in_order(client_dir):
    text = (client_dir / "report.html").read_text()
    parts = ["Volumes", "Map", "Boreholes", "Check at crossings", "Method and assumptions", "Lines"]
    assert re.findall(r"<h2[^>]*>(.*?)</h2>", text)[:7] == [*parts, "east0"]
    markup = re.sub(r'"data:[^"]*"', "", text)
    assert NAME not in markup and FILL in html.unescape(markup)
    assert not re.search(r"https?:|<script|\de[+-]\d|\bnan\b|None", markup)
    fill = json.loads((client_dir / "map/summary.json").read_text())["materials"][0]
    assert Units().interval(fill["volume_m3"], fill["volume_interval_m3"], 3) in text
    assert fill["volume_m3"] == pytest.approx(BASIN.volume_m3(), rel=0.08)
    assert "B1 (north1)" in text and "no other" not in text and text.count("data:image") == 8


def test_feet_option_converts_the_report(survey_dir, client_dir, tmp_path):
    text = re.sub(
        r'"data:[^"]*"',
        "",
        deliver(survey_dir / "out", tmp_path, MapOptions(feet=True))[0].read_text(),
    )
    volume_m3 = json.loads((tmp_path / "map/summary.json").read_text())["materials"][0]["volume_m3"]
    volume_ft3 = float(re.search(r"([\d,]+) ft³", text)[1].replace(",", ""))
    assert volume_ft3 == pytest.approx(volume_m3 / 0.3048**3, rel=0.01)
    assert not re.search(r"\bm\b|--", report_text(tmp_path))
    table, in_metres = (
        pd.read_csv(folder / "lines/east1.layers.csv") for folder in (tmp_path, client_dir)
    )
    assert [*table][: in_metres.shape[1]] == [*in_metres] and "depth_ft" not in in_metres
    np.testing.assert_array_equal(table.depth_m, in_metres.depth_m)
    for name in ("distance", "depth", "depth_low", "depth_high"):
        np.testing.assert_allclose(table[f"{name}_ft"], table[f"{name}_m"] / 0.3048, atol=1e-4)


def test_no_delivered_file_holds_an_absolute_path(client_dir, survey_dir):
    files = [path for path in client_dir.rglob("*") if path.is_file()]
    assert [path for path in files if survey_dir.name.encode() + b"/" in path.read_bytes()] == []
    assert json.loads((client_dir / "map/summary.json").read_text())["dem"] == "../../dem.tif"
    record = json.loads((client_dir / "lines/north1.json").read_text())
    assert record["inputs"][0]["path"] == "../../north1.nc"
    stored = ResultFolder.open(client_dir / "lines").survey.line("north1")
    assert stored.recordings[0].is_unchanged
    assert stored.given["boreholes"] == str(survey_dir / "holes.csv")


def test_report_of_one_season_without_a_map(run):
    Path("site.toml").write_text(SEASONS)
    Path("holes.csv").write_text("hole,trace,interface,depth\nB 1,80,1,1.2\n")
    gprnet.write(make_line((BASE_NS, -0.15)), "a.nc")
    options = "--season", "Autumn", "--boreholes", Path("holes.csv").absolute(), "--no-figure"
    assert run("predict", "a.nc", "--site", "site.toml", *options).status == 0
    assert "--track" in run("deliver", "out", "--out", "client", "--feet").out
    text = report_text("client")
    assert "Site pit, autumn" in text and "allowed: sand over clay." in text
    # Autumn's sand is 0.3 to 3 m thick, and the hole is 1.2 m deep.
    assert "0.98 to 9.8" in text and "B 1 (a) top of clay 3.94 ft" in text
    assert "a has no positions." in text and "holes.csv: depth has no unit" in text
    assert not re.search(r"frost|--|\bm\b|/holes", text)


def test_results_of_an_earlier_release_are_delivered_and_repeated(run):
    shutil.copytree(Path(__file__).parents[1] / "stored/v1/results", "out")
    assert run("deliver", "out", "--out", "client").status == 0
    before = report_text("client")
    assert not any("surveys/" in path.read_text() for path in Path("client").rglob("*.json"))
    repeat(run, "client")
    assert report_text("client") == before


def test_figure_without_depths_has_its_distances_in_feet():
    profile = gprnet.load().predict(line := make_line((BASE_NS, -0.15)))
    (radargram,) = profile_figure(decimate_profile(profile), Units(feet=True)).axes
    assert radargram.get_xlabel() == "Distance (ft)"
    assert radargram.get_xlim()[1] == pytest.approx(line.distance_m[-1] / 0.3048, rel=0.01)


def test_dxf_holds_the_horizon_in_three_dimensions(client_dir):
    document = ezdxf.readfile(client_dir / "map/survey.dxf")
    space = document.modelspace()
    assert not document.audit().has_errors and document.header.custom_vars.get("crs") == UTM
    lines = space.query('POLYLINE[layer=="horizon clay"]')
    for points in (
        np.vstack([[*line.points()] for line in lines]),
        np.array([face.dxf.vtx0 for face in space.query("3DFACE")]),
    ):
        x, y, z = points.T
        true_z = terrain_m(x, y) - BASIN.depth_m(x - CORNER[0], y - CORNER[1])
        assert np.median(np.abs(z - true_z)) < 0.15
    levels = {curve.dxf.elevation for curve in space.query('LWPOLYLINE[layer=="contours clay"]')}
    assert len(levels) > 4 and 194 < min(levels) < max(levels) < 203
    assert len(space.query('LWPOLYLINE[layer=="section clay"]')) == len(lines) >= 6


def test_kmz_tracks_have_the_recorded_positions(client_dir, survey_dir):
    with zipfile.ZipFile(client_dir / "map/survey.kmz") as archive:
        root = ElementTree.fromstring(archive.read("doc.kml"))
        assert archive.read(root.findtext(".//{*}href"))[1:4] == b"PNG"
    marks = {
        mark.findtext("{*}name"): mark.findtext(".//{*}coordinates")
        for mark in root.iterfind(".//{*}Placemark")
    }
    line = gprnet.read(survey_dir / "east1.nc")
    start = [*map(float, marks["east1"].split()[0].split(","))]
    assert start == pytest.approx([line.longitude[0], line.latitude[0]], abs=1e-7)
    assert "B1" in marks and any(name.endswith(" m") for name in marks)


def test_recorded_commands_reproduce_the_delivery(run, monkeypatch):
    Path("site.toml").write_text(SITE)
    for name, line in list(BASIN.lines(2))[::2]:
        gprnet.write(replace(line, x_m=None, y_m=None), f"{name}.nc")
    options = "--site", "site.toml", "--grid", "east, 30 m apart", "--together", "--no-feedback"
    run("predict", "east0.nc", "east1.nc", *options, "--antenna-offset-m", 0.12, "--no-figure")
    assert run("deliver", "out", "--out", "client", "--feet", "--title", "A 'pit'").status == 0
    before = [
        Path("client", name).read_bytes() for name in ("report.html", "lines/east1.layers.csv")
    ]
    shutil.rmtree("out")
    Path("site.toml").unlink()
    # The paths are relative, so the commands still work after the whole job has moved.
    job = [*Path().iterdir()]
    Path("new place").mkdir()
    for path in job:
        path.rename(Path("new place", path))
    monkeypatch.chdir("new place")
    repeat(run, "client")
    assert [
        Path("client", name).read_bytes() for name in ("report.html", "lines/east1.layers.csv")
    ] == before
    assert not Path("client/map/survey.kmz").exists()
    assert ezdxf.readfile("client/map/survey.dxf").units == 2
    assert "holds the results" in run("deliver", "out", "--out", "out").err


def test_survey_prints_the_feet_that_were_chosen_on_the_page(run):
    line = make_line((BASE_NS, -0.15))
    line = replace(line, x_m=line.distance_m, y_m=0 * line.distance_m)
    gprnet.load(site="dune").predict(line).save("out", "a", False)
    folder = ResultFolder.open("out", to_edit=True)
    folder.commit(folder.survey.model_copy(update={"map_settings": MapSettings(feet=True)}))
    result = run("survey", "out", "--out", "map", "--no-figure")
    assert "ft³" in result.out and not re.search(r"\d m\b", result.out + result.err)


def test_stored_result_matches_the_profile_and_delivers_without_the_radar_file(run):
    gprnet.write(make_line((BASE_NS, -0.15)), "a.nc")
    (profile := gprnet.load(site="dune").predict(gprnet.read("a.nc"))).save("out", "a")
    stored = ResultFolder.open("out").solve().lines["a"].profile
    for name in ("pattern", "time_ns", "depth_m", "depth_high_m"):
        np.testing.assert_allclose(getattr(stored, name), getattr(profile, name), atol=1e-3)
    Path("a.nc").unlink()
    assert run("deliver", "out", "--out", "client").status == 0
    text = Path("client/report.html").read_text()
    assert "There is no map" in text and "shows no radargram" in text and "image/jpeg" in text


@pytest.mark.parametrize(("scale", "unit"), [(1, None), (0.3048, "ft")])
def test_dem_sets_trace_elevations(survey_dir, tmp_path, scale, unit):
    line = gprnet.read(survey_dir / "east1.nc", dem=write_dem(tmp_path / "a.tif", UTM, scale, unit))
    np.testing.assert_allclose(
        line.elevation_m, terrain_m(CORNER[0] + line.distance_m, CORNER[1] + 15), atol=0.01
    )


def test_unusable_dem_is_refused_with_the_cause(survey_dir, run):
    Path("text.tif").write_text("<VRTDataset/>")
    messages = {
        "gone.tif": "no such file",
        "text.tif": "not a GeoTIFF",
        write_dem("far.tif", shift_m=900): "no height where the lines lie",
        write_dem("bare.tif", crs=None): "states no coordinate system",
        write_dem("feet.tif", crs="EPSG:2263"): "no height|in feet",
    }
    for path, message in messages.items():
        result = run("survey", survey_dir / "out", "--out", "map", "--dem", path)
        assert result.status == 1 and re.search(f"{path}: .*({message})", result.err)


@pytest.mark.parametrize(
    ("fix_quality", "step_m", "has_relief"), [("4", 0, True), ("1", 0, False), ("4", 6, False)]
)
def test_relief_is_drawn_only_from_accurate_elevations(run, fix_quality, step_m, has_relief):
    gprnet.write(make_line((BASE_NS, -0.15)), "a.DT1")
    heights_m = 500 + 0.004 * TRACE_INDEX + step_m * (TRACE_INDEX > 80)
    sentences = (gga_sentence(46 + 7.2e-7 * n, 10, heights_m[n]).split("*")[0] for n in TRACE_INDEX)
    fixes = (
        f"Trace #{n + 1}\n{sentence.replace(',1,00,', f',{fix_quality},09,')}\n"
        for n, sentence in enumerate(sentences)
    )
    Path("a.GPS").write_text("".join(fixes))
    profile = gprnet.load(site="dune").predict(gprnet.read("a.GPS"))
    assert profile.plot().axes[1].get_ylabel() == ("Elevation (m)" if has_relief else "Depth (m)")
    assert any("--dem" in warning for warning in profile.warnings) != has_relief


def test_section_colours_match_the_legend(dune):
    axes = dune.predict(make_line((BASE_NS, -0.15))).plot().axes[1]
    colours = [
        handle.get_facecolor()[:3]
        for handle in axes.get_legend().legend_handles
        if isinstance(handle, Patch)
    ]
    # The units are faded under the intervals' bands, whose key comes last.
    *colours, _ = colours
    unfaded = [to_rgb(colour) for colour in material_colours(["sand", "base"]).values()]
    np.testing.assert_allclose(colours, 0.45 * np.array(unfaded) + 0.55 * 0.851, atol=0.01)
    pixels = np.asarray(axes.images[0].get_array()) / 255
    medians = [
        np.median(pixels[rows].reshape(-1, 3), 0) for rows in (slice(40, 120), slice(-60, None))
    ]
    np.testing.assert_allclose(medians, colours, atol=0.04)
    assert " top of base" in [label.get_text() for label in axes.get_legend().get_texts()]


def test_suggested_hole_narrows_the_volume_interval_as_predicted(survey_dir, tmp_path):
    profiler = gprnet.load(site=survey_dir / "site.toml")
    lines = {path.stem: gprnet.read(path) for path in survey_dir.glob("*.nc")}
    for name, line in lines.items():
        profiler.predict(line).save(tmp_path, name, False)
    before = map_survey(tmp_path).summary["materials"][0]
    hole, line = before["next_hole"], lines[before["next_hole"]["line"]]
    depth_m = profiler.predict(line).depth_m[hole["trace"], 0]
    (tmp_path / "hole.txt").write_text(f"trace,interface,depth_m\n{hole['trace']},1,{depth_m}\n")
    profiler.predict(line, boreholes=tmp_path / "hole.txt").save(tmp_path, hole["line"], False)
    after = np.ptp(map_survey(tmp_path).summary["materials"][0]["volume_interval_m3"])
    assert after == pytest.approx(np.ptp(hole["volume_interval_m3"]), rel=0.2)
    assert after < 0.6 * np.ptp(before["volume_interval_m3"])


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((0.61234, (0.5, 0.73), 1), "0.61 m (0.50 to 0.73)"),
        ((24_312, (9_100, 67_000), 3), "24,000 m³ (9,000 to 67,000)"),
        ((1.5e7, (1.49e7, 1.51e7), 3), "15,000,000 m³ (14,900,000 to 15,100,000)"),
        ((12.345, (11.9, 12.8), 1), "12.3 m (11.9 to 12.8)"),
        ((441_000, (12_000, 14_630_000), 3), "400,000 m³ (10,000 to 15,000,000)"),
        ((0, (0, 0), 2), "0 m² (0 to 0)"),
    ],
)
def test_numbers_are_rounded_to_the_precision_of_their_intervals(arguments, text):
    assert Units().interval(*arguments) == text
