"""True depths: dip, migration, thin beds, and velocities from gathers and holes."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import solved
from helpers.drawn import BASE_NS, TRACE_INDEX, ZERO_NS, make_line, record_ns
from helpers.points import X_M, diffraction_line

import gprnet
from gprnet import Radargram, processing
from gprnet.depths import velocity_model
from gprnet.depths.dip import Topography, vertical_depths_m
from gprnet.depths.ranges import missing_echo_warnings, thickness_warnings
from gprnet.depths.velocity_model import LOCAL_FRACTIONS, LayerColumns, Measurements, VelocityModel
from gprnet.nn.echo_fit import WINDOW_PER_PERIOD, WINDOW_SAMPLES, EchoFitter, EchoWindows
from gprnet.processing.traces import analytic_signal
from gprnet.simulation.pulses import ricker
from gprnet.support.units import LIGHT_M_NS
from gprnet.tracking import atoms, solver


def dip_corrected_m(range_m, elevation_m=None, distance_m=X_M, index=(2,)):
    """Return the vertical depths of interfaces from their ranges along the normal ray."""
    range_m = np.reshape(range_m, (len(X_M), -1))
    surface, shown = Topography(distance_m, elevation_m, 0 * X_M), np.ones(range_m.shape, bool)
    return vertical_depths_m(surface, range_m, shown, np.zeros(range_m.shape) + index, 0.5)


@pytest.mark.parametrize("degrees", [0, 15, -30, 45])
def test_depth_of_a_dipping_plane_is_recovered(degrees):
    true_m = 20 + np.tan(np.radians(degrees)) * (X_M - 15)
    found_m = dip_corrected_m(true_m * np.cos(np.radians(degrees)))
    np.testing.assert_allclose(found_m[:, 0], true_m, rtol=1e-3)


def test_depth_of_a_curved_basin_under_a_sloping_surface_is_recovered():
    horizontal_m = X_M * np.cos(0.2)
    surface_m, fine_m = X_M * np.sin(0.2), np.linspace(-10, 40, 5000)
    base_m = -3 - 1.5 * np.sin(fine_m / 4)
    range_m = np.hypot(horizontal_m[:, None] - fine_m, surface_m[:, None] - base_m).min(1)
    true_m = surface_m - np.interp(horizontal_m, fine_m, base_m)
    np.testing.assert_allclose(
        dip_corrected_m(range_m, surface_m)[15:-15, 0], true_m[15:-15], rtol=0.01
    )
    assert np.abs(range_m / true_m - 1).max() > 0.06


def test_dip_correction_accounts_for_refraction_in_the_layer_above():
    """The ranges follow Snell's law, for a plane that dips 20° under 2 m of slower ground."""
    dip, upper = np.radians(20), np.arcsin(np.sin(np.radians(20)) * 2 / 4)
    true_m = 4 + np.tan(dip) * X_M
    path_m = (true_m - 2 - 2 * np.tan(upper) * np.tan(dip)) * np.cos(dip)
    range_m = 2 + path_m + (2 / np.cos(upper) - 2) * 4 / 2
    found_m = dip_corrected_m(np.c_[2 + 0 * X_M, range_m], index=(4, 2))
    np.testing.assert_allclose(found_m[:, 1], true_m, rtol=1e-3)


def test_depth_step_and_stationary_radar_are_not_treated_as_dip():
    np.testing.assert_allclose(dip_corrected_m(3 + (X_M > 12))[:, 0], 3 + (X_M > 12), atol=1e-6)
    jitter_m = 3 + 0.002 * np.sin(40 * X_M)
    np.testing.assert_allclose(dip_corrected_m(jitter_m, None, 0 * X_M)[:, 0], jitter_m, atol=0.01)


@pytest.mark.parametrize(("end_m", "jump_m"), [(12.5, -5.5), (12.01, 0.4)])
def test_jump_in_gps_elevation_is_not_treated_as_a_slope(end_m, jump_m):
    elevation_m = 1800 + np.interp(X_M, [12, end_m], [0, jump_m])
    np.testing.assert_allclose(dip_corrected_m(2 + 0 * X_M, elevation_m), 2, rtol=0.01)


def test_simulated_dip_is_corrected_unless_the_line_is_migrated(tmp_path):
    line, site, true_m = solved.dipping_base()
    line, profiler = solved.add_pulse_and_noise(line, 0), gprnet.load(site=site)
    assert np.median(np.abs(profiler.predict(line).depth_m[:, 0] / true_m - 1)) < 0.02
    uncorrected_m = profiler.predict(line, migrated=True).depth_m[:, 0]
    assert np.median(uncorrected_m / true_m) == pytest.approx(np.cos(np.radians(30)), abs=0.025)
    for suffix in (".nc", ".sgy", ".DT1"):
        gprnet.write(processing.migrate(line, 4), tmp_path / f"a{suffix}")
        assert gprnet.read(tmp_path / f"a{suffix}").migrated
    profile = profiler.predict(gprnet.read(tmp_path / "a.nc"))
    assert not profile.record["corrected_for_dip"]
    assert np.nanmedian(profile.depth_m[:25, 0] / true_m[:25]) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("slope", [0, 0.3])
def test_migration_collapses_a_diffraction_to_its_apex(run, slope):
    gprnet.write(
        diffraction_line([(12, 12 * slope - 3)], elevation_m=X_M * np.sin(np.arctan(slope))), "a.nc"
    )
    options = "--permittivity", 6, "--time-zero-ns", 10
    assert run("migrate", "a.nc", *options, "--out", "m.nc").status == 0
    line = gprnet.read("m.nc")
    envelope = np.abs(analytic_signal(line.data)) * (line.time_ns > 25)
    trace, sample = np.unravel_index(envelope.argmax(), envelope.shape)
    assert X_M[trace] * np.cos(np.arctan(slope)) == pytest.approx(12, abs=0.1)
    assert line.time_ns[sample] * LIGHT_M_NS / 2 / 6**0.5 == pytest.approx(3, abs=0.05)
    assert envelope[np.abs(np.arange(len(X_M)) - trace) > 8].max() < 0.15 * envelope.max()
    assert "migrated already" in run("migrate", "m.nc", *options, "--out", "n.nc").err


def layer_columns(positions_m, thickness_m):
    thickness_m = np.zeros((len(positions_m), 1)) + thickness_m
    layer = np.zeros(thickness_m.shape, int) + np.arange(thickness_m.shape[1])
    return LayerColumns(
        np.array(positions_m, float)[:, None], layer, thickness_m, 0.1 + 0 * thickness_m
    )


def test_hole_on_a_deep_interface_leaves_the_upper_one_uncertain():
    hole = Measurements(layer_columns([0], [1, 1]), np.array([0.1]), np.array([1e-4]))
    change, variance, _ = VelocityModel(hole, 1).predict(layer_columns([0, 1000], [1, 1]))
    np.testing.assert_allclose(
        change, np.outer([1, 1 - np.mean(LOCAL_FRACTIONS**2)], [0.1, 0.1]), rtol=1e-3
    )
    # Given their sum, each of two equal terms keeps half its variance.
    np.testing.assert_allclose(variance[0], [0.01 / 2 * np.exp(0.2), 0], atol=1e-5)
    assert variance[1, 1] > 0.1 * 0.02


@pytest.mark.parametrize("true_fraction", [0.1, 0.6])
def test_velocity_variation_is_estimated_from_many_holes(true_fraction):
    change = np.random.default_rng(0).normal(0.05, 0.1 * true_fraction, 40)
    holes = Measurements(layer_columns(np.arange(40) * 100, [2]), change, np.full(40, 0.002))
    variance = VelocityModel(holes, 1).predict(layer_columns([-500], [2]))[1]
    assert variance.item() ** 0.5 / 2 / np.exp(0.05) == pytest.approx(change.std(), rel=0.15)


def test_leaving_one_out_equals_fitting_without_it(monkeypatch):
    monkeypatch.setattr(velocity_model, "LOCAL_FRACTIONS", np.array([0.3]))
    holes = Measurements(
        layer_columns([0, 5, 30], [2]), np.array([0.1, 0.05, 0.12]), np.full(3, 0.01)
    )
    rest = Measurements(holes.columns.rows(slice(1, 3)), holes.log_ratio[1:], holes.error[1:])
    expected = 0.1 - VelocityModel(rest, 1).predict(layer_columns([0], [2]))[0][0, 0]
    assert VelocityModel(holes, 1).leave_out_residuals(np.arange(3))[0] == pytest.approx(
        expected, abs=1e-6
    )


def predict_with_holes(tmp_path, line, *rows):
    (tmp_path / "h.csv").write_text("\n".join(["hole,distance_m,interface,depth_m", *rows]))
    return gprnet.load(site="dune").predict(line, boreholes=tmp_path / "h.csv")


def test_hole_past_the_end_of_the_line_has_less_weight(tmp_path):
    line = make_line((BASE_NS, -0.15))
    at_end, beyond = (
        predict_with_holes(tmp_path, line, f"B,{at_m},1,1.33") for at_m in (12.72, 18)
    )
    no_hole_m = gprnet.load(site="dune").predict(line).depth_m[-1, 0]
    assert abs(beyond.depth_m[-1, 0] - no_hole_m) < 0.2 * abs(at_end.depth_m[-1, 0] - no_hole_m)
    assert at_end.depth_m[-1, 0] == pytest.approx(1.33, abs=0.03)


def test_leave_one_out_error_is_reported_for_every_hole(tmp_path):
    true_m = BASE_NS * LIGHT_M_NS / (2 * 4.2**0.5)
    rows = [
        f"B{at},{0.08 * at},1,{true_m[at] * (1.1 if at == 140 else 1)}" for at in (10, 47, 90, 140)
    ]
    errors = predict_with_holes(tmp_path, make_line((BASE_NS, -0.15)), *rows).record[
        "leave_one_out"
    ]
    assert [row["hole"] for row in errors] == ["B10", "B47", "B90", "B140"]
    assert errors[3]["error_m"] == pytest.approx(-0.1 * true_m[140], abs=0.04)


def test_hole_selects_the_echo_that_is_tracked(tmp_path):
    line = make_line((BASE_NS - 8, -0.3), (BASE_NS + 12, -0.09))
    depth_m = (BASE_NS[80] + 12) * LIGHT_M_NS / (2 * 4.6**0.5)
    assert np.median(record_ns(gprnet.load(site="dune").predict(line)) - ZERO_NS - BASE_NS) < -7
    found_ns = record_ns(predict_with_holes(tmp_path, line, f"B,6.4,1,{depth_m}"))
    np.testing.assert_allclose(
        found_ns[TRACE_INDEX[10:-10]], ZERO_NS + BASE_NS[10:-10] + 12, atol=1.5
    )


def test_atoms_halve_the_thickness_error_of_a_thin_bed(monkeypatch):
    line, site, true_m = solved.thin_bed("a thaw under dry sand")
    lines, profiler = (
        [solved.add_pulse_and_noise(line, seed) for seed in range(3)],
        gprnet.load(site=site),
    )

    def thickness_error():
        found_m = np.array([np.diff(profiler.predict(noisy).depth_m)[:, 0] for noisy in lines])
        return np.nan_to_num(np.abs(found_m / true_m - 1), nan=1).mean()

    with_atoms, signs = thickness_error(), np.sign(profiler.predict(lines[0]).echo_amplitude)
    assert np.nanmedian(signs, 0).tolist() == [-1, 1]
    monkeypatch.setattr(solver, "fit_echoes", lambda horizons, *_: horizons)
    assert with_atoms < min(0.5 * thickness_error(), 0.2)


def test_echo_amplitude_and_sign_come_from_the_fitted_atom():
    gain = np.where(TRACE_INDEX < 110, -0.15, 0.3)
    amplitude = gprnet.load(site="dune").predict(make_line((BASE_NS, gain))).echo_amplitude[:, 0]
    before, after = np.nanmedian(amplitude[:100]), np.nanmedian(amplitude[120:])
    assert (before, after / before) == pytest.approx((-0.05, -2), rel=0.3)


def test_outlier_scan_is_refitted_from_the_atoms_of_its_neighbours():
    time, true_shifts = (
        (np.arange(WINDOW_SAMPLES) - WINDOW_SAMPLES // 2) / WINDOW_PER_PERIOD,
        np.tile([-0.35, 0.35], (9, 1)),
    )
    samples = (
        ricker(time - true_shifts[:, :1], 1000) + 0.7 * ricker(time - true_shifts[:, 1:], 1000)
    ).astype("f4")
    fitter, start = EchoFitter(ricker(time, 1000)), true_shifts.copy()
    start[4] = -0.35, -0.05
    misfitted = fitter.refine(samples, start)
    assert np.abs(misfitted.shifts - true_shifts).max() > 0.2
    refitted = atoms._refit_outliers(
        fitter, EchoWindows(samples, true_shifts, 0 * true_shifts), misfitted
    )
    np.testing.assert_allclose(refitted.shifts, true_shifts, atol=0.01)


def test_several_bands_are_composited_for_the_general_checkpoint(run):
    def band(mhz, *echoes):
        time_ns, rng = np.arange(700) * 0.125 - 12, np.random.default_rng(mhz)
        data = 3 * ricker(time_ns, mhz) + rng.normal(0, 0.002, (160, 700))
        data += sum(
            amplitude * ricker(time_ns - at_ns[:, None], mhz) for at_ns, amplitude in echoes
        )
        return Radargram(data, 0.125, 0.08, mhz, antenna_offset_m=0.05)

    shallow_ns, deep_ns = 14 + np.sin(TRACE_INDEX / 15), BASE_NS + 30
    gprnet.write(band(400, (shallow_ns, -0.2)), "high.nc")
    gprnet.write(band(200, (shallow_ns, -0.2), (deep_ns, -0.1)), "low.nc")
    site = solved.site([([4, 6], [0.5, 1.5]), ([9, 12], [1, 3]), ([20, 30], None)], 70)
    profile = gprnet.load(site=site).predict([gprnet.read("high.nc"), gprnet.read("low.nc")])
    true_ns = 12 + np.c_[shallow_ns, deep_ns]
    np.testing.assert_allclose(profile.time_ns + profile.time_zero_ns, true_ns, atol=1.5)
    assert run("predict", "high.nc", "low.nc", "--bands", 2, "--no-figure").status == 0
    assert len(json.loads(Path("out/high.json").read_text())["inputs"]) == 2


def test_thickness_outside_the_site_range_gives_a_warning():
    site = gprnet.load_site("pavement")
    depth_m = np.array([[0.1, 0.3], [0.04, 0.3], [np.nan, 0.7], [0.1, np.nan], [0.5, np.nan]])
    warnings = thickness_warnings(site, np.array([0, 0, 0, 0, -1]), depth_m)
    assert [text.split(";")[0] for text in warnings] == [
        "asphalt is thinner than the site's 0.06 m under 1 of 5 traces",
        "asphalt with base is thicker than the site's 0.6 m under 1 of 5 traces",
    ]


@pytest.mark.parametrize(("middle", "warns"), [([78, 88], True), ([20, 88], False)])
def test_missing_strong_echo_above_a_deeper_one_gives_a_warning(middle, warns):
    site = solved.site([([3, 4], [0.2, 2]), (middle, [1, 3]), ([8, 40], None)], 70)
    depth_m = np.array([[1, 3], [np.nan, 3], [np.nan, np.nan], [1, np.nan]])
    warnings = missing_echo_warnings(site, np.zeros(4, int), depth_m)
    assert ["only a deeper echo shows under 1 of 4 traces" in text for text in warnings] == [
        True
    ] * warns
