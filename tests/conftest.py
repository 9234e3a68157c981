import os
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers.drawn import BASE_NS, make_line
from helpers.project import ROOT, SMALL_SITE
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import gprnet
from gprnet import cli
from gprnet.review.editor import EDITED_FOLDERS
from gprnet.simulation.lines import simulate_line
from gprnet.teaching import training as teaching
from gprnet.training.trace import run as trace_run

if "PYTEST_XDIST_WORKER" in os.environ:
    # Each worker has one core, so more threads would only compete for it.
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
    """The exit status, standard output and standard error of a command."""

    status: int
    out: str
    err: str


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    """Run the command line in this process, in a scratch folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    # The command sets its own hook, and pytest needs its one back afterwards.
    monkeypatch.setattr(threading, "excepthook", threading.excepthook)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gprnet", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_info:
            cli.main()
        return Run(exit_info.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture(autouse=True)
def few_held_out_scans(monkeypatch):
    """Hold out fewer scans, because thousands would dominate each brief training run."""
    monkeypatch.setattr(trace_run, "_HELD_OUT_SCANS", 600)


@pytest.fixture(autouse=True)
def brief_teaching(request, monkeypatch):
    """Teach for a few steps, which take every path, unless the test checks what is learned."""
    if not request.node.get_closest_marker("full_teaching"):
        monkeypatch.setattr(teaching, "STEPS_BY_GROUPS", ((0, 1), (12, 12)))


@pytest.fixture(autouse=True)
def draft_figures(request, monkeypatch):
    """Render figures small and without automatic layout, which takes most of their time."""

    def save_draft(figure, *arguments, save=Figure.savefig, **options):
        figure.set_layout_engine(None)
        save(figure, *arguments, **options | {"dpi": 30})

    if not request.node.get_closest_marker("full_figures"):
        monkeypatch.setattr(Figure, "savefig", save_draft)


@pytest.fixture(autouse=True)
def no_exports_at_exit():
    """Keep the folders that a test edited from being solved again when Python exits."""
    yield
    EDITED_FOLDERS.clear()


@pytest.fixture
def site_file(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text(SMALL_SITE)
    return path


@pytest.fixture(scope="session")
def reference():
    """The folder of reference lines with known answers, which is not part of the project."""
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
    """A small line with coordinates, elevations, marks and other optional metadata."""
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
    """A synthetic line with one echo, from the base of the dune site's sand."""
    return make_line((BASE_NS, -0.15))
