"""Train a network that maps reflectors and artifacts without a site, and score it on real lines.

    python train/experiments/reflectors.py [STEPS]

It starts from the general checkpoint's encoder, which is told nothing about the site. Its baseline
is that checkpoint's `any_echo`. Each map is scored by its peaks alone, with no tracking: `seen` is
the fraction of reference picks with a peak within a period, beside the number of peaks in a column.
"""

import copy
import sys

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from torch import nn
from trials import RUNS, print_table, real_sets

import gprnet
from gprnet.nn.muon import Muon
from gprnet.nn.section.inputs import Guide, bin_periods, normalize_gain
from gprnet.processing.calibration import condition_block
from gprnet.processing.grid import BINS_PER_PERIOD
from gprnet.settings import Settings
from gprnet.simulation.sections.events import Event
from gprnet.simulation.sections.random_draws import RandomDraws
from gprnet.training.section.examples import draw_event_batch
from gprnet.training.section.lines import LineSource
from gprnet.training.section.module import MAX_GRADIENT_NORM

STEPS, SECTIONS, LEARNING_RATE, TILE_COLUMNS = 1500, 4, 1.5e-3, 192
# A peak counts if its echo has this probability.
THRESHOLDS = 0.25, 0.5
# The channels of the guide that describe time and the acquisition, and not the site.
SITE_FREE = [Guide.TIME, Guide.NEAR_ZERO, Guide.NO_SPACING, Guide.OFFSET, Guide.OFFSET + 1]
# Sets with reference picks, and lines that show no reflector worth a horizon.
PICKED = {"quarry": "*.DT", "splash-pad": "LINEY*.DT1", "isola": "*.DT1", "gprpy": "dune.DZT"}
PICKED |= {"lining": "S06*.DT1", "snows-bend": "line2.dt1", "stelvio": "*.sgy"}
EMPTY = "noise.DT1", "ringing.DZT", "pipes.DZT"


class EventNetwork(nn.Module):
    """Maps sections to the logits of each `Event` from NOTHING on, (sections, columns, bins, 7)."""

    def __init__(self, general):
        super().__init__()
        self.encoder, self.norm = copy.deepcopy(general.encoder), copy.deepcopy(general.norm)
        self.head = nn.Linear(len(self.norm.weight), 2 * (len(Event) - 1))
        self.requires_grad_()

    def forward(self, waves, queries):
        guide, (image, levels) = torch.zeros_like(queries.guide), normalize_gain(waves)
        guide[..., SITE_FREE] = queries.guide[..., SITE_FREE]
        logits = 2 * self.head(self.norm(self.encoder(image, torch.cat([guide, levels], 2))))
        return logits.unflatten(3, (2, -1)).transpose(2, 3).flatten(1, 2)


def trained_network(general, steps):
    """Return an `EventNetwork` that is trained for `steps`. Its weights are kept in runs/."""
    torch.manual_seed(0)
    network, path = EventNetwork(general), RUNS / f"reflectors-{steps}.pt"
    if path.exists():
        network.load_state_dict(torch.load(path))
        return network
    optimizer, source = Muon(network, LEARNING_RATE), LineSource(labels_events=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: min((step + 1) / 40, 1, 1.5 * (1 - step / steps))
    )
    for step in range(steps):
        (waves, queries, _), events = draw_event_batch(source, SECTIONS, RandomDraws(40, step))
        loss = -(events * network(waves, queries).log_softmax(3)).sum() / events.sum().clamp(min=1)
        optimizer.zero_grad()
        (20 * loss).backward()
        nn.utils.clip_grad_norm_(network.parameters(), MAX_GRADIENT_NORM)
        optimizer.step()
        schedule.step()
    path.parent.mkdir(parents=True, exist_ok=True)
    torch.save(network.state_dict(), path)
    return network


@torch.no_grad()
def peak_times_ns(profiler, reflector_map, line):
    """Return each trace's record times of the bins, and the probability of the peaks in them."""
    calibration = profiler.model.prepare([line], None, Settings())
    block = condition_block(calibration, [line.finite_traces()])
    waves, queries = profiler.model.network_input(calibration, block)
    starts = range(0, waves.shape[1], TILE_COLUMNS)
    tiles = (waves[:, : start + TILE_COLUMNS][:, -TILE_COLUMNS:] for start in starts)
    maps = [reflector_map(tile, queries)[0].numpy() for tile in tiles]
    maps[-1] = maps[-1][starts[-1] - waves.shape[1] :]
    probability = np.concatenate(maps)[np.arange(line.traces) // calibration.stack]
    is_peak = probability == maximum_filter1d(probability, 2 * BINS_PER_PERIOD + 1)
    period_ns = calibration.top_band.period_ns
    time_ns = block.zero_ns[:, None] + period_ns * bin_periods(probability.shape[1])
    return time_ns, 3 * uniform_filter1d(probability, 3) * is_peak, period_ns


def cells(profiler, reflector_map, paths):
    """Return a table's cell for each threshold: any fraction of picks seen, and the peaks."""
    best, peaks = [], []
    for path in paths:
        time_ns, probability, period_ns = peak_times_ns(profiler, reflector_map, gprnet.read(path))
        peaks.append([(probability > threshold).sum(1) for threshold in THRESHOLDS])
        if (table := path.with_name(f"{path.stem}-picks.csv")).exists():
            picks = pd.read_csv(table).dropna(subset="record_time_ns")
            off_ns = time_ns[picks.trace] - picks.record_time_ns.to_numpy()[:, None]
            best += [*(probability[picks.trace] * (np.abs(off_ns) <= period_ns)).max(1)]
    seen = (f"{100 * np.mean(np.array(best) > t):.0f} % with " if best else "" for t in THRESHOLDS)
    return [f"{text}{n:.2f}" for text, n in zip(seen, np.hstack(peaks).mean(1), strict=True)]


if __name__ == "__main__":
    profiler, field = gprnet.load(), real_sets.REFERENCE / "field"
    network = trained_network(profiler.network, int(sys.argv[1]) if sys.argv[1:] else STEPS)
    maps = {
        "any_echo": lambda *inputs: profiler.network(*inputs).any_echo.sigmoid(),
        "events": lambda *inputs: network(*inputs).softmax(3)[..., Event.REFLECTOR],
    }
    sets = {
        name: [
            p
            for p in sorted((field / name).glob(files))
            if p.with_name(f"{p.stem}-picks.csv").exists()
        ]
        for name, files in PICKED.items()
    } | {name: [field / "unlabelled" / name] for name in EMPTY}
    print_table(
        ["Lines", *(f"{name} > {threshold}" for name in maps for threshold in THRESHOLDS)],
        [
            [k, *(cell for f in maps.values() for cell in cells(profiler, f, v))]
            for k, v in sets.items()
        ],
    )
