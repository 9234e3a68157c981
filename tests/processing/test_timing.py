"""Finding the direct wave under a wrong header, and checking lines against each other."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers.drawn import ALONG, BASE_NS, PERIOD_NS, ZERO_NS, drawn

import gprnet
from gprnet.processing.conditioning import align
from gprnet.processing.timing import LineTiming, line_timing, majority_timings, timing_warning
from gprnet.settings import Settings
from gprnet.simulation.pulses import ricker

USUAL = LineTiming(0.125, 420, 400.0, 0.1, None, True, ZERO_NS, PERIOD_NS)
NO_DIRECT_WAVE = USUAL._replace(header_zero_ns=4.0, direct_wave=False, zero_ns=4.0)


def delayed(delay_ns, **facts):
    """A line whose direct wave and echo both come later."""
    return drawn((delay_ns, 3.0), (delay_ns + BASE_NS - 8, -0.3), direct=0, **facts)


def prepared(profiler, line, **settings):
    return profiler.model.prepare([line], profiler.ground, Settings(**settings))


def timed(profiler, line, **settings):
    return line_timing(line, prepared(profiler, line, **settings).top_band)


@pytest.mark.parametrize("delay_ns", [6, 15])
@pytest.mark.parametrize("header_ns", [-0.125, 0, 2])
def test_a_clear_direct_wave_overrules_an_early_header(dune, delay_ns, header_ns):
    intake = prepared(dune, delayed(delay_ns, time_zero_ns=header_ns))
    assert intake.top_band.zero_ns == pytest.approx(ZERO_NS + delay_ns, abs=PERIOD_NS / 4)
    assert "is not used" in intake.warnings[0]
    assert not prepared(dune, delayed(delay_ns, time_zero_ns=ZERO_NS + delay_ns)).warnings


def test_a_clear_arrival_does_not_overrule_the_user():
    alignment = align(delayed(15), PERIOD_NS, 0.1, time_zero_ns=2)
    assert (alignment.direct, alignment.zero_ns) == (None, 2)


def test_a_strong_first_echo_does_not_overrule_the_header():
    level = delayed(15, time_zero_ns=ZERO_NS)
    muted = replace(level, data=level.data * (level.time_ns > 16))
    dipping = delayed(15 + ALONG / 100, time_zero_ns=ZERO_NS)
    alone = drawn((15, 3.0), direct=0, time_zero_ns=ZERO_NS)
    clutter = 0.12 * np.sin(2 * np.pi * (level.time_ns / PERIOD_NS + ALONG[:, None] / 9))
    layers = drawn((15, 3.0), (30, 2.0), direct=0, time_zero_ns=ZERO_NS)
    under_clutter = replace(layers, data=layers.data + clutter)
    for line in (muted, dipping, alone, under_clutter):
        assert align(line, PERIOD_NS, 0.1).direct is None


def test_what_background_removal_leaves_of_a_band_is_no_direct_wave():
    line = drawn((0, np.sin(ALONG / 9)), (BASE_NS, -0.5), direct=3)
    removed = (line.data - line.data.mean(0))[:, line.time_ns > ZERO_NS - 1]
    assert align(replace(line, data=removed, time_zero_ns=0), PERIOD_NS, 0.1).direct is None


def test_a_direct_wave_whose_sign_turns_halfway_is_still_found():
    line = drawn((BASE_NS, -0.3), direct=np.where(ALONG < 80, 3.0, -3.0))
    assert align(line, PERIOD_NS, 0.1).direct


def test_the_gravel_lines_share_one_time_zero_when_each_is_read_alone(reference):
    profiler = gprnet.load()
    lines = map(gprnet.read, sorted(reference.glob("field/gravel/*.DT1")))
    zeros_ns = [profiler.predict(line).time_zero_ns for line in lines]
    assert len(zeros_ns) == 8 and np.ptp(zeros_ns) < 5
    assert np.median(zeros_ns) == pytest.approx(52, abs=5)


@pytest.mark.parametrize("folder", ["field/lining", "field/splash-pad", "gprmax/autumn"])
def test_no_line_of_a_reference_set_disagrees_with_the_rest(reference, folder):
    profiler = gprnet.load()
    timings = [timed(profiler, gprnet.read(path)) for path in (reference / folder).glob("*.DT1")]
    assert len(timings) > 40 and not any(majority_timings(timings))


def test_a_timing_survives_json_and_stays_out_of_the_record(dune):
    timing = timed(dune, drawn((BASE_NS, -0.15), time_zero_ns=np.float32(4.1)))
    assert LineTiming(*json.loads(json.dumps(timing))) == timing
    assert Settings(usual_timing=timing).to_record() == Settings().to_record()


@pytest.mark.parametrize(
    "usual, odd",
    [
        (USUAL, NO_DIRECT_WAVE),
        (NO_DIRECT_WAVE, USUAL),
        (USUAL, USUAL._replace(zero_ns=20.0)),
        (NO_DIRECT_WAVE, NO_DIRECT_WAVE._replace(header_zero_ns=20.0, zero_ns=20.0)),
    ],
)
def test_only_a_clear_majority_of_lines_recorded_alike_outvotes_a_line(usual, odd):
    assert majority_timings([odd] * 3 + [usual] * 5) == [usual] * 3 + [None] * 5
    assert not any(majority_timings([odd] * 4 + [usual] * 5))
    assert not any(majority_timings([odd._replace(samples=512)] + [usual] * 5))
    warning = timing_warning(odd, usual)
    assert warning.index(f"{odd.zero_ns:g} ns") < warning.index(f"{usual.zero_ns:g} ns")


def test_drift_and_a_radar_that_was_zeroed_again_are_not_flagged():
    drifting = [USUAL._replace(zero_ns=ZERO_NS + ns) for ns in (0, 0, 0, 0.1, 0.2, PERIOD_NS)]
    zeroed = USUAL._replace(header_zero_ns=19.0, zero_ns=20.0)
    assert majority_timings([*drifting, zeroed]) == [None] * 7


def test_a_missed_direct_wave_is_found_near_the_usual_time(dune):
    line = delayed(10, time_zero_ns=0)
    gained = replace(line, data=line.data * np.exp(line.time_ns / 8))
    usual = timed(dune, delayed(10))
    assert not timed(dune, gained).direct_wave
    again = timed(dune, gained, usual_timing=usual)
    assert again.direct_wave and again.zero_ns == pytest.approx(usual.zero_ns, abs=PERIOD_NS / 2)


def test_a_line_without_a_direct_wave_takes_the_usual_time_zero(dune):
    line = drawn((BASE_NS, -0.15), direct=0, time_zero_ns=0)
    intake = prepared(dune, line, usual_timing=USUAL)
    assert (intake.top_band.direct, intake.top_band.zero_ns, intake.time_zero_ns) == (
        None,
        ZERO_NS,
        ZERO_NS,
    )
    assert "recorded alike" in intake.warnings[0]


def test_a_direct_wave_that_most_lines_lack_is_dropped(dune, base):
    intake = prepared(dune, base, usual_timing=NO_DIRECT_WAVE)
    assert (intake.top_band.direct, intake.top_band.zero_ns, intake.time_zero_ns) == (None, 4, 4)


@pytest.mark.parametrize("usual", [USUAL, NO_DIRECT_WAVE])
def test_the_user_and_a_clear_direct_wave_elsewhere_outweigh_the_other_lines(dune, usual):
    late, bare = delayed(12), drawn((BASE_NS, -0.15), direct=0)
    assert timed(dune, late, usual_timing=usual) == timed(dune, late)
    assert timed(dune, bare, usual_timing=usual, time_zero_ns=9).zero_ns == 9


def test_a_one_trace_model_takes_the_usual_timing_too(fairbanks):
    time_ns = np.arange(640.0)
    echoes = ricker(time_ns - np.linspace(120, 220, 40)[:, None], 100)
    line = gprnet.Radargram(echoes, 1.0, frequency_mhz=100, time_zero_ns=30)
    usual, wrong = timed(fairbanks, line), replace(line, time_zero_ns=0)
    intake = prepared(fairbanks, wrong, usual_timing=usual)
    assert (intake.top_band.zero_ns, intake.time_zero_ns) == (usual.zero_ns, 30)
    raw = replace(
        wrong, data=echoes + 5 * ricker(time_ns - 33, 100) * np.linspace(1, 2, 40)[:, None]
    )
    assert not timed(fairbanks, raw).direct_wave
    assert timed(fairbanks, raw, usual_timing=usual._replace(direct_wave=True)).direct_wave
