"""The default composite on bedded ground, with ringing, noise, drift and unequal antennas."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import hilbert

from gprnet import GprnetError, Radargram
from gprnet.compositing import alignment, composite
from gprnet.compositing.alignment import common_grid
from gprnet.nn import EMCompositor
from gprnet.simulation.pulses import ricker

TRACES, ZERO_NS = 120, 30


def beds(seed=0, count=60, relief_ns=12):
    """Return the times, (beds, traces), and amplitudes of wavy beds that fade with depth."""
    rng, x = np.random.default_rng(seed), np.arange(TRACES)
    depth_ns, wavelength, start = rng.uniform([30, 40, 0], [260, 120, 7], (count, 3)).T[..., None]
    times_ns = depth_ns + relief_ns * np.sin(2 * np.pi * x / wavelength + start)
    return times_ns, rng.normal(size=count) * 10 ** (-depth_ns[:, 0] / 200)


def flat(*layers):
    times_ns, amplitudes = np.transpose(layers)
    return times_ns[:, None] + np.zeros(TRACES), amplitudes


def band(mhz, ground, window_ns=300, noise=0.002, lag_ns=0, phase=0):
    """Return a line whose echoes lag, and are rotated, against its direct wave."""
    time_ns, (times_ns, amplitudes) = np.arange(0, window_ns, 100 / mhz) - ZERO_NS, ground
    echoes = np.tensordot(amplitudes, ricker(time_ns - times_ns[..., None] - lag_ns, mhz), 1)
    data = 5 * ricker(time_ns, mhz) + (hilbert(echoes) * np.exp(1j * phase)).real
    data += np.random.default_rng(mhz).normal(0, noise, data.shape)
    return Radargram(data, 100 / mhz, 0.1, frequency_mhz=mhz)


def with_added(line, added):
    return replace(line, data=line.data + added)


def ringing(line, amplitude):
    time_ns = line.time_ns - ZERO_NS
    return amplitude * np.cos(2 * np.pi * 0.9e-3 * line.frequency_mhz * time_ns) * (time_ns > 0)


def part(line, start_ns, stop_ns):
    return line.data[:, (line.time_ns >= start_ns) & (line.time_ns < stop_ns)]


def correlation(first, second):
    return np.vdot(first, second) / np.linalg.norm(first) / np.linalg.norm(second)


def assert_alike(line, reference, minimum, rows=slice(None)):
    for start_ns in range(40, 240, 50):
        pair = (part(other, start_ns, start_ns + 50)[rows] for other in (line, reference))
        assert correlation(*pair) > minimum, start_ns


@pytest.fixture(scope="module")
def pair():
    return band(100, beds()), band(250, beds())


@pytest.fixture(scope="module")
def clean(pair):
    return composite(pair)


def test_every_bed_is_kept_with_a_sharper_pulse_than_either_band(clean):
    times_ns, amplitudes = beds()
    lag_ns = clean.time_ns - times_ns[..., None]
    # Equal spectra where they cross need amplitudes in proportion to the frequencies.
    expected = np.tensordot(amplitudes, ricker(lag_ns, 100) + 2.5 * ricker(lag_ns, 250), 1)
    assert_alike(clean, replace(clean, data=expected), 0.97)
    assert clean.warnings == ()


def test_a_band_with_another_phase_and_lag_gives_the_same_composite(pair, clean):
    assert_alike(composite([band(100, beds(), lag_ns=4, phase=2), pair[1]]), clean, 0.98)


def test_a_band_with_another_recorded_gain_gives_the_same_composite(pair, clean):
    gained = replace(pair[0], data=pair[0].data * 10 ** (1 + pair[0].time_ns / 200))
    assert_alike(composite([gained, pair[1]]), clean, 0.95)


def test_drift_of_time_zero_is_corrected(pair, clean):
    shifts = np.arange(TRACES) // 30 * 4 - 6
    drifted = np.array([*map(np.roll, pair[1].data, shifts)])
    assert_alike(composite([pair[0], replace(pair[1], data=drifted)]), clean, 0.8)


def test_a_short_window_leaves_no_blank_strip_or_step(pair, clean):
    line = composite([pair[0], band(250, beds(), window_ns=150)])
    levels = [
        part(line, t, t + 10).std() / part(clean, t, t + 10).std() for t in range(80, 200, 10)
    ]
    assert min(levels) > 0.4 and max(levels) < 1.6


@pytest.mark.parametrize("method", ["ramp-linear", "ramp-butterworth", "aee"])
def test_a_ramp_leaves_no_blank_strip_after_a_short_window(pair, method):
    line = composite([pair[0], band(250, beds(), window_ns=150)], method)
    assert part(line, 122, 135).std() > 0.5 * part(line, 200, 240).std()


def test_a_band_is_weighted_down_only_where_it_is_noisy(pair, clean):
    burst = np.random.default_rng(0).normal(0, 0.5, pair[0].data.shape) * (pair[0].time_ns > 100)
    line = composite([with_added(pair[0], burst * (np.arange(TRACES) >= 90)[:, None]), pair[1]])
    error = line.data - clean.data * np.vdot(line.data[:70], clean.data[:70]) / np.vdot(
        clean.data[:70], clean.data[:70]
    )
    assert_alike(line, clean, 0.9, slice(70))
    unweighted = composite([with_added(pair[0], burst), pair[1]], "sum")
    assert error[100:, 400:].std() < 0.35 * unweighted.data[100:, 400:].std()


def test_ringing_is_removed_and_the_flat_layers_under_it_are_kept():
    lines = [band(100, flat((60, 1), (210, 0.4))), band(250, flat((60, 1)), window_ns=200)]
    line = composite([with_added(line, ringing(line, 0.5)) for line in lines])
    assert part(line, 209, 211).max(1).min() > 0.15 * line.data.max()
    assert np.abs(part(line, 90, 190)).max() < 0.02 * line.data.max()


def test_close_flat_layers_just_below_the_direct_wave_are_kept():
    ground = flat((12, 1), (20, -0.6), (31, 0.5))
    trace = (line := composite([band(100, ground), band(250, ground)])).data[0]
    found = np.interp(ground[0][:, 0], line.time_ns, trace) / ground[1]
    assert found.min() > 0.5 * found.max() > 0


def test_many_flat_beds_are_kept_if_both_bands_show_them():
    rng = np.random.default_rng(1)
    ground = flat(*zip(30 + rng.uniform(2, 6, 55).cumsum(), rng.normal(size=55), strict=True))
    line = composite([band(100, ground), band(250, ground)])
    lag_ns = line.time_ns - ground[0][..., None]
    expected = np.tensordot(ground[1], ricker(lag_ns, 100) + 2.5 * ricker(lag_ns, 250), 1)
    assert_alike(line, replace(line, data=expected), 0.8)


def test_irregular_ringing_that_one_band_has_is_removed(pair, clean):
    noise = band(100, flat(*np.random.default_rng(2).uniform([20, -1], [280, 1], (150, 2))))
    stripes = noise.data[0] * (noise.time_ns > ZERO_NS + 20) / 4
    assert_alike(composite([with_added(pair[0], stripes), pair[1]]), clean, 0.9)


def test_ringing_that_changes_along_the_line_is_removed_below_the_echoes():
    low = band(100, flat((40, 1)), noise=0.1)
    coupling = 1 + 0.5 * (np.arange(TRACES) >= 80)[:, None]
    line = composite([with_added(low, ringing(low, 0.2 * coupling)), band(250, flat((40, 1)), 120)])
    assert part(line, 130, 230)[90:].mean(0).std() < 0.02 * line.data.max() / 2


def test_a_slow_ground_wave_is_removed_with_the_direct_wave():
    # In ground of index 4.5, it takes 11.7 ns longer than the air wave to cross 1 m.
    lines = [band(mhz, flat((11.7, 2), (80, 0.5))) for mhz in (100, 250)]
    line = composite([replace(line, antenna_offset_m=1) for line in lines])
    assert np.abs(part(line, 0, 30)).max() < 0.2 * line.data.max()


def test_the_size_of_the_blocks_does_not_change_the_result(pair, monkeypatch):
    lines = [replace(line, data=np.vstack([line.data] * 3), distance_m=None) for line in pair]
    whole = composite(lines).data
    monkeypatch.setattr(alignment, "_BLOCK_VALUES", 1)
    monkeypatch.setattr(alignment, "_MIN_BLOCK_TRACES", 100)
    np.testing.assert_allclose(composite(lines).data, whole, atol=1e-4 * whole.max())


def test_bands_of_different_ground_get_a_warning(pair):
    (warning,) = common_grid([band(100, beds(seed=1)), pair[1]]).template.warnings
    assert "at different places" in warning


def test_layer_keeps_a_faint_dipping_echo_beside_a_bright_one_and_lowers_noise():
    sample, x = np.arange(200.0), np.arange(60)[:, None]
    echoes = 30 * ricker(sample - 30, 100) + ricker(sample - 50 - 1.5 * x, 100)
    scans = torch.from_numpy(echoes + np.random.default_rng(0).normal(0, 0.2, echoes.shape))
    weights = EMCompositor([10], steps=[1]).weights(scans[:, None])[:, 0].detach().numpy()
    assert weights[x[:, 0], (50 + 1.5 * x[:, 0]).astype(int)].min() > 0.85
    assert weights[:, 165:].max() < 0.5
    assert np.abs(np.diff(weights, axis=0)).max() < 0.1


def test_layer_gradients_match_finite_differences():
    torch.manual_seed(0)
    layer = EMCompositor([6, 4], steps=[2, 1]).double()
    scans = (torch.randn(7, 2, 12) + 0.8 * torch.randn(2, 12)).double().requires_grad_()
    assert torch.autograd.gradcheck(layer, scans, fast_mode=True)
    layer(scans).square().sum().backward()
    assert layer.log_gains.grad.all() and layer.log_thresholds.grad[0].any()
    with pytest.raises(GprnetError, match="two scans"):
        layer(scans[:1])
