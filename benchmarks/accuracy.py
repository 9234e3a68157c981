"""Measure the accuracy of the one-trace `fairbanks` checkpoint and of the adaptive transform.

python benchmarks/accuracy.py [section ...]
"""

from dataclasses import replace
from itertools import combinations
from unittest import mock

import numpy as np
import pandas as pd
import torch
from common import REFERENCE, RUNS, percent, print_table, run_sections

import gprnet
from gprnet.nn import AdaptiveTransform
from gprnet.processing import band_pass
from gprnet.profiling.evaluation import depth_scores, score_profile, score_scans
from gprnet.simulation import pulses
from gprnet.simulation.lines import simulate_line, simulate_set
from gprnet.site import load_site
from gprnet.support.units import LIGHT_M_NS

PROFILER = gprnet.load("fairbanks")
SITE, SAMPLING = PROFILER.model.card.site, PROFILER.model.card.survey
CLEAN, FIELD_LIKE = (SAMPLING.model_copy(update={"field_share": fraction}) for fraction in (0, 1))
HEADINGS = ["Patterns", "Median error", "Mean error", "Coverage", "Median width"]
STREAM_METADATA = "trace_spacing_m", "frequency_mhz", "time_zero_ns", "antenna_offset_m"
SCORE_NAMES = [
    "pattern_accuracy",
    "median_depth_error",
    "mean_depth_error",
    "interval_coverage",
    "median_interval_width",
]


def cells(scores):
    """Format the scores as percentages, in the order of `HEADINGS`."""
    return [percent(scores[name]) for name in SCORE_NAMES]


def site_with_radar(**changes):
    """Return the Fairbanks site with some of its radar's fields changed."""
    return SITE.model_copy(update={"radar": SITE.radar.model_copy(update=changes)})


def reference_scores(
    folder, season, boreholes=None, skip_trace=None, profiler=PROFILER, part=slice(None)
):
    """Score patterns and depths on one folder of gprMax lines.

    `skip_trace` is left out of the scores, and `part` is the slice of each line to predict.
    """
    truth = pd.read_csv(REFERENCE / "gprmax" / folder / "truth.csv").query(
        "trace != @skip_trace" if skip_trace else "trace >= 0"
    )
    correct, columns = [], []
    for name, rows in truth.groupby("line"):
        line = gprnet.read(REFERENCE / "gprmax" / folder / f"{name}.DT1")
        profile, traces = (
            profiler.predict(line.select(part), season, boreholes=boreholes),
            range(line.traces)[part],
        )
        rows = rows[rows.trace.isin(traces)].assign(
            trace=lambda t, first=traces[0]: t.trace - first
        )
        per_trace = rows.drop_duplicates("trace")
        found = profile.to_dataframe().drop_duplicates("trace").set_index("trace").pattern
        correct += (found[per_trace.trace].to_numpy() == per_trace.pattern.to_numpy()).tolist()
        depths = profile.depth_m, profile.depth_low_m, profile.depth_high_m
        columns.append(
            np.array([rows.depth_m, *(d[rows.trace, rows.interface - 1] for d in depths)])
        )
    return {"pattern_accuracy": np.mean(correct), **depth_scores(*np.hstack(columns)[..., None])}


def gprmax():
    """Score scans from gprMax, an independent solver, with the season given."""
    if not REFERENCE.exists():
        print("skipped: the reference lines are absent; GPRNET_REFERENCE names their folder")
        return
    cases = [("autumn", "autumn"), ("spring", "spring"), ("line", "autumn")]
    rows = [[folder, *cells(reference_scores(folder, season))] for folder, season in cases]
    truth = pd.read_csv(REFERENCE / "gprmax/line/truth.csv")
    for trace in (10, 48, 85):
        truth[truth.trace == trace].to_csv(RUNS / "hole.csv", index=False)
        rows.append(
            [
                f"line, hole at trace {trace}",
                *cells(reference_scores("line", "autumn", RUNS / "hole.csv", trace)),
            ]
        )
    for label, chosen in (
        ("its deepest interface alone", truth.interface == truth.interface.max()),
        ("past the line's end", truth.interface > 0),
    ):
        scores = []
        for trace in (10, 30, 48, 66, 85):
            holes = truth[(truth.trace == trace) & chosen].assign(distance_m=0.5 * trace)
            holes[["distance_m", "interface", "depth_m"]].to_csv(RUNS / "hole.csv", index=False)
            # Keep the longer side of the line, and end it 4 m short of the hole.
            part = (
                slice(None)
                if "deepest" in label
                else slice(0, trace - 7)
                if trace > 47
                else slice(trace + 8, None)
            )
            scores.append(reference_scores("line", "autumn", RUNS / "hole.csv", trace, part=part))
        rows.append(
            [
                f"line, five holes in turn: {label}",
                *cells(pd.DataFrame(scores).astype(float).mean()),
            ]
        )
    general = gprnet.load(site="fairbanks")
    rows += [
        [f"{folder}, `--site`", *cells(reference_scores(folder, season, profiler=general))]
        for folder, season in cases
    ]
    print_table(["Scans", *HEADINGS], rows)


def single_scans():
    """Score new scans from our own simulator one by one, with the season given."""
    cases = {
        "as `gprnet simulate` makes them": (SITE, SAMPLING),
        "without field effects": (SITE, CLEAN),
        "all with field effects": (SITE, FIELD_LIKE),
        "ground-coupled dipoles, no field effects": (
            site_with_radar(source="point", height_m=(0, 0.03)),
            CLEAN,
        ),
        "dipoles 0.3–1.2 m up, no field effects": (
            site_with_radar(source="point", height_m=(0.3, 1.2)),
            CLEAN,
        ),
    }
    rows = [
        [label, *cells(score_scans(PROFILER, *simulate_set(*case, 5000, seed=11)))]
        for label, case in cases.items()
    ]
    print_table(["Scans", *HEADINGS], rows)


def mean_scores(pairs, season="autumn", **switches):
    """Return the mean scores over (lines, truth) pairs. `switches` are passed to `predict`."""
    scores = [
        score_profile(PROFILER.predict(lines, season, **switches), truth) for lines, truth in pairs
    ]
    return pd.DataFrame(scores).astype(float).mean()


def lines():
    """Score twenty 300 m lines for each season, and print the mean and the range."""
    rows = []
    for label, sampling in (("clean", CLEAN), ("with field effects", FIELD_LIKE)):
        for season in ("autumn", "spring"):
            pairs = (simulate_line(SITE, sampling, 300, season=season, seed=s) for s in range(20))
            scores = pd.DataFrame(
                score_profile(PROFILER.predict(lines, season), truth) for lines, truth in pairs
            ).astype(float)
            spreads = (100 * scores[name].agg(["mean", "min", "max"]) for name in SCORE_NAMES[:4])
            texts = ("{:.1f} % ({:.0f}–{:.0f})".format(*spread) for spread in spreads)
            rows.append([f"{season}, {label}", *texts])
    print_table(["Lines", *HEADINGS[:4]], rows)


def streaming():
    """Compare streaming with predicting a whole line, and count the results that blocks change."""
    pairs, rows = noisy_lines(0.03), []
    for lag in (8, 32, 128, None):
        accuracies = []
        for line, truth in pairs:
            found = PROFILER.predict(line, "autumn").to_dataframe()
            if lag:
                metadata = {name: getattr(line, name) for name in STREAM_METADATA}
                stream = PROFILER.stream(line.sample_interval_ns, "autumn", lag, **metadata)
                found = pd.concat([*map(stream.push, line.data), stream.finish()])
            accuracies.append(np.mean(found.drop_duplicates("trace").pattern == truth.pattern))
        rows.append([lag or "whole line", percent(np.mean(accuracies))])
    print_table(["Lag", "Patterns"], rows)
    (line,), _ = simulate_line(SITE, FIELD_LIKE, 3000, season="autumn")
    in_blocks = PROFILER.predict(line, "autumn")
    with mock.patch("gprnet.interpretation.blocks.BLOCK_SAMPLES", 1 << 30):
        whole = PROFILER.predict(line, "autumn")
    moved = ~np.isclose(in_blocks.depth_m, whole.depth_m, rtol=0.01, equal_nan=True).all(1)
    patterns = (in_blocks.pattern != whole.pattern).sum()
    print(f"Of {line.traces} traces, blocks change {patterns} patterns and {moved.sum()} depths.\n")


def noisy_lines(noise_ratio, spoiled_fraction=0.0):
    """Return ten (line, truth) pairs with white noise, at a ratio to the strongest echo.

    A random `spoiled_fraction` of the scans are replaced by noise.
    """
    pairs = []
    for seed in range(10):
        (line,), truth = simulate_line(SITE, CLEAN, 200, season="autumn", seed=seed)
        rng, in_echoes = (
            np.random.default_rng(seed),
            line.time_ns > line.time_zero_ns + truth.time_ns[:, 0].min(),
        )
        noise = np.median(np.abs(line.data[:, in_echoes]).max(1)) * rng.standard_normal(
            line.data.shape
        )
        spoiled = rng.random((line.traces, 1)) < spoiled_fraction
        pairs.append(
            (replace(line, data=np.where(spoiled, noise, line.data + noise_ratio * noise)), truth)
        )
    return pairs


def noise():
    """Score lines with rising levels of white noise."""
    print_table(
        ["Noise", *HEADINGS],
        [
            [percent(noise_ratio), *cells(mean_scores(noisy_lines(noise_ratio)))]
            for noise_ratio in (0, 0.01, 0.03, 0.1, 0.3)
        ],
    )


def stages():
    """Switch off each stage in turn, on lines with 3 % noise and 3 % spoiled scans."""
    pairs = noisy_lines(0.03, 0.03)
    rows = [["none", *cells(mean_scores(pairs))], ["season", *cells(mean_scores(pairs, None))]]
    rows += [
        [name, *cells(mean_scores(pairs, **{name: False}))]
        for name in ("consistency", "tracker", "feedback")
    ]
    rows.append(["tracker and feedback", *cells(mean_scores(pairs, tracker=False, feedback=False))])
    spikes = AdaptiveTransform.spikes
    with mock.patch.object(AdaptiveTransform, "spikes", lambda *args: 0 * spikes(*args)):
        rows.append(["adaptive transform (atoms zeroed)", *cells(mean_scores(pairs))])
    with mock.patch(
        "gprnet.nn.multiples.torch.linalg.solve", lambda normal, products: 0 * products
    ):
        rows.append(["removal of multiples", *cells(mean_scores(pairs))])
    print_table(["Switched off", *HEADINGS], rows)


def unknown():
    """Count the traces that get the status "unknown", on noise and on each site's ground."""
    (line,), _ = simulate_line(SITE, CLEAN, 200, season="autumn")
    white = replace(line, data=np.random.default_rng(0).standard_normal(line.data.shape))
    cases = {"white noise": [white], "noise in the radar's band": [band_pass(white, 50, 170)]}
    for name in ("fairbanks", "peat", "glacier"):
        site = load_site(name)
        cases[f"ground of `{name}`"] = [
            simulate_line(site, SAMPLING, 100, seed=seed)[0][0] for seed in range(12)
        ]
    rows = [
        [label, percent(np.mean([(PROFILER.predict(line).pattern < 0).mean() for line in pairs]))]
        for label, pairs in cases.items()
    ]
    print_table(["Line", "Unknown"], rows)


def sensitivity():
    """Score patterns as permittivities move off their ranges' middles (Sullivan's table 5.5)."""
    rows, middle = (
        [],
        {name: np.mean(material.permittivity) for name, material in SITE.materials.items()},
    )
    varied = ["active_layer", "dry_soil", "saturated_soil", "permafrost"]
    for count in (1, 2):
        row = [count]
        for change in (0, 0.2, 0.3, 0.4, 0.6):
            scores = []
            for seed, names in enumerate(combinations(varied, count)):
                for sign in (-1, 1):
                    moved = middle | {
                        name: middle[name] * (1 + sign * (-1) ** i * change)
                        for i, name in enumerate(names)
                    }
                    materials = {
                        n: m.model_copy(update={"permittivity": (moved[n],) * 2})
                        for n, m in SITE.materials.items()
                    }
                    scans = simulate_set(
                        SITE.model_copy(update={"materials": materials}), CLEAN, 100, seed
                    )
                    scores.append(score_scans(PROFILER, *scans)["pattern_accuracy"])
            row.append(percent(np.mean(scores)))
        rows.append(row)
    print_table(["Media changed", "0 %", "20 %", "30 %", "40 %", "60 %"], rows)


def transform():
    """Resolve a permafrost bed's two echoes of opposite sign, at 100 MHz with 1 % noise."""
    rng, interval_ns, rows = np.random.default_rng(0), 600 / 512, []
    thickness_m = np.arange(0.1, 2.51, 0.05)
    for name in ("sullivan", "ricker"):
        pulse = pulses.named_pulse(name, 100)
        first = rng.uniform(40, 41, (len(thickness_m), 20))
        shifts = np.stack(
            [first, first + thickness_m[:, None] * 2 * 5**0.5 / LIGHT_M_NS / interval_ns], 2
        )
        scans = pulse((np.arange(128)[:, None] - shifts.reshape(-1, 1, 2)) * interval_ns) @ [
            1,
            -0.7,
        ]
        scans = torch.tensor(scans + rng.normal(0, 0.01, scans.shape))
        for label, steps in (("1", 0), ("2", 30)):
            layer = AdaptiveTransform(
                torch.tensor(pulse(np.arange(-14, 15) * interval_ns)), 2, joint_steps=steps
            )
            with torch.no_grad():
                atoms = layer(scans)
                residual = (
                    (scans - layer.reconstruct(atoms, 128)).norm(dim=1) / scans.norm(dim=1)
                ).numpy()
            error = np.abs(
                np.diff(atoms.shifts.sort().values.numpy().reshape(shifts.shape)) / np.diff(shifts)
                - 1
            )[..., 0]
            unresolved_m = thickness_m[(error < 0.1).mean(1) < 0.9]
            thin = np.repeat(thickness_m < 0.8, 20)
            rows.append(
                [
                    name,
                    label,
                    f"{unresolved_m.max(initial=0.05) + 0.05:.2f} m",
                    percent(np.median(error.ravel()[thin])),
                    percent(np.median(residual[thin])),
                ]
            )
    print_table(
        [
            "Pulse",
            "Algorithm",
            "Thinnest bed",
            "Thickness error under 0.8 m",
            "Residual under 0.8 m",
        ],
        rows,
    )


if __name__ == "__main__":
    run_sections(
        [gprmax, single_scans, lines, streaming, noise, stages, unknown, sensitivity, transform]
    )
