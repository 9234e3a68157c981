"""The public Python API."""

import inspect
import pkgutil
import re
from importlib import import_module

import numpy as np
import pytest
import torch
from helpers.drawn import BASE_NS, PERIOD_NS, make_line
from helpers.project import ROOT
from torchmetrics import MeanMetric

import gprnet
from gprnet.nn.section.inputs import bin_periods, normalize_gain
from gprnet.training import EchoRecall, PatternAccuracy, SectionDataset

PACKAGES = (
    "",
    ".nn",
    ".processing",
    ".clutter",
    ".compositing",
    ".training",
    ".review",
    ".survey",
    ".delivery",
)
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
    target = pkgutil.resolve_name(name)
    parts = [target, *(getattr(target, member) for member in members.split(", ") if member)]
    for part in parts:
        doc = inspect.getdoc(part)
        assert doc
        # These take the arguments of another library's class, which documents them.
        inherits = inspect.isclass(part) and issubclass(part, (ValueError, MeanMetric))
        if callable(part) and not inherits:
            parameters = {
                parameter for parameter in inspect.signature(part).parameters if parameter[0] != "_"
            } - {"self"}
            assert {parameter for parameter in parameters if f"{parameter}:" not in doc} == set()


def test_lines_and_profiles_convert_to_xarray_and_render_as_png():
    line = make_line((BASE_NS, -0.15))
    profile = gprnet.load(site="dune").predict(line)
    samples, layers = line.to_xarray(), profile.to_xarray()
    assert samples.sel(trace=7, time_ns=5.0) == line.data[7, 40] and samples.frequency_mhz == 400
    np.testing.assert_array_equal(layers.depth_m.sel(interface=1), profile.depth_m[:, 0])
    assert (layers.distance_m[10], layers.pattern[10]) == (0.8, "sand over base")
    assert line._repr_png_()[:4] == profile._repr_png_()[:4] == b"\x89PNG"


def test_network_called_on_input_tensors_locates_the_echo(tmp_path):
    gprnet.load(site="dune").save(tmp_path)
    profiler = gprnet.load(tmp_path)
    period_ns = 1000 / profiler.predict(make_line((BASE_NS, -0.15))).record["frequency_mhz"]
    output = profiler.network(*profiler.network_input(make_line((BASE_NS, -0.15))))
    echo, emission = output.echo[0, 0, :, :-1], output.emission[0].numpy()
    found_ns = (bin_periods(echo.shape[1])[echo.argmax(1)] - emission) * period_ns
    assert np.abs(found_ns - BASE_NS).max() < PERIOD_NS


def test_metrics_score_a_trained_network_above_an_untrained_one():
    # On fewer batches, a constant guess of the commonest pattern can win.
    batches = SectionDataset("peat", 10, seed=1)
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
def test_traced_gain_normalization_matches_eager_mode_on_new_input(columns):
    first, second = torch.randn(2, 1, columns, 64, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(
        torch.jit.trace(normalize_gain, first)(second), normalize_gain(second)
    )


def test_one_trace_network_is_callable_on_tensors(fairbanks):
    waves = torch.zeros(3, 1, fairbanks.network.samples)
    logits, estimate = fairbanks.network(waves + 1e-3 * torch.randn(waves.shape), torch.zeros(3, 3))
    assert logits.argmax(1).tolist() == [7] * 3 and len(estimate.times) == 3
