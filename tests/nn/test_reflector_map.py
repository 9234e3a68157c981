"""The reflector map: its independence of the site, its loss, and its cache."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from gprnet.interpretation.blocks import plan_blocks
from gprnet.interpretation.cache import StageCache
from gprnet.models.section import tiles
from gprnet.models.section.card import SectionArchitecture, SectionCard
from gprnet.models.section.model import SectionModel
from gprnet.nn.section.inputs import make_queries
from gprnet.nn.section.reflector_map import ReflectorMap
from gprnet.processing.columns import Acquisition
from gprnet.processing.scaled_site import scale_site
from gprnet.profiling.profiler import Profiler
from gprnet.settings import Settings
from gprnet.site import load_site
from gprnet.support.events import EVENT_COUNT, Event
from gprnet.training import Recipe, SectionDataset, SectionLearner
from gprnet.training.section.lines import LineSource
from gprnet.training.section.reflector_map import ReflectorMapLearner, event_losses


@pytest.fixture
def model():
    torch.manual_seed(0)
    sizes = SectionArchitecture(
        width=8, trace_width=8, shares=True, one_pass=True, reflector_map=True
    )
    return SectionModel.untrained(SectionCard(architecture=sizes))


def site_queries(name, spacing_in_air=0.1):
    site = scale_site(load_site(name), 5)
    return make_queries([site], [Acquisition(spacing_in_air * site.mean_index, 0.25, True)], 48)


def test_map_is_the_same_for_any_site(model):
    waves = torch.randn(1, 20, 48)
    dune_map, snow_map, wider_map = (
        model.network.reflector_map(waves, site_queries(*case).guide)
        for case in (["dune"], ["snow"], ["dune", 0.3])
    )
    torch.testing.assert_close(dune_map, snow_map)
    assert not torch.allclose(dune_map, wider_map, atol=1e-3)
    torch.testing.assert_close(dune_map.exp().sum(1), torch.ones(1, 20, 24))


def test_gradients_match_finite_differences():
    torch.manual_seed(0)
    network, name = ReflectorMap(8).double(), "encoder.stem.weight"
    inputs = torch.randn(1, 4, 48).double(), site_queries("dune").guide.double()

    def with_stem(weight):
        return torch.func.functional_call(network, {name: weight}, inputs)

    assert torch.autograd.gradcheck(with_stem, network.get_parameter(name), fast_mode=True)


def test_loss_is_least_for_the_labels_and_ignores_unlabelled_bins():
    labels = torch.zeros(1, EVENT_COUNT, 1, 3)
    labels[0, Event.REFLECTOR, 0, 0] = labels[0, Event.RINGING, 0, 1] = 1

    def loss(logits):
        return float(sum(event_losses(logits.log_softmax(1), labels).values()))

    unlabelled = 20 * labels
    unlabelled[0, Event.MULTIPLE, 0, 2] = 50
    assert loss(20 * labels) == loss(unlabelled) < 1e-3 < 10 < loss(20 * labels.roll(1, 1))


def test_each_learner_trains_only_its_own_network(model):
    batch, network = SectionDataset(LineSource(labels_events=True), 1, sections=2)[0], model.network
    learner = SectionLearner(network, Recipe())
    learner.steps_done = 1
    learner.training_step(batch, 0).backward()
    assert network.trace.keys.weight.grad.any() and network.encoder.stem.weight.grad.any()
    assert not any(weight.requires_grad for weight in network.reflector_map.parameters())
    ReflectorMapLearner(network.reflector_map, Recipe()).training_step(batch, 0).backward()
    assert network.reflector_map.encoder.stem.weight.grad.any()


def test_cached_map_is_on_the_grid_of_the_evidence_and_outlasts_its_site(model, base, tmp_path):
    inputs = Profiler(model, load_site("dune")).load_inputs(base, Settings())
    evidence = inputs.evidence(piece := inputs.pieces[0])
    fresh = replace(inputs, cache=StageCache(tmp_path)).reflector_map(piece, evidence)
    assert (
        fresh.reflector.shape == fresh.kind.shape == (len(evidence.pattern), len(evidence.bin_ns))
    )
    other = replace(inputs.calibration, site=load_site("snow"))
    cached = replace(inputs, cache=StageCache(tmp_path), model=None, calibration=other)
    np.testing.assert_array_equal(cached.reflector_map(piece, evidence), fresh)


def test_map_of_a_long_line_is_that_of_each_tile_away_from_the_overlaps(model):
    waves = np.random.default_rng(0).normal(size=(601, 48)).astype(np.float32)
    known = scale_site(load_site("dune"), 5), Acquisition(0.3, 0.25, True)
    step, width = tiles.ONE_PASS.step, tiles.TILE_COLUMNS
    whole, tile = (
        tiles.predict_map(model.network.reflector_map, part, *known)
        for part in (waves, waves[step : step + width])
    )
    assert len(whole) == len(waves)
    np.testing.assert_allclose(whole[width : 2 * step], tile[width - step : step], atol=1e-6)


def test_a_long_line_is_read_about_once(model, monkeypatch):
    columns, predict = [], tiles.predict_sections

    def counted(network, sections, *rest):
        columns.extend(map(len, sections))
        return predict(network, sections, *rest)

    monkeypatch.setattr(tiles, "predict_sections", counted)
    waves = np.random.default_rng(0).normal(size=(2000, 1, 48)).astype(np.float32)
    site = scale_site(load_site("dune"), 5)
    output = tiles.predict_tiles(model.network, waves, site, Acquisition(0.3, 0.25, True))
    assert sum(columns) < 1.3 * len(waves) and np.isfinite(output.echo).all()


def test_the_blocks_of_a_long_line_hold_whole_tiles_and_share_one(model, base):
    calibration = model.prepare([base], load_site("dune"), Settings())
    layout = model.block_layout(replace(calibration, stack=1))
    pieces = plan_blocks(layout, SimpleNamespace(traces=100_000, samples=base.samples))
    starts, stops = np.array([(piece.padded.start, piece.padded.stop) for piece in pieces]).T
    assert len(pieces) > 2 and not (starts % tiles.ONE_PASS.step).any()
    assert (stops[:-1] - starts[1:] == tiles.TILE_COLUMNS).all()
