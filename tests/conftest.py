import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers.drawn import BASE_NS, drawn
from helpers.project import ROOT, SMALL_SITE
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import gprnet
from gprnet import cli
from gprnet.review.editor import EDITED_FOLDERS
from gprnet.simulation.lines import simulate_line
from gprnet.training.trace import run as trace_run

if "PYTEST_XDIST_WORKER" in os.environ:
    # Each worker has one core. More threads would only wait for each other.
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)
    torch.set_num_threads(1)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@dataclass
class Run:
    status: int
    out: str
    err: str


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    """Run the command line in this process, in a scratch folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gprnet", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return Run(stop.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture(autouse=True)
def few_held_out_scans(monkeypatch):
    """Thousands of them would take most of each brief training."""
    monkeypatch.setattr(trace_run, "_HELD_OUT_SCANS", 600)


@pytest.fixture(autouse=True)
def no_exports_at_exit():
    """A test's folder need not be solved when all tests have ended."""
    yield
    EDITED_FOLDERS.clear()


@pytest.fixture
def site_file(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL_SITE)
    return path


@pytest.fixture(scope="session")
def reference():
    """Outside lines with known answers. They are not part of the project."""
    folder = Path(os.environ.get("GPRNET_REFERENCE", ROOT.parent / "shared")) / "data"
    if not folder.is_dir():
        pytest.skip("the reference lines are absent; GPRNET_REFERENCE names their folder")
    return folder


@pytest.fixture(scope="session")
def fairbanks():
    return gprnet.load("fairbanks")


@pytest.fixture(scope="session")
def autumn(fairbanks):
    """A simulated line across the four autumn patterns, and its truth."""
    card = fairbanks.model.card
    survey = card.survey.model_copy(update={"field_share": 0})
    (line,), truth = simulate_line(card.site, survey, 200, season="autumn", seed=2)
    return line, truth


@pytest.fixture
def line():
    """A small line with every optional fact."""
    rng = np.random.default_rng(0)
    wave = np.sin(np.arange(64) * 0.7) * np.hanning(64)
    return gprnet.Radargram(
        (3000 * wave * rng.uniform(0.5, 1, (12, 1)) + rng.normal(0, 20, (12, 64))).round(),
        sample_interval_ns=0.4123,
        trace_spacing_m=0.25,
        frequency_mhz=250,
        time_zero_ns=2.5,
        antenna_offset_m=0.38,
        latitude=-33.5 + 2e-6 * np.arange(12),
        longitude=-70.25 + 1e-6 * np.arange(12),
        elevation_m=500 + 0.1 * np.arange(12),
        marks=(3, 7),
    )


@pytest.fixture(scope="session")
def dune():
    return gprnet.load(site="dune")


@pytest.fixture(scope="session")
def base():
    return drawn((BASE_NS, -0.15))
