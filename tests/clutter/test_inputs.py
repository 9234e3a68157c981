"""Lines, frames and volumes keep their places and units, however they were edited."""

import re
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray

from gprnet import GprnetError, Radargram, read, write
from gprnet.clutter.checks import axis_order_warnings, pooling_warnings, spread_warnings
from gprnet.clutter.detection import PeakDetector
from gprnet.clutter.frames import Frames, open_frames, write_frames
from gprnet.clutter.height import with_measured_geometry
from gprnet.clutter.imaging import Imager, ImagingPlan
from gprnet.clutter.statistics import fit_volume
from gprnet.clutter.synthetic import ArrayScene, synthetic_block
from gprnet.clutter.volume import Volume, Voxels
from gprnet.clutter.volume_files import open_volume
from gprnet.simulation.pulses import ricker
from gprnet.support.config import validate
from gprnet.support.units import FOOT_M, LIGHT_M_NS

VOXELS = Voxels(0.05, 0.05, 0.02, 0)
ALONG_M = np.arange(101) / 5


def line_with_target(distance_m):
    """Return a line with one echo, from 2 m deep in soil of index 2, in trace 25."""
    time_ns = np.arange(200) / 4 - 10
    data = np.random.default_rng(0).normal(20_000 * ricker(time_ns, 400), 30, (101, 200))
    data[25] += 6000 * ricker(time_ns - 8 / LIGHT_M_NS, 400)
    return Radargram(data, 0.25, frequency_mhz=400, distance_m=distance_m)


def test_a_detection_lies_at_the_distance_of_its_trace(run):
    distance_m = 120 - ALONG_M**2 / 20
    write(line_with_target(distance_m), "a.nc")
    assert "warning" not in run("image", "a.nc", "--dz-m", 0.05, "--out", "v.nc").err
    warnings = run("clutter", "v.nc", "--dz-m", 0.05, "--air-gap-m", 1, "--soil-index", 3).err
    assert re.findall(r"warning: v.nc: (\S+)", warnings) == ["--soil-index", "--air-gap-m"]
    best = pd.read_csv("out/detections.csv").iloc[0]
    assert (best.y_m, best.depth_m) == pytest.approx((118.75, 2), abs=0.051)


def test_peaks_are_separated_by_distance_and_not_by_frames():
    values, y_m = np.zeros((60, 1, 1)), np.r_[np.arange(30), 500 + np.arange(30)] * 0.05
    values[[27, 29, 30], 0, 0] = 4, 6, 5
    detector = PeakDetector(replace(Volume.from_array(values, VOXELS), positions_m=y_m), 3)
    detector.add(values, values)
    assert detector.table()["y_m"].tolist() == [1.45, 25]


@pytest.fixture(scope="module")
def cube():
    """Rayleigh magnitudes whose level falls by 60 dB/m."""
    axes = {"y_m": 10 + np.arange(40) / 20, "x_m": VOXELS.x_m(12), "depth_m": VOXELS.depth_m(20)}
    values = np.random.default_rng(0).rayleigh(1000, (40, 12, 20)) * 10 ** (-3 * axes["depth_m"])
    return xarray.DataArray(values, axes, tuple(axes), "magnitude")


@pytest.fixture
def saved(tmp_path):
    def save(data, **options):
        data.to_netcdf(tmp_path / "edited.nc", engine="h5netcdf", **options)
        return tmp_path / "edited.nc"

    return save


def in_unit(data, name, factor, **attributes):
    """Return the data with a coordinate divided by `factor`, and with these attributes on it."""
    return data.assign_coords({name: (data[name] / factor).assign_attrs(attributes)})


VOLUME_EDITS = {
    "reversed": lambda c: c[:, ::-1, ::-1],
    "centimetres": lambda c: in_unit(c, "depth_m", 0.01, units="cm"),
    "feet": lambda c: in_unit(in_unit(c, "y_m", FOOT_M, units="ft"), "x_m", FOOT_M, units="feet"),
    "renamed": lambda c: in_unit(c, "depth_m", 0.01).rename(depth_m="depth_cm").T,
    "height": lambda c: in_unit(c, "depth_m", -1, units="m", positive="up").rename(depth_m="z"),
    "decibels": lambda c: (20 * np.log10(c)).assign_attrs(units="dB"),
    "power": lambda c: (c**2).assign_attrs(units="V^2"),
    "volts": lambda c: c.assign_attrs(units="V m-1", long_name="square root of power"),
    "complex": lambda c: c * np.exp(0.7j),
}


@pytest.mark.parametrize("edit", VOLUME_EDITS.values(), ids=VOLUME_EDITS)
def test_an_edited_volume_has_the_same_magnitudes_in_the_same_places(cube, saved, edit):
    part = cube[::-2, 5:, 3::2].drop_isel(y_m=[4, 5])
    volume = open_volume(saved(edit(part)))
    np.testing.assert_allclose(volume.magnitudes(0, 99), part, rtol=1e-5)
    for name in cube.dims:
        np.testing.assert_allclose(getattr(volume, name), part[name], atol=1e-8)
    assert (volume.voxels.dy_m, volume.warnings) == (pytest.approx(0.1), ())


def test_doubtful_labels_of_a_volume_are_reported(cube, saved):
    heights = open_volume(saved(in_unit(cube, "depth_m", -1)))
    np.testing.assert_allclose(heights.depth_m, cube.depth_m)
    assert "read as height" in heights.warnings[0]
    with pytest.raises(GprnetError, match="units 'pixels'"):
        open_volume(saved(in_unit(cube, "x_m", 1, units="pixels")))
    with pytest.raises(GprnetError, match="labelled as decibels"):
        open_volume(saved(cube.assign_attrs(units="dB"))).magnitudes(0, 1)
    with pytest.raises(GprnetError, match="or else --dz-m"):
        open_volume(saved(cube.drop_vars("depth_m")))
    assert open_volume(saved(cube.drop_vars("depth_m")), {"dz_m": 0.5}).depth_m[2] == 1


def test_values_that_were_never_written_are_missing(tmp_path):
    with h5py.File(tmp_path / "v.nc", "w") as file:
        file.attrs.update(dx_m=1, dy_m=1, dz_m=1)
        file.create_dataset("magnitude", (2, 1, 1), "f4", fillvalue=9.969209968386869e36)[0] = 3
    np.testing.assert_equal(open_volume(tmp_path / "v.nc").magnitudes(0, 2).ravel(), [3, np.nan])


def test_a_bare_volume_is_checked_against_physics(cube):
    def warnings(values):
        volume = Volume.from_array(np.asarray(values), VOXELS)
        return " ".join([*axis_order_warnings(volume), *spread_warnings(fit_volume(volume))])

    assert not warnings(cube)
    assert not warnings(cube.where((cube.depth_m > 0.05) & (cube.y_m > 10.3)))
    assert "first axis" in warnings(cube.T)
    assert "second axis" in warnings(cube.transpose("y_m", "depth_m", "x_m"))
    assert "rises" in warnings(cube[..., ::-1])
    assert "decibels" in warnings(20 * np.log10(cube))


def test_only_volumes_on_one_grid_are_pooled(cube):
    first = Volume.from_array(cube.values, VOXELS)

    def pooled(**changes):
        return pooling_warnings(replace(first, voxels=replace(VOXELS, **changes)), first)

    assert not pooled(dy_m=0.1)
    assert "differs by 0.3 m" in pooled(middle_x_m=0.3)[0]
    for changes in ({"dx_m": 0.1}, {"dz_m": 0.03}, {"air_gap_m": 0.1}):
        with pytest.raises(GprnetError, match="cannot be pooled"):
            pooled(**changes)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Frames 0.1 m apart over a target at x = 0.2 m, y = 0.8 m and 0.3 m depth."""
    target = {"x_m": 0.2, "y_m": 0.8, "depth_m": 0.3, "strength": 0.3}
    content = {"array": {"elements": 8, "frame_spacing_m": 0.1}, "targets": [target]}
    scene, path = validate(ArrayScene, content), tmp_path_factory.mktemp("frames") / "f.nc"
    write_frames(path, scene.geometry, 16, 176, [synthetic_block(scene, 0, range(16))], "")
    return xarray.load_dataset(path)


FRAME_EDITS = {
    "cropped": (
        lambda d: d.isel(frame=slice(4, None), transmitter=slice(3, None), receiver=slice(3, None)),
        "",
    ),
    "reversed": (
        lambda d: d.isel(frame=slice(None, None, -2)).drop_sel(frame=3).sortby("frame"),
        "",
    ),
    "metres": (lambda d: in_unit(d, "frame", 10), ""),
    "feet": (lambda d: in_unit(d, "frame", 10 * FOOT_M, units="ft"), ""),
    "positions": (lambda d: d.assign(y_m=d.frame / 10).assign_attrs(frame_spacing_m=1), ""),
    "antennas in cm": (lambda d: in_unit(d, "receiver_x_m", 0.01, units="cm"), ""),
    "microseconds": (lambda d: in_unit(d, "time_ns", 1000, units="us"), ""),
    "clock": (lambda d: in_unit(d, "frame", 1 / 40, units="ms"), "frame labels"),
    "joined": (lambda d: d.assign_coords(frame=d.frame % 8), "frame labels"),
    "swapped": (
        lambda d: (
            d.swap_dims(receiver="receiver_x_m", transmitter="transmitter_x_m")
            .isel(receiver_x_m=slice(2, None))
            .transpose()
        ),
        "",
    ),
    "margin": (lambda d: d.assign(amplitude=d.amplitude.where(d.time_ns < 11)), ""),
    "stuck": (lambda d: d.assign(amplitude=d.amplitude.where(d.receiver > 0, 0.123)), "5 dead"),
    "time zero": (lambda d: d.assign_attrs(time_zero_ns=0), "time_zero_ns is off"),
    "height": (lambda d: d.assign_attrs(height_m=0), "height_m is 0"),
}


@pytest.mark.parametrize(("edit", "warning"), FRAME_EDITS.values(), ids=FRAME_EDITS)
def test_a_target_in_edited_frames_focuses_in_its_place(recording, saved, edit, warning):
    plan = ImagingPlan(nx=24, dx_m=0.04, nz=28, band_mhz=(100, 2000))
    volume = Imager(open_frames(saved(edit(recording))), plan).volume("")
    y, x, z = np.unravel_index(volume.magnitudes(0, 16).argmax(), volume.shape)
    assert volume.y_m[y] == pytest.approx(0.8, abs=0.11)
    assert (volume.x_m[x], volume.depth_m[z]) == pytest.approx((0.2, 0.3), abs=0.04)
    assert [warning in text for text in volume.warnings] == [True] * bool(warning)


def test_a_grid_whose_matrix_is_too_large_is_refused(recording, saved):
    with pytest.raises(GprnetError, match="the limits are 4 GB"):
        Imager(open_frames(saved(recording)), ImagingPlan(nz=2000, dz_m=4e-4))


def test_frames_without_waveforms_are_refused(recording, saved):
    with pytest.raises(GprnetError, match="in power"):
        open_frames(
            saved(recording.assign(amplitude=(recording.amplitude**2).assign_attrs(units="mW")))
        )


@pytest.mark.parametrize("has_coupling", [True, False])
@pytest.mark.parametrize("error_ns", [0, -2, 5])
def test_time_zero_is_measured_and_a_strong_layer_is_not_taken_for_the_ground(
    recording, saved, has_coupling, error_ns
):
    geometry, time_ns = open_frames(saved(recording)).geometry, np.arange(176) / 8 - 2
    across_m = geometry.transmitter_x_m[:, None] - geometry.receiver_x_m
    offset_m = np.hypot(across_m, geometry.row_offset_m)[..., None]
    # The layer lies 0.3 m deep in soil of index 2, so its RMS velocity is that of light over 1.41.
    waves = [
        (has_coupling, offset_m),
        (0.4, np.hypot(offset_m, 0.6)),
        (0.8, np.hypot(1.41 * offset_m, 1.8)),
    ]
    frame = sum(size * ricker(time_ns - path_m / LIGHT_M_NS, 1200) for size, path_m in waves)
    stated = replace(geometry, time_zero_ns=2 + error_ns)
    frames = with_measured_geometry(Frames(stated, 1, 176, lambda *_: frame[None]), 2)
    assert frames.geometry.time_zero_ns == pytest.approx(2, abs=0.05)
    assert (frames.geometry.height_m, len(frames.warnings)) == (0.3, bool(error_ns))


def test_a_netcdf_line_is_read_in_its_stated_units(saved):
    line = line_with_target(ALONG_M).to_xarray()
    copy = read(
        saved(in_unit(in_unit(line, "distance_m", FOOT_M, units="ft"), "time_ns", 1e9, units="s"))
    )
    assert (copy.distance_m[-1], copy.sample_interval_ns) == pytest.approx((20, 0.25))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("image a.nc --dz-m 1e-5 --out v.nc", "raise --dz-m"),
        ("clutter a.nc --dz-m 1e-5", "raise --dz-m"),
        ("image a.nc --dz-m 100 --out v.nc", "check --dz-m"),
        ("image a.nc --nx 16000 --dx-m 1e-4 --out v.nc", "voxels a frame"),
    ],
)
def test_an_absurd_grid_is_refused(run, command, cause):
    write(line_with_target(ALONG_M), "a.nc")
    result = run(*command.split())
    assert (result.status, cause in result.err) == (1, True), result.err


def test_frames_that_the_disk_cannot_hold_are_refused_before_any_is_simulated(run, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=2**30)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    result = run("simulate", "array", "--frames", 10_000, "--out", "f.nc")
    assert result.err.startswith("error: f.nc: cannot write: it needs 1.68 GB")
