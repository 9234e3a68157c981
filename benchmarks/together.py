"""Lines solved together, beside the same lines read alone.

python benchmarks/together.py [section ...]
"""

import json
import shutil
import sys
from dataclasses import replace

import numpy as np
from common import ROOT, RUNS, cli, long_line, run_chosen, table
from picked_sets import PERIOD_NS, draw, folder, real_lines, write_clicks
from teaching import DRAWS, general, mean, scored

import gprnet
from gprnet.survey import map_survey

sys.path.append(str(ROOT / "tests"))
from helpers import grids

PAD = "splash-pad"
GRID_SEEDS = range(8)


def pad_lines(way=""):
    return [gprnet.read(path) for path in sorted(folder(PAD).glob(f"LINE{way}*.DT1"))]


def saved(profiles, names, out):
    shutil.rmtree(out, ignore_errors=True)
    for profile, name in zip(profiles, names, strict=True):
        profile.save(out, name, figure=False)
    return out


def crossings(profiles):
    out = saved(profiles, [own.line.path.stem for own in profiles], RUNS / "halves")
    map_survey(out).save(out / "map", figure=False)
    return real_lines()["score_crossings"](out / "map/crossovers.csv", PERIOD_NS[PAD])


def half(way, seed):
    """Its lines, and a profiler taught by three clicks on one of them."""
    taught = [own for own in draw(PAD, seed, 16, 3)[0] if way in own[0].path.stem[4:]][:1]
    lines, clicks = pad_lines(way), write_clicks(RUNS / "clicks.csv", taught)
    return lines, general(PAD).teach(lines, clicks)


def halves():
    """The X lines and the Y lines apart, compared where they cross."""
    plain, taught, joint = general(PAD), [], []
    rows = {"No clicks, alone": crossings([*map(plain.predict, pad_lines())])}
    rows["No clicks, together"] = crossings(
        [own for way in "XY" for own in plain.predict_together(pad_lines(way))]
    )
    for seed in DRAWS:
        alone, together = [], []
        for way in "XY":
            lines, profiler = half(way, seed)
            alone += map(profiler.predict, lines)
            together += profiler.predict_together(lines)
        taught.append(crossings(alone))
        joint.append(crossings(together))
    rows |= {"3 clicks, taught alone": mean(taught), "3 clicks, together": mean(joint)}
    cells = [[k, round(own["compared"]), f"{100 * own['wrong']:.1f}"] for k, own in rows.items()]
    table(["Each half", "Crossings", "Wrong"], cells)
    print("By draw:", [round(100 * own["wrong"], 1) for own in joint], "\n")


def clicked():
    """All 42 lines, with three clicks on one, scored on the other reference lines."""
    scores = []
    for seed in DRAWS:
        taught = draw(PAD, seed, 1, 3)[0]
        profiles = general(PAD).predict_together(
            pad_lines(), write_clicks(RUNS / "clicks.csv", taught)
        )
        scores.append(scored(PAD, [own for own in profiles if own.line.path != taught[0][0].path]))
    own = mean(scores)
    figures = [
        f"{100 * own['close']:.1f}",
        f"{100 * own['wrong']:.1f}",
        f"{own['overstated']:+.2f}",
    ]
    table(["Close", "Wrong", "Overstated"], [figures])


def grid_scores(ground, together):
    names, lines, true_ns = zip(*ground.lines(), strict=True)
    profiler = gprnet.load(site=ground.site)
    profiles = profiler.predict_together(lines) if together else [*map(profiler.predict, lines)]
    true_ns, found_ns = np.array(true_ns), np.array([*map(grids.clay_ns, profiles)])
    off = np.abs(found_ns - true_ns) / grids.PERIOD_NS
    # Within five traces of a leap of over a period, or of the channel's steep sides.
    steep = np.abs(np.roll(true_ns, 5, 1) - np.roll(true_ns, -5, 1)) > 2 * grids.PERIOD_NS
    steep[:, :5] = steep[:, -5:] = False
    figures = {"shown": np.isfinite(off).mean(), "wrong": (off > 1).mean()}
    figures["edges"] = (off[steep] <= 0.5).mean() if steep.any() else np.nan
    if ground.kind == "bare":
        return figures, []
    mapped = map_survey(saved(profiles, names, RUNS / "grid"), cell_m=1).summary["materials"]
    volumes = []
    for own in mapped:
        true_m3, (low, high) = ground.volumes_m3()[own["material"]], own["volume_interval_m3"]
        volumes.append([abs(own["volume_m3"] / true_m3 - 1), low <= true_m3 <= high])
    return figures, volumes


def simulated():
    """Grids of 18 lines drawn by convolution, with no clicks and no holes."""
    rows = []
    for kind in grids.KINDS[1:]:
        for together in (False, True):
            each = [grid_scores(grids.Ground(kind, seed), together) for seed in GRID_SEEDS]
            figures = mean(own for own, _ in each)
            error, held = np.reshape([v for _, own in each for v in own] or [np.nan] * 2, (-1, 2)).T
            shares = *figures.values(), np.median(error), error.max(), held.mean()
            cells = ["" if np.isnan(own) else f"{100 * own:.1f}" for own in shares]
            rows.append([kind, "together" if together else "alone", *cells])
    headings = ["Shown", "Wrong", "Close at edges", "Volume: median error", "Worst", "Coverage"]
    table(["Ground", "Lines", *headings], rows)


def speed():
    """`splash-pad` with figures, then its map."""
    shutil.rmtree(out := RUNS / "pad", ignore_errors=True)
    options = "--site", folder(PAD) / "site.toml", "--together", "--out", out
    seconds = [cli("predict", *folder(PAD).glob("*.DT1"), *options)[0]]
    seconds.append(cli("survey", out, "--out", out / "map")[0])
    table(["`predict`", "`survey`"], [[f"{own:.1f} s" for own in seconds]])


def scale():
    """Lines of 2,000 traces by 512 samples over `peat`, side by side, without figures."""
    line, home, rows = gprnet.read(long_line(2000)), RUNS / "many", []
    home.mkdir(exist_ok=True)
    for number in range(500):
        if not (path := home / f"L{number}.DT1").exists():
            gprnet.write(replace(line, data=np.roll(line.data, number, 0)), path)
    for count in (100, 500):
        shutil.rmtree(out := RUNS / "many-out", ignore_errors=True)
        paths = [home / f"L{number}.DT1" for number in range(count)]
        options = "--site", "peat", "--grid", "north 1 m", "--together", "--no-figure", "--out", out
        seconds, gigabytes = cli("predict", *paths, *options)
        assert "neighbours" in json.loads((out / "L7.json").read_text())
        stored = sum(path.stat().st_size for path in (out / "cache").rglob("*")) / 2**30
        rows.append([count, f"{seconds:.0f} s", f"{gigabytes:.1f} GB", f"{stored:.1f} GB"])
    table(["Lines", "Time", "Memory", "Cache on disk"], rows)


if __name__ == "__main__":
    run_chosen([halves, clicked, simulated, speed, scale])
