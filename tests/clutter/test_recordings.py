"""An array's channels and parallel lines focus a target in its place, however they are stored."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

from gprnet import GprnetError, Radargram, write
from gprnet.clutter import Volume, Voxels, analyse_volumes, image, open_volume
from gprnet.clutter.frames import write_frames
from gprnet.clutter.synthetic import ArrayScene, synthetic_block
from gprnet.io.tables.antennas import read_antennas
from gprnet.simulation.pulses import ricker
from gprnet.support.config import validate
from gprnet.support.units import LIGHT_M_NS

# The target's x, y and depth, in soil of index 2.
TARGET_M = 0.3, 2.0, 0.8
ALONG_M, ACROSS_M = np.arange(80) * 0.05, np.arange(8) * 0.1


def channel(tx_x, tx_y, rx_x, rx_y, along_m=ALONG_M, delay_ns=0.0):
    """Return a line over the target. Its echo fades within 0.1 m along the track."""
    x, y, z = TARGET_M
    time_ns = np.arange(160) / 5 - 5 - delay_ns
    legs_m = (
        np.hypot(np.hypot(a - x, along_m + b - y), z) for a, b in ((tx_x, tx_y), (rx_x, rx_y))
    )
    fade = np.exp(-(((along_m + (tx_y + rx_y) / 2 - y) / 0.1) ** 2))[:, None]
    offset_m = np.hypot(tx_x - rx_x, tx_y - rx_y)
    data = 9000 * ricker(time_ns - offset_m / LIGHT_M_NS, 500)
    data = data + 900 * fade * ricker(time_ns - 2 * sum(legs_m)[:, None] / LIGHT_M_NS, 500)
    data += np.random.default_rng(round(1000 * abs(tx_x + 3 * rx_x))).normal(0, 20, data.shape)
    return Radargram(data, 0.2, None, 500, antenna_offset_m=offset_m, distance_m=along_m)


def write_mala(path, lines, header=""):
    np.stack([line.data for line in lines], 1).astype("<i2").tofile(path)
    Path(path).with_suffix(".rad").write_text(
        f"SAMPLES:160\nFREQUENCY:5000\nDISTANCE FLAG:1\nDISTANCE INTERVAL:0.05\nANTENNAS:500 MHz\n"
        f"ANTENNA SEPARATION:0.2\nNUMBER_OF_CH:{len(lines)}\n{header}"
    )


def brightest_m(volume):
    """Return the x, y and depth of a volume's maximum."""
    y, x, z = np.unravel_index(volume.magnitudes(0, 999).argmax(), volume.shape)
    return volume.x_m[x], volume.y_m[y], volume.depth_m[z]


def test_a_multi_channel_file_is_placed_by_its_header(run):
    ahead_m = [0, 0.4] * 4
    lines = [channel(x, y - 0.1, x, y + 0.1) for x, y in zip(ACROSS_M, ahead_m, strict=True)]
    offsets = [" ".join(map(str, values)) for values in (ACROSS_M, ahead_m)]
    write_mala("a.rd3", lines, "CH_X_OFFSETS:{}\nCH_Y_OFFSETS:{}\n".format(*offsets))
    # The track runs east, so its right is south.
    Path("t.csv").write_text("trace,easting,northing\n0,100,50\n79,103.95,50\n")
    assert run("image", "a.rad", "a.rd3", "--track", "t.csv", "--out", "v.nc").status == 0
    volume = open_volume("v.nc")
    assert brightest_m(volume) == pytest.approx(TARGET_M, abs=0.05)
    # All eight channels add up in one frame, so none peaks 0.4 m from the others.
    peaks = volume.magnitudes(0, 999).max((1, 2))
    assert peaks[np.abs(volume.y_m - 2) > 0.3].max() < 0.1 * peaks.max()
    assert run("clutter", "v.nc").status == 0
    best = pd.read_csv("out/detections.csv").iloc[0]
    assert (best.easting_m, best.northing_m) == pytest.approx((102, 49.7), abs=0.1)


def test_a_file_for_each_channel_is_placed_by_a_table_whatever_their_delays(run):
    rows = ["File;Tx X (cm);Tx Y (cm);Rx X (cm);Rx Y (cm)"]
    for number, x in enumerate(ACROSS_M, 7):
        places_m = x, 0.1, ACROSS_M[(number * 3) % 8], 0.3
        write(channel(*places_m, delay_ns=number % 3 * 0.7), f"a_ch{number}.nc")
        rows.append(";".join([f"a_ch{number}", *(f"{100 * m:.0f}" for m in places_m)]))
    Path("a.csv").write_text("\n".join(rows))
    files = sorted(Path().glob("a_ch*"))
    result = run("image", *files, "--antennas", "a.csv", "--degree", 8, "--out", "v.nc")
    assert (result.status, "warning" in result.err) == (0, False), result.err
    volume = open_volume("v.nc")
    assert brightest_m(volume) == pytest.approx(TARGET_M, abs=0.05)
    one = image(channel(0.3, -0.1, 0.3, 0.1)).magnitudes(0, 80).max()
    assert volume.magnitudes(0, 80).max() > 0.85 * np.sqrt(8) * one


@pytest.fixture(scope="module")
def raised_array():
    target = {"x_m": 0.2, "y_m": 0.8, "depth_m": 0.3, "strength": 0.3}
    content = {"array": {"elements": 8, "frame_spacing_m": 0.1}, "targets": [target]}
    scene = validate(ArrayScene, content)
    return synthetic_block(scene, 0, range(40)), scene.geometry


@pytest.mark.parametrize("timing", [{"height_m": 0.3}, {"time_zero_ns": 2}])
def test_any_subset_of_a_raised_arrays_pairs_focuses(raised_array, timing):
    data, geometry = raised_array
    pairs, x_m = np.argwhere(np.random.default_rng(0).random((8, 8)) < 0.4), geometry.receiver_x_m
    lines = [Radargram(data[:, t, r], 0.125, 0.1, 500) for t, r in pairs]
    antennas_m = [(x_m[t], -0.1325, x_m[r], 0.1325) for t, r in pairs]
    volume = image(lines, antennas=antennas_m, nz=20, **timing)
    assert brightest_m(volume) == pytest.approx((0.2, 0.8, 0.3), abs=0.05)
    assert any("more than 4 elements apart" in text for text in volume.warnings)


def parallel_lines(heading_deg=30):
    """Return lines with latitudes. Odd ones are walked back, with another start and step."""
    lines, turn = [], np.exp(-1j * np.radians(heading_deg))
    for number, x in enumerate(ACROSS_M):
        along_m = 4.1 - np.arange(100) * 0.04 if number % 2 else ALONG_M
        place_m = (x + 1j * along_m) * turn
        lines.append(
            replace(
                channel(x, -0.1, x, 0.1, along_m),
                distance_m=np.abs(along_m - along_m[0]),
                latitude=60 + place_m.imag / 111_412,
                longitude=10 + place_m.real / 55_800,
                path=Path(f"{number}.nc"),
            )
        )
    return lines


def test_parallel_lines_are_an_array_and_detections_have_their_coordinates(run):
    for line in parallel_lines():
        write(line, line.path)
    assert run("image", *sorted(Path().glob("?.nc")), "--out", "v.nc").status == 0
    assert brightest_m(open_volume("v.nc")) == pytest.approx(TARGET_M, abs=0.05)
    xarray.load_dataset("v.nc").magnitude[::-1, 2:].to_netcdf("cut.nc", engine="h5netcdf")
    assert run("clutter", "cut.nc").status == 0
    best, place_m = pd.read_csv("out/detections.csv").iloc[0], (0.3 + 2j) * np.exp(-1j * np.pi / 6)
    found_m = (best.longitude - 10) * 55_800 + 1j * (best.latitude - 60) * 111_412
    assert abs(found_m - place_m) < 0.06


def test_lines_that_are_no_array_are_refused():
    first, second, *_ = parallel_lines()
    for other, words in (
        (parallel_lines(80)[1], "not parallel"),
        (replace(first, path=second.path), "same path"),
        (replace(second, latitude=None, longitude=None), "no coordinates"),
        (replace(second, frequency_mhz=250), "one frequency at a time"),
        (replace(second, latitude=second.latitude + 0.001), "share no stretch"),
    ):
        with pytest.raises(GprnetError, match=words):
            image([first, other])
    assert "leaves out 4" in image([first, second.select(slice(60))]).warnings[0]


def test_channels_without_places_are_not_taken_for_an_array(run):
    write_mala("a.rd3", [channel(0, 0, 0, 0.2)] * 2)
    assert "channel 0 is read" in run("image", "a.rd3", "--out", "v.nc").err
    assert open_volume("v.nc").shape[1] == 1


def table_of(text, folder):
    (folder / "t.csv").write_text(text.replace(" ", "\n"))
    line = Radargram(np.zeros((2, 8)), 1, antenna_offset_m=0.5, channels=3, path=Path("a.dzt"))
    return read_antennas(folder / "t.csv", [replace(line, channel=n) for n in range(3)])


@pytest.mark.parametrize(
    ("rows", "channels", "x_m", "warning"),
    [
        ("3,7,0,7,1 1,5,0,5,1 2,6,0,6,1", [0, 1, 2], [5, 6, 7], ""),
        ("2,7,0,7,1 0,5,0,5,1", [0, 2], [5, 7], "no row for channel 1"),
        ("1,5,0,5,1 2,6,0,6,1", [1, 2], [5, 6], "count from 0"),
    ],
)
def test_a_table_counts_channels_from_0_or_1(tmp_path, rows, channels, x_m, warning):
    table = table_of(f"ch,tx_x,tx_y,rx_x,rx_y {rows}", tmp_path)
    assert (table.channels, table.positions_m[:, 0].tolist()) == (channels, x_m)
    assert warning in table.warnings[0] if warning else not table.warnings


def test_a_table_without_y_takes_the_separation_from_the_recording(tmp_path):
    table = table_of("transmitter_x_m,receiver_x_m 0,0.3 1,1.3 2,2.3", tmp_path)
    assert table.positions_m[1] == pytest.approx([1, -0.2, 1.3, 0.2])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tx_x,rx_x 0,1 1,2", "2 rows for the 3 channels"),
        ("channel,tx_x,rx_x 0,0,1 0,1,2", "lines 2 and 3 both place channel 0"),
        ("channel,tx_x,rx_x 0,0,1 3,1,2", "line 3: '3' is none of the 3 channels"),
        ("channel,tx_x,rx_x 0,0,1 1,,2", "line 3: 'tx_x' has no value"),
        ("channel,tx_x,tx_y,rx_x 0,0,1,1", "no column receiver_y"),
        ("channel,tx_x_cm,rx_x 0,0,1", "unit of only some"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, words):
    with pytest.raises(GprnetError, match=f"t.csv: .*{words}"):
        table_of(text, tmp_path)


def test_info_and_plot_open_frames_and_volumes(run, raised_array):
    data, geometry = raised_array
    write_frames(Path("f.nc"), geometry, 40, 176, [data], "")
    image("f.nc", nx=8, nz=10).save("v.nc")
    assert json.loads(run("info", "f.nc", "--json").out)["receivers"] == 8
    assert json.loads(run("info", "v.nc", "--json").out)["nz"] == 10
    assert run("plot", "f.nc", "--channel", 63).status == 0
    assert "f.nc: has no channel 64" in run("plot", "f.nc", "--channel", 64).err
    assert "--agc has no effect" in run("plot", "v.nc", "--agc").err
    assert Path("f.png").exists() and Path("v.png").exists()


def test_a_table_does_not_hide_that_a_line_was_walked_back():
    lines = []
    for number, x in enumerate(ACROSS_M):
        line = replace(channel(x, 0, x, 0, ALONG_M + 0.8), x_m=x + 0 * ALONG_M, y_m=ALONG_M + 0.8)
        back = replace(line.select(slice(None, None, -1)), distance_m=ALONG_M)
        lines.append(back if number % 2 else line)
    volume = image(lines, antennas=np.c_[ACROSS_M, 0 * ACROSS_M, ACROSS_M, 0 * ACROSS_M])
    peaks = volume.magnitudes(0, 999).max((1, 2))
    assert peaks[np.abs(volume.y_m - 2) > 0.3].max() < 0.1 * peaks.max()


def test_a_volume_records_its_soil_index_and_warnings_and_swapped_axes_get_one(tmp_path):
    lines = [channel(x, 0, x, 0) for x in ACROSS_M[:2]]
    image(lines, antennas=[[0, 0, 0, 0], [0, 0.1, 0, 0.1]], soil_index=3).save(tmp_path / "v.nc")
    history = open_volume(tmp_path / "v.nc").history
    assert "soil index of 3" in history and "the same x" in history


def test_lines_that_reach_different_depths_are_pooled(run):
    for name, delay_ns in ("a.nc", 0), ("b.nc", 3):
        write(channel(0, 0, 0, 0, delay_ns=delay_ns), name)
    assert run("clutter", "a.nc", "b.nc").status == 0
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["frames"] == 160 and "soil index of 2" in summary["runs"][0]["history"]


def test_a_lane_not_much_longer_than_its_clutter_is_deep_gets_no_figures(tmp_path):
    level = 10 ** (-30 * np.arange(20) * 0.02 / 20)
    magnitudes = level * np.random.default_rng(0).rayleigh(size=(50, 16, 20))
    summary = analyse_volumes(Volume.from_array(magnitudes, Voxels(0.1, 0.01, 0.02, 0)), tmp_path)
    assert summary["level_decay_db_m"] is None and "0.5 m long" in summary["level_decay_reason"]


def test_the_gravel_lines_run_as_an_array(run, reference):
    folder = reference / "field/gravel"
    lines = sorted(folder.glob("*.DT1"))
    assert run("image", *lines, "--track", folder / "track.csv", "--out", "v.nc").status == 0
    assert run("clutter", "v.nc").status == 0
    found, summary = (
        pd.read_csv("out/detections.csv"),
        json.loads(Path("out/summary.json").read_text()),
    )
    assert len(found) and found.easting_m.between(0, 50).all()
    assert found.northing_m.between(0, 1.75).all()
    brightest_m = summary["depth_m"][np.argmax(summary["level_db"])]
    assert (summary["penetration_depth_m"] or np.inf) > brightest_m
