from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import find_peaks, hilbert

from gprnet import GprnetError, Radargram, read, write
from gprnet.compositing import METHODS, composite
from gprnet.compositing.figure import composite_figure
from gprnet.compositing.methods import composite_in_record_time, merge
from gprnet.io.radar.netcdf import write_channels
from gprnet.simulation.pulses import ricker

BED_NS, DEEP_NS = (40, 44), 260


def band(mhz, zero_ns=30.0, phase=0.0, spacing_m=0.5, start_m=0.0, deep=0.0, noise=0.002):
    """Return a line over a thin bed and a reflector. `deep` is the amplitude of a deep echo."""
    interval_ns = 90 / mhz
    time_ns = np.arange(0, 380, interval_ns) - zero_ns
    events = [(0, 5), (BED_NS[0], 0.5), (BED_NS[1], 0.5), (110, -0.3), (DEEP_NS, deep)]
    trace = (
        hilbert(sum(amplitude * ricker(time_ns - at_ns, mhz) for at_ns, amplitude in events))
        * np.exp(1j * phase)
    ).real
    distance_m = np.arange(start_m, 12, spacing_m)
    data = trace + np.random.default_rng(mhz).normal(0, noise, (len(distance_m), len(trace)))
    return Radargram(data, interval_ns, frequency_mhz=mhz, distance_m=distance_m)


@pytest.fixture(scope="module")
def lines():
    return [
        band(50, 45, np.pi, 1.0, deep=0.2),
        band(150, 21, 0.8, 0.5, start_m=1),
        band(450, 8, 0.0, 0.25, start_m=2, noise=0.04),
    ]


def between(line, start_ns, stop_ns):
    return (line.time_ns > start_ns) & (line.time_ns < stop_ns)


def test_default_method_resolves_a_thin_bed_and_keeps_a_deep_echo_without_noise(lines):
    line = composite(lines)
    trace, bed, deep = line.data[5], between(line, 30, 54), between(line, 230, 290)
    peaks, _ = find_peaks(np.abs(hilbert(trace))[bed], prominence=0.4 * np.abs(trace[bed]).max())
    np.testing.assert_allclose(line.time_ns[bed][peaks], BED_NS, atol=0.5)
    assert line.time_ns[deep][trace[deep].argmax()] == pytest.approx(DEEP_NS, abs=20 / 8)
    assert trace[deep].max() > 0.1 * trace[bed].max()
    assert line.data[:, between(line, 150, 220)].std() < 0.02 * trace[deep].max()


def test_direct_wave_is_removed_and_flat_layers_are_kept(lines):
    line = composite(lines)
    amplitude = np.abs(line.data.mean(0))
    assert amplitude[between(line, -1, 15)].max() < 0.1 * amplitude[between(line, 100, 120)].max()


def test_composite_has_the_finest_grid_and_covers_the_overlap(lines):
    line = composite(lines[::-1])
    assert (line.distance_m[0], line.distance_m[-1], line.trace_spacing_m) == (2, 11, 0.25)
    assert (line.sample_interval_ns, line.time_zero_ns) == (pytest.approx(0.2), 0)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_shows_a_local_target_at_its_true_time(method):
    with_target = []
    for line in (band(100), band(300)):
        echo = np.outer(
            np.abs(line.distance_m - 6) < 1,
            0.6 * ricker(line.time_ns - 30 - 160, line.frequency_mhz),
        )
        with_target.append(replace(line, data=line.data + echo))
    line = composite(with_target, method)
    residual = np.abs(hilbert(line.data[11:14].mean(0) - line.data[:8].mean(0)))
    assert line.time_ns[residual.argmax()] == pytest.approx(160, abs=5)


def test_lines_that_do_not_overlap_are_refused(lines):
    with pytest.raises(GprnetError, match=r"do not overlap.*100 to 111 m"):
        composite([replace(lines[0], distance_m=lines[0].distance_m + 100), lines[1]])


def test_the_command_takes_files_or_channels(run, lines, tmp_path):
    write(lines[0], "low.DT1")
    write(lines[2], "high.sgy")
    assert run("composite", "low.DT1", "high.sgy", "--start-m", "0,0", "--out", "a.nc").status == 0
    assert read("a.nc").distance_m[0] == 0
    write_channels([band(100), replace(band(100), frequency_mhz=120)], tmp_path / "both.nc")
    assert run("composite", "both.nc", "--method", "dfae", "--out", "b.nc").status == 0
    assert (
        "did you mean 'dfae'" in run("composite", "both.nc", "--method", "dfa", "--out", "b.nc").err
    )
    assert "second line" in run("composite", "low.DT1", "--out", "b.nc").err


def test_an_echo_that_only_the_low_band_shows_is_kept():
    def with_echo(line, at_ns):
        return replace(line, data=line.data + 0.3 * ricker(line.time_ns - 30 - at_ns, 100))

    merged = composite([with_echo(with_echo(band(100), 78), 200), band(300)])
    shallow, deep, shared = (
        np.abs(merged.data[5, between(merged, t - 4, t + 4)]).max() for t in (78, 200, 110)
    )
    assert min(shallow, deep) > 0.25 * shared


def test_plain_sum_adds_the_bands_with_their_direct_waves():
    line = composite([band(100), band(300)], "sum")
    assert line.data[:, 0].mean() == pytest.approx(10, rel=0.15)
    assert line.data[:, between(line, 109, 111)].mean(0).min() == pytest.approx(-0.6, rel=0.15)


@pytest.mark.parametrize("suffix", [".nc", ".sgy", ".DT1"])
def test_output_records_its_method_and_inputs(run, suffix):
    # Neither name may be taken for a field of a header.
    low, high = "MIGRATED = 1.nc", "höhe|" + "x" * 80 + ".nc"
    write(band(100), low)
    write(band(300), high)
    run("composite", high, low, "--method", "dfae", "--height-m", 0.5, "--out", f"c{suffix}")
    line = read(f"c{suffix}")
    assert line.history.startswith(
        f"Composite by dfae of {low} (100 MHz), {high} (300 MHz); antennas 0.5 m high; direct waves"
    )
    assert "Composite by dfae" in run("info", f"c{suffix}").out
    assert not line.migrated


def test_a_survey_is_merged_line_by_line_and_a_bad_line_stops_no_other(run, tmp_path):
    files = [f"{folder}/{mhz}.nc" for folder in "ab" for mhz in (100, 300)]
    for name in files:
        write(band(int(name[2:5]), deep=0.2 * (name[0] == "b")), name)
    (tmp_path / "bad.nc").write_text("no line")
    result = run("composite", "bad.nc", files[1], *files, "--bands", 2, "--out", "out")
    assert result.status == 1 and "bad.nc" in result.err and "1 of 3 lines failed" in result.err
    for name, pair in ("100", files[:2]), ("b-100", files[2:]):
        np.testing.assert_array_equal(
            read(f"out/{name}.nc").data, composite([*map(read, pair)]).data
        )
    assert "name a folder" in run("composite", *files, "--bands", 2, "--out", "c.nc").err
    assert "2 files for each line" in run("composite", *files[1:], "--bands", 2, "--out", "o").err


def test_figure_is_drawn_again_and_its_format_is_checked_first(run, tmp_path):
    write_channels([band(100), replace(band(100), frequency_mhz=120)], tmp_path / "both.nc")
    assert "figure format" in run("composite", "both.nc", "--out", "c.nc", "--figure", "c.nc").err
    assert not (tmp_path / "c.nc").exists()
    for _ in range(2):
        assert run("composite", "both.nc", "--out", "c.nc", "--figure", "c.png").status == 0
    assert run("composite", "both.nc", "--bands", 2, "--out", "o", "--figure", "c.png").status == 0
    assert (tmp_path / "both.c.png").read_bytes().startswith(b"\x89PNG")


def test_figure_shows_which_band_carries_each_echo(lines):
    figure = composite_figure(merged := merge(lines, "em-time", None, 0, None, True))
    weights = [axes.images[0].get_array() for axes in figure.axes if "weight" in axes.get_title()]
    deep, bed = (round(time_ns / merged.line.sample_interval_ns) for time_ns in (DEEP_NS, 40))
    assert weights[0][deep].min() > 0.8 and weights[2][bed].min() > 1 / 3
    assert len(figure.axes[7].lines) == 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(20))
def test_odd_bands_give_finite_numbers_or_a_clear_error(seed):
    rng, lines = np.random.default_rng(seed), []
    traces = rng.choice([1, 2, 3, 7, 8, 9, 30])
    for mhz in rng.choice([30, 100, 110, 250, 900], rng.integers(2, 4), replace=False):
        interval_ns, samples = rng.choice([60, 250]) / mhz, rng.choice([8, 40, 200])
        time_ns = (np.arange(samples) - rng.choice([0, 20])) * interval_ns
        data = rng.choice([0, 1]) * ricker(time_ns, mhz) + np.zeros((traces, 1))
        data += rng.choice([0, 0.01]) * rng.normal(size=data.shape) + 0.1 * ricker(
            time_ns - 30, mhz
        )
        data[rng.random(traces) < rng.choice([0, 0.5])] = rng.choice([0, np.nan])
        spacing_m, scale = rng.choice([0.1, 0.1, 0.3]), rng.choice([1e-6, 1, 1e9])
        lines.append(Radargram(scale * data, interval_ns, spacing_m, mhz))
    try:
        merged = merge(lines, "em-time", None, 0, rng.choice([None, None, 1e4]), True)
    except GprnetError as error:
        assert "every trace is dead" in str(error) or "do not overlap" in str(error)
    else:
        assert np.isfinite(merged.line.data).all()
        assert all(np.isfinite(line.data).all() for line in composite_in_record_time(lines))
