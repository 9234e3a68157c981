"""No command loses a file without --overwrite, and a killed run leaves nothing behind."""

import errno
import json
import shutil
import subprocess
import sys
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray
from helpers.drawn import BASE_NS, make_line
from helpers.project import ROOT

import gprnet
from gprnet.support import writing

TINY_RUN = "--preset", "trace", "--steps", 2, "--batch-size", 4, "--scans", 32


def contents(folder=Path()):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(run, cause, *arguments):
    """Check that a command fails, names the cause and the flag, and changes no file."""
    before = contents()
    result = run(*arguments)
    assert result.status == 1 and cause in result.err and "--overwrite" in result.err
    assert contents() == before


@pytest.fixture
def field_line(run, line):
    """Write a.DT1, a.HD and a.GPS as an instrument would: with no trace of gprnet."""
    gprnet.write(line, "a.DT1")
    header = Path("a.HD").read_bytes().split(b"\r\r\n")
    Path("a.HD").write_bytes(b"\r\n".join(row for row in header if b"GPRNET" not in row.upper()))
    Path("a.GPS").write_text(Path("a.GPS").read_text().replace(",1,00,0.0,", ",1,09,0.8,"))
    gprnet.write(replace(line, frequency_mhz=500), "b.nc")


@pytest.mark.parametrize(
    "command",
    [
        ("migrate", "a.DT1", "--permittivity", 9, "--out", "a.dt1"),
        ("convert", "a.HD", "a.dt1"),
        ("composite", "a.DT1", "b.nc", "--out", "a.dt1"),
    ],
)
def test_output_never_takes_the_header_of_its_input(run, field_line, command):
    assert_refused(run, "a.HD: ", *command)


@pytest.mark.parametrize("kept", ["a.DT1", "a.HD", "a.GPS"])
def test_any_part_of_a_field_recording_is_kept(run, field_line, kept):
    for name in {"a.DT1", "a.HD", "a.GPS"} - {kept}:
        Path(name).unlink()
    assert_refused(run, "not written by gprnet", "convert", "b.nc", "a.DT1")
    assert_refused(
        run, "not written by gprnet", "simulate", "snow", "--line-m", 1, "--out", "a.DT1"
    )
    assert run("convert", "b.nc", "a.DT1", "--overwrite").status == 0
    assert gprnet.read("a.DT1").frequency_mhz == 500


def test_foreign_segy_and_edited_netcdf_are_kept_even_behind_a_link(run, field_line):
    assert run("convert", "b.nc", "c.sgy").status == 0
    Path("c.sgy").write_bytes(b"@" * 3200 + Path("c.sgy").read_bytes()[3200:])
    xarray.load_dataset("b.nc").isel(trace=slice(6)).to_netcdf("d.nc", engine="h5netcdf")
    Path("link.nc").symlink_to("b.nc")
    assert_refused(run, "not written by gprnet", "convert", "b.nc", "c.sgy")
    assert_refused(run, "not written by gprnet", "convert", "b.nc", "d.nc")
    assert_refused(run, "not written by gprnet", "image", "b.nc", "--out", "d.nc")
    assert_refused(run, "is also an input", "convert", "link.nc", "b.nc")


@pytest.mark.parametrize("name", ["c.DT1", "c.sgy", "c.nc"])
def test_command_replaces_its_own_output(run, field_line, name):
    assert run("convert", "a.DT1", name).status == 0
    assert run("convert", "a.DT1", name, "--frequency-mhz", 300).status == 0
    assert gprnet.read(name).frequency_mhz == 300


def test_outputs_of_earlier_releases_are_replaced(run, field_line, reference):
    for path in (reference / "released/reviewed").glob("dune.[DH]*"):
        shutil.copyfile(path, path.name)
    assert run("convert", "b.nc", "dune.DT1").status == 0
    shutil.copytree(reference / "released/survey", "out", copy_function=shutil.copyfile)
    Path("out").chmod(0o755)
    site = json.loads(Path("out/east.json").read_text())["site_file"]["name"]
    lines = "out/east.rd3", "out/north.rd3"
    result = run("predict", *lines, "--site", site, "--together", "--no-figure", "--out", "out")
    assert result.status == 0, result.err


def test_stale_positions_are_not_read_with_a_new_line(run, line):
    gprnet.write(line, "c.DT1")
    gprnet.write(replace(line, latitude=None, longitude=None), "c.DT1")
    assert gprnet.read("c.DT1").latitude is None and not Path("c.GPS").exists()


def test_two_lines_never_share_one_header(run, line):
    gprnet.write(line, "c.DT1")
    if not Path("c.dt1").exists():
        with pytest.raises(gprnet.GprnetError, match=r"would share its header with c\.DT1"):
            gprnet.write(line, "c.dt1")


@pytest.mark.parametrize("damage", [{"format_version": 99}, {"weights_sha256": "0"}, None])
def test_train_keeps_a_checkpoint_that_it_cannot_load(run, damage):
    shutil.copytree(ROOT / "checkpoints/fairbanks", "c")
    card = Path("c/card.json")
    card.write_text(json.dumps(json.loads(card.read_text()) | damage)) if damage else card.unlink()
    assert_refused(run, "cannot be loaded", "train", "snow", *TINY_RUN, "--out", "c")


@pytest.mark.parametrize("name", ["lesson.safetensors", "a.lesson.safetensors"])
def test_train_keeps_a_lesson(run, name):
    Path("out").mkdir()
    Path("out", name).write_bytes(b"a lesson")
    assert_refused(run, "holds a lesson", "train", "snow", *TINY_RUN, "--out", "out")


def test_predict_keeps_a_checkpoint_and_a_lesson_that_it_did_not_write(run):
    gprnet.write(make_line((BASE_NS, -0.15)), "card.nc")
    shutil.copytree(ROOT / "checkpoints/fairbanks", "c")
    command = "predict", "card.nc", "--site", "dune", "--no-figure", "--out"
    card = Path("c/card.json").read_bytes()
    assert "belongs to a checkpoint" in run(*command, "c").err
    assert Path("c/card.json").read_bytes() == card

    Path("out").mkdir()
    (lesson := Path("out/lesson.safetensors")).write_bytes(b"a lesson")
    assert run(*command, "out").status == 0
    time_ns = BASE_NS + json.loads(Path("out/card.json").read_text())["time_zero_ns"]
    rows = "".join(f"{trace},1,{time_ns[trace]}\n" for trace in (5, 20, 40))
    Path("picks.csv").write_text(f"trace,interface,record_time_ns\n{rows}")
    command = *command, "out", "--together", "--picks", "picks.csv"
    assert "holds a lesson" in run(*command).err and lesson.read_bytes() == b"a lesson"
    assert run(*command, "--overwrite").status == 0 and lesson.read_bytes() != b"a lesson"
    Path("picks.csv").write_text(f"trace,interface,record_time_ns\n{rows}30,1,{time_ns[30]}\n")
    assert run(*command).status == 0


def test_table_that_is_an_input_is_not_replaced_by_an_output(run, field_line):
    Path("a.velocity.json").write_text("trace,elevation_m\n0,1\n11,2\n")
    result = run("velocity", "a.DT1", "--diffractions", "--track", "a.velocity.json")
    assert "is also an input" in result.err
    assert Path("a.velocity.json").read_text().startswith("trace")


@pytest.mark.parametrize("suffix", [".nc", ".sgy", ".DT1"])
@pytest.mark.parametrize("geographic", [True, False])
def test_each_format_keeps_a_field_or_says_that_it_drops_it(run, line, suffix, geographic):
    along_m = line.distance_m
    line = replace(line, x_m=100 + along_m, y_m=200 + 0 * along_m, migrated=True)
    line = replace(line, duration_s=12.5, elevation_error_m=0.04, history="Made from a = b")
    line = replace(line, chainage_style="K0+000", lane="crown")
    line = line if geographic else replace(line, latitude=None, longitude=None)
    gprnet.write(line, "a.nc")
    said, back = run("convert", "a.nc", f"b{suffix}").err, gprnet.read(f"b{suffix}")
    assert back.history == line.history
    not_numbers = {"format", "path", "warnings", "tables", "history"}
    for name in {field.name for field in fields(line)} - not_numbers:
        before, after = getattr(line, name), getattr(back, name)
        is_same = (
            (lambda a, b: a == b) if isinstance(before, str) else partial(np.allclose, atol=1e-3)
        )
        is_kept = before is None or (after is not None and is_same(before, after))
        assert is_kept != (f" {name}" in said), name


def test_dt1_says_that_it_loses_weak_echoes_and_gaps(run, line):
    data = np.random.default_rng(0).normal(0, 1, line.data.shape)
    assert not gprnet.write(replace(line, data=data), "a.DT1")
    data[:, 3], data[2, 9] = 1e5, np.nan
    gaps, rounding = gprnet.write(replace(line, data=data), "a.DT1")
    assert "gaps" in gaps and "16 bits" in rounding


def test_rerun_removes_the_files_of_a_killed_run_but_not_of_a_running_one(run, line):
    gprnet.write(line, "a.nc")
    script = (
        "from pathlib import Path; from gprnet.support import writing\n"
        "with writing.staging_folder(Path()) as folder, writing.atomic_path('b.nc') as path:\n"
        "    folder.mkdir(); path.touch(); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as writer:
        writer.stdout.readline()
        Path(".0123456789ab.part.nc").touch()  # An earlier release left this one.
        Path(".notes.part.nc").touch()
        assert run("convert", "a.nc", "b.nc").status == 0
        assert len([*Path().glob(".*")]) == 3
        writer.kill()
    assert run("convert", "a.nc", "b.nc").status == 0
    assert [*Path().glob(".*")] == [Path(".notes.part.nc")]


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "errno = 28"), RuntimeError("HDF5")])
def test_full_disk_names_the_file_and_keeps_the_earlier_one(tmp_path, monkeypatch, error):
    (path := tmp_path / "a.nc").write_text("earlier")
    usage = shutil.disk_usage(tmp_path)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with (
        pytest.raises(gprnet.GprnetError, match=r"a\.nc: cannot write: the disk is full"),
        writing.atomic_path(path) as scratch,
    ):
        scratch.write_text("half")
        raise error
    assert [*tmp_path.iterdir()] == [path] and path.read_text() == "earlier"


def test_netcdf_writer_does_not_crash_when_it_runs_out_of_room(tmp_path):
    resource = pytest.importorskip("resource")
    np.save(tmp_path / "a.npy", np.ones((200, 512)))
    result = subprocess.run(
        [sys.executable, "-Bm", "gprnet", "convert", "a.npy", "a.nc", "--sample-interval-ns", "1"],
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1] == "error: a.nc: cannot write: File too large"
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]
