"""Files written by each format version. They are never regenerated, and must always open."""

import json

import numpy as np
import pytest
import torch
from helpers.picked_folder import write_picked_folder
from helpers.project import ROOT

import gprnet
from gprnet.nn.section.inputs import make_queries
from gprnet.processing.columns import Acquisition
from gprnet.processing.scaled_site import scale_site
from gprnet.profiling.evaluation import score_profile, score_scans
from gprnet.simulation.lines import simulate_line, simulate_set
from gprnet.site import load_site
from gprnet.training import PickedLines, evaluate

VERSION_1 = ROOT / "tests/stored/v1"


def test_version_1_line_is_read():
    line = gprnet.read(VERSION_1 / "line.nc")
    np.testing.assert_array_equal(line.data, np.arange(24).reshape(3, 8))
    fields = "sample_interval_ns trace_spacing_m frequency_mhz time_zero_ns antenna_offset_m marks"
    assert [getattr(line, name) for name in fields.split()] == [0.5, 0.25, 250, 1.5, 0.4, (1,)]
    assert np.ravel([line.latitude, line.longitude, line.elevation_m]).tolist() == [*range(1, 10)]


def test_version_1_site_is_loaded():
    site = load_site(VERSION_1 / "site.toml")
    assert site.patterns[0].layers[0].thickness_m == (0.4, 1.4)
    assert site.materials["sand"].conductivity_ms_m == (0, 2)


def test_version_2_checkpoint_reproduces_its_stored_output():
    """The network is untrained and narrow, to keep the file small."""
    profiler = gprnet.load(ROOT / "tests/stored/v2/checkpoint")
    assert profiler.model.card.calibration.found == (1.1, -0.2)
    waves = torch.sin(torch.arange(16 * 64.0).double() ** 1.1).float().view(1, 16, 64)
    queries = make_queries([scale_site(profiler.ground, 2.5)], [Acquisition(0.3, 0.2, True)], 64)
    output = profiler.model.network(waves, queries)
    expected = json.loads((ROOT / "tests/stored/v2/answer.json").read_text())
    np.testing.assert_allclose(output.echo[0, 0, 5], expected["echo"], atol=5e-3)
    np.testing.assert_allclose(output.pattern[:, 5], expected["pattern"], atol=5e-3)


@pytest.mark.parametrize("kind", ["classic", "classic-rbf", "two-bands"])
def test_version_1_checkpoint_scores_as_well_as_its_card_states(kind):
    """Each was trained by the first release. The shipped `fairbanks` is the fourth kind."""
    profiler = gprnet.load(VERSION_1 / kind)
    card = profiler.model.card
    scores = score_scans(profiler, *simulate_set(card.site, card.survey, 400, seed=5))
    assert scores["pattern_accuracy"] > card.scores["pattern_accuracy"] - 0.08
    assert scores["median_depth_error"] < 1.6 * card.scores["median_depth_error"]
    lines, truth = simulate_line(card.site, card.survey, 10, seed=0)
    assert score_profile(profiler.predict(lines), truth)["median_depth_error"] < 0.25


def test_version_3_checkpoint_reproduces_its_stored_output():
    """The network is untrained and narrow, and has both the section and trace branches."""
    profiler = gprnet.load(ROOT / "tests/stored/v3/checkpoint", site="dune")
    assert profiler.model.depth_errors.doubt_periods == 0.5
    waves = torch.sin(torch.arange(16 * 64.0).double() ** 1.1).float().view(1, 16, 64)
    queries = make_queries([scale_site(profiler.ground, 2.5)], [Acquisition(0.3, 0.2, True)], 64)
    expected = json.loads((ROOT / "tests/stored/v3/answer.json").read_text())
    for name, input_waves in (("section", waves), ("scan", waves[:, 5:6])):
        output = profiler.model.network(input_waves, queries)
        np.testing.assert_allclose(output.echo[0, 0, 0], expected[name], atol=5e-3)


def test_version_4_checkpoint_keeps_its_lobe_calibration_and_training_lines(tmp_path):
    """The network is narrow, and was trained on the four drawn lines that are made here."""
    lines = PickedLines(write_picked_folder(tmp_path, lobe_ns=-1), "dune")
    profiler = gprnet.load(ROOT / "tests/stored/v4/checkpoint")
    card = profiler.model.card
    scores = evaluate(
        profiler, lines.select([line.name for line in card.data if line.split == "test"])
    )
    assert card.lobes[0].lobe_ns == pytest.approx(-1, abs=0.2) and len(card.data) == 4
    for name in ("close", "overstated"):
        assert scores[name] == pytest.approx(card.scores[name], abs=0.02)
