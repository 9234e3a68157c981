"""Readers and writers, on files made here from each format's layout."""

import json
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest
import segyio
import xarray
from helpers.files import RAD, SAMPLES, write_dzt, write_raw
from hypothesis import given
from hypothesis import strategies as st

import gprnet
from gprnet import GprnetError, read, write

IPRH = (
    "DATA VERSION: 16\nSAMPLES: 64\nFREQUENCY: 2000\nANTENNA: 800 MHz\nSTART TIME: 09:57:56\n"
    "USER DISTANCE INTERVAL: 0.01\nDISTANCE INTERVAL: 0.0098\nZERO LEVEL: 5\nTRIG SOURCE: wheel\n"
)


@pytest.mark.parametrize("bits", [8, 16, 32])
@pytest.mark.parametrize("channel", [0, 1])
def test_dzt_samples_channels_and_marks_are_read(tmp_path, bits, channel):
    line = read(write_dzt(tmp_path / "Forêt nord.dZt", bits, 2), channel=channel)
    np.testing.assert_array_equal(line.data[:, 2:], SAMPLES[:, 2:] * (-1) ** channel)
    assert (line.sample_interval_ns, line.trace_spacing_m, line.frequency_mhz) == (0.5, 0.05, 400)
    assert (line.channels, line.marks) == (2, (4,))


def test_frequency_of_an_unknown_antenna_is_estimated_with_a_warning(tmp_path):
    line = read(write_dzt(tmp_path / "a.DZT", antenna="none"))
    assert line.frequency_mhz == pytest.approx(0.6 / (2 * np.pi) * 2000, rel=0.1)
    assert "estimated" in line.warnings[0]


def test_gps_gives_a_time_triggered_line_positions_and_distances(tmp_path):
    path = write_dzt(tmp_path / "a.DZT", scans_per_m=0)
    assert read(path).distance_m is None
    path.with_suffix(".dzg").write_text(
        "$GSSIS,0,-1\n$GNGGA,1,3330.0000,S,07015.0000,W,1,9,1,100.0,M,,M,,\n\n$GSSIS,1,-1\n\n"
        "$GSSIS,2,-1\n$GPGGA,2,4739.2552,N,12218.5815,W,0,00,,,M,,M,,\n$GPGGA,,,,,,,\n"
        "$GSSIS,5,-1\n$GNGGA,3,3330.0060,S,07015.0000,W,2,9,1,105.0,M,,M,,\n"
    )
    line = read(path)
    np.testing.assert_allclose(line.latitude, -33.5 - 2e-5 * np.arange(6), atol=1e-9)
    np.testing.assert_allclose(
        [line.longitude, line.elevation_m], [[-70.25] * 6, 100 + np.arange(6)]
    )
    assert line.distance_m[-1] == pytest.approx(11.09, abs=0.01)


def test_truncated_trace_and_damaged_gps_file_give_only_warnings(tmp_path):
    path = write_dzt(tmp_path / "a.DZT")
    path.write_bytes(path.read_bytes()[:-9])
    path.with_suffix(".DZG").write_bytes(bytes(range(256)))
    line = read(path)
    assert line.traces == 5
    assert ["cut short" in line.warnings[0], "a.DZG" in line.warnings[1]] == [True, True]


@pytest.mark.parametrize(("suffix", "dtype"), [(".rd3", "<i2"), (".RD7", "<i4")])
@pytest.mark.parametrize(
    "cor",
    [
        "1\t2019-07-26\t9:58:43\t33.5\tS\t70.25\tW\t10.0\tM\t0.8\n"
        "6\t2019-07-26\t9:58:44\t33.5\tS\t70.26\tW\t15.0\tM\t0.8",
        "1,26.07.2019,09:58:43,33:30:00,S,70:15:00,W,10.0M,0.8\nbroken\n"
        "6,26.07.2019,09:58:44,33:30:00,S,70:15:36,W,15.0M,1",
        "1\t26/7/19\t9:58:43\t33,5\tS\t70,25\tW\t10,0\tM\t0,8\n"
        "6\t26/7/19\t9:58:44\t33,5\tS\t70,26\tW\t15\tM\t1",
    ],
)
def test_mala_file_is_read_with_its_coordinates(tmp_path, suffix, dtype, cor):
    path = write_raw(tmp_path / f"a{suffix}", ".RAD", RAD, dtype)
    path.with_suffix(".cor").write_text(cor)
    line = read(path)
    np.testing.assert_array_equal(line.data, SAMPLES)
    assert (line.sample_interval_ns, line.trace_spacing_m, line.frequency_mhz) == (0.5, 0.05, 450)
    np.testing.assert_allclose(
        [line.latitude[5], line.longitude[5], line.elevation_m[2]], [-33.5, -70.26, 12]
    )


def test_impulseradar_uses_the_actual_trace_spacing_not_the_requested_one(tmp_path):
    line = read(write_raw(tmp_path / "p_001_A01.iprb", ".iprh", IPRH, "<i2"))
    np.testing.assert_array_equal(line.data, SAMPLES)
    assert (line.trace_spacing_m, line.frequency_mhz, line.time_zero_ns) == (0.0098, 800, 2)


@pytest.mark.parametrize("suffix", [".nc", ".sgy", ".DT1", ".dt1"])
@pytest.mark.parametrize("scale", [1, 1.37e-4])
def test_round_trip_keeps_samples_and_metadata(tmp_path, line, suffix, scale):
    line = replace(line, data=line.data * scale)
    write(line, tmp_path / f"a{suffix}")
    copy = read(tmp_path / f"a{suffix}")
    np.testing.assert_allclose(copy.data, line.data, atol=0.1 * scale * (scale != 1))
    for name in (
        "sample_interval_ns",
        "trace_spacing_m",
        "frequency_mhz",
        "time_zero_ns",
        "antenna_offset_m",
        "distance_m",
        "elevation_m",
    ):
        np.testing.assert_allclose(
            getattr(copy, name), getattr(line, name), rtol=1e-7, err_msg=name
        )
    np.testing.assert_allclose(
        [copy.latitude, copy.longitude], [line.latitude, line.longitude], atol=2e-7, rtol=0
    )
    assert (copy.marks, copy.warnings) == (line.marks, ())


@pytest.mark.parametrize("suffix", [".nc", ".sgy", ".DT1"])
def test_overwriting_a_file_keeps_none_of_its_old_metadata(tmp_path, line, suffix):
    write(line, tmp_path / f"a{suffix}")
    write(gprnet.Radargram(SAMPLES, 0.5), tmp_path / f"a{suffix}")
    copy = read(tmp_path / f"a{suffix}")
    assert [copy.distance_m, copy.latitude, copy.elevation_m, copy.time_zero_ns] == [None] * 4


def test_other_tools_open_what_convert_writes(run, line):
    write(line, "a.DT1")
    assert run("convert", "a.HD", "b.nc").status == run("convert", "b.nc", "c.segy").status == 0
    with (
        xarray.open_dataset("b.nc") as dataset,
        segyio.open("c.segy", ignore_geometry=True) as file,
    ):
        np.testing.assert_array_equal(dataset.amplitude, line.data)
        np.testing.assert_array_equal(file.trace.raw[:], line.data)
        assert (dataset.format_version, file.bin[segyio.BinField.Interval]) == (1, 412)
    assert "would be lost" in run("convert", "b.nc", "b.nc").err


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig") + b"\0" * 900,
        lambda text: text.replace("Written", "Été").replace("\n", "\r\r\n").encode("latin-1"),
        lambda text: text.replace(".", ",").lower().encode(),
        lambda text: (
            "\n".join(text.split("\n")[::-1]).replace("1970-01-01", "Apr 11, 2017 10:15").encode()
        ),
        lambda text: text.replace("TRACES   = 12", "TRACES   = 99999999999").encode(),
    ],
)
def test_dt1_header_is_read_after_reencoding_or_editing(tmp_path, line, resave):
    write(line, tmp_path / "a.DT1")
    (tmp_path / "a.HD").write_bytes(resave((tmp_path / "a.HD").read_text()))
    copy = read(tmp_path / "a.DT1")
    assert (copy.traces, copy.trace_spacing_m, copy.frequency_mhz, copy.antenna_offset_m) == (
        12,
        0.25,
        250,
        0.38,
    )
    assert copy.sample_interval_ns == pytest.approx(0.4123)


def test_feet_become_metres(tmp_path, line):
    write(line, tmp_path / "a.DT1")
    (tmp_path / "a.HD").write_text((tmp_path / "a.HD").read_text().replace("= m", "= Feet"))
    copy = read(tmp_path / "a.DT1")
    assert (copy.trace_spacing_m, copy.antenna_offset_m) == pytest.approx((0.0762, 0.115824))


def write_segy(path, endian="big", code=5, interval=500, delay=-2000):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount, spec.endian = code, np.arange(64), 6, endian
    with segyio.create(str(path), spec) as file:
        file.bin.update(hdt=interval)
        for i, trace in enumerate(SAMPLES):
            file.header[i] = {117: interval, 109: delay, 73: 25 * i, 71: -100}
            file.trace[i] = trace.astype(file.dtype)
    return path


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 8])
def test_segy_written_by_segyio_is_read(tmp_path, endian, code):
    line = read(write_segy(tmp_path / "a.SGY", endian, code))
    np.testing.assert_array_equal(line.data, SAMPLES)
    assert (line.sample_interval_ns, line.time_zero_ns, line.trace_spacing_m) == (0.5, 2, 0.25)


@pytest.mark.parametrize(
    ("title", "time_zero_ns"),
    [(b"Generated by Prism2 software", 12.5), (b"POSITIONS BY TOTAL STATION AND PRISM", -12.5)],
)
def test_segy_delay_has_the_opposite_sign_in_prism_files(tmp_path, title, time_zero_ns):
    path = write_segy(tmp_path / "a.sgy", delay=12_500)
    path.write_bytes(title.ljust(3200) + path.read_bytes()[3200:])
    assert read(path).time_zero_ns == time_zero_ns


def test_ambiguous_segy_time_unit_error_names_the_flag(tmp_path):
    path = write_segy(tmp_path / "a.sgy", interval=1)
    with pytest.raises(GprnetError, match=r"nanoseconds.*--sample-interval-ns"):
        read(path)
    assert read(path, sample_interval_ns=1).sample_interval_ns == 1


def test_merged_gprmax_output_is_read(tmp_path):
    with h5py.File(tmp_path / "a_merged.h5", "w") as file:
        file.attrs["dt"] = 5e-10
        file["rxs/rx1/Ez"], file["rxs/rx1/Ex"] = 0 * SAMPLES.T, SAMPLES.T
        for antenna, x_m in (("rxs/rx1", 0.3), ("srcs/src1", 0.1)):
            file[f"trace_metadata/{antenna}/Position"] = [[x_m + 0.05 * i, 1, 0] for i in range(6)]
    line = read(tmp_path / "a_merged.h5")
    np.testing.assert_array_equal(line.data, SAMPLES)
    assert (line.sample_interval_ns, line.trace_spacing_m, line.antenna_offset_m) == pytest.approx(
        (0.5, 0.05, 0.2)
    )


def test_plain_arrays_need_a_sample_interval(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES.T)
    (tmp_path / "b.csv").write_text(
        "My line\n"
        + "\n".join(";".join(f"{v:.1f}" for v in row).replace(".", ",") for row in SAMPLES)
    )
    with pytest.raises(GprnetError, match="--sample-interval-ns"):
        read(tmp_path / "a.npy")
    np.testing.assert_array_equal(
        read(tmp_path / "a.npy", sample_interval_ns=1, transpose=True).data, SAMPLES
    )
    np.testing.assert_array_equal(read(tmp_path / "b.csv", sample_interval_ns=1).data, SAMPLES)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.DT1", b"x" * 999, "a.HD is missing"),
        ("a.DZT", b"", "is empty"),
        ("a.gpz", b"PK", "export DT1"),
        ("a.dt", b"V", "not an IDS file"),
        ("a.nc", b"CDF", "NetCDF file expected"),
        ("a.sgy", b"x" * 4000, "not a SEG-Y"),
    ],
)
def test_read_errors_name_the_file_and_the_cause(run, tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    result = run("info", name)
    assert result.status == 1
    assert result.err.startswith(f"error: {name}: ")
    assert words in result.err


def test_oversized_header_dimensions_are_refused_before_allocation(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("rxs/rx1/Ez", (10**5, 10**8), "f4", chunks=(100, 100))
    with pytest.raises(GprnetError, match="claims more"):
        read(tmp_path / "a.h5")
    with pytest.raises(GprnetError, match="131072"):
        read(write_raw(tmp_path / "b.rd3", ".rad", RAD.replace(":64", ":9999999999"), "<i2"))


def test_a_huge_line_opens_without_being_loaded(tmp_path):
    path = write_raw(tmp_path / "a.rd3", ".rad", RAD.replace("SAMPLES:64", "SAMPLES:2048"), "<i2")
    with path.open("r+b") as file:
        file.truncate(2**31)
    tracemalloc.start()
    line = read(path)
    assert line.data.shape == (2**19, 2048)
    np.testing.assert_array_equal(line.data[0, :64], SAMPLES[0])
    assert line.data[-5:].shape == line.data[[1, 9, 99, 999, 9999]].shape == (5, 2048)
    assert tracemalloc.get_traced_memory()[1] < 2**26
    tracemalloc.stop()


@pytest.mark.parametrize(
    "name", ["a.nc", "a.sgy", "a.DT1", "a.HD", "a.GPS", "b.DZT", "c.rad", "d.npy"]
)
@given(
    kept=st.just(1) | st.floats(0, 1),
    damage=st.lists(
        st.tuples(st.floats(0, 1) | st.floats(0, 0.07), st.binary(min_size=1, max_size=4)),
        max_size=6,
    ),
)
def test_truncated_or_corrupt_file_is_read_or_named_in_the_error(
    tmp_path, line, name, kept, damage
):
    path = tmp_path / name
    writers = {
        "a": lambda: write(
            line, path if path.suffix in (".nc", ".sgy") else path.with_suffix(".DT1")
        ),
        "b": lambda: write_dzt(path),
        "c": lambda: write_raw(path.with_suffix(".rd3"), ".rad", RAD, "<i2"),
        "d": lambda: np.save(path, SAMPLES),
    }
    writers[path.stem]()
    raw = bytearray(path.read_bytes())
    for fraction, junk in damage:
        at = int(fraction * len(raw))
        raw[at : at + len(junk)] = junk
    path.write_bytes(raw[: int(kept * len(raw))])
    try:
        assert read(path, sample_interval_ns=1 if path.stem == "d" else None).data.ndim == 2
    except GprnetError as error:
        assert f"{path.stem}." in str(error)


def test_reading_imports_no_torch_and_predicting_imports_no_unused_library(tmp_path):
    path = write_dzt(tmp_path / "a.DZT")
    code = (
        f"import sys, gprnet, gprnet.cli; gprnet.read({str(path)!r}); print('torch' in "
        "sys.modules);"
        "import gprnet.results.predicting, gprnet.plotting.profile; "
        "print(any(map(sys.modules.get, ['lightning', 'pandas', 'h5py', 'scipy.optimize'])))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False"] * 2


@pytest.mark.parametrize(
    ("name", "traces", "samples", "interval_ns", "spacing_m", "mhz"),
    [
        ("gprpy/dune.DZT", 1040, 512, 0.09375, 0.02, 400),
        ("gprpy/yosemite.DT1", 531, 1500, 0.8, 0.6096, 50),
        ("gprpy/warr.DT1", 164, 1900, 0.4, 0.1, 100),
        ("impdar/test_gssi.DZT", 345, 2048, 1.123, None, 200),
        ("impdar/ten_col.rd3", 10, 512, 0.4122, ..., 500),
        ("impdar/rectangle_gprMax_Bscan.h5", 85, 1697, 1.179, None, None),
        ("gpr-seal/beach_0001_0.iprb", 834, 351, 0.3125, 0.018325, 300),
        ("charisma/rebar.DZT", 332, 512, 0.015625, ..., 1550),
    ],
)
@pytest.mark.full_figures
def test_real_files_read_and_plot(
    run, reference, tmp_path, name, traces, samples, interval_ns, spacing_m, mhz
):
    info = json.loads(run("info", reference / "field" / name, "--json").out)
    assert (info["traces"], info["samples"], info["frequency_mhz"]) == (traces, samples, mhz)
    assert info["sample_interval_ns"] == pytest.approx(interval_ns, rel=1e-3)
    assert spacing_m is ... or info["trace_spacing_m"] == pytest.approx(spacing_m)
    assert run("plot", reference / "field" / name, "--out", "a.png").status == 0
    assert (tmp_path / "a.png").stat().st_size > 20_000
