import json
from dataclasses import replace

import numpy as np
import pytest

from gprnet import Radargram, processing
from gprnet.processing.clipping import restore_peaks
from gprnet.processing.direct_wave import find_direct_wave
from gprnet.processing.neighbours import inconsistent_scans
from gprnet.processing.pulse import estimate_noise_ratio, estimate_pulse
from gprnet.processing.rails import clipped_samples
from gprnet.processing.spectrum import centre_frequency_mhz
from gprnet.processing.traces import resample
from gprnet.simulation.pulses import ricker, sullivan, waveform_pulse
from gprnet.support.units import LIGHT_M_NS

TIME_NS = np.arange(400) * 0.5


def dipping_line(pulse=ricker, direct=3.0, noise=0.0):
    """Return a 100 MHz line with a direct wave of amplitude `direct` and one dipping echo."""
    dipping_ns = np.linspace(90, 130, 40)[:, None]
    data = direct * pulse(TIME_NS - 20, 100) - 0.5 * pulse(TIME_NS - dipping_ns, 100)
    data += noise * np.random.default_rng(0).standard_normal(data.shape)
    return Radargram(data, 0.5, trace_spacing_m=0.1, frequency_mhz=100)


def test_dewow_removes_offset_and_drift_but_not_the_pulse():
    line = dipping_line()
    cleaned = processing.dewow(replace(line, data=line.data + 500 + 0.002 * TIME_NS)).data
    assert np.abs(cleaned[:, 340:]).max() < 0.03
    assert np.corrcoef(cleaned[0], line.data[0])[0, 1] > 0.97


def test_time_zero_moves_to_the_first_break():
    aligned = processing.align_time_zero(dipping_line())
    assert aligned.time_zero_ns == 0
    assert aligned.time_ns[aligned.data[0].argmax()] == pytest.approx(6, abs=1)


def test_band_pass_keeps_only_its_band():
    kept, lost = (np.sin(2e-3 * np.pi * mhz * TIME_NS) for mhz in (100, 600))
    passed = processing.band_pass(Radargram([kept + lost + 7], 0.5), 30, 250).data[0]
    np.testing.assert_allclose(passed[100:300], kept[100:300], atol=0.04)


def test_gain_and_agc_undo_a_decay():
    wave = np.sin(0.2 * np.pi * TIME_NS)
    line = Radargram([wave * 10 ** (-0.2 * TIME_NS / 20)], 0.5, frequency_mhz=100)
    np.testing.assert_allclose(
        processing.gain(line, power=0, db_per_ns=0.2).data[0], wave, atol=1e-5
    )
    assert np.ptp(np.abs(processing.agc(line).data[0, 60:340]).reshape(-1, 20).max(1)) < 0.05


def test_background_removal_removes_flat_events_and_keeps_dipping_ones():
    data = processing.remove_background(dipping_line()).data
    assert np.abs(data[:, :100]).max() < 1e-5
    assert data.min() == pytest.approx(-0.5, abs=0.05)


def test_stacking_and_even_spacing_carry_positions_along():
    ramp = Radargram(
        np.outer([0, 1, 1, 4, 6], np.ones(8)),
        1,
        distance_m=[0, 1, 1, 4, 6],
        elevation_m=[0, 2, 2, 8, 12],
        marks=(3,),
    )
    even, stacked = processing.even_spacing(ramp, 2), processing.stack(ramp, 2)
    assert (even.data[:, 0].tolist(), even.elevation_m.tolist(), even.marks) == (
        [0, 2, 4, 6],
        [0, 4, 8, 12],
        (2,),
    )
    assert stacked.data[:, 0].tolist() == stacked.distance_m.tolist() == [0.5, 2.5, 6]


@pytest.mark.parametrize("step", [0.37, 1, 2.5])
def test_resampling_is_accurate_between_samples(step):
    expected = ricker((60.3 + step * np.arange(100)) * 0.5 - 50, 100)
    np.testing.assert_allclose(
        resample(ricker(TIME_NS - 50, 100)[None], 60.3, step, 100)[0], expected, atol=0.01
    )


def test_clipped_peaks_are_found_and_restored():
    unclipped = dipping_line().data
    restored, clipped = restore_peaks(np.vstack([unclipped[:1], unclipped[:1].clip(-1.8, 1.8)]), 20)
    assert clipped.tolist() == [False, True]
    np.testing.assert_array_equal(restored[0], unclipped[0])
    assert abs(restored[1].max() - 3) < (3 - 1.8) / 3


def test_the_consistency_check_marks_bad_scans_but_not_a_bump_or_a_change_of_ground():
    data = dipping_line(noise=0.01).data.copy()
    data[30:] += 4 * ricker(TIME_NS - 60, 40)
    data[5] = np.roll(data[5], 9)
    data[[12, 20, 21]] = np.random.default_rng(1).standard_normal((3, 400))
    assert np.flatnonzero(inconsistent_scans(data)).tolist() == [12, 20, 21]


def test_a_removed_direct_wave_is_not_mistaken_for_an_echo():
    assert find_direct_wave(dipping_line(noise=0.01), 10).onset == pytest.approx(28, abs=2)
    assert find_direct_wave(dipping_line(direct=0, noise=0.01), 10) is None
    flat = Radargram([ricker(TIME_NS - 40, 100)] * 9, 0.5, time_zero_ns=0)
    assert find_direct_wave(flat, 10) is None


def test_pulse_band_and_noise_are_measured_from_a_line():
    line, time_ns = dipping_line(sullivan, noise=0.02), np.arange(-15, 15, 0.25)
    estimate, truth = waveform_pulse(estimate_pulse(line, 10))(time_ns), sullivan(time_ns, 100)
    assert np.abs(np.correlate(estimate, truth, "full")).max() > 0.95 * np.linalg.norm(
        estimate
    ) * np.linalg.norm(truth)
    assert centre_frequency_mhz(line) == pytest.approx(100, rel=0.1)
    assert centre_frequency_mhz(dipping_line(direct=0, noise=50)) is None
    hum = np.sin(0.2 * np.pi * TIME_NS) + np.random.default_rng(0).normal(0, 0.07, (20, 400))
    assert estimate_noise_ratio(Radargram(hum, 0.5), 10) == pytest.approx(0.1, rel=0.2)


def test_velocities_of_a_simulated_gather_are_recovered_within_two_percent(run, tmp_path):
    assert run("simulate", "gather", "--out", "g.nc").status == 0
    result = json.loads(run("velocity", "g.nc", "--json").out)
    found = [result["air_velocity_m_ns"], result["ground_velocity_m_ns"]]
    found += [echo["interval_velocity_m_ns"] for echo in result["reflectors"]]
    np.testing.assert_allclose(found, LIGHT_M_NS / np.sqrt([1, 5, 5, 10]), rtol=0.02)
    np.testing.assert_allclose(
        [echo["depth_m"] for echo in result["reflectors"]], [4, 8], rtol=0.02
    )
    assert (tmp_path / "g.velocity.png").exists()


def test_a_real_air_wave_travels_at_the_speed_of_light(run, reference):
    result = json.loads(run("velocity", reference / "field/gprpy/warr.DT1", "--json").out)
    assert result["air_velocity_m_ns"] == pytest.approx(LIGHT_M_NS, rel=0.03)


@pytest.mark.parametrize("change", ["noise", "gain", "resampling"])
def test_clipping_is_detected_when_no_value_repeats(change):
    time = np.arange(600) / 24 - 3
    unclipped = np.tile(8 * np.sin(2 * np.pi * time) * np.exp(-(time**2)), (20, 1))
    apply_change = {
        "noise": lambda data: data + np.random.default_rng(0).normal(0, 2e-3, data.shape),
        "gain": lambda data: data * np.geomspace(1, 4, 600),
        "resampling": lambda data: resample(data, 0.3, 1, 600),
    }[change]
    detected, clipped = clipped_samples(apply_change(unclipped.clip(-1, 1))), np.abs(unclipped) > 1
    assert detected[clipped].mean() > 0.9 and not detected[np.abs(unclipped) < 0.7].any()
    assert not clipped_samples(apply_change(unclipped)).any()
