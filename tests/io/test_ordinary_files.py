"""Tables, tracks and radar files from other programs give the right values or a clear message."""

import json
import os
import struct
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import segyio
from helpers.drawn import BASE_NS, ZERO_NS, make_line, record_ns
from helpers.holes import read_holes_on_line
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import gprnet
from gprnet import GprnetError, read, write
from gprnet.io.gps import gga_sentence
from gprnet.io.tables.line_names import match_line_names
from gprnet.io.tables.roles import parse_columns
from gprnet.io.tables.track import apply_track

US_FOOT_M = 1200 / 3937


@pytest.fixture
def line_50_m():
    data = np.tile(np.sin(np.arange(64) * 0.6) * np.hanning(64), (101, 1))
    return gprnet.Radargram(data, 1.0, 0.5, 100, path=Path("DAT_0003_A1.rd3"))


@pytest.fixture
def with_track(tmp_path, line_50_m):
    """A function that applies a track table to the 50 m line. Rows are separated by " / "."""

    def with_track(rows, crs=None, columns=None, **changes):
        (tmp_path / "t.csv").write_text(rows.replace(" / ", "\n"))
        return apply_track(replace(line_50_m, **changes), tmp_path / "t.csv", crs, None, columns)

    return with_track


@pytest.fixture
def read_holes(tmp_path, line_50_m):
    """A function that returns (trace, depths) for each hole. Rows are separated by " / "."""

    def read_holes(rows, **options):
        (tmp_path / "h.csv").write_text(rows.replace(" / ", "\n"))
        line = replace(line_50_m, x_m=100 + line_50_m.distance_m, y_m=np.full(101, 200))
        return [
            (hole.trace, hole.depths_m)
            for hole in read_holes_on_line(tmp_path / "h.csv", line, **options)[0]
        ]

    return read_holes


@pytest.mark.parametrize(
    "rows",
    [
        "Distance (m),Interface,Peat depth (m),Depth drilled (m) / 20,1,3,3.3",
        "Distance (m),Interface,Total depth (m),Depth to bedrock (cm) / 20,1,9,300",
        "Chainage,Interface,Depth (m),Depth (ft) / 0+020,1,3,9.84",
        "hole,distance,depth_from,depth_to / ,m,m,m / B1,20,0,3 / B1,20,3,4.5",
        "hole,distance,interface,depth / -,m,-,m / B1,20,1,3",
        "station,x,y,interface,depth_m / 7,120,201,1,3",
        "line,x,y,interface,depth_m / 1,120,200,1,3 / 2,900,900,1,2",
        "GPR line,distance_m,interface,depth_m / 3,20,1,3 / 1,10,1,2",
    ],
)
def test_borehole_table_layouts_give_the_same_hole(read_holes, rows):
    assert read_holes(rows) == [(40, {1: pytest.approx(3)})]


@pytest.mark.parametrize(
    ("rows", "words", "columns"),
    [
        (
            "trace,interface,Snow depth (m),Ice depth (m) / 40,1,1,3",
            "'Snow.*'Ice",
            "depth=ice depth (m)",
        ),
        (
            "trace,interface,Depth (m),Peat depth (m) / 40,1,4,3",
            "two depth",
            'depth="Peat depth (m)"',
        ),
        (
            "trace,interface,Depth drilled (m) / 40,1,3",
            "--columns depth",
            {"depth": "Depth drilled (m)"},
        ),
        ("x,y,interface,depth_m,distance / 120,201,1,3,1", "19 m apart", "distance="),
    ],
)
def test_ambiguous_columns_are_refused_until_the_user_chooses(read_holes, rows, words, columns):
    with pytest.raises(GprnetError, match=f"h.csv.*{words}"):
        read_holes(rows)
    assert read_holes(rows, columns=columns) == [(40, {1: 3})]


def test_depth_without_a_unit_is_in_feet_if_the_distance_is(read_holes):
    assert read_holes("Distance (ft),interface,depth / 65.6,1,10") == [
        (40, {1: pytest.approx(3.048)})
    ]


@given(st.text('depth=,"ab (m)', max_size=20))
def test_any_columns_option_is_parsed_or_named_in_the_error(text):
    try:
        assert set(parse_columns(text)) <= {"depth", "elevation", "time", "x"}
    except GprnetError as error:
        assert "--columns" in str(error)


@pytest.mark.parametrize("name", ["DAT_0003_A1.rd3", "beach_0003_1.iprb", "L3_CH2.DZT", "g2_3.DT1"])
def test_channel_number_in_a_file_name_is_not_taken_for_the_line_number(name):
    assert match_line_names(["1", "2", "3.0"], Path(name)) == [False, False, True]


@pytest.mark.parametrize(
    ("rows", "crs", "elevation_m"),
    [
        ("distance_m,elevation_m / 0,500 / 25,-9999 / 50,510", None, 505),
        ("distance_m,elevation_m / 0,500 / 25,-3.4028235e38 / 50,510", None, 505),
        ("distance_m,elevation_m / 0,500 / 25,0 / 50,510", None, 505),
        ("distance_m,Ellipsoidal height,Elevation / 0,547,500 / 50,557,510", None, 505),
        ("0 100 / 164.04 200", None, 150 * 0.3048),
        ("x,y,z / 500000,4500000,100 / 500000,4500050,100", "EPSG:26918+6360", 100 * US_FOOT_M),
        ("LINE,LAT,LON,ELEVATION_MSL / 1,47,8,500 / 2,47.00045,8,510", None, 505),
        (
            "E,N,Elevation,Lon,Lat / 1666848,1597697,6200,-106.16131585,35.39123764 / "
            "1666848,1597861.04,6200,-106.16131535,35.39168835",
            "EPSG:6529",
            6200 * US_FOOT_M,
        ),
    ],
)
def test_track_elevation_handles_no_data_values_datums_and_feet(with_track, rows, crs, elevation_m):
    assert with_track(rows, crs).elevation_m[50] == pytest.approx(elevation_m, abs=0.01)


@pytest.mark.parametrize(
    ("rows", "crs", "words"),
    [
        ("lat,lon,Altitude,Altitude RTK / 47,8,3,503 / 47.00045,8,3,503", None, "'Altitude RTK'"),
        ("E,N / 5790000,7500000 / 5790050,7500000", "EPSG:2178", "swapped"),
        ("station,z / 101,5 / 104,6 / 110,7", None, "only number the points"),
        ("distance,x,y / 1,0,300 / 2,50,300", None, "spans 1 m"),
        ("x,y,lat,lon / 500000,0,47,8 / 500050,0,47.00045,8", "EPSG:32632", "from its latitudes"),
        ("x,y / 0,500 / 50,500", "EPSG:2218", "cannot be converted"),
    ],
)
def test_ambiguous_or_inconsistent_track_is_refused(with_track, rows, crs, words):
    with pytest.raises(GprnetError, match=f"t.csv.*{words}"):
        with_track(rows, crs)


def test_track_handles_axis_order_origins_bends_poles_and_partial_coverage(with_track):
    assert with_track("X,Y / 5790000,7500000 / 5790050,7500000", "EPSG:2178").longitude[
        0
    ] == pytest.approx(21)
    headerless = with_track("47 8 500 / 47.00045 8 500", "EPSG:4326")
    assert headerless.latitude[0] == 47 and "read as north" in headerless.warnings[0]
    long_line = {"distance_m": np.linspace(0, 2000, 101)}
    assert with_track("x,y / 0,0 / 2000,0", **long_line).x_m[50] == pytest.approx(1000)
    bend = (f"{100 + 5 * np.sin(a)},{5 - 5 * np.cos(a)}" for a in np.linspace(0, np.pi / 2, 7))
    drawn_track = with_track(
        f"x,y / 0,0 / {' / '.join(bend)} / 105,97", distance_m=np.arange(101) * 2.0
    )
    assert drawn_track.x_m[25] == pytest.approx(50, abs=1)
    polar = with_track("lat,lon / 89.999775,0 / 89.999775,180")
    assert polar.latitude[50] == pytest.approx(90, abs=1e-6)
    assert np.isnan(with_track("distance_m,x,y / 20,300,0 / 30,310,0").x_m[[30, 70]]).all()


def test_record_and_console_report_the_columns_and_rows_used(run):
    for name in ("a", "b"):
        write(make_line((BASE_NS, -0.15)), f"{name}.nc")
    Path("h.csv").write_text("Profil,Distance (ft),Sand (cm)\na,10,170\nb,20,150\n")
    command = "predict", "a.nc", "b.nc", "--site", "dune", "--no-figure", "--boreholes", "h.csv"
    assert "each line of the 2 gets them" in run(*command, "--columns", "depth=Sand (cm)").err
    assert "no column 'Snad'" in run(*command, "--columns", "depth=Snad").err
    result = run(*command, "--columns", "depth=Sand (cm),line=Profil")
    assert "depth from 'Sand (cm)' in cm" in result.err and "row 3 goes to b.nc" in result.err
    (table,) = json.loads(Path("out/b.json").read_text())["tables"]
    assert table["rows"] == [[3, 3]]
    assert table["columns"]["distance"] == {"column": "Distance (ft)", "unit": "ft"}


def test_a_number_that_names_two_lines_is_refused(run, base):
    for name in ("XLINE01", "YLINE01"):
        write(base, f"{name}.nc")
    Path("t.csv").write_text("line,distance_m,z\n1,0,5\n1,13,6\n")
    result = run("predict", "XLINE01.nc", "YLINE01.nc", "--track", "t.csv")
    assert result.status == 1 and "may mean XLINE01.nc or YLINE01.nc" in result.err


@pytest.mark.parametrize(
    "notes",
    [
        ["PROFILE REVERSED"],
        ["THIS FILE IS A MERGING OF a AND b"],
        ["THIS FILE IS A MERGING OF a AND b", "PROFILE REVERSED"],
    ],
)
def test_an_edited_dt1_keeps_its_gps(tmp_path, line, notes):
    write(line, path := tmp_path / "a.DT1")
    with path.with_suffix(".HD").open("a") as file:
        file.write("\r".join(notes))
    numbers = [*range(1, 6), *range(1, 8)] if "MERGING" in notes[0] else range(1, 13)
    fixes = zip(numbers, line.latitude, line.longitude, strict=True)
    path.with_suffix(".GPS").write_text(
        "".join(f"Trace #{n} at 0\n{gga_sentence(*position, 5)}\n" for n, *position in fixes)
    )
    direction = -1 if "REVERSED" in notes[-1] else 1
    np.testing.assert_allclose(read(path).latitude, line.latitude[::direction], atol=1e-7, rtol=0)


def test_ibm_floats_are_read_in_a_fresh_process(tmp_path):
    """The last two floats are not normalized, and the file has a stray text header count."""
    head, trace = bytearray(400), bytearray(240)
    struct.pack_into(">hhhhh", head, 16, 500, 0, 64, 0, 1)
    struct.pack_into(">h", head, 304, 1)
    words = np.tile(np.array([0x41100000, 0xC276A000, 0x42010000, 0x44000280], ">u4"), 16)
    (tmp_path / "a.sgy").write_bytes(
        b" " * 3200 + head + 20 * (trace[:3] + b"\1" + trace[4:] + words.tobytes())
    )
    code = "import gprnet; d = gprnet.read('a.sgy').data; print(len(d), *d[3][:4])"
    result = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.stdout.split() == ["20", "1.0", "-118.625", "1.0", "2.5"], result.stderr


def write_and_read_segy(path, data, header):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, range(data.shape[1]), len(data)
    with segyio.create(str(path), spec) as file:
        for i, trace in enumerate(data):
            file.trace[i], file.header[i] = trace, {117: 500, 71: -100} | header(i)
    return read(path)


def test_segy_midpoints_offsets_delays_and_cubes_are_recognized(tmp_path, line):
    path, pulse = tmp_path / "a.sgy", line.data[0]
    data = np.array([np.roll(pulse, -2 * (i == 4)) for i in range(12)])
    loaded = write_and_read_segy(
        path, data, lambda i: {73: 25 * i, 81: 25 * i + 100, 77: 700, 85: 700, 109: 1000 * (i == 4)}
    )
    assert (loaded.antenna_offset_m, loaded.x_m[0]) == (1, 0.5)
    np.testing.assert_allclose(loaded.data[4, 8:-8], pulse[8:-8], atol=0.02 * pulse.max())
    cube = write_and_read_segy(
        path, data, lambda i: {181: 100 * (i % 4), 185: 900 + 100 * (i // 4)}
    )
    assert "cube of 3 rows of 4" in cube.warnings[0]


def test_written_segy_keeps_large_eastings_gaps_and_a_late_time_zero(tmp_path, line):
    x_m = np.where(np.arange(12) == 3, np.nan, 32_500_000 + line.distance_m * 2)
    projected = replace(
        line, latitude=None, longitude=None, x_m=x_m, y_m=np.full(12, 5.3e6), time_zero_ns=40.0
    )
    write(projected, tmp_path / "a.sgy")
    np.testing.assert_allclose(np.delete(read(tmp_path / "a.sgy").x_m - x_m, 3), 0, atol=0.06)
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        assert [file.header[3][byte] for byte in (29, 73)] == [1, 0] and not file.bin[3215]
        assert file.header[0][109] * file.header[0][215] == -40_000


def test_real_su_ids_cube_and_reversed_files_are_read(reference):
    field = reference / "field"
    trench = read(field / "unlabelled/trench.su")
    assert [trench.trace_spacing_m, trench.sample_interval_ns] == pytest.approx(
        [0.04, 0.09766], rel=0.003
    )
    assert read(field / "unlabelled/ids.dt").antenna_offset_m == 1
    assert "25 rows of 29" in read(field / "unlabelled/cube.sgy").warnings[0]
    path = field / "isola/YLINEA1.DT1"
    surveyed = read(path, track=path.with_suffix(".top"), crs="EPSG:2056")
    assert read(path).longitude[20] == pytest.approx(surveyed.longitude[20], abs=1e-4)


def test_impdar_line_is_read_with_its_picks(tmp_path, base, dune):
    samples = np.where(np.arange(160) % 40 == 5, (ZERO_NS + BASE_NS) // 0.125, np.nan)
    content = {"data": base.data.T, "dt": 0.125e-9, "travel_time": base.time_ns / 1000, "elev": 0}
    content |= {
        "dist": base.distance_m / 1000,
        "lat": -80 + 7.2e-7 * np.arange(160),
        "long": np.full(160, 9.0),
    }
    savemat(
        path := tmp_path / "a.mat",
        content | {"flags": {"mig": "stolt"}, "picks": {"samp2": samples}},
    )
    line = read(path)
    assert line.migrated and line.latitude[0] == -80 and line.elevation_m is None
    assert [line.trace_spacing_m, line.sample_interval_ns] == pytest.approx([0.08, 0.125])
    profile = dune.predict(line, picks=path, teach=False)
    assert np.flatnonzero(profile.picked).tolist() == [5, 45, 85, 125]
    assert record_ns(profile)[5] == pytest.approx(samples[5] * 0.125, abs=1e-3)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(GprnetError, match=r"a.mat: is damaged"):
        read(path)


def test_exported_layer_table_can_be_used_as_picks(tmp_path, base, dune):
    dune.predict(base).save(tmp_path, "a", figure=False)
    table = pd.read_csv(path := tmp_path / "a.layers.csv")
    table.assign(time_ns=table.time_ns + 0.5).to_csv(path, index=False)
    profile = dune.predict(base, picks=path, teach=False)
    np.testing.assert_allclose(profile.time_ns[:, 0], table.time_ns + 0.5, atol=0.05)
    assert profile.picked.all()


def test_drone_height_is_subtracted_and_wide_trace_spacing_gives_a_warning(dune):
    site = dune.ground.model_copy(
        update={"radar": dune.ground.radar.model_copy(update={"height_m": (1.5, 1.5)})}
    )
    drone_line = make_line((10, -1.2), (30, -0.15), elevation_m=np.full(160, 101.5), format="dzt")
    assert np.median(gprnet.load(site=site).predict(drone_line).line.elevation_m) == pytest.approx(
        100, abs=0.1
    )
    assert any(
        "many wavelengths" in text for text in dune.predict(make_line(trace_spacing_m=40)).warnings
    )


def test_shared_ordinary_survey_cases_pass(reference):
    """Run only the cases that no test above covers."""
    cases = "new_map_drops_old_pyramids", "survey_crs_only_labels", "a_mornings_gpx_for_one_line"
    tool, bin_folder = reference.parent / "tools/ordinary_surveys.py", Path(sys.executable).parent
    result = subprocess.run(
        [sys.executable, tool, *cases],
        env=os.environ | {"GPRNET_BIN": str(bin_folder)},
        capture_output=True,
        text=True,
    )
    assert result.stdout == "3 of 3 cases hold\n"
