"""Score gprnet and a simple envelope tracker on field lines and on rough simulated lines.

python benchmarks/field.py [section ...]

The reference folder's `tools/score.py` rates each reference pick as found (within one nominal
period), hedged, misleading or silent. docs/accuracy.md defines these verdicts.
"""

import json
import runpy
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import real_sets
from common import (
    REFERENCE,
    ROOT,
    RUNS,
    percent,
    print_table,
    run_cli,
    run_sections,
    trained_checkpoint,
)
from picked_sets import PERIOD_NS, real_lines_tool, set_folder
from scipy.ndimage import gaussian_filter1d

import gprnet
from gprnet import processing
from gprnet.processing.direct_wave import first_break_ns
from gprnet.processing.traces import analytic_signal
from gprnet.site import load_site
from gprnet.support.units import LIGHT_M_NS

VERDICTS = ("found", "hedged", "misleading", "silent")
ROUGH_SITES = ("active_layer", "glacier", "pavement", "peat", "snow", "water_table")
PICKED_SETS = ("lining", "splash-pad")


class Case(NamedTuple):
    """A reference line, with its site and its table of reference picks if it has one."""

    label: str
    line: Path
    site: str | Path
    picks: Path | None

    @property
    def period_ns(self):
        return 1000 / max(load_site(self.site).radar.frequency_mhz)


def field_case(label, line, site=None):
    """Return the `Case` of a field line. The default site is the site.toml beside the line."""
    line = REFERENCE / "field" / line
    picks = line.with_name(f"{line.stem}-picks.csv")
    return Case(label, line, site or line.with_name("site.toml"), picks)


FIELD = [
    field_case("Dune", "gprpy/dune.DZT", "dune"),
    field_case("Isola XLINEA1", "isola/XLINEA1.DT1"),
    field_case("Isola YLINEA0", "isola/YLINEA0.DT1"),
    field_case("Snow's Bend", "snows-bend/line2.dt1"),
    field_case("Stelvio", "stelvio/5278.sgy"),
]
SIMULATED = [
    Case(f"`{name}`", REFERENCE / f"rough/{name}.DT1", name, REFERENCE / f"rough/{name}-truth.csv")
    for name in ROUGH_SITES
]
EMPTY = [
    Case(f"`{name}`, no base", REFERENCE / f"rough/{name}-no-base.DT1", name, None)
    for name in ("active_layer", "peat")
]


def score_tool():
    """Return the functions of the reference folder's `tools/score.py`, by name."""
    return runpy.run_path(str(REFERENCE.parent / "tools/score.py"))


def run_with_site(case, picks=None, checkpoint="general"):
    """Predict a line with its site, as `--site` does, and return the path of its table."""
    out = RUNS / ("field-picked" if picks else "field-site")
    profile = gprnet.load(checkpoint, site=case.site).predict(gprnet.read(case.line), picks=picks)
    profile.save(out, case.line.stem)
    return out / f"{case.line.stem}.layers.csv"


def run_after_training(case):
    """Predict a line after `train --like`, and return the path of its table.

    The lines of one site share a checkpoint, which is trained like the first of them.
    """
    first = next(other for other in FIELD + SIMULATED if other.site == case.site)
    checkpoint = trained_checkpoint(f"like-{first.line.stem}", case.site, "--like", first.line)
    gprnet.load(checkpoint).predict(gprnet.read(case.line)).save(
        RUNS / "field-like", case.line.stem
    )
    return RUNS / "field-like" / f"{case.line.stem}.layers.csv"


def best_path(scores, step_cost):
    """Return each trace's sample on the Viterbi path, which pays `step_cost` per sample moved."""
    cost, totals = step_cost * np.arange(scores.shape[1]), [scores[0]]
    for row in scores[1:]:
        down = np.maximum.accumulate(totals[-1] + cost) - cost
        up = np.maximum.accumulate((totals[-1] - cost)[::-1])[::-1] + cost
        totals.append(row + np.maximum(down, up))
    path = [totals.pop().argmax()]
    for total in reversed(totals):
        path.append((total - np.abs(cost - cost[path[-1]])).argmax())
    return np.array(path[::-1])


def run_envelope_tracker(case, picks=None, out=RUNS / "field-envelope", remove_background=False):
    """Run the baseline tracker on a line, and return the path of its table.

    From the top down, it follows the brightest continuous envelope in each interface's range. It
    uses the same site as gprnet, always gives a depth, and takes the depth's interval from the
    site's range of permittivity.
    """
    line, site, period_ns = gprnet.read(case.line), load_site(case.site), case.period_ns
    zero_ns = first_break_ns(line, period_ns)
    band = processing.band_pass(line, 400 / period_ns, 1800 / period_ns)
    if remove_background:
        band = processing.remove_background(band)
    stride = max(1, int(period_ns / 4 / line.sample_interval_ns))
    envelope, time_ns = (
        np.abs(analytic_signal(band.data))[:, ::stride],
        line.time_ns[::stride] - zero_ns,
    )
    period = period_ns / (time_ns[1] - time_ns[0])
    level = gaussian_filter1d(np.log(np.median(envelope, 0) + 1e-9), 3 * period)
    brightness = np.log1p(envelope / np.exp(level))
    layers = max(site.patterns, key=lambda pattern: pattern.interfaces).layers[:-1]
    clicks = pd.read_csv(picks) if picks else pd.DataFrame(columns=["interface"])
    above_ns, top_m, reach_ns, tables = np.zeros(line.traces), np.zeros((3, 1)), np.zeros(2), []
    for number, layer in enumerate(layers, 1):
        index = np.sqrt(site.material(layer).permittivity)
        reach_ns = reach_ns + 2 * np.array(layer.thickness_m) * index / LIGHT_M_NS
        allowed = (time_ns > reach_ns[0]) & (time_ns < reach_ns[1] + period_ns)
        allowed = allowed & (time_ns > above_ns[:, None] + 1.5 * period_ns)
        scores = np.where(allowed, brightness, -5)
        for click in clicks[clicks.interface == number].itertuples():
            scores[click.trace, np.abs(time_ns + zero_ns - click.record_time_ns).argmin()] = 1e4
        found_ns = time_ns[best_path(scores, 1 / period)]
        speeds = LIGHT_M_NS / np.array([index.mean(), *index[::-1]])[:, None]
        top_m, above_ns = top_m + (found_ns - above_ns) * speeds / 2, found_ns
        columns = dict(zip(("depth_m", "depth_low_m", "depth_high_m"), top_m, strict=True))
        tables.append(pd.DataFrame({"interface": number, "time_ns": found_ns, **columns}))
    out.mkdir(exist_ok=True)
    (out / f"{case.line.stem}.json").write_text(json.dumps({"time_zero_ns": zero_ns}))
    pd.concat(tables).assign(pattern="").to_csv(
        out / f"{case.line.stem}.layers.csv", index_label="trace"
    )
    return out / f"{case.line.stem}.layers.csv"


def score_verdicts(case, result):
    """Return the percentage of a line's reference picks that get each of the `VERDICTS`."""
    fractions = score_tool()["score_echoes"](case.picks, result, case.period_ns)
    return np.array([100 * fractions[name] for name in VERDICTS])


def verdict_cell(percentages):
    return " / ".join(f"{value:.0f}" for value in percentages)


def compare_methods(methods):
    """Print the verdicts of each method, a function from a `Case` to the path of its table."""
    rows = [
        [case.label, *(verdict_cell(score_verdicts(case, m(case))) for m in methods.values())]
        for case in FIELD
    ]
    rough = np.array(
        [[score_verdicts(case, m(case)) for m in methods.values()] for case in SIMULATED]
    )
    rows += [
        [case.label, *map(verdict_cell, scores)]
        for case, scores in zip(SIMULATED, rough, strict=True)
    ]
    rows.append(["Rough lines, mean", *map(verdict_cell, rough.mean(0))])
    for case in EMPTY:
        tables = (pd.read_csv(method(case)) for method in methods.values())
        fractions = (layers.groupby("trace").time_ns.count().gt(0).mean() for layers in tables)
        rows.append(
            [case.label, *(f"an interface in {100 * fraction:.0f} %" for fraction in fractions)]
        )
    print(" / ".join(VERDICTS) + ", in per cent\n")
    print_table(["Line", *methods], rows)


def echoes():
    """Compare all three methods. This trains ten checkpoints, unless runs/ has them."""
    compare_methods(
        {
            "`--site`": run_with_site,
            "`train --like`": run_after_training,
            "Envelope": run_envelope_tracker,
        }
    )


def untrained():
    """Compare the two methods that need no training."""
    compare_methods({"`--site`": run_with_site, "Envelope": run_envelope_tracker})


def run_envelope_on_set(name, remove_background=False):
    """Run the envelope tracker on every line of a set, and return the folder of its tables."""
    out, shared_site = RUNS / f"envelope-{name}", set_folder(name) / "site.toml"
    for path in sorted(set_folder(name).glob("*.DT1")):
        site = shared_site if shared_site.exists() else path.with_suffix(".toml")
        run_envelope_tracker(Case(path.stem, path, site, None), None, out, remove_background)
    return out


def sets():
    """Score whole sets of lines, beside the better of two envelope trackers."""
    rows = []
    for name in PICKED_SETS:
        scores = real_sets.score_picked_set(name, "general")
        baselines = (
            real_lines_tool()["score_picks"](
                set_folder(name), run_envelope_on_set(name, remove_background), PERIOD_NS[name]
            )
            for remove_background in (False, True)
        )
        baseline = max(baselines, key=lambda scored: scored["close"])
        fractions = [scores[key] for key in ("close", "wrong", "silent", "overstated", "width")]
        rows.append(
            [f"`{name}`", *map(percent, [*fractions, baseline["close"], baseline["wrong"]])]
        )
    headings = ["Close", "Wrong", "Silent", "Overstated", "Width", "Envelope: close", "Wrong"]
    print_table(["Lines", *headings], rows)

    baseline = score_tool()["score_depths"](
        set_folder("soil-box") / "truth.csv", run_envelope_on_set("soil-box")
    )
    depth_scores = {
        "`soil-box`": real_sets.score_soil_box("general"),
        "`soil-box`, envelope": baseline | {"pattern_accuracy": None},
    }
    for name in ("autumn", "spring", "line"):
        depth_scores[f"gprMax, {name}"] = real_sets.score_gprmax(name, "general")
    rows = [[label, *map(percent, scores.values())] for label, scores in depth_scores.items()]
    print_table(
        ["Lines", "Patterns", "Median error", "Mean error", "Coverage", "Median width"], rows
    )


def same_ground():
    """Measure the fraction of picks that survive changes to the recording of eight field lines."""
    kept = real_sets.same_ground_fractions("general")
    kept["All"] = np.concatenate([*kept.values()])
    rows = [[name, percent(np.nanmean(row)), percent(np.nanmin(row))] for name, row in kept.items()]
    print_table(["Change", "Mean", "Worst line"], rows)


def figure():
    """Draw docs/accuracy.png: the fraction of reference picks within each distance."""
    from matplotlib.figure import Figure

    canvas, distances = Figure((8, 3), layout="constrained"), np.linspace(0, 2, 81)
    for axes, name in zip(canvas.subplots(1, 2), PICKED_SETS, strict=True):
        results = {
            "gprnet": real_sets.save_profiles(name, real_sets.picked_profiles(name, "general")),
            "Envelope tracker": run_envelope_on_set(name),
        }
        for label, out in results.items():
            errors = real_sets.pick_errors(name, out)
            axes.plot(distances, 100 * (errors <= distances[:, None]).mean(1), label=label)
        axes.set(
            title=f"{name} (field data)", xlabel="Periods from the reference pick", ylim=(0, 100)
        )
        axes.set(ylabel="Picks within that, %", xlim=(0, 2))
        axes.grid(alpha=0.3)
    canvas.axes[0].legend(frameon=False, loc="lower right")
    canvas.savefig(ROOT / "docs/accuracy.png", dpi=110)


def depths():
    """Score depths on the rough lines with `--site`. A missing one counts as a missed interval."""
    names = "median_depth_error", "interval_coverage", "median_interval_width"
    scores = [
        score_tool()["score_depths"](case.picks, run_with_site(case).parent) for case in SIMULATED
    ]
    figures = np.array([[score[name] for name in names] for score in scores])
    rows = [[case.label, *row] for case, row in zip(SIMULATED, figures, strict=True)]
    rows = [
        [label, *(f"{100 * v:.0f} %" if np.isfinite(v) else "–" for v in row)]
        for label, *row in rows
    ]
    rows.append(["Mean", "", f"{100 * figures[:, 1].mean():.0f} %", ""])
    print_table(["Line", "Median error", "Coverage", "Median width"], rows)


def stages():
    """Switch off each stage in turn, and print the mean verdicts of rough and of field lines."""
    rows = []
    for name in ("none", "tracker", "feedback", "consistency"):
        switch = {} if name == "none" else {name: False}
        row = [name]
        for cases in (SIMULATED, FIELD):
            verdicts = []
            for case in cases:
                profile = gprnet.load(site=case.site).predict(gprnet.read(case.line), **switch)
                profile.save(RUNS, "stage", figure=False)
                verdicts.append(score_verdicts(case, RUNS / "stage.layers.csv"))
            row.append(verdict_cell(np.mean(verdicts, 0)))
        rows.append(row)
    print_table(["Switched off", "Rough lines", "Field lines"], rows)


def seconds():
    """Time the whole `predict` command, figure included, on the two longest field lines."""
    rows = []
    for case in FIELD[:2]:
        elapsed_s, gigabytes = run_cli(
            "predict", case.line, "--site", case.site, "--out", RUNS / "timed", "--redo"
        )
        rows.append(
            [case.label, gprnet.read(case.line).traces, f"{elapsed_s:.1f} s", f"{gigabytes:.1f} GB"]
        )
    print_table(["Line", "Traces", "Time", "Memory"], rows)


if __name__ == "__main__":
    if not REFERENCE.exists():
        sys.exit("the reference lines are absent; GPRNET_REFERENCE names their folder")
    run_sections([sets, figure, same_ground, echoes, untrained, depths, stages, seconds])
