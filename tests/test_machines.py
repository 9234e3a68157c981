"""Portability: batch systems, missing devices, read-only installs and Windows shells."""

import os
import re
import subprocess
import sys

import pytest
import torch
from helpers.project import ROOT
from torch.utils._python_dispatch import TorchDispatchMode

import gprnet
from gprnet.nn import EMCompositor
from gprnet.nn.compositor import moving_mean
from gprnet.support.text import shell_quote
from gprnet.training.launch import launch_options
from gprnet.training.recipe import Recipe

SHORT_TRAINING = ["--preset", "classic", "--steps", 4, "--scans", 128, "--batch-size", 16]
SLURM_ENVIRONMENT = {
    "SLURM_NTASKS": "4",
    "SLURM_JOB_NAME": "j",
    "SLURM_PROCID": "0",
    "SLURM_NNODES": "2",
}


def test_slurm_variables_affect_training_only_under_srun(run, site_file, monkeypatch):
    for name, value in SLURM_ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    assert run("train", site_file, *SHORT_TRAINING, "--out", "c").status == 0
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert "srun started 4 tasks" in run("train", site_file, *SHORT_TRAINING, "--out", "d").err
    plugins = launch_options(Recipe(devices=2, num_nodes=2), "cpu")["plugins"]
    assert type(plugins[0]).__name__ == "SLURMEnvironment"
    # `srun torchrun`: one task on each node, whose processes torchrun starts.
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", "r")
    plugins = launch_options(Recipe(devices=2, num_nodes=2), "cpu")["plugins"]
    assert type(plugins[0]).__name__ == "TorchElasticEnvironment"


def test_nodes_without_peers_are_refused_at_once(run, site_file, monkeypatch):
    monkeypatch.delenv("NODE_RANK", raising=False)
    assert (
        "cannot find the other nodes" in run("train", site_file, "--num-nodes", 2, "--out", "c").err
    )


@pytest.mark.parametrize("name", ["cuda", "mps", "tpu"])
def test_missing_accelerator_is_named_in_the_error(run, site_file, name):
    if torch.accelerator.is_available():
        pytest.skip("this machine has an accelerator")
    assert (
        f"accelerator '{name}'" in run("train", site_file, "--accelerator", name, "--out", "c").err
    )
    with pytest.raises(gprnet.GprnetError, match=f"device '{name}'"):
        gprnet.load(device=name)


def test_networks_use_no_double_precision_off_the_cpu(dune, base, monkeypatch):
    class NoDoubles(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **kwargs or {})
            assert getattr(result, "dtype", None) != torch.float64, function
            return result

    def moving_mean_on_meta(values, width):
        return torch.ones(moving_mean(values.to("meta"), width).shape)

    for module in ("hierarchy", "multiples"):
        monkeypatch.setattr(f"gprnet.nn.{module}.moving_mean", moving_mean_on_meta)
    waves, queries = dune.network_input(base)
    with NoDoubles():
        assert dune.network(waves, queries).echo.dtype == torch.float32
        merged = EMCompositor([16, 8]).to("meta")(torch.zeros(3, 2, 64, device="meta"))
    assert merged.shape == (3, 64)


def test_kernels_run_where_no_cache_can_be_written():
    code = (
        "import numba.core.caching as c; c.CacheImpl._locator_classes = [];"
        "from gprnet.processing.traces import remove_wow; print(remove_wow([[1.0] * 8], 4).max())"
    )
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA")}
    assert float(subprocess.check_output([sys.executable, "-c", code], env=environment)) == 0


def test_documented_and_printed_commands_suit_windows_shells():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    blocks = [
        b for p in pages for b in re.findall(r"```(?:sh|console)\n(.*?)```", p.read_text(), re.S)
    ]
    posix = r"['#*$<]|\\\n|printf|&&|^\w+="
    assert [block for block in blocks if re.search(posix, block, re.M)] == []
    assert [shell_quote("out/a"), shell_quote("my site.toml")] == ["out/a", '"my site.toml"']
