"""What picks teach, on real lines that were not shown, beside a plain U-Net.

python benchmarks/teaching.py [section ...]

Each row is the mean of five draws of the taught lines, scored by `real_lines.py picks --exact`.
"""

import shutil
from functools import cache

import numpy as np
from common import ROOT, RUNS, cli, run_chosen, table
from picked_sets import PERIOD_NS, draw, folder, picked_lines, real_lines, write_clicks
from plain_unet import plain_score

import gprnet

DRAWS = range(5)
HALF = 23
CURVE = (1, 1), (3, 1), (3, 2), (3, 5), (3, 15), (3, 0)


def scored(name, profiles):
    out = RUNS / f"taught-{name}"
    shutil.rmtree(out, ignore_errors=True)
    for profile in profiles:
        profile.save(out, profile.line.path.stem, figure=False)
    return real_lines()["score_picks"](folder(name), out, PERIOD_NS[name], exact=True)


@cache
def general(name):
    return gprnet.load(site=folder(name) / "site.toml")


def taught_score(name, seed, shown, clicks, careless=False):
    """By teaching alone: the other lines are then read one by one."""
    taught, others = draw(name, seed, shown, clicks)
    if careless:
        rng, time_ns = np.random.default_rng(seed), taught[0][1]
        trace = rng.choice(np.flatnonzero(np.isfinite(time_ns)))
        time_ns[trace] += rng.uniform(1.5, 3) * PERIOD_NS[name]
    lines = [line for line, _ in taught + others]
    profiler = general(name).teach(lines, write_clicks(RUNS / f"clicks-{name}.csv", taught))
    figures = scored(name, [profiler.predict(line) for line, _ in others])
    named = [own.trace for own in profiler.lesson.odd]
    caught = careless and trace in named
    return figures | {"caught": caught, "accused": len(named) - caught}


def mean(scores):
    scores = list(scores)
    return {key: float(np.mean([own[key] for own in scores])) for key in scores[0]}


@cache
def ours(name, shown, clicks, careless=False):
    return mean(taught_score(name, seed, shown, clicks, careless) for seed in DRAWS)


def cells(figures):
    shares = (f"{100 * figures[key]:.1f}" for key in ("close", "wrong"))
    return [*shares, f"{figures['overstated']:+.2f}", f"{100 * figures['width']:.0f}"]


def targets():
    rows = []
    for label, case in {
        "`lining`, 5 clicks on each of 3 sections": ("lining", 3, 5),
        "`lining`, 3 whole sections": ("lining", 3, 0),
        "`lining`, 23 whole sections": ("lining", HALF, 0),
    }.items():
        plain = mean(plain_score(case[0], seed, *case[1:]) for seed in DRAWS)
        rows.append([label, *cells(ours(*case)), *(f"{100 * own:.1f}" for own in plain.values())])
    rows.append(["`splash-pad`, 3 clicks on one line", *cells(ours("splash-pad", 1, 3)), "", ""])
    headings = ["Shown", "Close", "Wrong", "Overstated", "Width"]
    table([*headings, "Plain U-Net: close", "Wrong"], rows)


def careless():
    """One of the 15 clicks lies 1.5 to 3 periods too late."""
    rows = [
        [label, *cells(own := ours("lining", 3, 5, *flag)), own["caught"], own["accused"]]
        for label, flag in (("All careful", ()), ("One careless", (True,)))
    ]
    table(["15 clicks", "Close", "Wrong", "Overstated", "Width", "Caught", "Others named"], rows)


def speed():
    """All 47 sections, from the command line, once their evidence is on disk."""
    out, lines = RUNS / "taught-again", [line.path for line, _ in picked_lines("lining")]
    command = "predict", *lines, "--site", folder("lining") / "site.toml", "--together"
    command, rows = (*command, "--no-figure", "--out", out), []
    shutil.rmtree(out, ignore_errors=True)
    rows.append(["No picks, first run", f"{cli(*command)[0]:.1f} s"])
    for label, case in {"15 clicks": (3, 5), "3 sections": (3, 0), "23": (HALF, 0)}.items():
        clicks = write_clicks(RUNS / "clicks.csv", draw("lining", 0, *case)[0])
        rows.append([label, f"{cli(*command, '--picks', clicks)[0]:.1f} s"])
    table(["Shown", "Wall time"], rows)


def training():
    """`train --picks` on three whole sections, beside teaching on the same, for two draws."""
    rows = []
    for seed in DRAWS[:2]:
        (taught, others), out = draw("lining", seed, 3, 0), RUNS / f"lining-{seed}"
        like = [part for line, _ in taught for part in ("--like", line.path)]
        clicks, site = write_clicks(RUNS / "clicks.csv", taught), folder("lining") / "site.toml"
        seconds = cli("train", site, *like, "--picks", clicks, "--out", out, "--overwrite")[0]
        tuned = scored("lining", map(gprnet.load(out).predict, (line for line, _ in others)))
        rows.append(
            [seed, *cells(taught_score("lining", seed, 3, 0))[:2], *cells(tuned), round(seconds)]
        )
    table(
        [
            "Draw",
            "Taught: close",
            "Wrong",
            "Trained: close",
            "Wrong",
            "Overstated",
            "Width",
            "Seconds",
        ],
        rows,
    )


def curve():
    """Draws docs/teaching.png."""
    from matplotlib.figure import Figure

    untaught = scored(
        "lining", map(general("lining").predict, (own for own, _ in picked_lines("lining")))
    )
    counts = [shown * (clicks or 572) for shown, clicks in CURVE]
    scores = [ours("lining", *case) for case in CURVE]
    plain = [mean(plain_score("lining", seed, 3, n) for seed in DRAWS) for n in (5, 0)]
    figure = Figure((8, 3), layout="constrained")
    titles = {"close": "Within half a period, %", "wrong": "More than a period off, %"}
    for axes, (key, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        axes.semilogx(counts, [100 * own[key] for own in scores], "o-", label="gprnet, taught")
        axes.plot([15, counts[-1]], [100 * own[key] for own in plain], "s", label="Plain U-Net")
        axes.axhline(100 * untaught[key], color="grey", linestyle=":", label="No picks")
        axes.set_xticks(counts, [*map(str, counts[:-1]), "3 whole\nsections"])
        axes.minorticks_off()
        axes.set(xlabel="Clicks", title=title, ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False, loc="lower right")
    figure.savefig(ROOT / "docs/teaching.png", dpi=110)
    rows = [
        [count, *cells(own)] for count, own in zip([0, *counts], [untaught, *scores], strict=True)
    ]
    table(["Picks", "Close", "Wrong", "Overstated", "Width"], rows)


if __name__ == "__main__":
    run_chosen([targets, careless, curve, speed, training])
