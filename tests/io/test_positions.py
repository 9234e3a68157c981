"""Distances and positions from imperfect fixes, in every format that carries them."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from helpers.files import RAD, SAMPLES, write_dzt, write_raw
from hypothesis import given
from hypothesis import strategies as st

import gprnet
from gprnet import GprnetError, read, write
from gprnet.io.gps import gga_sentence
from gprnet.io.path_geometry import earth_points_m, path_distance_m
from gprnet.io.tables.track import apply_track

NORTH_M, EAST_M = 111_171, 76_056  # Metres per degree at 47° north.
TRACES = 1001
FORMATS = ["dzg", "cor", "gps", "segy", "track"]


def lat_lon(north_m, east_m=0):
    """Return the latitude and longitude at an offset from 47° N, 8° E."""
    return 47 + north_m / NORTH_M, 8 + east_m / EAST_M


def line_with_fixes(folder, kind, fixes, traces=TRACES, step_m=0.0):
    """Return a line positioned by (trace, latitude, longitude) fixes in the format `kind`.

    `step_m` is the trace spacing in the header. Zero means that there was no survey wheel.
    """
    data = np.resize(SAMPLES, (traces, 64))
    if kind == "dzg":
        path = write_dzt(folder / "a.DZT", scans_per_m=step_m and 1 / step_m)
        path.write_bytes(path.read_bytes()[:1024] + (data + 32768).astype("<u2").tobytes())
        rows = [f"$GSSIS,{at},-1\n{gga_sentence(*fix, 500)}" for at, *fix in fixes]
    elif kind == "cor":
        path = write_raw(folder / "a.rd3", ".rad", RAD.replace("0.05", str(step_m)), "<i2")
        data.astype("<i2").tofile(path)
        rows = [
            f"{at + 1}\t2020-01-01\t10:00:00\t{a:.9f}\tN\t{b:.9f}\tE\t500\tM" for at, a, b in fixes
        ]
    elif kind == "gps":
        write(gprnet.Radargram(data, 0.5, step_m or None, 200), path := folder / "a.DT1")
        header = path.with_suffix(".HD")
        header.write_text(header.read_text().split("GPRNET A")[0])
        rows = [f"Trace #{at + 1} at position 0\n{gga_sentence(*fix, 500)}" for at, *fix in fixes]
    elif kind == "segy":
        # Each trace holds the last fix that had arrived.
        at, *degrees = np.array(fixes).T
        fix_index = np.searchsorted(at, np.arange(traces), "right")
        latitude, longitude = (np.r_[0, angles][fix_index] for angles in degrees)
        write(gprnet.Radargram(data, 0.5, latitude=latitude, longitude=longitude), folder / "a.sgy")
        return read(folder / "a.sgy")
    else:
        rows = ["trace,lat,lon", *(f"{at},{a:.9f},{b:.9f}" for at, a, b in fixes)]
        (folder / "t.csv").write_text("\n".join(rows))
        return apply_track(gprnet.Radargram(data, 0.5), folder / "t.csv", None)
    path.with_suffix(f".{kind}").write_text("\n".join(rows))
    return read(path)


def walking_fixes(seconds=range(101)):
    """Return the fixes of a walk northward at one metre and ten traces per second."""
    return [(10 * s, *lat_lon(s)) for s in seconds]


def has_warning(line, words):
    return any(words in warning for warning in line.warnings)


@pytest.mark.parametrize("kind", FORMATS)
def test_standing_still_adds_no_distance(tmp_path, kind):
    jitter = np.random.default_rng(0).normal(0, 0.4, (101, 2))
    fixes = [
        (10 * s, *lat_lon(min(s, 20) + max(s - 70, 0) + a, b)) for s, (a, b) in enumerate(jitter)
    ]
    distance_m = line_with_fixes(tmp_path, kind, fixes).distance_m
    assert distance_m[-1] == pytest.approx(50, abs=3)
    assert distance_m[680] - distance_m[230] < 2
    assert (np.diff(distance_m) >= 0).all()


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("bad_position", [lat_lon(50, 900), lat_lon(80), (0, 0)])
@pytest.mark.parametrize("seconds", [[0], [40], [40, 41, 42], [100]])
def test_outlying_and_empty_fixes_are_left_out(tmp_path, kind, bad_position, seconds):
    fixes = [
        (at, *bad_position) if at // 10 in seconds else (at, *fix) for at, *fix in walking_fixes()
    ]
    line = line_with_fixes(tmp_path, kind, fixes)
    np.testing.assert_allclose(line.distance_m, np.arange(TRACES) / 10, atol=0.3)
    assert line.latitude[410] == pytest.approx(lat_lon(41)[0], abs=1e-6)
    assert has_warning(line, "left out")


@pytest.mark.parametrize("kind", FORMATS)
def test_late_first_fix_leaves_positions_unknown_but_extrapolates_distances(tmp_path, kind):
    line = line_with_fixes(tmp_path, kind, walking_fixes(range(30, 101)))
    np.testing.assert_allclose(line.distance_m, np.arange(TRACES) / 10, atol=0.3)
    assert np.isnan(line.latitude[:270]).all()
    assert has_warning(line, "beyond the known positions")


def test_recording_pause_is_removed_from_a_dzg(tmp_path):
    fixes = [(10 * s, *lat_lon(min(s, 30) + max(s - 55, 0))) for s in range(126)]
    line = line_with_fixes(tmp_path, "dzg", fixes)
    np.testing.assert_allclose(line.distance_m, np.arange(TRACES) / 10, atol=0.3)
    assert has_warning(line, "pauses")
    assert has_warning(line_with_fixes(tmp_path, "cor", fixes), "out of step")


@pytest.mark.parametrize(("kind", "length_m"), [("gps", 100), ("dzg", 500), ("cor", 500)])
def test_wheel_distance_overrides_gps_and_gps_overrides_a_nominal_step(tmp_path, kind, length_m):
    line = line_with_fixes(tmp_path, kind, walking_fixes(), step_m=0.5)
    assert line.distance_m[-1] == pytest.approx(length_m, abs=0.1)
    assert has_warning(line, "gives 500 m, but the GPS in a.")
    assert has_warning(line, " 100 m")
    assert not has_warning(read(line.path, trace_spacing_m=0.1), "GPS")
    assert not has_warning(line_with_fixes(tmp_path, kind, walking_fixes(), step_m=0.11), "GPS")


def test_a_frozen_receiver_does_not_shorten_the_line(tmp_path):
    line = line_with_fixes(tmp_path, "gps", [(0, *lat_lon(0)), (1000, *lat_lon(0.1))], step_m=0.5)
    assert line.distance_m[-1] == 500


def test_path_length_is_correct_on_a_circle_and_across_the_date_line():
    angle = np.linspace(0, 2 * np.pi, 400)
    assert path_distance_m(20 * np.c_[np.cos(angle), np.sin(angle)])[-1] == pytest.approx(
        125.66, rel=2e-3
    )
    points_m = earth_points_m(np.zeros(2), np.array([179.9995, -179.9995]))
    assert path_distance_m(points_m)[-1] == pytest.approx(111.32, abs=0.01)


@given(st.lists(st.tuples(st.integers(0, 30), *[st.integers(-3, 3)] * 2), min_size=1, max_size=20))
def test_any_fixes_give_non_decreasing_distances_or_none(tmp_path, rows):
    fixes = [(at, *lat_lon(north**3, east)) for at, north, east in rows]
    distance_m = line_with_fixes(tmp_path, "dzg", fixes, traces=20).distance_m
    assert distance_m is None or (np.diff(distance_m) > -1e-9).all()


def with_track(folder, line, text, **options):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    unpositioned = replace(
        line, latitude=None, longitude=None, elevation_m=None, path=folder / "L07.DZT"
    )
    return apply_track(unpositioned, folder / "t.csv", options.get("crs"))


@pytest.mark.parametrize(
    "text",
    [
        "Station,Distance (m),Elevation (m)\n1,0,10\n2,2.75,21",
        "Station,Position (ft),Z (m)\n7,0,10\n9,9.0223,21",
        "station,x,y,height,elevation\n1,10,5,2,10\n2,12.75,5,2,21",
        "Chainage (km),Elevation error (m),Elev. (m a.s.l.)\n0,3,10\n0.00275,3,21",
        "distance;masl\n0;10\n2,75;21",
        "n,dist,Höhe\n1,0,10\n2,2.75,21",
        "line,distance_m,z\nL08,0,1\nL08,9,1\nl07,0,10\nl07,2.75,21",
        "Profile,distance_m,z\n8,0,1\n8,9,1\n7,0,10\n7,2.75,21",
        "file,trace no,z\nC:\\a\\L07.DZT,0,10\nC:\\a\\L07.DZT,11,21\nC:\\a\\L08.DZT,5,0",
    ],
)
def test_track_elevations_are_found_under_various_headings_and_line_names(tmp_path, line, text):
    np.testing.assert_allclose(
        with_track(tmp_path, line, text).elevation_m, 10 + np.arange(12), 1e-4
    )


def test_a_track_of_other_lines_is_not_used(tmp_path, line):
    other = with_track(tmp_path, line, "line,distance_m,z\nb,0,1\nb,9,2")
    assert (other.elevation_m, has_warning(other, "no row names this line")) == (None, True)


@pytest.mark.parametrize(
    ("text", "crs"),
    [
        ("lat,N/S,lon,E/W\n33.5,S,69,W\n33.50002,S,69,W", None),
        ("Latitude,N,Longitude,E\n33.5,south,69,west\n33.50002,south,69,west", None),
        ("GPS_lat;GPS_lon\n33°30'00\"S;69°00'00\"W\nS33 30.0012;W69", None),
        ("lat,lon\n-33.5,-69\n0,0\n-33.50002,-69", None),
        ("x,y\n-69,-33.5\n-69,-33.50002", "EPSG:4326"),
        ("E,N\n500000,6293280.77\n0,0\n500000,6293278", "EPSG:32719"),
        ("UTM_E (ft),UTM_N (ft)\n1640419.95,20647246.62\n1640419.95,20647238", "EPSG:32719"),
        ("x,y\n1640419.95,20647246.62\n1640419.95,20647238", "+proj=utm +zone=19 +south +units=ft"),
        ("x_m,y_m\n500000,6293280.77\n500000,6293278", "+proj=utm +zone=19 +south +units=us-ft"),
    ],
)
def test_coordinate_notations_give_the_same_position(tmp_path, line, text, crs):
    result = with_track(tmp_path, line, text, crs=crs)
    assert (result.latitude[0], result.longitude[0]) == pytest.approx((-33.5, -69), abs=2e-6)
    assert not has_warning(result, "stretched")


def test_a_local_grid_is_kept_in_metres(tmp_path, line):
    result = with_track(tmp_path, line, "x_ft,y_ft\n0,10\n9,10")
    assert (result.x_m[-1], result.y_m[0], result.latitude) == (pytest.approx(2.7432), 3.048, None)


def gpx_text(*tracks):
    """Return a GPX document. Each track is (name, [(second, metres north), ...])."""
    point = '<trkpt lat="{}" lon="{}"><ele>{}</ele><time>2020-01-01T10:00:{:02}Z</time></trkpt>'
    parts = [
        f"<trk><name>{name}</name><trkseg>"
        + "".join(point.format(*lat_lon(north_m), 500 + north_m, s) for s, north_m in points)
        + "</trkseg></trk>"
        for name, points in tracks
    ]
    return f'<?xml version="1.0" encoding="UTF-8"?><gpx version="1.1">{"".join(parts)}</gpx>'


def test_time_triggered_line_is_positioned_by_gpx_timestamps(tmp_path):
    path = write_dzt(tmp_path / "a.DZT", scans_per_m=0)
    (tmp_path / "t.gpx").write_text(
        gpx_text(("b", [(0, 70), (9, 80)]), ("a", [(0, 0), (4, 1), (5, 11)]))
    )
    line = read(path, track=tmp_path / "t.gpx")
    np.testing.assert_allclose(line.distance_m, [0, 0.25, 0.5, 0.75, 1, 11], atol=0.01)
    np.testing.assert_allclose(line.elevation_m, 500 + line.distance_m, atol=0.01)
    for text, words in (
        (gpx_text(("b", [(0, 0)]), ("c", [(0, 0)])), "2 tracks"),
        ("<gpx><", "not a GPX"),
    ):
        (tmp_path / "t.gpx").write_text(text)
        with pytest.raises(GprnetError, match=f"t.gpx: .*{words}"):
            read(path, track=tmp_path / "t.gpx")


def test_projected_positions_in_dt1_headers_are_read(tmp_path, line):
    write(replace(line, latitude=None), path := tmp_path / "a.DT1")
    raw = bytearray(path.read_bytes())
    for trace in range(12):
        struct.pack_into("<2d", raw, 256 * trace + 32, 500_000, 5_200_000 + trace / 4)
    path.write_bytes(raw)
    assert read(path, crs="EPSG:32632").longitude == pytest.approx(9)


@pytest.mark.parametrize(("bits", "zero_level"), [(16, 32768), (32, 0)])
def test_signal_in_the_second_word_of_a_dzt_scan_is_not_a_mark(tmp_path, bits, zero_level):
    path = write_dzt(tmp_path / "a.DZT", bits)
    scans = np.fromfile(path, "<u2" if zero_level else "<i4", offset=1024).reshape(6, 64)
    scans[:, 1] = zero_level + np.array([0, 1, 0, 0, -1, 0])
    path.write_bytes(path.read_bytes()[:1024] + scans.tobytes())
    assert read(path).marks == ()
