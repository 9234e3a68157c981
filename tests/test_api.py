"""The public Python names."""

import inspect
import pkgutil
import re
from importlib import import_module

import numpy as np
import pytest
import torch
from helpers.drawn import BASE_NS, PERIOD_NS, drawn
from helpers.project import ROOT
from torchmetrics import MeanMetric

import gprnet
from gprnet.nn.section.inputs import bin_periods, normalize_gain
from gprnet.training import EchoRecall, PatternAccuracy, SectionDataset

PACKAGES = "", ".nn", ".processing", ".compositing", ".training", ".review", ".survey", ".delivery"
LISTED = re.findall(
    r"::: (\S+)(?:\n +options: .*members: \[(.*?)\])?", (ROOT / "docs/reference.md").read_text()
)


def test_the_reference_lists_every_exported_name():
    exported = {
        f"gprnet{p}.{name}" for p in PACKAGES for name in import_module(f"gprnet{p}").__all__
    }
    unlisted = {"gprnet.compositing.METHODS", "gprnet.nn.Reading", "gprnet.training.EchoesFound"}
    assert exported - {name for name, _ in LISTED} == unlisted


def test_the_released_names_of_renamed_objects_still_work():
    from gprnet.nn import Reading, SectionOutput
    from gprnet.review import LineReview, Review
    from gprnet.training import EchoesFound

    assert (Reading, EchoesFound) == (SectionOutput, EchoRecall)
    assert (Review.behind, Review.doubts) == (Review.stale_lines, Review.uncertain_stretches)
    assert LineReview.doubts is LineReview.uncertain_stretches


@pytest.mark.parametrize(("name", "members"), LISTED)
def test_every_public_parameter_is_documented(name, members):
    thing = pkgutil.resolve_name(name)
    parts = [thing, *(getattr(thing, member) for member in members.split(", ") if member)]
    for part in parts:
        doc = inspect.getdoc(part)
        assert doc
        # These take the arguments of another library's class, which documents them.
        inherits = inspect.isclass(part) and issubclass(part, (ValueError, MeanMetric))
        if callable(part) and not inherits:
            given = {word for word in inspect.signature(part).parameters if word[0] != "_"} - {
                "self"
            }
            assert {word for word in given if f"{word}:" not in doc} == set()


def test_lines_and_profiles_convert_to_xarray_and_draw_themselves():
    line = drawn((BASE_NS, -0.15))
    profile = gprnet.load(site="dune").predict(line)
    samples, layers = line.to_xarray(), profile.to_xarray()
    assert samples.sel(trace=7, time_ns=5.0) == line.data[7, 40] and samples.frequency_mhz == 400
    np.testing.assert_array_equal(layers.depth_m.sel(interface=1), profile.depth_m[:, 0])
    assert (layers.distance_m[10], layers.pattern[10]) == (0.8, "sand over base")
    assert line._repr_png_()[:4] == profile._repr_png_()[:4] == b"\x89PNG"


def test_the_network_turns_a_lines_tensors_into_evidence(tmp_path):
    gprnet.load(site="dune").save(tmp_path)
    profiler = gprnet.load(tmp_path)
    period_ns = 1000 / profiler.predict(drawn((BASE_NS, -0.15))).record["frequency_mhz"]
    reading = profiler.network(*profiler.network_input(drawn((BASE_NS, -0.15))))
    echo, emission = reading.echo[0, 0, :, :-1], reading.emission[0].numpy()
    found_ns = (bin_periods(echo.shape[1])[echo.argmax(1)] - emission) * period_ns
    assert np.abs(found_ns - BASE_NS).max() < PERIOD_NS


def test_the_metrics_tell_a_trained_network_from_an_untrained_one():
    batches = SectionDataset("peat", 3, seed=1)
    torch.testing.assert_close(batches[1].waves, SectionDataset("peat", 9, seed=1)[1].waves)
    scores = []
    for network in (gprnet.load().network, gprnet.nn.SectionNetwork().requires_grad_(False)):
        metrics = EchoRecall(), PatternAccuracy()
        for batch in batches:
            for metric in metrics:
                metric.update(network(batch.waves, batch.queries), batch)
        scores.append([metric.compute() for metric in metrics])
    assert min(scores[0]) > 0.6 and scores[1][0] < 0.3 and scores[1][1] < scores[0][1]


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*torch.jit.trace")
@pytest.mark.parametrize("columns", [160, 47])
def test_a_traced_graph_evens_out_other_sections_as_the_network_does(columns):
    first, second = torch.randn(2, 1, columns, 64, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(
        torch.jit.trace(normalize_gain, first)(second), normalize_gain(second)
    )


def test_a_one_trace_network_has_a_forward(fairbanks):
    waves = torch.zeros(3, 1, fairbanks.network.samples)
    logits, estimate = fairbanks.network(waves + 1e-3 * torch.randn(waves.shape), torch.zeros(3, 3))
    assert logits.argmax(1).tolist() == [7] * 3 and len(estimate.times) == 3
