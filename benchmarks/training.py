"""Results that need a one-trace network trained. Checkpoints are kept in runs/ and reused.

python benchmarks/training.py [section ...]
"""

import time
from types import SimpleNamespace

import numpy as np
import torch
from common import RUNS, percent, run_chosen, table, trained

import gprnet
from gprnet.models.trace import Card, TraceModel
from gprnet.nn import SCG
from gprnet.nn.hierarchy import Architecture
from gprnet.processing.grid import survey_of
from gprnet.profiling.evaluation import score_set
from gprnet.simulation import pulses
from gprnet.simulation.fdtd1d import plane_wave_scans
from gprnet.simulation.ground import draw_ground
from gprnet.simulation.lines import simulate_set
from gprnet.site import load_site
from gprnet.support.config import locate
from gprnet.training.recipe import Recipe
from gprnet.training.trace.data import held_out
from gprnet.training.trace.losses import classic_losses
from gprnet.training.trace.modules import measure_scaling

HEADINGS = ["Patterns", "Median error", "Mean error", "Coverage"]


def cells(figures):
    names = "pattern_accuracy", "median_depth_error", "mean_depth_error", "interval_coverage"
    return [percent(figures[name]) for name in names]


def classic():
    """The report's networks beside the trace preset, on single Fairbanks scans."""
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
    scans, rows = simulate_set(site, survey_of(site), 4000, seed=7), []
    for number, (label, options) in enumerate(variants.items()):
        checkpoint = trained(f"preset{number}", "fairbanks", *options) if options else "fairbanks"
        rows.append([label, *cells(score_set(gprnet.load(checkpoint), *scans))])
    table(["Networks", *HEADINGS], rows)


def ideal_scans():
    """The classic networks on the report's own kind of data: plane waves and one known pulse."""
    site, rng, count = load_site("fairbanks"), np.random.default_rng(0), 8000
    radar = site.radar.model_copy(update={"pulse": "sullivan"})
    site = site.model_copy(update={"patterns": site.patterns[:4], "radar": radar})
    card = Card(site=site, survey=survey_of(site), architecture=Architecture(preset="classic"))
    pattern, network = rng.integers(0, 4, count), TraceModel.untrained(card).network
    ground = draw_ground(site, pattern, 600, rng)
    time_ns = (np.arange(card.survey.samples) - card.survey.lead_samples) * 1.25
    scans = plane_wave_scans(ground, pulses.named("sullivan", 100), 100, time_ns, 32)
    # A plane wave does not spread, so it needs no gain.
    network.transform_input = lambda waves: waves[:, 0]
    waves, pattern = torch.from_numpy(scans)[:, None], torch.from_numpy(pattern)
    depth_m = np.where(ground.has_base, ground.thickness_m[:, :-1].cumsum(1), np.nan)
    depth_m = torch.from_numpy(depth_m).float()
    measure_scaling(
        network,
        SimpleNamespace(waves=waves, targets=SimpleNamespace(pattern=pattern, depth_m=depth_m)),
    )
    columns = [column[2000:] for column in (*network.features(waves), pattern, depth_m)]

    def closure():
        network.zero_grad()
        loss = sum(classic_losses(network, *columns).values())
        loss.backward()
        return loss

    SCG(network.parameters(), iterations=1000).step(closure)
    with torch.no_grad():
        encoding, true = network.encode(waves[:2000], None), pattern[:2000]
        estimate = network.estimate(encoding, true)
    parts = estimate.times[..., 0], estimate.refractive_index, estimate.air_time, estimate.air_time
    found_m = TraceModel(card, network).depths_m(*(part.numpy() for part in parts))
    error = np.abs(found_m / depth_m[:2000].numpy() - 1)
    right = (encoding.logits.argmax(1) == true).float().mean().item()
    table(
        HEADINGS[:3], [[percent(right), percent(np.nanmedian(error)), percent(np.nanmean(error))]]
    )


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
            trained(
                name, RUNS / f"{name}.toml", "--preset", "trace", "--steps", 600, "--scans", 8000
            )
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
        network = TraceModel.untrained(card).network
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


if __name__ == "__main__":
    run_chosen([classic, ideal_scans, frequencies, optimizers])
