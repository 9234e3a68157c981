"""Results that need training. Checkpoints are kept in runs/ and reused.

python benchmarks/training.py [sites] [classic] [frequencies] [optimizers] [dune]
"""

import time

import numpy as np
import pandas as pd
import torch
from common import REFERENCE, RUNS, cli, percent, run_chosen, table, trained

import gprnet
from gprnet.config import locate
from gprnet.model import Card, Model
from gprnet.nn import SCG
from gprnet.nn.hierarchy import Architecture
from gprnet.profiling.evaluation import score_profile, score_set
from gprnet.simulation.lines import simulate_line, simulate_set
from gprnet.site import load_site
from gprnet.survey import survey_of
from gprnet.training.data import held_out
from gprnet.training.losses import classic_losses
from gprnet.training.modules import measure_scaling
from gprnet.training.recipe import Recipe

SITES = ["active_layer", "water_table", "snow", "lake_ice", "glacier", "peat", "pavement"]
HEADINGS = ["Patterns", "Median error", "Mean error", "Coverage"]


def cells(figures):
    names = "pattern_accuracy", "median_depth_error", "mean_depth_error", "interval_coverage"
    return [percent(figures[name]) for name in names]


def sites():
    """Each shipped site, briefly trained, on five simulated lines that cross all its patterns."""
    rows = []
    for name in SITES:
        profiler = gprnet.load(trained(name, name, "--steps", 500))
        site, survey = profiler.model.card.site, profiler.model.card.survey
        made = [
            simulate_line(site, survey, 100 * survey.top.wavelength_m, seed=seed)
            for seed in range(5)
        ]
        scores = pd.DataFrame(
            [score_profile(profiler.predict(lines), truth) for lines, truth in made]
        )
        rows.append([f"`{name}`", *cells(scores.mean())])
    table(["Site", *HEADINGS], rows)


def classic():
    """The report's networks beside the default, on single Fairbanks scans."""
    short = ["--steps", 600, "--scans", 16_000]
    variants = {
        "default, shipped": None,
        "default": short,
        "classic": ["--preset", "classic", *short],
        "classic, SCG": ["--preset", "classic", "--optimizer", "scg", "--scans", 16_000],
        "classic, RBF as NN2": ["--preset", "classic", "--regressor", "rbf", *short],
        "classic, Fourier features": ["--preset", "classic", "--features", "fourier", *short],
        "classic, wavelet features": ["--preset", "classic", "--features", "wavelet", *short],
    }
    site = load_site("fairbanks")
    scans, rows = simulate_set(site, survey_of(site), 4000, seed=7), []
    for number, (label, options) in enumerate(variants.items()):
        checkpoint = trained(f"preset{number}", "fairbanks", *options) if options else "fairbanks"
        rows.append([label, *cells(score_set(gprnet.load(checkpoint), *scans))])
    table(["Networks", *HEADINGS], rows)


def frequencies():
    """Three frequencies together against each alone, on the same single scans of lossy ground."""
    text, site = locate("thin_beds", "sites").read_text(), load_site("thin_beds")
    lines, truth = simulate_set(site, survey_of(site), 2000, seed=7)
    rows = []
    for bands in ([0], [1], [2], [0, 1, 2]):
        listed = [round(lines[band].frequency_mhz) for band in bands]
        name = "thin_beds_" + "_".join(map(str, listed))
        (RUNS / f"{name}.toml").write_text(text.replace("[50, 100, 300]", str(listed)))
        profiler = gprnet.load(
            trained(name, RUNS / f"{name}.toml", "--steps", 600, "--scans", 8000)
        )
        own = type(truth)(**vars(truth) | {"offset_m": truth.offset_m[:, bands]})
        rows.append(
            [
                ", ".join(map(str, listed)),
                *cells(score_set(profiler, [lines[b] for b in bands], own)),
            ]
        )
    table(["MHz", *HEADINGS], rows)


def optimizers():
    """The classic networks' full-batch error after equal numbers of gradient evaluations."""
    site = load_site("fairbanks")
    card = Card(site=site, survey=survey_of(site), architecture=Architecture(preset="classic"))
    examples, rows = held_out(card, Recipe(), 9, 2000), []
    makers = {
        "momentum, rate 0.1": lambda weights: torch.optim.SGD(weights, 0.1, momentum=0.9),
        "Adam, rate 0.02": lambda weights: torch.optim.Adam(weights, 0.02),
        "L-BFGS": lambda weights: torch.optim.LBFGS(weights, line_search_fn="strong_wolfe"),
        "SCG": lambda weights: SCG(weights, iterations=25),
    }
    for label, make in makers.items():
        torch.manual_seed(0)
        network = Model.untrained(card).network
        measure_scaling(network, examples)
        columns = (
            *network.features(examples.waves),
            examples.targets.pattern,
            examples.targets.depth_m,
        )
        optimizer, history = make([w for w in network.parameters() if w.requires_grad]), []

        def closure(network=network, columns=columns, history=history):
            network.zero_grad()
            loss = sum(classic_losses(network, *columns).values())
            loss.backward()
            history.append(loss.item())
            return loss

        start = time.perf_counter()
        while len(history) < 1000:
            optimizer.step(closure)
        rows.append(
            [
                label,
                *(f"{min(history[:n]):.3f}" for n in (30, 100, 1000)),
                f"{time.perf_counter() - start:.1f} s",
            ]
        )
    table(["Optimizer", "After 30", "After 100", "After 1000", "Time"], rows)


def dune():
    """The real dune, trained afresh with each of three seeds."""
    folder, rows = REFERENCE / "field/gprpy", []
    if not folder.exists():
        print("skipped: no reference lines")
        return
    picks = pd.read_csv(folder / "dune-picks.csv")
    for seed in range(3):
        out = RUNS / f"dune{seed}"
        seconds, gigabytes = cli(
            "train",
            "dune",
            "--like",
            folder / "dune.DZT",
            "--seed",
            seed,
            "--out",
            out,
            "--overwrite",
        )
        profile = gprnet.load(out).predict(gprnet.read(folder / "dune.DZT"))
        miss_ns = profile.time_ns[picks.trace, 0] + profile.time_zero_ns - picks.record_time_ns
        # People pick different lobes, so one constant shift of up to a period is forgiven.
        met = (np.abs(miss_ns - np.clip(np.nanmedian(miss_ns), -2.5, 2.5)) <= 1.25).sum()
        rows.append([seed, f"{met} of {len(picks)}", f"{seconds:.0f} s", f"{gigabytes:.1f} GB"])
    table(["Seed", "Picks within half a period", "Training", "Memory"], rows)


if __name__ == "__main__":
    run_chosen([sites, classic, frequencies, optimizers, dune])
