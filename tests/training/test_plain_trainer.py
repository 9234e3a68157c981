"""The Lightning modules and data modules under a user's own `Trainer`."""

import json
import os
import subprocess
import sys
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from helpers.picked_folder import two_echo_line, write_picked_folder
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from torch.utils.data import DataLoader

import gprnet
from gprnet import GprnetError
from gprnet.nn import AdaptiveTransform, SectionNetwork
from gprnet.training import (
    PickedLines,
    PickedLinesDataModule,
    PickedLinesLearner,
    Recipe,
    SectionLearner,
    SimulatedSections,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning")
RECIPE = Recipe(steps=2, batch_size=16, learning_rate=1e-3)
ENCODER = """
import torch
from gprnet.nn import register_encoder

@register_encoder("{name}")
class Mine(torch.nn.Conv2d):
    def __init__(self, width):
        super().__init__(6, width, 7, 2, 3)

    def forward(self, image, guide, quick):
        return super().forward(image).permute(0, 2, 3, 1)
"""
TWO_PROCESSES = """
import json, os, pathlib, lightning
from gprnet.simulation.sections import library
from gprnet.training import *

def shot_line(*arguments, solve=library._shot_line):
    pathlib.Path(f"solved-by-{os.environ.get('LOCAL_RANK', 0)}").touch()
    return solve(*arguments)

library._shot_line = shot_line
recipe = Recipe(steps=3, batch_size=16, learning_rate=1e-3, fdtd_lines=1)
lines = PickedLines("picked", "small.toml")
data = PickedLinesDataModule(lines, recipe, 0.5, 0, simulated=0.5, fdtd_folder="fdtd")
learner = PickedLinesLearner(recipe)
two = {"accelerator": "cpu", "devices": 2, "strategy": "ddp"}
trainer = lightning.Trainer(**two, max_epochs=3, logger=False)
trainer.fit(learner, data)
(scores,) = trainer.validate(learner, data, verbose=False)
alone = evaluate(learner.profiler, data.validation_lines)
weights = float(sum(weight.sum() for weight in learner.parameters()))
report = [weights, scores["validation/width"], alone["width"], len(data.source.library)]
pathlib.Path(f"rank-{trainer.global_rank}.json").write_text(json.dumps(report))
"""


class Recorder(lightning.Callback):
    """Records each batch's checksum, and each update's learning rate and gradient norm."""

    def __init__(self):
        self.batches, self.rates, self.norms = [], [], []

    def on_train_batch_start(self, trainer, learner, batch, batch_idx):
        self.batches.append(float(batch.waves.abs().sum()))

    def on_train_start(self, trainer, learner):
        trainer.optimizers[0].register_step_post_hook(lambda optimizer, *_: self._record(optimizer))

    def _record(self, optimizer):
        gradients = [w.grad for w in optimizer.param_groups[0]["params"] if w.grad is not None]
        self.norms.append(float(torch.cat([gradient.flatten() for gradient in gradients]).norm()))
        self.rates.append(optimizer.param_groups[0]["lr"])


def trainer_with(*callbacks, **options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    checkpoints = any(isinstance(callback, ModelCheckpoint) for callback in callbacks)
    return lightning.Trainer(
        accelerator="cpu",
        callbacks=[*callbacks],
        enable_checkpointing=checkpoints,
        **quiet | options,
    )


def small_learner(recipe=RECIPE):
    torch.manual_seed(0)
    return SectionLearner(SectionNetwork(width=8), recipe)


def test_later_epochs_and_resumed_runs_get_new_batches_at_a_positive_rate(tmp_path):
    recipe, whole, resumed = RECIPE.model_copy(update={"optimizer": "adam"}), Recorder(), Recorder()
    saver = ModelCheckpoint(tmp_path, "{step}", save_top_k=-1, every_n_train_steps=3)
    trainer, first = trainer_with(whole, saver, max_epochs=3), small_learner(recipe)
    trainer.fit(first, SimulatedSections.for_site("dune", recipe))
    assert len({*whole.batches}) == 6 and min(whole.rates) > 0
    assert "loss/train" in trainer.callback_metrics

    second = SectionLearner.load_from_checkpoint(tmp_path / "step=3.ckpt")
    assert (second.recipe, second.network.architecture["width"]) == (recipe, 8)
    data = SimulatedSections.for_site("dune", recipe)
    trainer_with(resumed, max_epochs=3).fit(second, data, ckpt_path=tmp_path / "step=3.ckpt")
    assert resumed.batches == whole.batches[3:]
    torch.testing.assert_close(second.state_dict(), first.state_dict(), rtol=0, atol=0)
    assert "test/pattern_accuracy" in trainer.test(second, data, verbose=False)[0]
    assert trainer.predict(second, data)[0].echo.ndim == 4


@pytest.mark.parametrize(("limit", "norm"), [(None, 2), (0.01, 0.01)])
def test_the_trainers_clipping_and_accumulation_are_honoured(limit, norm):
    recipe, recorder = Recipe(steps=4, batch_size=16, optimizer="adam"), Recorder()
    trainer = trainer_with(
        recorder, max_epochs=1, gradient_clip_val=limit, accumulate_grad_batches=2
    )
    trainer.fit(small_learner(recipe), SimulatedSections.for_site("dune", recipe))
    assert len(recorder.batches) == 4 and recorder.norms == pytest.approx([norm] * 2, rel=1e-3)


def test_an_own_encoder_trains_stops_early_saves_loads_and_predicts(run, monkeypatch):
    exec(ENCODER.format(name="mine"), {})
    data = PickedLinesDataModule(PickedLines(write_picked_folder("picked"), "dune"), RECIPE)
    best = ModelCheckpoint("ckpt", monitor="validation/close", mode="max")
    stop = EarlyStopping("validation/close", min_delta=2, patience=2, mode="max")
    trainer, learner = (
        trainer_with(best, stop, max_epochs=50),
        PickedLinesLearner(RECIPE, encoder="mine"),
    )
    trainer.fit(learner, data)
    assert trainer.current_epoch == 3
    loaded = PickedLinesLearner.load_from_checkpoint(best.best_model_path)
    assert (
        trainer.validate(loaded, data, verbose=False)[0]["validation/close"]
        == best.best_model_score
    )
    assert "test/wrong" in trainer.test(loaded, data, verbose=False)[0]
    (table,) = trainer.predict(loaded, DataLoader(data.test_lines, batch_size=None))
    assert {*table.line} == {data.test_lines[0].name} and "depth_m" in table
    loaded.save("c", data)
    assert type(gprnet.load("c").network.encoder).__name__ == "Mine"

    card = Path("c/card.json")
    card.write_text(card.read_text().replace('"mine"', '"from a file"'))
    predict = "predict", "picked/L0.nc", "--checkpoint", "c", "--no-figure"
    assert "'from a file' is not registered" in run(*predict).err
    Path("encoder.py").write_text(ENCODER.format(name="from a file"))
    monkeypatch.setenv("GPRNET_ENCODERS", "encoder.py")
    assert run(*predict).status == 0


def test_a_swapped_encoder_is_saved_if_registered_and_refused_if_not(tmp_path):
    exec(ENCODER.format(name="swapped"), namespace := {})
    profiler, line = gprnet.load(site="dune"), two_echo_line(0)[0]
    profiler.network.encoder = type("Unknown", (namespace["Mine"],), {})(32)
    with pytest.raises(GprnetError, match="register_encoder"):
        profiler.save(tmp_path / "c")
    profiler.network.encoder = namespace["Mine"](32).half().float()
    profiler.save(tmp_path / "c")
    first, second = (
        p.predict(line).no_interface_probability for p in (profiler, gprnet.load(tmp_path / "c"))
    )
    np.testing.assert_allclose(first, second, atol=1e-3)


def test_plain_ddp_agrees_between_two_processes_and_simulates_once(tmp_path, site_file):
    site_file.write_text(site_file.read_text().replace("window_ns = 25", "window_ns = 45"))
    write_picked_folder(tmp_path / "picked", range(6))
    (tmp_path / "script.py").write_text(TWO_PROCESSES)
    local = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}
    process = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=os.environ | local, capture_output=True
    )
    assert process.returncode == 0, process.stderr.decode()
    first, second = (json.loads((tmp_path / f"rank-{n}.json").read_text()) for n in (0, 1))
    assert first == second and first[1] == pytest.approx(first[2], abs=1e-4) and first[3] == 1
    assert [path.name for path in tmp_path.glob("solved-by-*")] == ["solved-by-0"]


def test_mixed_precision_trains_and_other_precisions_are_refused(tmp_path):
    data = PickedLinesDataModule(PickedLines(write_picked_folder(tmp_path), "dune"), RECIPE)
    trainer = trainer_with(max_epochs=2, precision="bf16-mixed")
    trainer.fit(PickedLinesLearner(RECIPE), data)
    assert trainer.callback_metrics["loss/train"].isfinite()
    with pytest.raises(GprnetError, match="precision 64-true"):
        trainer_with(max_epochs=1, precision="64-true").fit(PickedLinesLearner(RECIPE), data)


def test_parts_that_do_not_fit_together_are_explained(tmp_path):
    data = PickedLinesDataModule(PickedLines(write_picked_folder(tmp_path), "dune"), RECIPE)
    with pytest.raises(GprnetError, match="use PickedLinesLearner"):
        trainer_with(max_epochs=1).fit(small_learner(), data)
    with pytest.raises(GprnetError, match=r"\(scans, samples\), not \(2, 3, 64\)"):
        AdaptiveTransform(torch.hann_window(9))(torch.zeros(2, 3, 64))
