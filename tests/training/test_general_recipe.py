"""The scripts in train/ that make the general checkpoint, and the checks before it is shipped."""

import importlib
import shutil

import numpy as np
import pytest
import torch
from helpers.project import ROOT

from gprnet.nn.section.network import SectionNetwork
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.site import load_site
from gprnet.training.section.data import site_line_source
from gprnet.training.section.examples import make_sections


@pytest.fixture
def script(monkeypatch):
    """Import a module of train/ by its name."""
    monkeypatch.syspath_prepend(ROOT / "train")
    return importlib.import_module


@pytest.fixture
def general(script, monkeypatch, tmp_path):
    """Return train/general.py, with untrained weights in place of its first stages."""
    module = script("general")
    monkeypatch.setattr(module, "RUNS", tmp_path)
    for name in ("scans", "sections"):
        module.initial_model(module.STAGES[name]).save(tmp_path / name)
    return module


@pytest.fixture(scope="module")
def sections():
    """Return a batch of simulated `peat` lines, and their sites."""
    source, rng = site_line_source(load_site("peat")), RandomDraws(0)
    lines = [source.draw(48, source.window, rng) for _ in range(6)]
    return make_sections(lines, 48, source.window, rng), [line.site for line in lines]


def echo_bins(taught):
    return taught.echo[:, 0, :, :-1].argmax(2).numpy()


@pytest.mark.parametrize(("factor", "direction"), [(1.0, -1), (0.75, 1), (1.15, -1)])
def test_every_reading_of_the_teacher_returns_to_the_same_grid(script, sections, factor, direction):
    teach = script("distillation").teach
    plain, changed = teach(*sections, 1.0, 1), teach(*sections, factor, direction)
    is_sure = (plain.echo[:, 0, :, :-1].amax(2) > 0.3).numpy()
    assert changed.echo.shape == plain.echo.shape and is_sure.sum() > 100
    assert np.mean(np.abs(echo_bins(changed) - echo_bins(plain))[is_sure] <= 1) > 0.85


def test_the_teacher_losses_are_least_for_the_teacher_itself(general, sections):
    distillation = general.distillation
    taught, (waves, queries, _) = distillation.teach(*sections, 1.0, 1), sections[0].sections
    copied = general.initial_model(general.STAGES["distilled"]).network
    networks = distillation.released_model().network, copied, SectionNetwork(shares=True)
    with torch.no_grad():
        outputs = [network(waves, queries) for network in networks]
    for name in ("echo", "pattern"):
        teacher, start, random = (distillation.teacher_losses(o, taught)[name] for o in outputs)
        assert teacher <= start < random


@pytest.mark.parametrize("name", ["filter_at_random", "fade_in_patches", "overlay"])
def test_a_distortion_changes_the_echoes_but_keeps_the_record_and_its_decay(script, sections, name):
    before = sections[0].sections.waves.numpy()
    after = getattr(script("distortions"), name)(before, RandomDraws(0))
    np.testing.assert_array_equal(before == 0, after == 0)
    assert np.abs(after - before).sum() > 0.05 * np.abs(before).sum()
    ratio = (np.abs(after).mean(1) + 1e-30) / (np.abs(before).mean(1) + 1e-30)
    assert 0.5 < np.median(ratio) < 2


def test_only_the_pinned_weights_may_teach(script, monkeypatch, tmp_path):
    distillation = script("distillation")
    shutil.copytree(ROOT / "checkpoints/fairbanks", tmp_path / "other")
    monkeypatch.setattr(distillation, "RELEASED", tmp_path / "other")
    with pytest.raises(SystemExit, match="does not hold the general checkpoint"):
        distillation.released_model.__wrapped__()


def test_a_stage_card_names_its_data_code_seed_and_released_start(general):
    scratch, distilled = (
        general.initial_model(general.STAGES[name]).card.recipe for name in ("both", "distilled")
    )
    assert {"seed", "code", "data"} <= scratch.keys() and scratch["data"] != distilled["data"]
    released = general.distillation.RELEASED_SHA256
    assert released not in str(scratch) and distilled["start"][0]["weights"] == released
    assert "distilled" in distilled["note"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, None),
        ({"lining": {"close": -0.019}, "splash-pad": {"close": 0.02}}, None),
        ({"lining": {"close": -0.022}, "splash-pad": {"close": 0.03}}, "of lining close"),
        ({"lining": {"wrong": 0.016}}, "8.6 % wrong"),
        ({"lining": {"close": -0.01}}, "worse on average"),
        ({"quarry": {"overstated": -0.09}}, "probabilities on quarry"),
        ({"isola": {"close": -1 / 34}, "lining": {"close": 0.03}}, None),
        ({"isola": {"close": -2 / 34}, "lining": {"close": 0.06}}, "of isola close"),
    ],
)
def test_the_gate_allows_its_margins_and_no_more(script, changes, message):
    acceptance, scores = script("acceptance"), {}
    for name, ground in acceptance.GROUNDS.items():
        released = {"close": ground.released_close / 100, "wrong": ground.released_wrong / 100}
        released |= {"overstated": 0, "picks": 34 if name == "isola" else 1000}
        scores[name] = {k: v + changes.get(name, {}).get(k, 0) for k, v in released.items()}
    failed = acceptance.field_failures(scores)
    assert message in "".join(failed) if message else not failed
