"""Score the horizons that are discovered without a site, beside linked envelope peaks.

python benchmarks/horizons.py [section ...]
"""

import sys
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from common import REFERENCE, ROOT, percent, print_table, run_sections
from real_sets import load_tool
from scipy.ndimage import label, maximum_filter1d, uniform_filter1d

import gprnet
from gprnet.processing.spectrum import period_ns
from gprnet.settings import Settings
from gprnet.training.section.lines import LineSource

sys.path += [str(ROOT / "train"), str(ROOT / "tests"), str(REFERENCE.parent / "tools")]

from helpers.drawn import PERIOD_NS, make_strata
from horizon_data import compare, discovered_profiles, labelled_lines, true_times

FIELD = REFERENCE / "field"
# For each set: its files, and the period with which its picks are scored.
PICKED = {
    "`quarry`": ("quarry/*.DT", 1.8),
    "`splash-pad`, the Y lines": ("splash-pad/LINEY*.DT1", 2.0),
    "`isola`": ("isola/*.DT1", 10.0),
    "`dune.DZT`": ("gprpy/dune.DZT", 2.5),
    "`lining`": ("lining/*.DT1", 2.5),
}
WITHOUT_LAYERS = "noise.DT1", "ringing.DZT", "pipes.DZT", "utilities.rd3"
# These lines have traces close enough to be split into two passes.
WALKED = "gprpy/dune.DZT", "gprpy/yosemite.DT1", "gpr-seal/*.iprb", "quarry/*.DT", "isola/*.DT1"
WALKED += "unlabelled/p*.DZT", "unlabelled/trough*.DT1", "splash-pad/LINE[XY]5.DT1"
SKIPPED_TRACES = 9
# The baseline keeps envelope peaks of this brightness that link up over this many columns.
BASELINE_BRIGHTNESS, MIN_COLUMNS = 0.8, 32
SIMULATED_LINES, DRAWN_LINES, MAX_REFLECTORS = 200, 40, 10


@cache
def profiler():
    return gprnet.load()


def record_times(profile):
    return profile.time_ns + profile.time_zero_ns


def linked_peaks(line):
    """Return the baseline's record times, (traces, horizons), and 1 more column of NaN."""
    inputs = profiler().load_inputs(line, Settings())
    evidence, stack = inputs.evidence(inputs.pieces[0]), inputs.calibration.stack
    bright = uniform_filter1d(evidence.waveforms.brightness, 5, 0)
    is_peak = (bright == maximum_filter1d(bright, 5, 1)) & (bright > BASELINE_BRIGHTNESS)
    is_peak &= evidence.bin_ns > 1.5 * evidence.sampling.period_ns
    labels, count = label(is_peak, np.ones((3, 3)))
    curves = [np.full(len(bright), np.nan)]
    for number in range(1, count + 1):
        column, place = np.nonzero(labels == number)
        if np.ptp(column) + 1 >= MIN_COLUMNS:
            curves.append(np.full(len(bright), np.nan))
            curves[-1][column] = evidence.bin_ns[place]
    times_ns = np.transpose(curves).repeat(stack, 0)[: line.traces]
    return times_ns + evidence.block.zero_ns[:, None]


def save_baseline(line, folder, stem):
    """Write the baseline's horizons as a result that the scoring tool reads."""
    times_ns = linked_peaks(line)
    trace, horizon = np.nonzero(np.isfinite(times_ns) | (np.arange(times_ns.shape[1]) == 0))
    table = pd.DataFrame({"trace": trace, "horizon": horizon, "time_ns": times_ns[trace, horizon]})
    table.to_csv(folder / f"{stem}.layers.csv", index=False)
    (folder / f"{stem}.json").write_text('{"time_zero_ns": 0}')


def score_set(pattern, period, together=False):
    """Return the scores of gprnet and of the baseline on the lines that match a pattern."""
    paths, score = sorted(FIELD.glob(pattern)), load_tool("real_lines.py")["score_horizons"]
    lines = [*map(gprnet.read, paths)]
    profiles = profiler().predict_together(lines) if together else map(profiler().predict, lines)
    with TemporaryDirectory() as ours, TemporaryDirectory() as plain:
        for path, profile in zip(paths, profiles, strict=True):
            profile.save(ours, path.stem, figure=False)
            save_baseline(profile.line, Path(plain), path.stem)
        return [score(paths[0].parent, Path(out), period, together) for out in (ours, plain)]


def picked():
    """Score the field lines that have picks, alone and under one name for a whole survey."""
    sets = {name: score_set(*arguments) for name, arguments in PICKED.items()}
    sets["`splash-pad`, one name on all lines"] = score_set("splash-pad/*.DT1", 2.0, True)
    sets["`quarry`, one name on both lines"] = score_set("quarry/*.DT", 1.8, True)
    rows = [
        [name, *(f"{percent(own['followed'])}, {own['per_trace']:.1f}" for own in scores)]
        for name, scores in sets.items()
    ]
    print_table(["Followed, and horizons a trace", "gprnet", "Linked peaks"], rows)


def refusal():
    """Count the horizons on field lines that have no layers to find."""
    rows = []
    for name in WITHOUT_LAYERS:
        line = gprnet.read(FIELD / "unlabelled" / name)
        results = record_times(profiler().predict(line)), linked_peaks(line)
        rows.append([f"`{name}`", *(f"{np.isfinite(t).sum(1).mean():.2f}" for t in results)])
    print_table(["Horizons a trace", "gprnet", "Linked peaks"], rows)


def repeats():
    """Compare each of the gravel's lines with the next, which was walked back 0.25 m beside it."""
    lines = [*map(gprnet.read, sorted(FIELD.glob("gravel/*.DT1")))]
    lines = [replace(ln, data=ln.data[:: (-1) ** n].copy()) for n, ln in enumerate(lines)]
    rows = []
    for name, pick in {
        "gprnet": lambda line: record_times(profiler().predict(line)),
        "Linked peaks": linked_peaks,
    }.items():
        times_ns, repeated = [*map(pick, lines)], []
        for first, second in pairwise(times_ns):
            count = min(len(first), len(second))
            is_near = np.abs(first[:count, :, None] - second[:count, None]) <= 10
            repeated += [*is_near.any(2)[np.isfinite(first[:count])]]
        rows.append([name, percent(np.mean(repeated) if repeated else None), len(repeated)])
    print_table(["Method", "Picks that repeat within a period", "Picks"], rows)


def every_second(line, traces):
    """Return a line of these traces, at twice the spacing and without coordinates."""
    places = dict.fromkeys(("latitude", "longitude", "elevation_m", "x_m", "y_m"))
    along_m = None if line.distance_m is None else line.distance_m[::2][: len(traces)]
    return replace(line, data=np.asarray(line.data)[traces], distance_m=along_m, **places)


def there_and_back():
    """Compare a line's even traces with its odd ones, read backwards from another start."""
    rows = []
    for name, pick in {
        "gprnet": lambda line: record_times(profiler().predict(line)),
        "Linked peaks": linked_peaks,
    }.items():
        counts = np.zeros(2)
        for line in (gprnet.read(path) for own in WALKED for path in sorted(FIELD.glob(own))):
            half = line.traces // 2
            there = pick(every_second(line, np.arange(0, 2 * half, 2)))
            back = pick(every_second(line, np.arange(2 * half - 1, 2 * SKIPPED_TRACES, -2)))
            there, back = there[SKIPPED_TRACES:], back[::-1]
            is_near = np.abs(there[:, :, None] - back[:, None]) <= period_ns(line)
            picks = np.isfinite(there).sum() + np.isfinite(back).sum()
            counts += np.divide([is_near.any(2).sum() + is_near.any(1).sum(), picks], 2 * len(back))
        rows.append([name, percent(counts[0] / counts[1])])
    print_table(["Method", "Picks that repeat within a period"], rows)


def simulated():
    """Score lines of the training simulator, and clean ones that are drawn without it."""
    source = LineSource(labels_events=True, decoy_fraction=0.3)
    lines = labelled_lines(source, SIMULATED_LINES, (9,))
    counts, gaps = np.zeros((2, 2, 4)), []
    for labelled, profile in discovered_profiles(profiler().model, lines):
        exists = np.isfinite(true_times(labelled))
        is_long = exists.sum(0) >= exists.shape[0] / 5
        if not 1 <= is_long.sum() <= MAX_REFLECTORS:
            continue
        for n, time in enumerate((record_times(profile), linked_peaks(labelled.line))):
            right, judged, found = compare(labelled, time)
            sums = right.sum(), judged.sum(), found[:, is_long].sum(), exists[:, is_long].sum()
            counts[0, n] += np.divide(sums, len(time))
            gaps += [] if n else [*(profile.interface_probability - right)[judged]]
    for seed in range(DRAWN_LINES):
        line, true_ns = make_strata(1 + seed % MAX_REFLECTORS, seed)
        for n, time_ns in enumerate((record_times(profiler().predict(line)), linked_peaks(line))):
            is_near = np.abs(time_ns[:, :, None] - true_ns[:, None]) <= PERIOD_NS
            picks, truths = np.isfinite(time_ns).sum(), np.isfinite(true_ns).sum()
            counts[1, n] += is_near.any(2).sum(), picks, is_near.any(1).sum(), truths
    rows = [
        [name, *(f"{percent(a / b)}, {percent(c / d)}" for a, b, c, d in own)]
        for name, own in zip(("Training simulator", "Drawn strata"), counts, strict=True)
    ]
    print_table(["Precision and recall", "gprnet", "Linked peaks"], rows)
    print(f"probabilities on the training simulator are overstated by {np.mean(gaps):+.3f}")


if __name__ == "__main__":
    if not REFERENCE.exists():
        sys.exit("the reference lines are absent; GPRNET_REFERENCE names their folder")
    run_sections([picked, refusal, repeats, there_and_back, simulated])
