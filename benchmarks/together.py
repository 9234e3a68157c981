"""Compare lines that are solved together with the same lines solved one by one.

python benchmarks/together.py [section ...]
"""

import json
import shutil
import sys
from dataclasses import replace

import numpy as np
from common import ROOT, RUNS, long_line_file, print_table, run_cli, run_sections
from picked_sets import PERIOD_NS, draw_split, real_lines_tool, set_folder, write_clicks
from teaching import DRAWS, mean_scores, score_profiles, set_profiler

import gprnet
from gprnet.survey import map_survey

sys.path.append(str(ROOT / "tests"))
from helpers import grids

PAD = "splash-pad"
GRID_SEEDS = range(8)


def pad_lines(direction=""):
    """Read the `splash-pad` lines in one direction, "X" or "Y", or by default in both."""
    return [gprnet.read(path) for path in sorted(set_folder(PAD).glob(f"LINE{direction}*.DT1"))]


def save_profiles(profiles, names, out):
    """Save the profiles under `names` to the emptied folder `out`, and return that folder."""
    shutil.rmtree(out, ignore_errors=True)
    for profile, name in zip(profiles, names, strict=True):
        profile.save(out, name, figure=False)
    return out


def score_crossings(profiles):
    """Map the profiles, and score how well their times agree where the lines cross."""
    out = save_profiles(profiles, [p.line.path.stem for p in profiles], RUNS / "halves")
    map_survey(out).save(out / "map", figure=False)
    return real_lines_tool()["score_crossings"](out / "map/crossovers.csv", PERIOD_NS[PAD])


def teach_half(direction, seed):
    """Return the lines in one direction, and a profiler taught by three clicks on one of them."""
    taught = [
        pair for pair in draw_split(PAD, seed, 16, 3)[0] if direction in pair[0].path.stem[4:]
    ][:1]
    lines, clicks = pad_lines(direction), write_clicks(RUNS / "clicks.csv", taught)
    return lines, set_profiler(PAD).teach(lines, clicks)


def halves():
    """Solve the X lines and the Y lines separately, and compare them where they cross."""
    untaught, taught, joint = set_profiler(PAD), [], []
    rows = {"No clicks, alone": score_crossings([*map(untaught.predict, pad_lines())])}
    rows["No clicks, together"] = score_crossings(
        [p for direction in "XY" for p in untaught.predict_together(pad_lines(direction))]
    )
    for seed in DRAWS:
        alone, together = [], []
        for direction in "XY":
            lines, profiler = teach_half(direction, seed)
            alone += map(profiler.predict, lines)
            together += profiler.predict_together(lines)
        taught.append(score_crossings(alone))
        joint.append(score_crossings(together))
    rows |= {
        "3 clicks, taught alone": mean_scores(taught),
        "3 clicks, together": mean_scores(joint),
    }
    cells = [[k, round(run["compared"]), f"{100 * run['wrong']:.1f}"] for k, run in rows.items()]
    print_table(["Each half", "Crossings", "Wrong"], cells)
    print("By draw:", [round(100 * run["wrong"], 1) for run in joint], "\n")


def clicked():
    """Solve all 42 lines with three clicks on one, and score the other reference lines."""
    scores = []
    for seed in DRAWS:
        taught = draw_split(PAD, seed, 1, 3)[0]
        profiles = set_profiler(PAD).predict_together(
            pad_lines(), write_clicks(RUNS / "clicks.csv", taught)
        )
        scores.append(
            score_profiles(PAD, [p for p in profiles if p.line.path != taught[0][0].path])
        )
    means = mean_scores(scores)
    figures = [
        f"{100 * means['close']:.1f}",
        f"{100 * means['wrong']:.1f}",
        f"{means['overstated']:+.2f}",
    ]
    print_table(["Close", "Wrong", "Overstated"], [figures])


def grid_scores(ground, together):
    """Return a simulated grid's scores for its picks, and each volume's error and coverage."""
    names, lines, true_ns = zip(*ground.lines(), strict=True)
    profiler = gprnet.load(site=ground.site)
    profiles = profiler.predict_together(lines) if together else [*map(profiler.predict, lines)]
    true_ns, found_ns = np.array(true_ns), np.array([*map(grids.clay_ns, profiles)])
    error = np.abs(found_ns - true_ns) / grids.PERIOD_NS
    # An edge lies within five traces of a step of over a period, or of the channel's steep sides.
    steep = np.abs(np.roll(true_ns, 5, 1) - np.roll(true_ns, -5, 1)) > 2 * grids.PERIOD_NS
    steep[:, :5] = steep[:, -5:] = False
    scores = {"shown": np.isfinite(error).mean(), "wrong": (error > 1).mean()}
    scores["edges"] = (error[steep] <= 0.5).mean() if steep.any() else np.nan
    if ground.kind == "bare":
        return scores, []
    mapped = map_survey(save_profiles(profiles, names, RUNS / "grid"), cell_m=1).summary[
        "materials"
    ]
    volumes = []
    for volume in mapped:
        true_m3, (low, high) = ground.volumes_m3()[volume["material"]], volume["volume_interval_m3"]
        volumes.append([abs(volume["volume_m3"] / true_m3 - 1), low <= true_m3 <= high])
    return scores, volumes


def simulated():
    """Score grids of 18 lines that are simulated by convolution, with no clicks and no holes."""
    rows = []
    for kind in grids.KINDS[1:]:
        for together in (False, True):
            runs = [grid_scores(grids.Ground(kind, seed), together) for seed in GRID_SEEDS]
            means = mean_scores(scores for scores, _ in runs)
            error, covered = np.reshape(
                [v for _, volumes in runs for v in volumes] or [np.nan] * 2, (-1, 2)
            ).T
            fractions = *means.values(), np.median(error), error.max(), covered.mean()
            cells = ["" if np.isnan(p) else f"{100 * p:.1f}" for p in fractions]
            rows.append([kind, "together" if together else "alone", *cells])
    headings = ["Shown", "Wrong", "Close at edges", "Volume: median error", "Worst", "Coverage"]
    print_table(["Ground", "Lines", *headings], rows)


def speed():
    """Time `predict --together` on `splash-pad` with figures, and then `survey`."""
    shutil.rmtree(out := RUNS / "pad", ignore_errors=True)
    options = "--site", set_folder(PAD) / "site.toml", "--together", "--out", out
    seconds = [run_cli("predict", *set_folder(PAD).glob("*.DT1"), *options)[0]]
    seconds.append(run_cli("survey", out, "--out", out / "map")[0])
    print_table(["`predict`", "`survey`"], [[f"{s:.1f} s" for s in seconds]])


def scale():
    """Time `predict --together` on up to 500 parallel lines of 2,000 traces by 512 samples."""
    line, folder, rows = gprnet.read(long_line_file(2000)), RUNS / "many", []
    folder.mkdir(exist_ok=True)
    for number in range(500):
        if not (path := folder / f"L{number}.DT1").exists():
            gprnet.write(replace(line, data=np.roll(line.data, number, 0)), path)
    for count in (100, 500):
        shutil.rmtree(out := RUNS / "many-out", ignore_errors=True)
        paths = [folder / f"L{number}.DT1" for number in range(count)]
        options = "--site", "peat", "--grid", "north 1 m", "--together", "--no-figure", "--out", out
        seconds, gigabytes = run_cli("predict", *paths, *options)
        assert "neighbours" in json.loads((out / "L7.json").read_text())
        stored = sum(path.stat().st_size for path in (out / "cache").rglob("*")) / 2**30
        rows.append([count, f"{seconds:.0f} s", f"{gigabytes:.1f} GB", f"{stored:.1f} GB"])
    print_table(["Lines", "Time", "Memory", "Cache on disk"], rows)


if __name__ == "__main__":
    run_sections([halves, clicked, simulated, speed, scale])
