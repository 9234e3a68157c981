"""Training the section network for a site."""

import json
from pathlib import Path

import numpy as np
from helpers.drawn import BASE_NS, ZERO_NS, make_line, record_ns
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import gprnet
from gprnet.support.files import sha256


def test_harmful_training_keeps_the_general_weights_with_a_warning(run, site_file):
    options = "--steps", 4, "--batch-size", 16, "--learning-rate", 0.05
    assert "starting weights are kept" in run("train", site_file, *options, "--out", "c").err
    assert sha256("c/weights.safetensors") == gprnet.load().model.card.weights_sha256


def test_fine_tuning_starts_from_the_general_weights_logs_sections_and_predicts(run, site_file):
    line = make_line((BASE_NS / 2, -0.15))
    gprnet.write(line, "a.nc")
    options = "--like", "a.nc", "--steps", 30, "--batch-size", 64, "--fdtd-lines", 1
    assert run("train", site_file, *options, "--out", "c").status == 0
    card = json.loads(Path("c/card.json").read_text())
    assert card["recipe"]["start"] == gprnet.load().model.card.weights_sha256
    assert card["weights_sha256"] != card["recipe"]["start"]
    assert card["scores"]["held_out_loss"] < card["scores"]["held_out_loss_at_start"]
    tags = EventAccumulator("c/logs").Reload().Tags()
    assert (tags["images"], "loss/validation" in tags["scalars"]) == (["sections"], True)
    np.testing.assert_allclose(
        record_ns(gprnet.load("c").predict(line)), ZERO_NS + BASE_NS / 2, atol=1
    )


def test_training_from_scratch_reduces_the_validation_loss(run, site_file):
    options = "--from-scratch", "--steps", 60, "--batch-size", 32, "--fdtd-lines", 0
    assert run("train", site_file, *options, "--out", "c").status == 0
    losses = EventAccumulator("c/logs").Reload().Scalars("loss/validation")
    assert losses[-1].value < 0.9 * losses[0].value
    assert json.loads(Path("c/card.json").read_text())["recipe"]["start"] == "scratch"
