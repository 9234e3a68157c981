"""A map's files, each read back by a library other than the one that wrote it."""

import io
import json
import sqlite3
import struct
import unicodedata
import zipfile
from contextlib import closing
from dataclasses import replace
from xml.etree import ElementTree

import ezdxf
import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapely
from helpers.drawn import make_line
from PIL import Image

import gprnet
from gprnet.results.folder import ResultFolder
from gprnet.support.formatting import Units
from gprnet.support.threads import no_progress
from gprnet.survey.exports import gis
from gprnet.survey.exports.cad import write_dxf
from gprnet.survey.exports.figures import map_figure
from gprnet.survey.exports.kmz import write_kmz
from gprnet.survey.exports.map_marks import north_direction
from gprnet.survey.lines import Projection
from gprnet.survey.mapping import map_interpretation
from gprnet.survey.outline import read_outline

UTM, CORNER = "EPSG:32633", np.array([400_000, 5_500_000])
TO_DEGREES = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform
GROUND_M, FOOT_M, HOLE, ODD_FOLDER = 500, 0.3048, "B1 & Süd", "!jobs?#1 50%25 [a].zip"
# GDAL says this of any 3DFACE, and then closes the ring.
pytestmark = pytest.mark.filterwarnings("ignore:Non closed ring")


def solve(folder, holes=None):
    """Solve three level lines, 4 m long and 1 m apart, of which the middle one has no heights."""
    profiler, x_m = gprnet.load(site="dune"), 0.08 * np.arange(51)
    for y_m in range(3):
        east, north = TO_DEGREES(CORNER[0] + x_m, CORNER[1] + y_m + 0 * x_m)
        place = {"longitude": east, "latitude": north}
        place |= {} if y_m == 1 else {"elevation_m": GROUND_M + 0 * x_m}
        line = make_line((21 + y_m, -0.15), traces=len(x_m), **place)
        profiler.predict(line, boreholes=None if y_m else holes).save(folder, f"L{y_m}", False)
    return ResultFolder.open(folder).update()


def mapped(interpretation, crs=None, outline=None):
    return map_interpretation(interpretation, crs, 0.2, no_progress, outline, None)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    east, north = TO_DEGREES(CORNER[0] + 2, CORNER[1])
    (holes := folder / "h.csv").write_text(
        f"hole,longitude,latitude,depth_m\n{HOLE},{east},{north},1.5\n", encoding="utf-8"
    )
    return solve(folder / "out", holes)


@pytest.fixture(scope="module")
def survey_map(solved):
    return mapped(solved)


@pytest.fixture(scope="module")
def in_feet(survey_map, tmp_path_factory):
    survey_map.save(folder := tmp_path_factory.mktemp("feet") / ODD_FOLDER, False, feet=True)
    return folder


def with_gdal(path, tmp_path, layer=None):
    """Read a layer as a table with a column `shape`, from a copy under a plain name."""
    (copy := tmp_path / f"copy{path.suffix}").write_bytes(path.read_bytes())
    metadata, _, shapes, columns = pyogrio.raw.read(copy, layer=layer)
    table = pd.DataFrame(dict(zip(metadata["fields"], columns, strict=True)))
    return table.assign(shape=shapely.from_wkb(shapes))


def xyz(table, layer):
    return shapely.get_coordinates(table["shape"][table.Layer == layer], include_z=True)


def test_geopackage_has_holes_and_both_units(in_feet):
    with closing(sqlite3.connect(in_feet / "survey.gpkg")) as database:
        holes, picks, contours = (
            pd.read_sql(f"SELECT * FROM {name}", database)
            for name in ("holes", "picks", "contours_ft")
        )
    assert holes[["hole", "horizon", "depth_m", "line"]].to_numpy().tolist() == [
        [HOLE, "base", 1.5, "L0"]
    ]
    assert struct.unpack("<2d", holes.geom[0][-16:]) == pytest.approx(
        np.add(CORNER, [2, 0]), abs=0.01
    )
    assert holes.depth_ft[0] == 4.9213
    np.testing.assert_allclose(picks.depth_ft * FOOT_M, picks.depth_m, atol=1e-4)
    assert len(contours) > 3 and (contours.depth_ft == contours.depth_ft.round(2)).all()


def test_grids_and_summary_have_both_units(in_feet):
    metres, feet = (Image.open(in_feet / f"horizon_base_elevation{e}.tif") for e in ("", "_ft"))
    assert np.nanmedian(metres) == pytest.approx(GROUND_M - 1.57, abs=0.05)
    np.testing.assert_allclose(np.array(feet) * FOOT_M, metres, rtol=1e-6)
    gdal_metadata, pixel_scale = 42112, 33550
    assert ">foot<" in feet.tag_v2[gdal_metadata] and feet.tag_v2[pixel_scale][:2] == (0.2, 0.2)
    metres.close(), feet.close()
    (sand,) = json.loads((in_feet / "summary.json").read_text())["materials"]
    assert sand["area_ft2"] == pytest.approx(8 / FOOT_M**2, rel=0.01)
    assert np.multiply(sand["volume_interval_ft3"], FOOT_M**3) == pytest.approx(
        sand["volume_interval_m3"], rel=1e-5
    )
    assert {"depth_a_m", "depth_a_ft", "x_ft"} < {*pd.read_csv(in_feet / "crossovers.csv")}


def test_dxf_stays_in_utm_with_labels_in_feet_and_drapes_a_line_without_heights(in_feet, tmp_path):
    table = with_gdal(in_feet / "survey.dxf", tmp_path)
    tracks_m = xyz(table, "lines") - [*CORNER, GROUND_M]
    assert np.unique(tracks_m[:, 1].round(2)).tolist() == [0, 1, 2]
    np.testing.assert_allclose(tracks_m[:, 2], 0, atol=0.01)
    for layer in ("horizon base", "surface base"):
        np.testing.assert_allclose(xyz(table, layer)[:, 2], GROUND_M - 1.57, atol=0.15)
    faces = table["shape"][table.Layer == "surface base"]
    assert shapely.area(faces).sum() == pytest.approx(8, rel=0.15)
    assert {HOLE, "base at 4.92 ft"} <= {*table.Text[table.Layer == "holes"]}
    assert xyz(table, "holes")[:, 2].min() == pytest.approx(GROUND_M - 1.5, abs=0.01)
    document = ezdxf.readfile(in_feet / "survey.dxf")
    view = document.viewports.get("*Active")[0].dxf
    assert document.units == 6 and not document.audit().has_errors
    assert np.array(view.center)[:2] == pytest.approx(np.add(CORNER, [2, 1]), abs=0.3)
    assert 2 < view.height < 6
    everything = shapely.get_coordinates(table["shape"][table.Layer != "holes"])
    assert document.header["$EXTMAX"][0] == pytest.approx(everything[:, 0].max(), abs=0.01)


def test_dxf_leaves_out_a_line_where_the_ground_is_unknown(survey_map, tmp_path):
    assert any("elevations are missing on L1;" in text for text in survey_map.summary["warnings"])
    drawing = survey_map.drawing
    ground_m = np.where(drawing.grid.y_m[:, None] < CORNER[1] + 0.3, drawing.ground_m, np.nan)
    write_dxf(tmp_path / "a.dxf", drawing._replace(ground_m=ground_m), Units())
    table = with_gdal(tmp_path / "a.dxf", tmp_path)
    assert {*(xyz(table, "horizon base")[:, 1] - CORNER[1]).round(2)} == {0, 2}
    assert "L1, below a level surface" in {*table.Text}


@pytest.mark.parametrize(
    ("crs", "feet", "code"),
    [(2263, False, 21), (2263, True, 21), (2223, True, 2), (2314, False, 0)],
)
def test_dxf_states_the_foot_of_its_coordinate_system(survey_map, tmp_path, crs, feet, code):
    system = pyproj.CRS(crs)
    unit_m = system.axis_info[0].unit_conversion_factor
    drawing = survey_map.drawing._replace(plane=Projection(system, unit_m), horizons=[])
    write_dxf(tmp_path / "a.dxf", drawing, Units(feet))
    assert ezdxf.readfile(tmp_path / "a.dxf").units == code
    start = xyz(with_gdal(tmp_path / "a.dxf", tmp_path), "lines")[0]
    assert start * unit_m == pytest.approx([*CORNER, GROUND_M], abs=0.01)


@pytest.mark.parametrize("name", ["Moräne 5%", "Łąka–š", "Линия", "Γραμμή", "測線表", "측선"])
def test_dxf_names_reach_a_gis(survey_map, tmp_path, name):
    drawing, decomposed = survey_map.drawing, unicodedata.normalize("NFD", name)
    lines = [replace(line, stem=decomposed) for line in drawing.lines]
    horizons = [drawing.horizons[0]._replace(name=decomposed)]
    drawing = drawing._replace(lines=lines, horizons=horizons, holes=[])
    write_dxf(tmp_path / "a.dxf", drawing, Units())
    table = with_gdal(tmp_path / "a.dxf", tmp_path)
    assert name in {*table.Text} and f"surface {name}" in {*table.Layer}


def test_kmz_has_holes_and_lines_that_follow_the_ground(in_feet, tmp_path):
    (hole,) = with_gdal(in_feet / "survey.kmz", tmp_path, "Holes").itertuples()
    assert (hole.Name, hole.description) == (HOLE, "base at 4.92 ft")
    assert (float(hole.base_depth_m), float(hole.base_depth_ft)) == (1.5, 4.9213)
    assert hole.shape.coords[0][:2] == pytest.approx(TO_DEGREES(*np.add(CORNER, [2, 0])), abs=1e-7)
    assert with_gdal(in_feet / "survey.kmz", tmp_path, "Lines").tessellate.tolist() == [1, 1, 1]


@pytest.mark.parametrize("crs", [UTM, "EPSG:5513"])
def test_kmz_overlay_is_counter_clockwise_and_not_mirrored(solved, tmp_path, crs):
    write_kmz(tmp_path / "a.kmz", mapped(solved, crs).drawing, Units())
    with zipfile.ZipFile(tmp_path / "a.kmz") as archive:
        text = ElementTree.fromstring(archive.read("doc.kml")).findtext(".//{*}LatLonQuad/*")
        pixels = np.array(Image.open(io.BytesIO(archive.read("depth_1.png"))), float)[::-1]
    corners = np.array([pair.split(",") for pair in text.split()], float)
    assert shapely.LinearRing(corners).is_ccw
    # The base deepens northward, so the overlay darkens that way.
    up, across = np.nonzero(pixels[..., 3])
    sides = corners[[3, 1], 1] - corners[0, 1]
    north = sides @ [up / pixels.shape[0], across / pixels.shape[1]]
    assert np.corrcoef(north, pixels[up, across, :3].sum(1))[0, 1] < -0.9


def test_map_figure_has_names_scale_and_true_north(survey_map):
    axes = map_figure(survey_map.drawing, Units(True)).axes[0]
    assert {"L0", "L1", "L2", HOLE, "N"} <= {text.get_text() for text in axes.texts}
    assert np.mean(axes.get_xlim()) * FOOT_M == pytest.approx(CORNER[0] + 2, abs=0.2)
    (bar,) = axes.artists
    assert bar.txt_label.get_text() == f"{bar.size_bar.get_children()[0].get_width():g} ft"
    east, north = TO_DEGREES(*CORNER)
    convergence = np.radians(15 - east) * np.sin(np.radians(north))
    assert north_direction(survey_map.drawing)[0] == pytest.approx(convergence, rel=0.01)


@pytest.mark.filterwarnings("error:All-NaN")
def test_cells_larger_than_the_survey_get_a_warning(solved, tmp_path):
    coarse = map_interpretation(solved, None, 100, no_progress, None, None)
    coarse.save(tmp_path)
    assert any("grids are empty" in text for text in coarse.summary["warnings"])


def test_files_claim_no_vertical_system(solved):
    assert mapped(solved, f"{UTM}+6360").summary["crs"] == UTM


def test_next_hole_lies_inside_an_outline_that_a_gis_has_open(tmp_path):
    outline, path = (
        shapely.box(*np.add(CORNER, [3.3, -0.2]), *np.add(CORNER, [4.2, 0.5])),
        tmp_path / "a.gpkg",
    )
    pyogrio.raw.write(path, shapely.to_wkb([outline] * 2), [], [], geometry_type="Polygon", crs=UTM)
    (tmp_path / ODD_FOLDER).mkdir()
    path = path.rename(tmp_path / ODD_FOLDER / path.name)
    hole = mapped(solve(tmp_path / "out"), outline=path).summary["materials"][0]["next_hole"]
    assert outline.contains(shapely.Point(hole["place_m"]))
    with closing(sqlite3.connect(path)) as database:
        database.executescript("PRAGMA journal_mode=WAL; DELETE FROM a WHERE fid = 1")
        assert read_outline(path, Projection(None), False).equals(outline)
        database.executescript("DELETE FROM a")
        with pytest.raises(gprnet.GprnetError, match="no polygon"):
            read_outline(path, Projection(None), False)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("fraction", [0.1, 0.7, 0.85, 0.99])
@pytest.mark.parametrize("name", ["a.tif", "a.gpkg"])
def test_file_that_does_not_fit_is_an_error(survey_map, tmp_path, name, fraction):
    resource = pytest.importorskip("resource")
    path, drawing = tmp_path / name, survey_map.drawing

    def write(revision):
        if name == "a.gpkg":
            return gis.write_vectors(path, drawing, Units(), revision)
        grid = drawing.horizons[0].depth_m, drawing.grid, drawing.plane
        gis.write_raster(path, *grid, "metre", gis.metadata_tags(revision))

    write(1)
    content, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(gprnet.GprnetError, match=f"{name}: cannot write"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(fraction * len(content)), limits[1]))
        try:
            write(2)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [content]
