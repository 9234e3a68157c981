"""Switch off each part of the general checkpoint's default path, and score what is left.

    python benchmarks/ablations.py [section ...]

Nothing is trained again, so each figure shows how much the shipped weights rely on that part.
"""

import sys
from contextlib import ExitStack
from unittest import mock

import numpy as np
import real_sets
import torch
from common import REFERENCE, percent, print_table, run_sections
from field import ROUGH_SITES
from grounds import GROUNDS, field_scores, picked_lines

import gprnet
from gprnet.compositing.em import MatchedBands
from gprnet.nn.adaptive import AdaptiveTransform
from gprnet.nn.section.heads import PredictionHeads
from gprnet.nn.section.inputs import bin_periods
from gprnet.nn.section.network import SectionNetwork
from gprnet.simulation.lines import simulate_line
from gprnet.simulation.sections.example import simulate_rough_line
from gprnet.tracking.readout import platt_scale
from gprnet.training import PickedLine
from gprnet.training.picked.scoring import score_lines

ANSWERED = [name for name, ground in GROUNDS.items() if ground.released_close]
SPLIT_GROUNDS = "splash-pad", "quarry", "isola", "gprpy"
BEDROCK_LINES, ROUGH_LINES_PER_SITE = 20, 20
SCORES = "close", "wrong", "silent", "overstated"


def changing_result(owner, name, change):
    """Return a patch that passes a method's result, and its arguments, through `change`."""
    method = getattr(owner, name)
    return mock.patch.object(owner, name, lambda *args: change(method(*args), *args))


def without_nn2(branch, heads, detail, recorded, queries, *_):
    """Give every interface the branch's map of all echoes, within its range of times."""
    output, bins = branch.output, branch.output.any_echo.shape[2]
    time = torch.tensor(bin_periods(bins))
    allowed = (queries.span[..., :1] <= time + 1) & (time - 1 <= queries.span[..., 1:2])
    logits = output.any_echo[queries.section, None] - 30 * ~allowed[:, :, None]
    echo = torch.nn.functional.pad(logits, (0, 1), value=-3).log_softmax(3)
    return branch._replace(output=output._replace(echo=echo))


def without_nn1(output, *_):
    """Make all patterns equally likely, so that the tracks alone choose among them."""
    return output._replace(pattern=0 * output.pattern, unknown=0 * output.unknown - 5)


def with_gate(weight):
    return [changing_result(SectionNetwork, "gate_weights", lambda old, *_: 0 * old + weight)]


PARTS = {
    "Nothing": [],
    "The adaptive transform": [
        changing_result(AdaptiveTransform, "spikes", lambda spikes, *_: 0 * spikes),
        mock.patch("gprnet.tracking.solver.fit_echoes", lambda horizons, *_: horizons),
    ],
    "NN1": [changing_result(SectionNetwork, "decode", without_nn1)],
    "NN2": [changing_result(PredictionHeads, "run_heads", without_nn2)],
    "The trace branch": with_gate(0),
    "The section branch": with_gate(1),
}


def parts():
    """Score the five field grounds that gprnet answers, and gprMax's autumn scenes."""
    rows = []
    for name, patches in PARTS.items():
        with ExitStack() as stack:
            for patch in patches:
                stack.enter_context(patch)
            scores = field_scores(gprnet.load().model)
            solver = real_sets.score_gprmax("autumn", "general")
        field = (
            np.mean([scores[ground][key] for ground in ANSWERED]) for key in ("close", "wrong")
        )
        known = solver["pattern_accuracy"], solver["mean_depth_error"]
        rows.append([name, *map(percent, (*field, *known))])
    headings = "Field: close", "Field: wrong", "gprMax: patterns", "gprMax: mean error"
    print_table(["Switched off", *headings], rows)


def with_bands(line, bands, window_ns):
    """Return a picked line as other `bands` of the same traces, with its picks in a window."""
    rows = [
        (int(trace), horizon, float(time_ns))
        for horizon, picks in line.picks.items()
        for trace, time_ns in zip(*picks, strict=True)
        if trace < bands[0].traces and time_ns < window_ns
    ]
    return PickedLine(line.name, lambda: bands, line.site, rows)


def score_on(ground, lines):
    """Return the general checkpoint's scores on other versions of a ground's picked lines."""
    return score_lines(gprnet.load(), lines, GROUNDS[ground].period_ns, exact=False).compute()


def split_line(line, kept):
    """Return a picked line as the `kept` slice of two bands."""
    bands = real_sets.load_tool("split_bands.py")["split"](line.radargram)[1]
    # The picks are those of the low band, which is the longer, so that every input has the same.
    return with_bands(line, bands[kept], bands[0].window_ns)


def compositor():
    """Score picked field lines that are split into a ringing low band and a fading high one."""

    def plain_sum(matched, rows):
        return matched.bands.echoes(rows)

    summed = mock.patch.multiple(MatchedBands, terms=plain_sum, scan_terms=plain_sum)
    inputs = {
        "The default composite": (slice(2), ExitStack()),
        "The plain sum": (slice(2), summed),
        "The low band alone": (slice(1), ExitStack()),
        "The high band alone": (slice(1, 2), ExitStack()),
    }
    rows = []
    for label, (kept, patch) in inputs.items():
        with patch:
            scores = [
                score_on(name, [split_line(line, kept) for line in picked_lines(name)])
                for name in SPLIT_GROUNDS
            ]
        means = (np.mean([float(ground[key]) for ground in scores]) for key in ("close", "wrong"))
        rows.append([label, *map(percent, means)])
    print_table(["Input", "Close", "Wrong"], rows)


def snows_bend():
    """Score Snow's Bend, the one picked line that was recorded with two bands."""
    (line,), rows = picked_lines("snows-bend"), []
    bands = [line.radargram, gprnet.read(REFERENCE / "field/snows-bend/line1.dt1")]
    for label, kept in {"100 MHz": bands[:1], "100 and 200 MHz": bands}.items():
        scores = score_on("snows-bend", [with_bands(line, kept, np.inf)])
        rows.append([label, *(percent(scores.get(key)) for key in SCORES)])
    print_table(["Input", *map(str.title, SCORES)], rows)


def field_calibration():
    """Score the probabilities on rough simulated lines, with and without the fit to field picks."""
    shipped, right = [], []
    for name in ROUGH_SITES:
        profiler = gprnet.load(site=name)
        for seed in range(ROUGH_LINES_PER_SITE):
            line, truth = simulate_rough_line(gprnet.load_site(name), 128, seed)
            profile = profiler.predict(line)
            miss_ns = np.abs(profile.time_ns + profile.time_zero_ns - truth.time_ns)
            shipped += [*profile.interface_probability[np.isfinite(miss_ns)]]
            right += [*(miss_ns[np.isfinite(miss_ns)] <= 1000 / line.frequency_mhz)]
    slope, intercept = profiler.model.card.calibration.stated
    unfitted = platt_scale(np.array(shipped), (1 / slope, -intercept / slope))
    rows = []
    for label, stated in {"As shipped": shipped, "Without the fit": unfitted}.items():
        confident_wrong = np.mean(np.greater(stated, 0.9) & ~np.array(right))
        rows.append([label, *map(percent, (np.mean(stated) - np.mean(right), confident_wrong))])
    print_table(["Probabilities", "Overstated", "Wrong at over 0.9"], rows)


def faint_bedrock():
    """Score simulated lines of `fairbanks` over bedrock, whose faint echo lies among multiples."""
    profilers = {name: gprnet.load(name, site="fairbanks") for name in ("general", "fairbanks")}
    card, right = profilers["fairbanks"].model.card, []
    grid = card.survey.model_copy(update={"field_share": 0})
    numbers = [n for n, pattern in enumerate(card.site.patterns) if "bedrock" in pattern.name]
    for seed, number in enumerate(np.resize(numbers, BEDROCK_LINES)):
        pattern = card.site.patterns[number]
        site = card.site.model_copy(update={"patterns": (pattern,)})
        (line,), _ = simulate_line(site, grid, 48, 0.5, pattern.season, seed)
        profiles = (profiler.predict(line, pattern.season) for profiler in profilers.values())
        right.append([np.mean(profile.pattern == number) for profile in profiles])
    rows = zip(profilers, np.mean(right, 0), np.min(right, 0), strict=True)
    print_table(["Checkpoint", "Patterns", "Worst line"], [[n, *map(percent, r)] for n, *r in rows])


if __name__ == "__main__":
    if not REFERENCE.exists():
        sys.exit("the reference lines are absent; GPRNET_REFERENCE names their folder")
    run_sections([parts, compositor, snows_bend, field_calibration, faint_bedrock])
