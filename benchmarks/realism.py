"""Compare simulated sections with field lines, by statistics that need no picks.

    python benchmarks/realism.py

Both are conditioned as the network sees them. Each field ground is ranked among the simulated
sections with a similar time window. If the simulator were like real ground, the ranks would spread
evenly: their median would be 50 %, and a tenth of them would lie outside 5 to 95 %.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
import torch
from common import REFERENCE, print_table
from scipy.ndimage import gaussian_filter1d

import gprnet
from gprnet.nn.section.inputs import envelope, normalize_gain
from gprnet.processing.calibration import condition_block
from gprnet.processing.columns import LEAD_PERIODS, SECTION_SAMPLES_PER_PERIOD
from gprnet.processing.traces import analytic_signal
from gprnet.settings import Settings
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.training.section.examples import draw_batch
from gprnet.training.section.lines import LineSource

# One entry for each ground, so that a large survey does not outweigh the others.
GROUNDS = ["lining/S0[35]0*.DT1", "splash-pad/LINE?7.DT1", "quarry/*.DT", "isola/*.DT1"]
GROUNDS += ["gprpy/dune.DZT", "gprpy/yosemite.DT1", "snows-bend/line[12].dt1", "gravel/*00.DT1"]
GROUNDS += ["three-bands/line.RA?", "gpr-seal/*.iprb"]
GROUNDS += [f"unlabelled/{name}.DZT" for name in ("pit", "deck", "ringing", "pipes")]
GROUNDS += [f"unlabelled/{name}.DT1" for name in ("trough", "gravel", "air-waves")]
GROUNDS += ["unlabelled/utilities.rd3"]
BATCHES, COLUMNS, WINDOW_FACTOR = 150, 80, 1.6
RATE = SECTION_SAMPLES_PER_PERIOD


def correlation(signal, axis, lag):
    """Return the magnitude of an analytic signal's correlation at a lag, which ignores dip."""
    first, second = np.delete(signal, np.s_[-lag:], axis), np.delete(signal, np.s_[:lag], axis)
    return abs(np.vdot(first, second)) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30)


def part_statistics(section):
    """Return the statistics of (columns, samples), whose gain has been evened out."""
    signal = analytic_signal(section)
    residue = signal - signal.mean(0)
    power = np.abs(np.fft.rfft(section * np.hanning(section.shape[1]), 256)) ** 2
    power, cycles = power.mean(0) / power.mean(0).sum(), np.fft.rfftfreq(256, 1 / RATE)
    centre = power @ cycles
    size = np.abs(residue) + 1e-9
    return {
        "centre frequency": centre,
        "relative bandwidth": np.sqrt(power @ (cycles - centre) ** 2) / centre,
        "background's share": 1 - np.sum(size**2) / np.sum(np.abs(signal) ** 2),
        "coherence of neighbours": correlation(residue, 0, 1),
        "coherence over 8 columns": correlation(residue, 0, 8),
        "ringing after 2 periods": correlation(residue, 1, 2 * RATE),
        "contrast of bright echoes": np.log(np.quantile(size, 0.99) / np.median(size)),
        "change of level along the line": np.log(size.mean(1)).std(),
    }


def statistics(waves):
    """Return the statistics of a section, or none if too little of it is recorded."""
    recorded = np.flatnonzero((waves != 0).mean(0) > 0.9)
    start = (LEAD_PERIODS + 2) * RATE
    if len(waves) < COLUMNS or not len(recorded) or recorded[-1] < start + 6 * RATE:
        return {}
    tensor, stop = torch.from_numpy(waves[:COLUMNS].copy())[None], recorded[-1] - RATE
    size = envelope(tensor)[0].numpy()
    level = gaussian_filter1d(np.log(np.median(size, 0)[start:stop] + 1e-30), 3 * RATE)
    image = normalize_gain(tensor)[0][0].numpy()
    # The image's amplitudes are compressed by asinh, which is undone here.
    compressed = np.abs(analytic_signal(image[0])) + 1e-6
    even = (image[0] / compressed * np.sinh(compressed.clip(max=8)))[:, start:stop]
    halves = zip(("early", "late"), np.array_split(even, 2, 1), strict=True)
    direct = waves[:COLUMNS, :start]
    return {
        "window": stop / RATE,
        "direct wave over the first echoes": np.log(size[:, :start].max() + 1e-30) - level[0],
        "change of the direct wave": direct.std(0).sum() / (np.abs(direct).mean(0).sum() + 1e-30),
        "decay": level[0] - level[-1],
    } | {f"{k}, {name}": v for name, half in halves for k, v in part_statistics(half).items()}


def field_statistics(model, pattern):
    """Return the median statistics of the sections of one ground."""
    rows = []
    for path in sorted((REFERENCE / "field").glob(pattern)):
        line, site = gprnet.read(path), path.with_name("site.toml")
        site = gprnet.load_site(site) if site.exists() else None
        calibration = model.prepare([line], site, Settings())
        block = condition_block(calibration, [line.finite_traces()])
        waves = model.network_input(calibration, block)[0][0].numpy()
        rows += [statistics(waves[start:]) for start in range(0, len(waves), COLUMNS)]
    return pd.DataFrame(filter(None, rows)).median()


def ranks():
    """Return each ground's rank among the simulated sections, in per cent, by statistic."""
    source = LineSource(labels_events=True)
    batches = (draw_batch(source, 8, RandomDraws(40, number)) for number in range(BATCHES))
    simulated = pd.DataFrame(
        filter(None, (statistics(w.numpy()) for b in batches for w in b.waves))
    )
    measure, rows = partial(field_statistics, gprnet.load().model), {}
    for pattern in GROUNDS:
        if len(real := measure(pattern)):
            alike = np.abs(np.log(simulated.window / real.window)) < np.log(WINDOW_FACTOR)
            rows[pattern] = 100 * (simulated[alike] < real).mean().drop("window")
    return pd.DataFrame(rows)


if __name__ == "__main__":
    if not REFERENCE.exists():
        sys.exit("the reference lines are absent; GPRNET_REFERENCE names their folder")
    table = ranks()
    outside = (table - 50).abs() > 45
    rows = [[k, f"{table.loc[k].median():.0f}", outside.loc[k].sum()] for k in table.index]
    rows.append(["All", "", f"{100 * outside.to_numpy().mean():.0f} %"])
    print_table(["Statistic", "Median rank", f"Outside, of {table.shape[1]} grounds"], rows)
    print(
        f"The median ranks are on average {(table.median(axis=1) - 50).abs().mean():.1f} from 50."
    )
