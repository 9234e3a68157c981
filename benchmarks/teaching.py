"""Measure what picks teach, on field lines that were not used for teaching, against a plain U-Net.

python benchmarks/teaching.py [section ...]

Each row is the mean of five draws of the taught lines, scored by `real_lines.py picks --exact`.
"""

import shutil
from functools import cache

import numpy as np
from common import ROOT, RUNS, print_table, run_cli, run_sections
from picked_sets import (
    PERIOD_NS,
    draw_split,
    picked_lines,
    real_lines_tool,
    set_folder,
    write_clicks,
)
from plain_unet import unet_scores

import gprnet

DRAWS = range(5)
HALF_OF_LINING = 23
# Each case is a number of lines, and of clicks on each. No clicks means all of a line's picks.
CURVE_CASES = (1, 1), (3, 1), (3, 2), (3, 5), (3, 15), (3, 0)


def score_profiles(name, profiles):
    """Score profiles against a set's reference picks, with no shift forgiven."""
    out = RUNS / f"taught-{name}"
    shutil.rmtree(out, ignore_errors=True)
    for profile in profiles:
        profile.save(out, profile.line.path.stem, figure=False)
    return real_lines_tool()["score_picks"](set_folder(name), out, PERIOD_NS[name], exact=True)


@cache
def set_profiler(name):
    """Return the general checkpoint's profiler for a set's site."""
    return gprnet.load(site=set_folder(name) / "site.toml")


def taught_scores(name, seed, line_count, clicks, careless=False):
    """Teach on a `draw_split`, then predict the other lines one by one and return their scores.

    If `careless`, one click is moved off its echo. "caught" says whether that click was flagged as
    an outlier, and "accused" counts the other clicks that were.
    """
    taught, others = draw_split(name, seed, line_count, clicks)
    if careless:
        rng, time_ns = np.random.default_rng(seed), taught[0][1]
        trace = rng.choice(np.flatnonzero(np.isfinite(time_ns)))
        time_ns[trace] += rng.uniform(1.5, 3) * PERIOD_NS[name]
    lines = [line for line, _ in taught + others]
    profiler = set_profiler(name).teach(lines, write_clicks(RUNS / f"clicks-{name}.csv", taught))
    scores = score_profiles(name, [profiler.predict(line) for line, _ in others])
    flagged = [pick.trace for pick in profiler.lesson.odd]
    caught = careless and trace in flagged
    return scores | {"caught": caught, "accused": len(flagged) - caught}


def mean_scores(runs):
    """Return the mean of several dictionaries of scores, key by key."""
    runs = list(runs)
    return {key: float(np.mean([run[key] for run in runs])) for key in runs[0]}


@cache
def taught_means(name, line_count, clicks, careless=False):
    """Return the mean of `taught_scores` over the `DRAWS`."""
    return mean_scores(taught_scores(name, seed, line_count, clicks, careless) for seed in DRAWS)


def cells(scores):
    """Format the scores for the columns Close, Wrong, Overstated and Width."""
    percentages = (f"{100 * scores[key]:.1f}" for key in ("close", "wrong"))
    return [*percentages, f"{scores['overstated']:+.2f}", f"{100 * scores['width']:.0f}"]


def targets():
    """Score teaching from a few clicks and from whole sections, against the plain U-Net."""
    rows = []
    for label, case in {
        "`lining`, 5 clicks on each of 3 sections": ("lining", 3, 5),
        "`lining`, 3 whole sections": ("lining", 3, 0),
        "`lining`, 23 whole sections": ("lining", HALF_OF_LINING, 0),
    }.items():
        plain = mean_scores(unet_scores(case[0], seed, *case[1:]) for seed in DRAWS)
        rows.append(
            [label, *cells(taught_means(*case)), *(f"{100 * p:.1f}" for p in plain.values())]
        )
    rows.append(
        ["`splash-pad`, 3 clicks on one line", *cells(taught_means("splash-pad", 1, 3)), "", ""]
    )
    headings = ["Shown", "Close", "Wrong", "Overstated", "Width"]
    print_table([*headings, "Plain U-Net: close", "Wrong"], rows)


def careless():
    """Score teaching when one of 15 clicks lies 1.5 to 3 periods too late."""
    rows = [
        [label, *cells(run := taught_means("lining", 3, 5, *flag)), run["caught"], run["accused"]]
        for label, flag in (("All careful", ()), ("One careless", (True,)))
    ]
    print_table(
        ["15 clicks", "Close", "Wrong", "Overstated", "Width", "Caught", "Others named"], rows
    )


def speed():
    """Time `predict --together` on all 47 `lining` sections, then again with cached evidence."""
    out, lines = RUNS / "taught-again", [line.path for line, _ in picked_lines("lining")]
    command = "predict", *lines, "--site", set_folder("lining") / "site.toml", "--together"
    command, rows = (*command, "--no-figure", "--out", out), []
    shutil.rmtree(out, ignore_errors=True)
    rows.append(["No picks, first run", f"{run_cli(*command)[0]:.1f} s"])
    for label, case in {
        "15 clicks": (3, 5),
        "3 sections": (3, 0),
        "23": (HALF_OF_LINING, 0),
    }.items():
        clicks = write_clicks(RUNS / "clicks.csv", draw_split("lining", 0, *case)[0])
        rows.append([label, f"{run_cli(*command, '--picks', clicks)[0]:.1f} s"])
    print_table(["Shown", "Wall time"], rows)


def curve():
    """Draw docs/teaching.png: close and wrong picks against the number of clicks."""
    from matplotlib.figure import Figure

    untaught = score_profiles(
        "lining", map(set_profiler("lining").predict, (line for line, _ in picked_lines("lining")))
    )
    counts = [line_count * (clicks or 572) for line_count, clicks in CURVE_CASES]
    scores = [taught_means("lining", *case) for case in CURVE_CASES]
    plain = [mean_scores(unet_scores("lining", seed, 3, n) for seed in DRAWS) for n in (5, 0)]
    figure = Figure((8, 3), layout="constrained")
    titles = {"close": "Within half a period, %", "wrong": "More than a period off, %"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        axes.semilogx(counts, [100 * run[key] for run in scores], "o-", label="gprnet, taught")
        axes.plot([15, counts[-1]], [100 * run[key] for run in plain], "s", label="Plain U-Net")
        axes.axhline(100 * untaught[key], color="grey", linestyle=":", label="No picks")
        axes.set_xticks(counts, [*map(str, counts[:-1]), "3 whole\nsections"])
        axes.minorticks_off()
        axes.set(xlabel="Clicks", title=title, ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False, loc="lower right")
    figure.savefig(ROOT / "docs/teaching.png", dpi=110)
    rows = [
        [count, *cells(run)] for count, run in zip([0, *counts], [untaught, *scores], strict=True)
    ]
    print_table(["Picks", "Close", "Wrong", "Overstated", "Width"], rows)


if __name__ == "__main__":
    run_sections([targets, careless, curve, speed])
