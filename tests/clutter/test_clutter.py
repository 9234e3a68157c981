import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import ndimage, special, stats

from gprnet import GprnetError, Radargram, write
from gprnet.clutter import analyse_volumes
from gprnet.clutter.detection import LOWEST_PEAK, PeakDetector, false_alarm_threshold
from gprnet.clutter.frames import ArrayGeometry, Frames
from gprnet.clutter.imaging import Imager, ImagingPlan, antenna_field
from gprnet.clutter.interpretation import beam_pattern_db, penetration_depth
from gprnet.clutter.intervals import SegmentSums, analyse_depths
from gprnet.clutter.line import penetration_time_ns
from gprnet.clutter.standardize import RunningStandardizer, standardize
from gprnet.clutter.statistics import HISTOGRAM_EDGES, QQ_Z_SCORES, fit_volume, nan_mean, pool_fits
from gprnet.clutter.synthetic import ArrayScene, synthetic_block
from gprnet.clutter.volume import Volume, Voxels
from gprnet.simulation.pulses import ricker
from gprnet.simulation.scene import Scene, pulse_delay_ns, scene_shot
from gprnet.support.config import validate
from gprnet.support.units import LIGHT_M_NS

VOXELS = Voxels(0.02, 0.02, 0.02, 0.1)
DEPTH_M = VOXELS.depth_m(46)
GRID = ["--dx-m", 0.02, "--dy-m", 0.02, "--dz-m", 0.02, "--air-gap-m", 0.1]


def fit(magnitudes):
    return fit_volume(Volume.from_array(magnitudes, VOXELS))


def clutter_cube(db_m=24, penetration_m=0.35, frames=1500, across=8, seed=0):
    """Return Weibull magnitudes with a known attenuation and penetration depth."""
    shape = 1 + special.expit((DEPTH_M - penetration_m) / 0.08)
    mean = 10 ** (-db_m * np.abs(DEPTH_M) / 20)
    return (
        np.random.default_rng(seed).weibull(shape, (frames, across, 46))
        * mean
        / special.gamma(1 + 1 / shape)
    )


def analyse(magnitudes, range_m=None):
    segments = SegmentSums(fit(magnitudes), len(magnitudes))
    segments.add(magnitudes.astype(np.float32))
    return analyse_depths(segments.sums, DEPTH_M, range_m)


def correlated_lane(seed, frames=600):
    """Return Weibull magnitudes as `clutter_cube` does, whose echoes are 12 frames long."""
    field = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(frames, 4, 46)), (4, 0, 2), mode="wrap"
    )
    shape = 1 + special.expit((DEPTH_M - 0.35) / 0.08)
    weibull = (-special.log_ndtr(field / field.std())) ** (1 / shape) / special.gamma(1 + 1 / shape)
    return weibull * 10 ** (-24 * np.abs(DEPTH_M) / 20)


def test_fits_and_ks_statistics_agree_with_scipy():
    magnitudes = 1e6 * clutter_cube(frames=3000, across=1)
    fits = fit(magnitudes)
    for z in (5, 20, 45):
        column = magnitudes[:, 0, z]
        sigma, _, median = stats.lognorm.fit(column, floc=0)
        shape, _, scale = stats.weibull_min.fit(column, floc=0)
        fitted = [getattr(fits, name)[0, z] for name in ("mu", "sigma", "shape", "scale")]
        assert fitted[:2] == pytest.approx([np.log(median), sigma], rel=1e-5)
        assert fitted[2:] == pytest.approx([shape, scale], rel=0.03)
        lognormal, weibull = (
            stats.lognorm(sigma, 0, median),
            stats.weibull_min(fitted[2], 0, fitted[3]),
        )
        assert weibull.stats() == pytest.approx((column.mean(), column.var()), rel=1e-4)
        assert fits.ks_lognormal[0, z] == pytest.approx(
            stats.kstest(column, lognormal.cdf).statistic, abs=2e-3
        )
        assert fits.ks_weibull[0, z] == pytest.approx(
            stats.kstest(column, weibull.cdf).statistic, abs=2e-3
        )
    middle = np.abs(QQ_Z_SCORES) <= 2.5
    np.testing.assert_allclose(fits.qq_weibull[0].mean(0)[middle], QQ_Z_SCORES[middle], atol=0.05)
    assert np.abs(fits.qq_lognormal[0].mean(0) - QQ_Z_SCORES)[middle].max() > 0.3


@pytest.mark.parametrize(("db_m", "penetration_m"), [(10, 0.6), (24, 0.35), (45, 0.2)])
def test_known_attenuation_and_penetration_are_recovered(db_m, penetration_m):
    magnitudes = clutter_cube(db_m, penetration_m)
    automatic, straight = analyse(magnitudes), analyse(magnitudes, (0.2, 0.5))
    decays_db_m = [automatic.decay_db_m.value, straight.decay_db_m.value]
    assert decays_db_m == pytest.approx([db_m] * 2, abs=1)
    assert automatic.penetration_m.value == pytest.approx(penetration_m, abs=0.03)


def test_the_intervals_hold_the_true_values_although_frames_are_correlated():
    analyses = [analyse(correlated_lane(seed), (0.1, 0.7)) for seed in range(20)]
    for name, true, widest in (("decay_db_m", 24, 8), ("penetration_m", 0.35, 0.3)):
        low, high = np.array([getattr(analysis, name).interval for analysis in analyses]).T
        assert ((low < true) & (true < high)).sum() >= 16
        assert np.median(high - low) < widest


def test_a_bright_target_moves_neither_figure():
    magnitudes = clutter_cube()
    magnitudes[700:715, 2:6, 33:38] *= 200
    analysis = analyse(magnitudes)
    assert analysis.decay_db_m.value == pytest.approx(24, abs=1)
    assert analysis.penetration_m.value == pytest.approx(0.35, abs=0.03)


def test_figures_that_the_data_cannot_support_are_null_with_a_reason():
    rayleigh = np.random.default_rng(0).rayleigh(size=(600, 8, 46))
    # The spiky planes lie above the brightest one.
    buried = clutter_cube(0, 0.1, 600) * 10 ** (-1.5 * np.abs(DEPTH_M - 0.3))
    floored = clutter_cube(0, 0.1, 600) * np.hypot(10 ** (-3 * np.abs(DEPTH_M)), 0.03)
    for magnitudes, name, words in (
        (correlated_lane(0, 80), "decay_db_m", "too short"),
        (correlated_lane(0, 80), "penetration_m", "too short"),
        (rayleigh * 10**DEPTH_M, "decay_db_m", "below the brightest"),
        (clutter_cube(penetration_m=2), "penetration_m", "below the last plane"),
        (buried, "penetration_m", "cannot be told from noise"),
        (floored, "penetration_m", "above the noise floor"),
    ):
        estimate = getattr(analyse(magnitudes), name)
        assert (estimate.value, estimate.interval, words in estimate.reason) == (None, None, True)


def test_the_histogram_of_all_voxels_agrees_with_numpy():
    magnitudes = clutter_cube(frames=500).astype(np.float32)
    expected = np.histogram(np.log(magnitudes), HISTOGRAM_EDGES)[0]
    np.testing.assert_allclose(fit(magnitudes).histogram, expected, rtol=0.02, atol=30)


@pytest.mark.parametrize("targets", [0, 12])
def test_the_threshold_follows_the_law_of_the_peaks_and_not_the_targets(targets):
    # Of these peaks, 5000 exp(-t² / 2) lie above t.
    samples = (np.random.default_rng(seed).rayleigh(size=5000) for seed in range(40))
    levels = [false_alarm_threshold(np.r_[peaks, [30] * targets], 1500, 2) for peaks in samples]
    assert 5000 * np.exp(-(np.median(levels) ** 2) / 2) == pytest.approx(2, rel=0.4)
    assert false_alarm_threshold(np.arange(9.0), 1500, 2) is None


def test_a_wide_echo_is_one_peak():
    values = 6 * np.exp(-((np.arange(200) - 90) ** 2) / 3000)[:, None, None]
    detector = PeakDetector(Volume.from_array(values, VOXELS), LOWEST_PEAK)
    detector.add(values, values)
    assert detector.table()["frame"].tolist() == [90]


def test_the_asked_rate_of_false_alarms_is_met_and_the_summary_has_intervals(run, tmp_path):
    np.save("a.npy", clutter_cube(frames=1000, across=24))
    grid = ["--dx-m", 0.1, "--dy-m", 0.1, *GRID[4:]]
    assert run("clutter", "a.npy", *grid, "--false-alarms-per-m2", 0.2).status == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["area_m2"] == pytest.approx(240)
    assert (
        summary["detections"]
        == len(pd.read_csv("out/detections.csv"))
        == pytest.approx(48, rel=0.3)
    )
    assert summary["level_decay_interval_db_m"] == pytest.approx([24, 24], abs=0.5)
    assert summary["penetration_interval_m"] == pytest.approx([0.35, 0.35], abs=0.03)
    assert (tmp_path / "out/histograms.png").exists()
    with pytest.raises(GprnetError, match="either --threshold or"):
        analyse_volumes(Volume.from_array(np.ones((20, 2, 2)), VOXELS), "b", 3, None, False, (), 1)


def test_a_deep_antenna_field_has_the_phase_of_the_refracted_ray():
    omega, depth_m, height_m, index = 2 * np.pi, np.arange(400) * 0.05, 0.3, 2
    field = antenna_field(omega, np.array([0, 0.8]), depth_m, height_m, index)
    crossing_m = np.linspace(0, 0.8, 2001)[:, None]
    paths_m = np.hypot(crossing_m, height_m) + index * np.hypot(0.8 - crossing_m, depth_m)
    delay = omega * (paths_m.min(0) - height_m - index * depth_m) / LIGHT_M_NS
    assert np.abs(np.angle(field[1] / field[0] * np.exp(1j * delay)))[60:].max() < 0.15


@pytest.mark.parametrize("floor_db", [-9, -16])
@pytest.mark.parametrize("hump", [0, 1.5])
def test_automatic_depth_range_ignores_the_noise_floor_and_the_surface(floor_db, hump):
    rng, size = np.random.default_rng(0), (3000, 16, 46)
    level = 10 ** (-30 * np.abs(DEPTH_M) / 20) * (1 + hump * np.exp(-((DEPTH_M / 0.05) ** 2)))
    noise = 10 ** ((floor_db - 5) / 20) * (rng.normal(size=size) + 1j * rng.normal(size=size))
    analysis = analyse(np.abs(rng.exponential(size=size) * level + noise))
    assert analysis.decay_db_m.value == pytest.approx(30, abs=1)
    # The figure draws this fit over the curve.
    assert np.abs(analysis.fit.fitted_db - analysis.curves.level_db[5:])[6:].max() < 0.3


@pytest.mark.parametrize("shape", [1.0, 2.0])
def test_constant_weibull_shape_gives_no_penetration_depth(shape):
    fits = fit(np.random.default_rng(0).weibull(shape, (500, 8, 46)))
    assert penetration_depth(DEPTH_M, nan_mean(fits.shape, 0)) is None


def test_pooling_weights_by_frame_count_and_beam_pattern_is_recovered():
    beam = np.array([0.5, 1, 1, 0.5])[:, None]
    short, long = (
        fit(clutter_cube(frames=1000, across=4) * beam),
        fit(3 * clutter_cube(frames=3000, across=4, seed=1) * beam),
    )
    np.testing.assert_allclose(pool_fits([short, long]).mu, (short.mu + 3 * long.mu) / 4)
    np.testing.assert_allclose(beam_pattern_db(long), [-6, 0, 0, -6], atol=0.2)


def test_batch_and_running_standardization_match_equation_9():
    magnitudes = clutter_cube(frames=400).astype(np.float32)
    logs, fits = np.log(magnitudes), fit(magnitudes)
    expected = (logs - logs.mean(0)) / np.sqrt(logs.var(0).mean()) - 2 * np.maximum(
        -DEPTH_M, 0
    ) / 0.1
    np.testing.assert_allclose(standardize(magnitudes, fits, DEPTH_M), expected, atol=1e-3)
    running = RunningStandardizer(DEPTH_M)
    values = np.vstack([running(magnitudes[:123]), running(magnitudes[123:])])
    np.testing.assert_allclose(values[-1], expected[-1], atol=1e-3)
    assert running.resets == []


def test_running_statistics_restart_where_the_ground_changes():
    running = RunningStandardizer(DEPTH_M, reset_at=[100])
    values = running(np.vstack([clutter_cube(frames=300), 8 * clutter_cube(frames=200, seed=1)]))
    assert running.resets == [100, pytest.approx(330, abs=15)]
    assert abs(values[360:, :, 5:].mean()) < 0.1


def test_the_command_copes_with_zeros_nans_and_dead_columns_and_finds_a_target(run, tmp_path):
    magnitudes = clutter_cube(frames=600)
    magnitudes[::7, 1], magnitudes[::5, 2], magnitudes[:, 3], magnitudes[9, 0, 0] = (
        0,
        np.nan,
        0,
        np.inf,
    )
    magnitudes[300, 5, 40] *= 400
    np.save("a.npy", magnitudes)
    assert run("clutter", "a.npy", "a.npy", *GRID, "--threshold", 4, "--out", "c").status == 0
    summary = json.loads((tmp_path / "c/summary.json").read_text())
    assert (summary["frames"], summary["dead_columns"]) == (1200, 46)
    assert summary["attenuation_db_m"] == pytest.approx(24, abs=1)
    assert summary["ks_weibull"] < summary["ks_lognormal"]
    assert pd.read_csv("c/detections.csv")[["frame", "depth_m"]].values.tolist() == [[300, 0.7]] * 2
    with xarray.open_dataset("c/standardized-1.nc") as dataset:
        assert dataset.sli.shape == magnitudes.shape


@pytest.mark.parametrize(
    ("magnitudes", "words"),
    [
        (np.ones((3, 4, 5)), "at least 16"),
        (np.zeros((30, 4, 5)), "above zero"),
        (-np.ones((30, 4, 5)), "negative"),
        (np.ones((30, 4)), "shape"),
    ],
)
def test_unusable_volumes_are_refused(run, magnitudes, words):
    np.save("a.npy", magnitudes)
    result = run("clutter", "a.npy", *GRID)
    assert result.status == 1
    assert "a.npy" in result.err
    assert words in result.err


def brightest_point_m(image, plan):
    """Return the (x, depth) of an image's maximum."""
    x, z = np.unravel_index(image.argmax(), image.shape)
    return (x - (plan.nx - 1) / 2) * plan.dx_m, z * plan.dz_m - plan.air_gap_m


def make_frames(data, geometry, **options):
    return Frames(
        geometry, len(data), data.shape[-1], lambda start, stop: data[start:stop].copy(), **options
    )


def test_point_targets_focus_despite_changing_height_and_dead_channels():
    targets_m = [(0.1, 0.12), (-1.0, 0.3), (0.5, 0.65)]
    targets = [
        {"x_m": x, "y_m": 0.8 * (i + 1), "depth_m": z, "strength": 0.2}
        for i, (x, z) in enumerate(targets_m)
    ]
    content = {
        "array": {"frame_spacing_m": 0.05, "height_change_m": 0.03},
        "soil": {"scatterers_per_m3": 0},
    }
    scene, plan = (
        validate(ArrayScene, content | {"targets": targets}),
        ImagingPlan(nx=64, dx_m=0.0375),
    )
    data = synthetic_block(scene, 0, range(64))
    data[:, 5], data[:, :, 9] = 0, np.nan
    images = Imager(make_frames(data, scene.geometry), plan).image(0, 64)
    for number, target_m in enumerate(targets_m, 1):
        assert brightest_point_m(images[16 * number], plan) == pytest.approx(target_m, abs=0.04)
    assert images[[0, 63]].max() < 0.3 * images[48].max()


def test_a_target_in_frames_from_the_wave_solver_focuses():
    x_m = 0.5 + 0.15 * np.arange(8)

    def shot(source_m):
        content = {
            "scene": {"width_m": 2.05, "depth_m": 0.7, "window_ns": 18, "cells_per_wavelength": 20},
            "radar": {
                "frequency_mhz": 700,
                "height_m": 0.3,
                "start_m": source_m,
                "offset_m": (x_m - source_m).tolist(),
            },
            "materials": {"soil": {"permittivity": 4}},
            "layers": [{"material": "soil"}],
            "cylinders": [
                {"material": "conductor", "x_m": 1.175, "depth_m": 0.41, "radius_m": 0.01}
            ],
        }
        return scene_shot(validate(Scene, content), 700, source_m)

    geometry, plan = (
        ArrayGeometry(x_m, x_m, 1000 / 700 / 12, pulse_delay_ns(700), 0.02, 0, 0.3),
        ImagingPlan(nx=64),
    )
    (image,) = Imager(make_frames(np.array([[shot(float(x)) for x in x_m]]), geometry), plan).image(
        0, 1
    )
    assert brightest_point_m(image, plan) == pytest.approx((0.15, 0.4), abs=0.03)


def test_surface_height_is_found_after_removing_the_recorded_coupling():
    scene = validate(ArrayScene, {"array": {"elements": 4, "height_m": 0.4, "height_change_m": 0}})
    aloft = validate(ArrayScene, {"array": {"elements": 4, "height_m": 5, "noise": 0}})
    geometry = validate(ArrayScene, {"array": {"elements": 4}}).geometry
    frames = make_frames(
        synthetic_block(scene, 0, range(8)),
        geometry,
        coupling=synthetic_block(aloft, 0, range(1))[0],
    )
    assert Imager(frames, ImagingPlan(nx=8)).surface.height_m == pytest.approx(0.4, abs=0.01)
    with pytest.raises(GprnetError, match="every channel is dead"):
        Imager(make_frames(np.zeros((8, 4, 4, 64)), geometry), ImagingPlan())


def small_array(**array):
    """Return the frames and geometry of an eight-element array over one target."""
    target = {"x_m": 0.2, "y_m": 0.16, "depth_m": 0.3, "strength": 0.3}
    content = {"array": {"elements": 8, "frame_spacing_m": 0.16, **array}, "targets": [target]}
    scene = validate(ArrayScene, content | {"soil": {"scatterers_per_m3": 0}})
    return synthetic_block(scene, 0, range(8)), scene.geometry


def test_the_order_of_the_channels_does_not_matter():
    (data, geometry), plan = small_array(), ImagingPlan(nx=32, dx_m=0.04, degree=2)
    order = np.random.default_rng(0).permutation(8)
    x_m = geometry.transmitter_x_m
    shuffled = replace(geometry, transmitter_x_m=x_m[::-1], receiver_x_m=x_m[order])
    images = [
        Imager(make_frames(*recording), plan).image(1, 2)[0]
        for recording in ((data, geometry), (data[:, ::-1][:, :, order], shuffled))
    ]
    np.testing.assert_allclose(*images, atol=1e-3 * images[0].max())
    sparse = replace(geometry, transmitter_x_m=x_m[1::3])
    image = Imager(make_frames(data[:, 1::3], sparse), plan).image(1, 2)[0]
    assert brightest_point_m(image, plan) == pytest.approx((0.2, 0.3), abs=0.05)


@pytest.mark.parametrize("stated_m", [0.15, 0.45, 0.8])
def test_the_ground_bounce_corrects_a_wrong_height(stated_m):
    (data, geometry), plan = small_array(height_m=0.45), ImagingPlan(nx=32, dx_m=0.04)
    imager = Imager(make_frames(data, replace(geometry, height_m=stated_m)), plan)
    assert len(imager.warnings) == (stated_m != 0.45)
    assert imager.surface.height_m == pytest.approx(0.45, abs=0.02)
    assert brightest_point_m(imager.image(1, 2)[0], plan) == pytest.approx((0.2, 0.3), abs=0.04)


def test_simulate_image_and_clutter_commands_detect_a_target(run, tmp_path):
    (tmp_path / "a.toml").write_text(
        "targets = [{ x_m = 0, y_m = 2, depth_m = 0.3, strength = 0.15 }]\n[array]\nelements = 6\n"
    )
    assert run("simulate", "a.toml", "--frames", 400, "--out", "f.nc").status == 0
    assert run("image", "f.nc", "--nx", 48, "--out", "v.nc").status == 0
    assert run("clutter", "v.nc", "--running", "--out", "c").status == 0
    first = pd.read_csv("c/detections.csv").iloc[0]
    assert (first.x_m, first.depth_m) == pytest.approx((0, 0.3), abs=0.075)
    assert first.y_m == pytest.approx(2, abs=0.2)


def test_single_channel_line_is_imaged_and_its_penetration_is_estimated(run):
    rng, time_ns = np.random.default_rng(0), np.arange(500) * 0.2 - 5
    beds = np.arange(2, 45, 1.5)
    clutter = rng.standard_t(2.5, (600, len(beds))) @ ricker(time_ns - beds[:, None], 400)
    data = 400 * ricker(time_ns, 400) + clutter + rng.normal(0, 0.05, clutter.shape)
    data[300] += 300 * ricker(time_ns - 20, 400)
    line = Radargram(data, 0.2, 0.05, 400)
    assert penetration_time_ns(line, 5) == pytest.approx(46, abs=4)
    write(line, "a.nc")
    assert run("image", "a.nc", "--soil-index", 3, "--out", "v.nc").status == 0
    with xarray.open_dataset("v.nc") as volume:
        assert float(volume.magnitude[300, 0].idxmax()) == pytest.approx(
            20 * LIGHT_M_NS / 6, abs=0.04
        )
