"""Measure results that need a one-trace network to be trained. Checkpoints in runs/ are reused.

python benchmarks/training.py [section ...]
"""

import subprocess
import time
from unittest import mock

import pandas as pd
import torch
from common import ROOT, RUNS, percent, print_table, run_sections, trained_checkpoint

import gprnet
from gprnet.compositing.em import MatchedBands
from gprnet.models.trace.card import TraceCard
from gprnet.models.trace.model import TraceModel
from gprnet.nn import SCG
from gprnet.nn.hierarchy import TraceArchitecture
from gprnet.processing.grid import site_sampling_grid
from gprnet.profiling.evaluation import score_profile, score_scans
from gprnet.simulation.lines import simulate_line, simulate_set
from gprnet.site import load_site
from gprnet.support.config import locate_toml
from gprnet.training.presets import plan_training
from gprnet.training.recipe import Recipe
from gprnet.training.trace.data import held_out_scans
from gprnet.training.trace.losses import classic_losses
from gprnet.training.trace.modules import measure_scaling

HEADINGS = ["Patterns", "Median error", "Mean error", "Coverage"]


def cells(scores):
    """Format the scores as percentages, in the order of `HEADINGS`."""
    names = "pattern_accuracy", "median_depth_error", "mean_depth_error", "interval_coverage"
    return [percent(scores[name]) for name in names]


def classic():
    """Compare Sullivan's networks with the trace preset, on single Fairbanks scans."""
    short = ["--steps", 600, "--scans", 16_000]
    variants = {
        "trace, shipped": None,
        "trace": ["--preset", "trace", *short],
        "classic": ["--preset", "classic", *short],
        "classic, SCG": ["--preset", "classic", "--optimizer", "scg", "--scans", 16_000],
        "classic, RBF as NN2": ["--preset", "classic", "--regressor", "rbf", *short],
        "classic, Fourier features": ["--preset", "classic", "--features", "fourier", *short],
        "classic, wavelet features": ["--preset", "classic", "--features", "wavelet", *short],
    }
    site = load_site("fairbanks")
    scans, rows = simulate_set(site, site_sampling_grid(site), 4000, seed=7), []
    for number, (label, options) in enumerate(variants.items()):
        checkpoint = (
            trained_checkpoint(f"preset{number}", "fairbanks", *options) if options else "fairbanks"
        )
        rows.append([label, *cells(score_scans(gprnet.load(checkpoint), *scans))])
    print_table(["Networks", *HEADINGS], rows)


def report():
    """Repeat Sullivan's appendix line, of 30 scans across four patterns, with twenty seeds."""
    subprocess.run([ROOT / "train/sullivan.sh"], check=True, stdout=subprocess.DEVNULL)
    profiler, rows = gprnet.load(RUNS / "sullivan"), []
    card = profiler.model.card
    simulated = [simulate_line(card.site, card.survey, 300, 10, seed=seed) for seed in range(20)]
    for label, enabled in (("NN1 and NN2 alone", False), ("with tracker and feedback", True)):
        scores = pd.DataFrame(
            score_profile(profiler.predict(lines, tracker=enabled, feedback=enabled), truth)
            for lines, truth in simulated
        )
        correct = (30 * scores.pattern_accuracy).round().astype(int)
        rows.append(
            [
                label,
                f"{correct.median():g} ({correct.min()}–{correct.max()})",
                f"{(correct == 30).sum()} of 20",
                percent(scores.mean_depth_error.mean()),
            ]
        )
    print_table(["Stages", "Patterns of 30", "Lines with all 30", "Mean error"], rows)


def frequencies():
    """Compare three frequencies together with each alone, on the same scans of lossy ground."""
    text, site = locate_toml("thin_beds", "sites").read_text(), load_site("thin_beds")
    lines, truth = simulate_set(site, site_sampling_grid(site), 2000, seed=7)
    rows = []
    for bands in ([0], [1], [2], [0, 1, 2]):
        bands_mhz = [round(lines[band].frequency_mhz) for band in bands]
        name = "thin_beds_" + "_".join(map(str, bands_mhz))
        (RUNS / f"{name}.toml").write_text(text.replace("[50, 100, 300]", str(bands_mhz)))
        profiler = gprnet.load(
            trained_checkpoint(
                name, RUNS / f"{name}.toml", "--preset", "trace", "--steps", 600, "--scans", 8000
            )
        )
        band_truth = type(truth)(**vars(truth) | {"offset_m": truth.offset_m[:, bands]})
        rows.append(
            [
                ", ".join(map(str, bands_mhz)),
                *cells(score_scans(profiler, [lines[b] for b in bands], band_truth)),
            ]
        )
    # This has the same networks and recipe, but uses the bands' mean instead of the mixture.
    stacked = trained_checkpoint("stacked", "thin_beds", "--steps", 600, "--scans", 8000)
    scores = score_scans(gprnet.load(stacked), lines, truth)
    print_table(["MHz", *HEADINGS], [*rows, ["all three, stacked", *cells(scores)]])


def mixture():
    """Compare the EM mixture with the bands' mean, for networks that get only the merged line."""
    site, rows = load_site("thin_beds"), []
    scans = simulate_set(site, site_sampling_grid(site), 2000, seed=7)
    simulated = [
        simulate_line(site, site_sampling_grid(site), 30, seed=seed) for seed in range(100)
    ]
    for merge in ("mixture", "mean"):
        plan, folder = {"optimizer": "scg", "steps": 12, "scans": 4000}, RUNS / f"classic-{merge}"
        plan_training(site, [], "classic", False, plan, {"merge": merge})(folder=folder)
        rows.append([f"classic, {merge}", *cells(score_scans(gprnet.load(folder), *scans))])
    # The section branch gets the bands with their EM weights, and then with none.
    for label, terms in {"EM": MatchedBands.terms, "mean": MatchedBands.echoes}.items():
        with mock.patch.object(MatchedBands, "terms", terms):
            general = gprnet.load(site=site)
            scores = pd.DataFrame(
                score_profile(general.predict(lines), truth) for lines, truth in simulated
            )
            rows.append([f"`general`, {label}", *cells(scores.astype(float).mean())])
    print_table(["Networks", *HEADINGS], sorted(rows))


def optimizers():
    """Compare the classic networks' full-batch loss after equal numbers of gradient evaluations."""
    site = load_site("fairbanks")
    card = TraceCard(
        site=site, survey=site_sampling_grid(site), architecture=TraceArchitecture(preset="classic")
    )
    examples, rows = held_out_scans(card, Recipe(), 9, 2000), []
    factories = {
        "momentum, rate 0.1": lambda weights: torch.optim.SGD(weights, 0.1, momentum=0.9),
        "Adam, rate 0.02": lambda weights: torch.optim.Adam(weights, 0.02),
        "L-BFGS": lambda weights: torch.optim.LBFGS(weights, line_search_fn="strong_wolfe"),
        "SCG": lambda weights: SCG(weights, iterations=25),
    }
    for label, factory in factories.items():
        torch.manual_seed(0)
        network = TraceModel.untrained(card).network
        measure_scaling(network, examples)
        columns = (
            *network.features(examples.waves),
            examples.targets.pattern,
            examples.targets.depth_m,
        )
        optimizer, history = factory([w for w in network.parameters() if w.requires_grad]), []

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
    print_table(["Optimizer", "After 30", "After 100", "After 1000", "Time"], rows)


if __name__ == "__main__":
    run_sections([classic, report, frequencies, mixture, optimizers])
