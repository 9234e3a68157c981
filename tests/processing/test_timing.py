"""Finding the direct wave under a wrong header, and checking lines against each other."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers.drawn import BASE_NS, PERIOD_NS, TRACE_INDEX, ZERO_NS, make_line

import gprnet
from gprnet.processing.conditioning import align
from gprnet.processing.timing import LineTiming, line_timing, majority_timings, timing_warning
from gprnet.settings import Settings
from gprnet.simulation.pulses import ricker

MAJORITY = LineTiming(0.125, 420, 400.0, 0.1, None, True, ZERO_NS, PERIOD_NS)
NO_DIRECT_WAVE = MAJORITY._replace(header_zero_ns=4.0, direct_wave=False, zero_ns=4.0)


def delayed_line(delay_ns, **metadata):
    """Return a line whose direct wave and echo are both delayed."""
    return make_line((delay_ns, 3.0), (delay_ns + BASE_NS - 8, -0.3), direct=0, **metadata)


def calibrate(profiler, line, **settings):
    return profiler.model.prepare([line], profiler.ground, Settings(**settings))


def timing_of(profiler, line, **settings):
    return line_timing(line, calibrate(profiler, line, **settings).top_band)


@pytest.mark.parametrize("delay_ns", [6, 15])
@pytest.mark.parametrize("header_ns", [-0.125, 0, 2])
def test_clear_direct_wave_overrides_an_early_header_time_zero(dune, delay_ns, header_ns):
    result = calibrate(dune, delayed_line(delay_ns, time_zero_ns=header_ns))
    assert result.top_band.zero_ns == pytest.approx(ZERO_NS + delay_ns, abs=PERIOD_NS / 4)
    assert "is not used" in result.warnings[0]
    assert not calibrate(dune, delayed_line(delay_ns, time_zero_ns=ZERO_NS + delay_ns)).warnings


def test_clear_arrival_does_not_override_a_time_zero_given_by_the_user():
    alignment = align(delayed_line(15), PERIOD_NS, 0.1, time_zero_ns=2)
    assert (alignment.direct, alignment.zero_ns) == (None, 2)


def test_strong_first_echo_does_not_override_the_header_time_zero():
    flat = delayed_line(15, time_zero_ns=ZERO_NS)
    muted = replace(flat, data=flat.data * (flat.time_ns > 16))
    dipping = delayed_line(15 + TRACE_INDEX / 100, time_zero_ns=ZERO_NS)
    single_echo = make_line((15, 3.0), direct=0, time_zero_ns=ZERO_NS)
    clutter = 0.12 * np.sin(2 * np.pi * (flat.time_ns / PERIOD_NS + TRACE_INDEX[:, None] / 9))
    layers = make_line((15, 3.0), (30, 2.0), direct=0, time_zero_ns=ZERO_NS)
    under_clutter = replace(layers, data=layers.data + clutter)
    for line in (muted, dipping, single_echo, under_clutter):
        assert align(line, PERIOD_NS, 0.1).direct is None


def test_residue_of_background_removal_is_not_taken_for_a_direct_wave():
    line = make_line((0, np.sin(TRACE_INDEX / 9)), (BASE_NS, -0.5), direct=3)
    removed = (line.data - line.data.mean(0))[:, line.time_ns > ZERO_NS - 1]
    assert align(replace(line, data=removed, time_zero_ns=0), PERIOD_NS, 0.1).direct is None


def test_direct_wave_that_reverses_polarity_halfway_is_found():
    line = make_line((BASE_NS, -0.3), direct=np.where(TRACE_INDEX < 80, 3.0, -3.0))
    assert align(line, PERIOD_NS, 0.1).direct


def test_gravel_lines_get_the_same_time_zero_when_predicted_separately(reference):
    profiler = gprnet.load()
    lines = map(gprnet.read, sorted(reference.glob("field/gravel/*.DT1")))
    zeros_ns = [profiler.predict(line).time_zero_ns for line in lines]
    assert len(zeros_ns) == 8 and np.ptp(zeros_ns) < 5
    assert np.median(zeros_ns) == pytest.approx(52, abs=5)


@pytest.mark.parametrize("folder", ["field/lining", "field/splash-pad", "gprmax/autumn"])
def test_no_line_of_a_reference_set_disagrees_with_the_rest(reference, folder):
    profiler = gprnet.load()
    timings = [
        timing_of(profiler, gprnet.read(path)) for path in (reference / folder).glob("*.DT1")
    ]
    assert len(timings) > 40 and not any(majority_timings(timings))


def test_a_timing_survives_json_and_stays_out_of_the_record(dune):
    timing = timing_of(dune, make_line((BASE_NS, -0.15), time_zero_ns=np.float32(4.1)))
    assert LineTiming(*json.loads(json.dumps(timing))) == timing
    assert Settings(usual_timing=timing).to_record() == Settings().to_record()


@pytest.mark.parametrize(
    "majority, outlier",
    [
        (MAJORITY, NO_DIRECT_WAVE),
        (NO_DIRECT_WAVE, MAJORITY),
        (MAJORITY, MAJORITY._replace(zero_ns=20.0)),
        (NO_DIRECT_WAVE, NO_DIRECT_WAVE._replace(header_zero_ns=20.0, zero_ns=20.0)),
    ],
)
def test_only_a_clear_majority_of_lines_recorded_alike_overrides_a_line(majority, outlier):
    assert majority_timings([outlier] * 3 + [majority] * 5) == [majority] * 3 + [None] * 5
    assert not any(majority_timings([outlier] * 4 + [majority] * 5))
    assert not any(majority_timings([outlier._replace(samples=512)] + [majority] * 5))
    warning = timing_warning(outlier, majority)
    assert warning.index(f"{outlier.zero_ns:g} ns") < warning.index(f"{majority.zero_ns:g} ns")


def test_drift_and_a_radar_that_was_zeroed_again_are_not_flagged():
    drifting = [MAJORITY._replace(zero_ns=ZERO_NS + ns) for ns in (0, 0, 0, 0.1, 0.2, PERIOD_NS)]
    zeroed = MAJORITY._replace(header_zero_ns=19.0, zero_ns=20.0)
    assert majority_timings([*drifting, zeroed]) == [None] * 7


def test_missed_direct_wave_is_found_near_the_majority_time(dune):
    line = delayed_line(10, time_zero_ns=0)
    gained = replace(line, data=line.data * np.exp(line.time_ns / 8))
    majority = timing_of(dune, delayed_line(10))
    assert not timing_of(dune, gained).direct_wave
    corrected = timing_of(dune, gained, usual_timing=majority)
    assert corrected.direct_wave and corrected.zero_ns == pytest.approx(
        majority.zero_ns, abs=PERIOD_NS / 2
    )


def test_line_without_a_direct_wave_takes_the_majority_time_zero(dune):
    line = make_line((BASE_NS, -0.15), direct=0, time_zero_ns=0)
    result = calibrate(dune, line, usual_timing=MAJORITY)
    assert (result.top_band.direct, result.top_band.zero_ns, result.time_zero_ns) == (
        None,
        ZERO_NS,
        ZERO_NS,
    )
    assert "recorded alike" in result.warnings[0]


def test_a_direct_wave_that_most_lines_lack_is_dropped(dune, base):
    result = calibrate(dune, base, usual_timing=NO_DIRECT_WAVE)
    assert (result.top_band.direct, result.top_band.zero_ns, result.time_zero_ns) == (None, 4, 4)


@pytest.mark.parametrize("majority", [MAJORITY, NO_DIRECT_WAVE])
def test_user_time_zero_and_a_clear_direct_wave_override_the_majority(dune, majority):
    late, no_direct = delayed_line(12), make_line((BASE_NS, -0.15), direct=0)
    assert timing_of(dune, late, usual_timing=majority) == timing_of(dune, late)
    assert timing_of(dune, no_direct, usual_timing=majority, time_zero_ns=9).zero_ns == 9


def test_one_trace_model_also_uses_the_majority_timing(fairbanks):
    time_ns = np.arange(640.0)
    echoes = ricker(time_ns - np.linspace(120, 220, 40)[:, None], 100)
    line = gprnet.Radargram(echoes, 1.0, frequency_mhz=100, time_zero_ns=30)
    majority, wrong_zero = timing_of(fairbanks, line), replace(line, time_zero_ns=0)
    result = calibrate(fairbanks, wrong_zero, usual_timing=majority)
    assert (result.top_band.zero_ns, result.time_zero_ns) == (majority.zero_ns, 30)
    raw = replace(
        wrong_zero, data=echoes + 5 * ricker(time_ns - 33, 100) * np.linspace(1, 2, 40)[:, None]
    )
    assert not timing_of(fairbanks, raw).direct_wave
    assert timing_of(fairbanks, raw, usual_timing=majority._replace(direct_wave=True)).direct_wave
