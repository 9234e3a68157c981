"""Measure `train --data` on field lines that it has not seen, against a plain U-Net.

python benchmarks/own_lines.py [section ...]

Both get the same picked lines. `train` holds some of them out, and the U-Net trains on them all.
No shift is forgiven. Finished runs are kept in runs/own-lines, and are not repeated.
"""

import shutil
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
from common import RUNS, print_table, run_cli, run_sections, trained_checkpoint
from picked_sets import FOLDS, PERIOD_NS, draw_split, fold_split, set_folder
from plain_unet import unet_fold_scores, unet_scores

import gprnet
from gprnet.simulation.sections.example import simulate_rough_line
from gprnet.support.threads import core_count
from gprnet.training import PickedLines, evaluate

SET, DRAWS = "lining", range(3)
SITE = set_folder(SET) / "site.toml"
SCORES = "close", "wrong", "silent", "overstated"
HEADINGS = ["Shown", *map(str.title, SCORES), "U-Net: close", "U-Net: wrong"]


def picked_folder(name, lines):
    """Write (line, record times) pairs as a folder of picked lines, and return its path."""
    folder = RUNS / "own-lines" / name
    folder.mkdir(parents=True, exist_ok=True)
    for line, time_ns in lines:
        for path in line.path.parent.glob(f"{line.path.stem}.*"):
            shutil.copy(path, folder)
        picks = pd.DataFrame({"interface": 1, "record_time_ns": time_ns}).dropna()
        picks.to_csv(folder / f"{line.path.stem}-picks.csv", index_label="trace")
    return folder


def train_all(cases):
    """Train a checkpoint for each {name: (lines, options)}, one to a core, and return them."""

    def train(name):
        data = picked_folder(f"{name}/shown", cases[name][0])
        return trained_checkpoint(f"own-lines/{name}/tuned", SITE, "--data", data, *cases[name][1])

    with (
        mock.patch.dict("os.environ", OMP_NUM_THREADS="1"),
        ThreadPoolExecutor(core_count()) as pool,
    ):
        return [*pool.map(train, cases)]


def scores_of(label, splits, *options):
    """Train on the first part of each split, and return the scores on its second part."""
    cases = {f"{label}-{n}": (shown, options) for n, (shown, _) in enumerate(splits)}
    folders = (
        picked_folder(f"{name}/other", split[1]) for name, split in zip(cases, splits, strict=True)
    )
    return [
        evaluate(checkpoint, PickedLines(folder, SITE), PERIOD_NS[SET], exact=True)
        for checkpoint, folder in zip(train_all(cases), folders, strict=True)
    ]


def row(label, scores, baselines):
    """Return a row of the mean scores, in per cent. Each run counts by its number of picks."""
    weights = [run["picks"] for run in scores]
    columns = [(scores, name) for name in SCORES] + [(baselines, name) for name in SCORES[:2]]
    means = (np.average([run[name] for run in runs], weights=weights) for runs, name in columns)
    return [label, *(f"{100 * mean:.1f}" for mean in means)]


def folds():
    """Score each of five runs of consecutive sections, after training on the other four."""
    scores = scores_of("fold", [fold_split(SET, fold) for fold in range(FOLDS)])
    baselines = [unet_fold_scores(SET, fold) for fold in range(FOLDS)]
    each = (row(f"Fold {n + 1}", scores[n : n + 1], baselines[n : n + 1]) for n in range(FOLDS))
    print_table(HEADINGS, [*each, row("All five folds", scores, baselines)])


def sizes():
    """Train on a few random sections, whole or with five clicks each, and score the others."""
    rows = []
    for count, clicks in ((1, 0), (4, 0), (16, 0), (3, 5)):
        splits = [draw_split(SET, seed, count, clicks) for seed in DRAWS]
        scores = scores_of(f"lines-{count}-clicks-{clicks}", splits)
        baselines = [unet_scores(SET, seed, count, clicks) for seed in DRAWS]
        rows.append(
            row(
                f"{count} of the sections" + f", {clicks} clicks each" * bool(clicks),
                scores,
                baselines,
            )
        )
    print_table(HEADINGS, rows)


def simulated_scores(profiler, simulated):
    """Return the fraction of echoes found, and those echoes' median depth error and coverage."""
    found, errors, covered = [], [], []
    for line, truth in simulated:
        profile, true_m = profiler.predict(line), truth.depth_m
        hit = np.abs(profile.time_ns + profile.time_zero_ns - truth.time_ns) <= PERIOD_NS[SET]
        found += [*hit[np.isfinite(true_m)]]
        errors += [*np.abs(profile.depth_m / true_m - 1)[hit]]
        covered += [*((profile.depth_low_m <= true_m) & (true_m <= profile.depth_high_m))[hit]]
    return np.mean(found), np.median(errors), np.mean(covered)


def choices():
    """Compare options on the last fold, and by the depth errors on 20 simulated lines."""
    cases = {
        "fold": (),
        "no-simulation": ("--simulated-fraction", 0),
        "scg": ("--optimizer", "scg"),
        "from-scratch": ("--from-scratch",),
    }
    (shown, others), site, rows = fold_split(SET, FOLDS - 1), gprnet.load_site(SITE), []
    checkpoints = train_all({f"{name}-{FOLDS - 1}": (shown, cases[name]) for name in cases})
    lines = PickedLines(picked_folder("last-fold", others), site)
    simulated = [simulate_rough_line(site, 200, seed) for seed in range(20)]
    for options, checkpoint in zip(
        [*cases.values(), ["general"]], [*checkpoints, "general"], strict=True
    ):
        scores, profiler = (
            evaluate(checkpoint, lines, PERIOD_NS[SET]),
            gprnet.load(checkpoint, site=site),
        )
        values = [*map(scores.get, SCORES), *simulated_scores(profiler, simulated)]
        rows.append(
            [" ".join(map(str, options)) or "Defaults", *(f"{100 * v:.1f}" for v in values)]
        )
    print_table(["Options", *HEADINGS[1:-2], "Simulated: found", "Error", "Coverage"], rows)


def speed():
    """Time the whole command on all 47 sections."""
    out = RUNS / "own-lines/all"
    seconds, gigabytes = run_cli(
        "train", SITE, "--data", set_folder(SET), "--out", out, "--overwrite"
    )
    print_table(["Seconds", "GB"], [[f"{seconds:.0f}", f"{gigabytes:.2f}"]])


if __name__ == "__main__":
    run_sections([folds, sizes, choices, speed])
