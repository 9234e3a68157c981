"""Depth slices of grids over a bright patch whose place is known."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import xarray
from helpers import beds

import gprnet

GIVEN = "--permittivity", beds.PERMITTIVITY
ZIGZAG = "--grid", "north, 0.5 m apart, zigzag"


@pytest.fixture
def sliced(run):
    """Return a function that runs `slices`, and returns the cube's strengths and the record."""

    def sliced(*arguments):
        result = run("slices", *arguments, "--out", "slices")
        assert result.status == 0, result.err
        cube = xarray.load_dataset("slices/slices.nc", engine="h5netcdf")
        return cube.strength, json.loads(Path("slices/slices.json").read_text())

    return sliced


def peak(strength):
    """Return the vertical coordinate, y and x of the strongest cell."""
    cell = strength.isel(strength.argmax(...))
    return [float(cell[name]) for name in strength.dims]


def test_a_patch_under_a_zigzag_grid_is_in_its_place_in_every_file(sliced):
    strength, record = sliced(*beds.write_patch_grid(".", lag_m=0.4), *ZIGZAG, *GIVEN)
    assert peak(strength) == pytest.approx([1.3, 6.5, 3.0], abs=0.1)
    assert record["lags_m"] == pytest.approx([0.4], abs=0.03)
    paths = sorted(Path("slices").glob("*.tif"))
    assert len(paths) == len(strength) and paths[6].name == "slice_007_depth_1.2_to_1.4_m.tif"
    with rasterio.open(paths[6]) as file:
        np.testing.assert_array_equal(image := file.read(1), strength[6])
        place = file.xy(*np.unravel_index(np.nanargmax(image), image.shape))
        assert place == pytest.approx((3.0, 6.5), abs=0.1)
        assert float(file.tags()["scale_high"]) == pytest.approx(record["scale_high"])
    # Without the correction, the patch lies apart on lines that run each way.
    lagging, _ = sliced(".", *ZIGZAG, *GIVEN, "--lag-m", 0, "--vertical-m", "1,2")
    assert abs(peak(lagging)[1] - 6.5) > 0.25 and len([*Path("slices").glob("*.tif")]) == 5


@pytest.mark.parametrize("lag_m", [0.0, -0.3])
def test_an_oblique_wall_is_not_taken_for_a_lag(sliced, lag_m):
    lines = beds.write_patch_grid(".", (50, 50, 1), lag_m, oblique=0.6)
    assert sum(sliced(*lines, *ZIGZAG, *GIVEN)[1]["lags_m"]) == pytest.approx(lag_m, abs=0.03)


def test_noise_gives_no_lag(sliced):
    for number in range(8):
        gprnet.write(beds.line_of([(np.ones(200), 0)], number), f"L{number}.DT1")
    assert sliced(*Path().glob("*.DT1"), *ZIGZAG, *GIVEN)[1]["lags_m"] == []


def test_balance_removes_stripes_but_keeps_a_pipe_along_a_line_and_a_flat_bed(sliced):
    for number in range(7):
        echoes = [(np.full(100, 1.1), 0.1 * (number == 3)), (np.full(100, 3.1), 0.05)]
        line = beds.line_of(echoes, number)
        gprnet.write(replace(line, data=line.data * (1 + 2 * (number % 2))), f"L{number}.nc")
    arguments = *Path().glob("L*.nc"), "--grid", "north, 0.5 m apart", *GIVEN
    for options, stripes in ([], 1.0), (["--no-balance"], 2.9):
        across = sliced(*arguments, *options)[0].mean("y")
        noise = across.sel(depth_m=4.5)
        assert noise.max() / noise.min() == pytest.approx(stripes, rel=0.12)
        assert across.sel(depth_m=1.1).idxmax() == pytest.approx(1.5, abs=0.25)
        assert across.sel(depth_m=3.1).min() > 3 * noise.max() / stripes


def placed_lines(xs_m, **fields):
    """Write lines on a slope at these x, over a patch at (2, 3) and an elevation of 8.7 m."""
    y_m = np.arange(120) * 0.05
    for number, x_m in enumerate(xs_m):
        ground_m, patch = 10 + 0.1 * y_m, np.exp(-((x_m - 2) ** 2 + (y_m - 3) ** 2) / 0.5)
        echoes = [(ground_m - 8.7, 0.3 * patch), (ground_m - 7.4 + 0.1 * x_m, -0.1)]
        places = {"x_m": x_m + 0 * y_m, "y_m": y_m, "elevation_m": ground_m}
        places |= {name: field(x_m + 0 * y_m, y_m) for name, field in fields.items()}
        gprnet.write(beds.line_of(echoes, number, **places), f"L{number}.nc")
    return sorted(Path().glob("L*.nc"))


def test_cells_far_from_any_line_are_empty(sliced):
    strength, _ = sliced(*placed_lines([0, 0.5, 1, 1.5, 2, 2.5, 6, 6.5, 7, 7.5]), *GIVEN)
    filled = strength[3].sel(y=3, method="nearest").notnull()
    assert filled.sel(x=slice(0, 2.5)).all() and not filled.sel(x=slice(3, 5.5)).any()


def test_lines_with_gps_are_mapped_in_their_utm_zone(sliced):
    to_degrees = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform
    fields = {
        name: lambda x, y, n=n: to_degrees(500_000 + x, 5_000_000 + y)[n]
        for n, name in enumerate(["longitude", "latitude"])
    }
    strength, _ = sliced(*placed_lines(np.arange(8) / 2, **fields), *GIVEN, "--follow", "elevation")
    assert peak(strength) == pytest.approx([8.7, 5_000_003, 500_002], abs=0.15)
    with rasterio.open(next(Path("slices").glob("*elevation*.tif"))) as file:
        assert file.crs.to_epsg() == 32632


def test_a_survey_is_sliced_along_its_horizon(run, sliced):
    Path("site.toml").write_text(beds.SITE.replace("[0.3, 9]", "[2.2, 9]"))
    lines = placed_lines(np.arange(8) / 2)
    assert run("predict", *lines, "--site", "site.toml", "--no-figure").status == 0
    strength, _ = sliced("out", "--follow", "Top of Clay")
    assert peak(strength) == pytest.approx([-1.5, 3, 2], abs=0.15)
    assert strength.median(["x", "y"]).idxmax() == 0
    assert (
        "use one of surface, elevation, clay"
        in run("slices", "out", "--follow", "x", "--out", "s").err
    )


def test_an_arrays_channels_lie_at_their_offsets(sliced):
    lines = beds.write_patch_grid(".", zigzag=False)
    rows = (f"{path.stem},{n / 2 - 2},1,{n / 2 - 2},1" for n, path in enumerate(lines))
    Path("antennas.csv").write_text("\n".join(["line,tx_x_m,tx_y_m,rx_x_m,rx_y_m", *rows]))
    strength, _ = sliced(*lines, "--antennas", "antennas.csv", *GIVEN)
    assert peak(strength) == pytest.approx([1.3, 7.5, 1.0], abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (GIVEN, "LINE000.DT1: has no positions; give --grid"),
        (ZIGZAG, "depths need --permittivity"),
        ([*ZIGZAG, *GIVEN, "--follow", "elevation"], "it has no heights; give a --track"),
        ([*ZIGZAG, *GIVEN, "--follow", "clay"], "a horizon needs a folder of results"),
        ([*ZIGZAG, *GIVEN, "--vertical-m", "50,60"], "no echoes within the range"),
        ([*ZIGZAG, *GIVEN, "--thickness-m", 0.001], "raise --thickness-m"),
    ],
)
def test_slices_that_cannot_be_made_say_what_to_supply(run, options, message):
    result = run("slices", *beds.write_patch_grid(".", lines=3), *options, "--out", "slices")
    assert result.status == 1 and message in result.err and not Path("slices").exists()


@pytest.mark.parametrize(("grid", "warns"), [("north, 0.5 m apart", True), (ZIGZAG[1], False)])
def test_a_forgotten_zigzag_gets_a_warning_and_the_grid_has_no_gaps(sliced, grid, warns):
    lines = beds.write_patch_grid(".", (2, 8.5, 1))
    strength, record = sliced(*lines, "--grid", grid, *GIVEN, "--cell-m", 0.23)
    assert any("zigzag" in text for text in record["warnings"]) == warns
    assert strength.sel(x=slice(0, 5), y=slice(0, 9.9)).notnull().all()
