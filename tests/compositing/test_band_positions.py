"""Bands that were not recorded at the same distances, or not everywhere."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import hilbert

from gprnet import GprnetError, Radargram, read, write
from gprnet.compositing import composite
from gprnet.compositing.alignment import common_grid
from gprnet.compositing.positions import common_positions
from gprnet.simulation.pulses import ricker
from gprnet.store.lines import recording_fields
from gprnet.store.recordings import from_header

ALONG_M, DEGREE_M = np.arange(51) * 0.4, 111_171


def band(mhz, true_m=ALONG_M, dead=0, **header):
    """Return a line with one echo, at 50 ns plus 3 ns for each metre of its true position."""
    time_ns = np.arange(2 * mhz) * 100 / mhz - 20
    data = 5 * ricker(time_ns, mhz) + ricker(time_ns - 50 - 3 * true_m[:, None], mhz)
    data[:dead] = 0
    data += np.random.default_rng(mhz).normal(0, 0.007, data.shape)
    return Radargram(data, 100 / mhz, frequency_mhz=mhz, **{"distance_m": ALONG_M} | header)


def gps(north_m, east_m=0):
    return {"latitude": 47 + north_m / DEGREE_M, "longitude": 8 + 0 * north_m + east_m / 76_000}


def grid(x_m, y_m=0):
    return {"x_m": x_m, "y_m": y_m + 0 * x_m}


def assert_echoes_are_true(bands):
    """Check that every live trace of every band has its echo at the time of its distance."""
    envelope = np.abs(hilbert(bands.echoes()))
    found_ns = (envelope.argmax(2) - bands.zero) * bands.interval_ns
    assert np.abs(found_ns - 50 - 3 * bands.template.distance_m)[bands.live].max() < 1.5


@pytest.mark.parametrize(
    ("place", "true_m", "stated_m"),
    [
        (gps, ALONG_M + 8, ALONG_M),
        (gps, ALONG_M + 8, None),
        (gps, ALONG_M[::-1], ALONG_M),
        (gps, ALONG_M, ALONG_M / 0.3048),
        (grid, ALONG_M - 1, ALONG_M),
    ],
)
def test_band_is_placed_by_its_coordinates(place, true_m, stated_m):
    low = band(100, true_m, distance_m=stated_m, **place(true_m))
    bands = common_grid([low, band(250, **place(ALONG_M))])
    assert_echoes_are_true(bands)
    assert ["replaces its distances" in text for text in bands.template.warnings] == [True]


def test_ordinary_gps_error_moves_no_band():
    jitter_m = np.random.default_rng(0).normal(1.5, 0.4, (2, len(ALONG_M)))
    low = band(100, **gps(ALONG_M + jitter_m[0], jitter_m[1]))
    bands = common_grid([low, band(250, **gps(ALONG_M))])
    assert_echoes_are_true(bands)
    assert bands.template.warnings == ()


@pytest.mark.parametrize(
    ("low", "warning"),
    [
        (band(100, ALONG_M[::-1]), "reversed"),
        (band(100, ALONG_M + 4), "starts +4 m"),
        (band(100, **grid(ALONG_M, 4)), "4 m apart"),
        (band(100, distance_m=ALONG_M / 0.3048), "overlap only"),
        (band(250), "both have about 250 MHz"),
    ],
)
def test_doubtful_pair_of_bands_gets_a_warning(low, warning):
    assert warning in common_grid([low, band(250, **grid(ALONG_M))]).template.warnings[0]


def test_bands_of_other_ground_or_processing_are_refused():
    high = band(250, **gps(ALONG_M))
    with pytest.raises(GprnetError, match="500 m apart"):
        composite([band(100, **gps(ALONG_M + 500)), high])
    with pytest.raises(GprnetError, match="100 MHz: is migrated"):
        composite([band(100, migrated=True), high])


@pytest.mark.parametrize("holds_noise", [False, True])
def test_dead_traces_do_not_change_the_times_of_live_ones(holds_noise):
    high = band(250, dead=38)
    high.data[:38] *= holds_noise
    bands = common_grid([band(100), high])
    assert_echoes_are_true(bands)
    assert "38 of 51 traces" in bands.template.warnings[0]


def test_positions_and_marks_come_from_any_band():
    low = band(100, elevation_m=300 + ALONG_M / 10, marks=(10,), **gps(ALONG_M))
    line = common_positions([low, band(250).select(slice(5, None))])[-1]
    np.testing.assert_allclose(line.latitude, low.latitude[5:])
    np.testing.assert_allclose(line.elevation_m, low.elevation_m[5:])
    assert line.marks == (5,)


def test_given_starts_outweigh_coordinates_and_need_distances(run):
    write(band(100, ALONG_M + 8, **gps(ALONG_M)), "low.nc")
    write(high := band(250, **gps(ALONG_M)), "high.nc")
    words = "composite", "low.nc", "high.nc", "--start-m", "8,0", "--out", "c.nc"
    assert "8 m apart" in run(*words).err
    assert read("c.nc").distance_m[0] == pytest.approx(8)
    write(replace(high, distance_m=None, trace_spacing_m=None), "high.nc")
    assert "high.nc: has no distances" in run(*words).err


def test_a_band_that_was_walked_back_can_be_reversed(run):
    write(band(100, ALONG_M[::-1]), "low.nc")
    write(band(250), "high.nc")
    words = "composite", "low.nc", "high.nc", "--out", "c.nc"
    assert "--reverse" in run(*words).err and "--reverse" in read("c.nc").history
    assert run(*words, "--reverse", "low.nc").err == ""
    expected = composite([band(100), band(250)]).data
    np.testing.assert_allclose(read("c.nc").data, expected, atol=0.05 * expected.max())
    assert "one of the lines" in run(*words, "--reverse", "other.nc").err


def test_prediction_places_bands_as_the_composite_does():
    bands = [band(100, ALONG_M + 8, **gps(ALONG_M + 8)), band(250, **gps(ALONG_M))]
    line = from_header(recording_fields(bands, {}, merged=True)["header"], None)
    assert line.distance_m[0] == pytest.approx(8, abs=0.5)
    assert "replaces its distances" in line.warnings[0]
