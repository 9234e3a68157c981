import itertools
import json
import os
import signal
import time
import traceback
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from helpers.project import SMALL_SITE, spawn
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.utils.data import DataLoader

import gprnet
from gprnet.models.loading import load_model
from gprnet.models.trace.card import TraceCard
from gprnet.models.trace.model import TraceModel
from gprnet.nn import Atoms
from gprnet.processing.grid import site_sampling_grid
from gprnet.profiling.evaluation import score_profile
from gprnet.simulation.lines import simulate_line
from gprnet.site import load_site
from gprnet.support.files import sha256
from gprnet.training import recipe
from gprnet.training.radar_fit import fit_sampling_grid
from gprnet.training.recipe import Recipe
from gprnet.training.run import TrainingRun
from gprnet.training.trace import modules
from gprnet.training.trace.data import SimulatedScans, held_out_scans
from gprnet.training.trace.losses import trace_losses

SHORT_RUN = ["--steps", 8, "--scans", 128, "--batch-size", 16]


def test_trace_preset_trains_logs_and_recovers_a_line(run, site_file):
    # This training is too short to learn the antenna height as well.
    site_file.write_text(SMALL_SITE.replace("window_ns = 25", "window_ns = 25\nheight_m = 0"))
    site = load_site(site_file)
    (line,), truth = simulate_line(
        site, site_sampling_grid(site).model_copy(update={"field_share": 0}), 20, seed=1
    )
    gprnet.write(line, "a.nc")
    result = run(
        "train",
        site_file,
        "--preset",
        "trace",
        "--like",
        "a.nc",
        "--steps",
        250,
        "--batch-size",
        64,
        "--out",
        "c",
    )
    assert "training 250/250" in result.err
    scores = score_profile(gprnet.load("c").predict(line), truth)
    assert scores["pattern_accuracy"] > 0.9
    assert scores["median_depth_error"] < 0.07
    tags = EventAccumulator("c/logs").Reload().Tags()
    assert {
        "loss/train",
        "loss/validation",
        "validation/pattern_accuracy",
        "validation/depth_error_m",
    } <= set(tags["scalars"])
    assert set(tags["images"]) == {"confusion_matrix", "decompositions"}
    model = load_model("c")
    assert not torch.allclose(
        model.network.transform.pulse, TraceModel.untrained(model.card).network.transform.pulse
    )
    assert "--overwrite" in run("train", site_file, *SHORT_RUN, "--out", "c").err


@pytest.mark.parametrize(
    ("stop", "options"),
    [
        (signal.SIGINT, "--steps 40 --preset trace"),
        (signal.SIGKILL, "--steps 40 --preset classic"),
        (signal.SIGKILL, "--steps 40 --from-scratch --fdtd-lines 0"),
    ],
)
def test_interrupted_run_resumes_to_the_same_weights(run, site_file, tmp_path, stop, options):
    arguments = "train", site_file, *options.split(), "--scans", 128, "--batch-size", 8, "--out"
    process = spawn(
        *arguments,
        "stopped",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while process.poll() is None and not list(tmp_path.glob("stopped/resume-*.ckpt")):
        time.sleep(0.01)
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    assert not (tmp_path / "stopped/card.json").exists()
    resumed, whole = (run(*arguments, name).err for name in ("stopped", "whole"))
    assert "training 1/40" in whole
    assert "training 1/40" not in resumed
    assert sha256("stopped/weights.safetensors") == sha256("whole/weights.safetensors")


@pytest.mark.parametrize(("epoch", "presses"), [(1, 1), (2, 1), (2, 2)])
def test_ctrl_c_during_epoch_setup_stops_cleanly(run, site_file, monkeypatch, epoch, presses):
    original_iter, epochs = DataLoader.__iter__, itertools.count(1)

    def interrupting_iter(loader):
        if called_from("fit_loop.py", "setup_data") and next(epochs) == epoch:
            for _ in range(presses):
                signal.raise_signal(signal.SIGINT)
        return original_iter(loader)

    def called_from(file, function):
        frames = traceback.extract_stack()
        return any(f.filename.endswith(file) and f.name == function for f in frames)

    monkeypatch.setattr(DataLoader, "__iter__", interrupting_iter)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        options = "--preset", "trace", "--steps", 80, "--scans", 128, "--batch-size", 8
        result = run("train", site_file, *options, "--out", "c")
    finally:
        after = signal.signal(signal.SIGINT, before)
    assert (result.status, after) == (130, signal.default_int_handler)
    assert "to resume" in result.err


@pytest.mark.parametrize(
    "options",
    [
        "--preset classic",
        "--preset classic --regressor rbf --features wavelet",
        "--preset classic --optimizer scg --features fourier",
        "--optimizer scg",
        "--optimizer adam --dilations 1,1.1,1.2 --joint-steps 1",
    ],
)
def test_every_variant_learns_and_predicts(run, site_file, options):
    steps = 4 if "scg" in options else 24
    assert (
        run(
            "train",
            site_file,
            "--steps",
            steps,
            "--batch-size",
            64,
            "--scans",
            512,
            *options.split(),
            "--out",
            "c",
        ).status
        == 0
    )
    model = load_model("c")
    examples, untrained = (
        held_out_scans(model.card, Recipe(), 9, 256),
        TraceModel.untrained(model.card),
    )
    for name, buffer in model.network.named_buffers():
        if "scaling" in name:
            untrained.network.get_buffer(name).copy_(buffer)
    assert sum(trace_losses(model, examples).values()) < 0.95 * sum(
        trace_losses(untrained, examples).values()
    )
    assert run("simulate", site_file, "--line-m", 3, "--out", "a.nc").status == 0
    assert run("predict", "a.nc", "--checkpoint", "c", "--no-figure").status == 0


def test_finished_training_is_not_repeated(run, site_file):
    options = "train", site_file, *SHORT_RUN, "--preset", "classic", "--out", "c"
    assert "done already" not in run(*options).err
    written = Path("c/weights.safetensors").stat().st_mtime_ns
    again = run(*options)
    assert (again.status, "done already" in again.err, "training 1" in again.err) == (
        0,
        True,
        False,
    )
    assert Path("c/weights.safetensors").stat().st_mtime_ns == written


def test_classic_run_killed_at_early_stopping_does_not_train_further(run, site_file, monkeypatch):
    monkeypatch.setattr(modules, "PATIENCE_STEPS", 0)
    monkeypatch.setattr(recipe, "EPOCH_STEPS", 1)
    # Leave the files as they would be if the process were killed after the last epoch.
    monkeypatch.setattr(TrainingRun, "close", lambda self: None)
    options = (
        "train",
        site_file,
        *SHORT_RUN,
        "--steps",
        60,
        "--learning-rate",
        0.5,
        "--preset",
        "classic",
    )
    assert "training 60/60" not in run(*options, "--out", "c").err
    digest = sha256("c/weights.safetensors")
    Path("c/card.json").unlink()
    assert "/60" not in run(*options, "--out", "c").err
    assert sha256("c/weights.safetensors") == digest


@pytest.mark.parametrize("preset", ["default", "trace"])
def test_three_frequency_model_trains_and_accepts_channels_or_files(run, site_file, preset):
    site_file.write_text(SMALL_SITE.replace("= 400", "= [100, 200, 400]"))
    assert run("train", site_file, *SHORT_RUN, "--preset", preset, "--out", "c").status == 0
    mixture = load_model("c").network.compositor
    assert mixture is None if preset == "default" else mixture.log_gains.abs().min() > 0
    assert run("simulate", site_file, "--line-m", 3, "--out", "all.nc").status == 0
    for channel in range(3):
        assert run("convert", "all.nc", f"{channel}.nc", "--channel", channel).status == 0
    assert run("predict", "all.nc", "--checkpoint", "c").status == 0
    assert run("predict", "2.nc", "0.nc", "1.nc", "--checkpoint", "c", "--no-figure").status == 0
    pd.testing.assert_frame_equal(
        pd.read_csv("out/all.layers.csv"), pd.read_csv("out/2.layers.csv")
    )
    assert "3 files" in run("predict", "0.nc", "1.nc", "--checkpoint", "c").err


@pytest.mark.parametrize("direct_wave", [True, False])
def test_sampling_grid_takes_band_window_and_offset_from_the_line(direct_wave):
    site = load_site("glacier")
    survey = site_sampling_grid(site)
    band = survey.top_band.model_copy(
        update={"frequency_mhz": 10, "offset_m": (8, 8), "direct_wave": direct_wave}
    )
    ground = site.model_copy(update={"patterns": site.patterns[:1]})
    (line,), _ = simulate_line(
        ground,
        survey.model_copy(update={"bands": (band,), "window_ns": 1500, "field_share": 0}),
        900,
    )
    grid = fit_sampling_grid(site, [line])
    assert grid.top_band.frequency_mhz == pytest.approx(10, rel=0.45)
    assert (grid.top_band.direct_wave, grid.top_band.usual_offset_m) == (
        direct_wave,
        pytest.approx(8),
    )
    assert grid.window_ns == pytest.approx(line.window_ns - line.time_zero_ns, rel=0.06)


@pytest.mark.parametrize("preset", ["default", "trace"])
def test_two_processes_write_one_checkpoint(site_file, tmp_path, preset):
    environment = os.environ | {
        "MASTER_ADDR": "127.0.0.1",
        "GLOO_SOCKET_IFNAME": "lo",
        "OMP_NUM_THREADS": "1",
    }
    process = spawn(
        "train",
        site_file,
        *SHORT_RUN,
        "--steps",
        16,
        "--preset",
        preset,
        "--devices",
        2,
        "--out",
        tmp_path / "c",
        env=environment,
    )
    out, err = process.communicate()
    assert process.returncode == 0, err
    assert out.count("own simulator") == 1
    assert sorted(path.name for path in (tmp_path / "c").iterdir()) == [
        "card.json",
        "logs",
        "weights.safetensors",
    ]
    assert json.loads(Path(tmp_path / "c/card.json").read_text())["recipe"]["devices"] == 2


def test_two_ranks_simulate_different_grounds(site_file):
    site, grounds = load_site(site_file), []
    for rank in range(2):
        data = SimulatedScans(
            TraceCard(site=site, survey=site_sampling_grid(site)), Recipe(scans=64), print
        )
        data.trainer = SimpleNamespace(global_rank=rank, is_global_zero=False, current_epoch=0)
        data.setup("fit")
        grounds.append(next(iter(data.train_dataloader())).targets.refractive_index)
    assert not np.intersect1d(*grounds).size


def test_network_runs_on_a_non_cpu_device():
    """The meta device holds no values, but refuses any tensor that is tied to the CPU."""
    site = load_site("fairbanks")
    network = TraceModel.untrained(
        TraceCard(site=site, survey=site_sampling_grid(site))
    ).network.to("meta")
    atoms = torch.zeros(2, 12, device="meta")
    network.transform.forward = lambda *_: Atoms(atoms, atoms, atoms.long())
    encoding = network.encode(
        torch.zeros(2, 1, network.samples, device="meta"), torch.zeros(2, 3, device="meta")
    )
    assert network.estimate(encoding, atoms[:, 0].long()).times.shape == (2, 5, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--preset trace --scans 1000000000", "limit"),
        ("--optimizer sgd", "optimizer"),
        ("--preset fancy", "preset"),
        ("--regressor rbf", "--preset classic"),
        ("--accelerator abacus", "abacus"),
    ],
)
def test_bad_options_are_refused(run, site_file, options, message):
    result = run("train", site_file, *options.split(), "--out", "c")
    assert result.status == 1
    assert message in result.err
