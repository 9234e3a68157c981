"""Files from other programs and machines: arrays, ImpDAR, RADAN, EKKO_Project, US Radar, macOS."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers.drawn import make_line
from helpers.files import RAD, SAMPLES, write_raw
from scipy.io import savemat

import gprnet
from gprnet import GprnetError, read
from gprnet.io import is_radar_file
from gprnet.io.tables.checks import check_shared_table
from gprnet.io.tables.line_names import match_line_names
from gprnet.io.tables.picks import read_picks
from gprnet.results.folder import ResultFolder, holds_results
from gprnet.teaching.lesson_file import find_lesson

LINE = gprnet.Radargram(np.zeros((31, 100)), 0.5, 0.2, path=Path("a.rd3"))
DEGREE_M = 111_171  # Of latitude, at 47° north.
NORTH = 47 + 0.2 * np.arange(31) / DEGREE_M


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, *rows):
    Path(name).write_text("\n".join(rows), "utf-8")
    return Path(name)


def write_array(keys):
    """Write three channels, of which channel k holds `SAMPLES` times k + 1."""
    path = write_raw(Path("a.rd3"), ".rad", RAD.replace("TRACE:6", "TRACE:18") + keys, "<i2")
    (SAMPLES[:, None] * np.arange(1, 4)[:, None]).astype("<i2").tofile(path)
    return path


def test_channels_of_a_mala_array_are_split_and_placed(run):
    path = write_array("NUMBER_OF_CH:3\nCH_X_OFFSETS:0 0.1 0.2 \nCH_Y_OFFSETS:0 0 -0.5\n")
    assert (read(path).channels, read(path).warnings) == (3, ())
    assert "has 3 channels" in run("info", path).err
    line = read(path, channel=2, placement=(0, 0, 90))
    np.testing.assert_array_equal(line.data, 3 * SAMPLES)
    np.testing.assert_allclose([line.x_m + 0.5, line.y_m], [line.distance_m, [-0.2] * 6], atol=1e-9)
    track = write("t.csv", "trace,x_m,y_m", "0,0,7", "5,0.25,7")
    assert read(path, channel=2, track=track).y_m[3] == 7
    rows = (f"{n} 2020-01-01 10:00:0{n} {60 + n * 5e-7:.8f} N 8.0 E 5 M 1" for n in (1, 6))
    write("a.cor", *rows)
    east_m = (read(path, channel=2).longitude - 8) * 55_800
    np.testing.assert_allclose(east_m, 0.2, rtol=0.01)


@pytest.mark.parametrize("keys", ["NUMBER_OF_CH:-3", "NUMBER_OF_CH:3\nCH_X_OFFSETS:0 1"])
def test_damaged_array_header_is_refused(keys):
    with pytest.raises(GprnetError, match=r"a\.rad, where"):
        read(write_array(keys), channel=2)


def test_segy_may_be_named_seg_and_have_accents():
    gprnet.write(gprnet.Radargram(SAMPLES, 0.5), "Moräne.seg")
    np.testing.assert_array_equal(read("Moräne.seg").data, SAMPLES)


def test_us_radar_line_gets_its_gps(reference):
    line = read(reference / "field/three-bands/line.gps")
    assert (line.latitude[90], line.elevation_m[181]) == pytest.approx((40.361465, 39), abs=1e-7)
    assert line.longitude[90] == pytest.approx(-74.2884983, abs=1e-7) and not line.warnings
    assert read(shutil.copy(line.path, "line.seg")).format == "seg2"


@pytest.mark.parametrize("last_label", ["Time (ns)", "Time (ns),,,,,,", "Time (ns),1,2,3,4,5,6"])
def test_row_of_positions_gives_an_array_its_distances(last_label):
    rows = (",".join(map(str, [k / 2 - 3, *row])) for k, row in enumerate(SAMPLES.T))
    top = "Trace Number,1,2,3,4,5,6", "Position (ft),10,11,12,14,15,15.5", last_label
    line = read(write("a.csv", *top, *rows))
    np.testing.assert_array_equal(line.data, SAMPLES)
    np.testing.assert_allclose(line.distance_m / 0.3048, [10, 11, 12, 14, 15, 15.5])
    assert (line.sample_interval_ns, line.time_zero_ns) == (0.5, 3)


def write_impdar(name="a_proc.mat", shape=(100, 31), picked=None, flags=(), **arrays):
    """Write an ImpDAR file. `picked` holds sample numbers by trace."""
    samples = np.array([(picked or {}).get(trace, np.nan) for trace in range(shape[1])])
    content = {"data": np.ones(shape), "dt": 5e-10, "travel_time": np.arange(shape[0]) / 2000}
    content |= {"flags": {"mig": "none"} | dict(flags), "picks": {"samp2": samples}}
    savemat(name, content | arrays)
    return Path(name)


def picks_of(path, line=LINE):
    return [(row.trace, row.number, row.time_ns) for row in read_picks(path, line, 2, [])[0]]


@pytest.mark.parametrize(
    ("shape", "flags", "trace", "time_ns"),
    [
        ((70, 31), {"crop": [1, 30, 100]}, 2, 35),
        ((50, 31), {"crop": [1, 0, 50]}, 2, 20),
        ((100, 31), {"reverse": 1}, 28, 20),
        ((100, 6), {"restack": 1}, 12, 20),
    ],
)
def test_impdar_picks_return_to_the_raw_line(shape, flags, trace, time_ns):
    path = write_impdar(shape=shape, picked={2: 40}, flags=flags)
    assert picks_of(path) == [(trace, 1, time_ns)]
    assert picks_of(path, read(path)) == [(2, 1, 20)]
    assert picks_of(path, read(write_impdar("a_raw.mat"))) == [(trace, 1, time_ns)]


def test_impdar_picks_move_onto_a_line_that_was_cropped_later():
    line = read(write_impdar(shape=(70, 31), flags={"crop": [1, 30, 100]}))
    assert picks_of(write_impdar("a_raw_pick.mat", picked={2: 40, 3: 9}), line) == [(2, 1, 5)]


@pytest.mark.parametrize(
    ("shape", "flags", "cause"),
    [
        ((104, 31), {"nmo": [1, 2]}, "moveout"),
        ((100, 31), {"mig": "stolt"}, "migration"),
        ((100, 31), {"interp": [1, 0.2]}, "interp"),
        ((100, 31), {"elev": 1}, "elevations"),
        ((100, 20), {}, "hcrop"),
        ((90, 31), {}, "crop"),
    ],
)
def test_impdar_step_that_cannot_be_undone_is_named(shape, flags, cause):
    with pytest.raises(GprnetError, match=cause):
        picks_of(write_impdar(shape=shape, picked={2: 40}, flags=flags))


def test_impdar_moveout_leaves_no_offset_and_uneven_times_are_refused():
    line = read(write_impdar(flags={"nmo": [1, 2]}))
    assert (line.antenna_offset_m, line.time_zero_ns) == (0.001, 0)
    with pytest.raises(GprnetError, match="uneven times"):
        read(write_impdar(travel_time=np.arange(100) ** 1.1))


@pytest.mark.parametrize("count", [np.arange(31), 5 * np.arange(31)[::-1] + 2])
def test_impdar_trace_numbers_are_no_positions(count):
    filler = dict.fromkeys(("lat", "long", "elev", "dist"), count)
    assert read(write_impdar(**filler)).positions() == {}
    assert read(write_impdar(chan=-99, dist=count / 1000)).positions() == {}


@pytest.mark.parametrize(
    ("dist", "flags"),
    [
        (np.hypot(NORTH, 8) / 1000, {}),
        ((NORTH - 47) / 1000, {}),
        (np.linspace(0, 1, 31) ** 2 * 0.006, {"reverse": 1}),
    ],
)
def test_impdar_distances_that_do_not_fit_its_positions_are_replaced(dist, flags):
    line = read(write_impdar(lat=NORTH, long=np.full(31, 8), dist=dist, flags=flags))
    np.testing.assert_allclose(line.distance_m, LINE.distance_m, atol=0.01)


def test_impdar_picks_that_fit_no_line_or_two_get_a_warning():
    path = write_impdar("a_2_pick.mat", picked={2: 40})
    assert picks_of(path) == []
    assert "none of" in check_shared_table(path, "picks", [LINE.path], {}, strict=True)[0]
    assert "both" in check_shared_table(path, "picks", [Path(d, "a_2.rd3") for d in "xy"], {})[0]


@pytest.mark.parametrize("first_column", [0, 1])
def test_radan_picks_are_read_by_scan_or_distance(first_column):
    rows = (
        "Scan,Dist.(ft),Layer 1 Name,Layer 1 Depth(in),Layer 1 2-Way Time,Layer 2 2-Way Time",
        "5,3.28,asphalt,4,2.5,8",
        "6,3.94,asphalt,4,0.00,8.5",
        "7,4.59,,,,",
    )
    path = write("p.csv", *(row.split(",", first_column)[-1] for row in rows))
    assert picks_of(path, replace(LINE, time_zero_ns=2)) == [(5, 1, 4.5), (5, 2, 10), (6, 2, 10.5)]
    assert "time zero" in read_picks(path, LINE, 2, [])[1][0]
    with pytest.raises(GprnetError, match="export 2-Way Time"):
        picks_of(write("p.csv", "Scan,Layer 1 Depth(in)", "5,4"))


def test_names_match_however_their_accents_are_stored():
    path = write_raw(Path("Mora\u0308ne.rd3"), ".rad", RAD, "<i2")
    path.with_suffix(".rad").rename("Moräne.rad")
    track = write("t.csv", "line,trace,x_m,y_m", "Moräne,0,0,7", "Moräne,5,0.25,7")
    assert read(path, track=track).y_m[2] == 7


def test_picks_outlast_a_copy_that_respells_accents(run):
    gprnet.write(make_line((22, -0.15), traces=16), "Moräne.nc")
    picks = write("p.csv", "trace,interface,record_time_ns", "3,1,25")
    run("predict", "Moräne.nc", "--site", "dune", "--picks", picks, "--no-teach", "--no-figure")
    for path in [*Path().rglob("Moräne*")]:
        path.rename(str(path).replace("ä", "a\u0308"))
    (line,) = ResultFolder("out").survey.lines.values()
    assert len(line.corrections.picks) == 1 and line.recordings[0].is_unchanged


def test_files_of_one_name_are_told_apart_by_their_folders():
    paths = [Path(day, "L1.rd3") for day in ("day1", "day2")]
    for path in paths:
        path.parent.mkdir()
    assert match_line_names(["day1/L1", "day2\\L1.rd3"], paths[1]) == [False, True]
    assert match_line_names(["L1", "day2-L1"], paths[1]) == [False, True]
    assert match_line_names(["Project/L1"], paths[1]) == [True]
    assert match_line_names(["1", "2"], Path("plot1_L2.DT1")) == [False, True]
    table = write("t.csv", "line,trace,x_m,y_m", "L1,0,0,0")
    assert "several folders" in check_shared_table(table, "track", paths, {})[0]


def test_hidden_files_from_macos_are_skipped(run):
    for name in ("._a.layers.csv", "._a.json", "._a.lesson.safetensors", "._a.rd3"):
        Path(name).write_bytes(b"\0\5\x16\7".ljust(4096, b"\0"))
    assert not (holds_results(Path()) or find_lesson(".") or is_radar_file(Path("._a.rd3")))
    with pytest.raises(GprnetError, match="holds no STEM"):
        ResultFolder.open(".")
    assert "macOS" in run("info", "._a.rd3").err
    result = run("composite", "._a.rd3", "b.rd3", "c.rd3", "--out", "d.nc")
    assert "b.rd3: no such file" in result.err


@pytest.mark.parametrize("name", ["log.csv", "GPS.csv"])
def test_gap_in_a_log_gets_a_warning_whatever_its_name(name):
    gprnet.write(LINE, "a.nc")
    for traces, gaps in (([*range(12), 30], 1), ([0, 1, 2, 30], 0)):
        track = write(name, "trace,lat,lon", *(f"{n},{NORTH[n]},8" for n in traces))
        assert sum("no fix along" in text for text in read("a.nc", track=track).warnings) == gaps
