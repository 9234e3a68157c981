"""Terrain models as agencies and GIS programs write them."""

from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.enums import ColorInterp

from gprnet import GprnetError
from gprnet.io.dem import dem_heights_m, with_dem
from gprnet.support.units import length_unit_m

UTM, EAST, NORTH, US_FOOT_M = "EPSG:26918", 500_000, 4_500_000, 1200 / 3937
# The cells are 1 m wide, and the line runs along the centres of a row.
COLUMN = np.tile(np.arange(40), (40, 1))
SLOPE_M, ALONG = 500 + 0.1 * COLUMN, np.arange(5, 35)


def write_dem(path, *bands, crs=UTM, dtype="float32", tags=None, **properties):
    transform = rasterio.Affine(1, 0, EAST - 0.5, 0, -1, NORTH + 20.5)
    with rasterio.open(path, "w", "GTiff", 40, 40, len(bands), crs, transform, dtype) as file:
        for name, value in properties.items():
            setattr(file, name, value)
        file.write(np.array(bands).astype(dtype))
        file.update_tags(**tags or {})
    return path


def heights_m(path):
    return dem_heights_m(path, EAST + 1.0 * ALONG, NORTH + 0.0 * ALONG, UTM)


@pytest.mark.parametrize(
    ("unit_m", "options"),
    [
        (US_FOOT_M, {"units": ["US survey foot"]}),
        (US_FOOT_M, {"units": ["Foot_US"]}),
        (US_FOOT_M, {"crs": f"{UTM}+6360"}),
        (0.3048, {"crs": f"{UTM}+8228"}),
        (0.3048, {"units": ["feet above NAVD88"]}),
        (0.3048, {"tags": {"VERTICAL_UNITS": "International Feet"}}),
        (0.3047972654, {"units": ["Clarke's foot"]}),
        (0.1, {"units": ["decimeter"], "dtype": "int16"}),
        (1, {"units": ["m a.s.l."]}),
        (1, {"units": ["unspecified"]}),
    ],
)
def test_height_unit_is_read_wherever_the_file_states_it(tmp_path, unit_m, options):
    path = write_dem(tmp_path / "d.tif", SLOPE_M / unit_m + 1e-6, **options)
    np.testing.assert_allclose(heights_m(path), SLOPE_M[0, ALONG], atol=2e-4)


def test_vertical_axis_that_points_down_holds_depths(tmp_path):
    path = write_dem(tmp_path / "d.tif", 0.1 * COLUMN + 2, crs=f"{UTM}+6357")
    np.testing.assert_allclose(heights_m(path), -0.1 * ALONG - 2, atol=1e-5)


@pytest.mark.parametrize("name", ["m2", "m/s", "", "us", "min"])
def test_other_words_are_no_length_unit(name):
    assert length_unit_m(name) is None


@pytest.mark.parametrize("fill", [0, -1, -99, -999, -9999, 9999, 32767, -32768])
@pytest.mark.parametrize(("scale", "offset", "unit"), [(0.1, 0, "m"), (0.01, 1600, "ft")])
def test_undeclared_fill_is_no_height_at_any_scale(tmp_path, fill, scale, offset, unit):
    stored = np.where(COLUMN < 25, 4000 + COLUMN, fill)
    options = {"scales": [scale], "offsets": [offset], "units": [unit], "dtype": "int16"}
    true_m = ((4000 + ALONG) * scale + offset) * length_unit_m(unit)
    found_m = heights_m(write_dem(tmp_path / "d.tif", stored, **options))
    np.testing.assert_allclose(found_m, np.where(ALONG < 25, true_m, np.nan))


def test_margin_of_zeros_is_found_beside_low_ground(tmp_path):
    ground_m = 0.2 * COLUMN - 2
    found_m = heights_m(write_dem(tmp_path / "d.tif", np.where(COLUMN < 25, ground_m + 0.1, 0)))
    np.testing.assert_allclose(found_m, np.where(ALONG < 25, 0.2 * ALONG - 1.9, np.nan), atol=1e-5)


@pytest.mark.parametrize(
    "ground_m", [0 * COLUMN, (0.1 * COLUMN - 2).clip(0), COLUMN // 4 - 5, 2 * COLUMN - 40]
)
def test_ground_at_sea_level_is_kept(tmp_path, ground_m):
    found_m = heights_m(write_dem(tmp_path / "d.tif", ground_m))
    np.testing.assert_allclose(found_m, ground_m[0, ALONG], atol=1e-5)


def test_alpha_band_masks_the_heights(tmp_path):
    kinds = [ColorInterp.gray, ColorInterp.alpha]
    path = write_dem(tmp_path / "d.tif", SLOPE_M, 255 * (COLUMN < 25), colorinterp=kinds)
    np.testing.assert_allclose(heights_m(path), np.where(ALONG < 25, SLOPE_M[0, ALONG], np.nan))


@pytest.mark.parametrize(
    ("bands", "options", "cause"),
    [
        ([COLUMN] * 3, {"dtype": "uint8"}, "3 bands"),
        ([180 + COLUMN], {"dtype": "uint8"}, "hillshade"),
        ([COLUMN], {"units": ["degree"]}, "'degree', which is no known length"),
        ([SLOPE_M], {"crs": None}, "states no coordinate system"),
        ([SLOPE_M * (COLUMN > 38)], {}, "no height where the lines lie"),
    ],
)
def test_raster_without_usable_heights_is_refused(tmp_path, bands, options, cause):
    with pytest.raises(GprnetError, match=f"d.tif: .*{cause}"):
        heights_m(write_dem(tmp_path / "d.tif", *bands, **options))


def test_local_coordinates_are_not_taken_for_degrees(tmp_path):
    path = write_dem(tmp_path / "d.tif", SLOPE_M, crs="EPSG:4326")
    with pytest.raises(GprnetError, match="is in degrees"):
        dem_heights_m(path, EAST + 1.0 * ALONG, NORTH + 0.0 * ALONG, None)


def test_line_is_warned_of_gaps_and_of_unstated_feet(tmp_path, line):
    to_degrees = pyproj.Transformer.from_crs(UTM, 4326).transform
    latitude, longitude = to_degrees(EAST + np.arange(20.0, 32), np.full(12, NORTH))
    line = replace(line, latitude=latitude, longitude=longitude)
    assert not with_dem(line, write_dem(tmp_path / "a.tif", SLOPE_M + 48)).warnings
    gaps, feet = with_dem(line, write_dem(tmp_path / "b.tif", 1640 * (COLUMN < 25))).warnings
    assert "b.tif has no height under 7 traces" in gaps and "may be in feet" in feet


@pytest.mark.parametrize("name", ["!a?b#c%20[1]", "old.zip", "zip:a"])
def test_any_folder_name_can_be_read(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).mkdir()
    path = write_dem(tmp_path / "d.tif", SLOPE_M).rename(f"{name}/d.tif")
    np.testing.assert_allclose(heights_m(path), SLOPE_M[0, ALONG])
