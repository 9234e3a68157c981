"""The reflector map: its independence of the site, its loss, and its way into the evidence."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from gprnet.interpretation.cache import StageCache
from gprnet.models.section import tiles
from gprnet.models.section.card import SectionArchitecture, SectionCard
from gprnet.models.section.model import SectionModel
from gprnet.nn.section.inputs import make_queries
from gprnet.nn.section.reflector_map import EventHead, SiteConditioning
from gprnet.processing.columns import Acquisition
from gprnet.processing.scaled_site import scale_site
from gprnet.profiling.profiler import Profiler
from gprnet.settings import Settings
from gprnet.site import load_site
from gprnet.support.events import EVENT_COUNT, Event
from gprnet.training import Recipe, SectionDataset, SectionLearner
from gprnet.training.section.lines import LineSource
from gprnet.training.section.losses import event_losses


@pytest.fixture
def model():
    torch.manual_seed(0)
    sizes = SectionArchitecture(width=8, trace_width=8, shares=True, reflector_map=True)
    return SectionModel.untrained(SectionCard(architecture=sizes))


def site_queries(name, spacing_in_air=0.1):
    site = scale_site(load_site(name), 5)
    return make_queries([site], [Acquisition(spacing_in_air * site.mean_index, 0.25, True)], 48)


def test_map_is_the_same_for_any_site(model):
    waves = torch.randn(1, 20, 48)
    (dune, dune_map), (snow, snow_map) = (
        model.network.forward_with_events(waves, site_queries(name)) for name in ("dune", "snow")
    )
    torch.testing.assert_close(dune_map, snow_map)
    assert not torch.allclose(dune.any_echo, snow.any_echo, atol=1e-3)
    torch.testing.assert_close(dune_map.exp().sum(1), torch.ones(1, 20, 24))


def test_gradients_of_the_new_layers_match_finite_differences():
    torch.manual_seed(0)
    head, conditioning = EventHead(4).double(), SiteConditioning(4).double()
    detail = torch.randn(1, 2, 24, 4, dtype=torch.float64, requires_grad=True)
    guide = site_queries("dune").guide.double()
    assert torch.autograd.gradcheck(head, detail, fast_mode=True)
    assert torch.autograd.gradcheck(lambda x: conditioning(x, guide), detail, fast_mode=True)


def test_loss_is_least_for_the_labels_and_ignores_unlabelled_bins():
    labels = torch.zeros(1, EVENT_COUNT, 1, 3)
    labels[0, Event.REFLECTOR, 0, 0] = labels[0, Event.RINGING, 0, 1] = 1

    def loss(logits):
        return float(sum(event_losses(logits.log_softmax(1), labels).values()))

    unlabelled = 20 * labels
    unlabelled[0, Event.MULTIPLE, 0, 2] = 50
    assert loss(20 * labels) == loss(unlabelled) < 1e-3 < 10 < loss(20 * labels.roll(1, 1))


def test_a_training_step_reaches_the_map_and_both_branches(model):
    batch = SectionDataset(LineSource(labels_events=True), 1, sections=2)[0]
    learner = SectionLearner(model.network, Recipe())
    learner.steps_done = 1
    learner.training_step(batch, 0).backward()
    network = model.network
    for layer in (network.events.logits, network.add_site.hidden, network.trace.keys):
        assert layer.weight.grad.any()


def test_evidence_has_the_map_also_from_the_cache(model, base, tmp_path):
    inputs = Profiler(model, load_site("dune")).load_inputs(base, Settings())
    fresh = replace(inputs, cache=StageCache(tmp_path)).evidence(inputs.pieces[0])
    cached = replace(inputs, cache=StageCache(tmp_path), model=None).evidence(inputs.pieces[0])
    assert fresh.events.shape == (len(fresh.pattern), EVENT_COUNT, len(fresh.bin_ns))
    np.testing.assert_allclose(fresh.events.sum(1), 1, atol=0.01)
    np.testing.assert_array_equal(cached.events, fresh.events)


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
