"""A loaded checkpoint, ready to profile lines."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from gprnet.clutter.line import penetration_time_ns
from gprnet.io import fingerprint
from gprnet.models.trace import Model
from gprnet.processing.steps import common_positions
from gprnet.profiling.assembly import assemble, by_band, depth_at, prepare
from gprnet.profiling.boreholes import Hole, read_holes
from gprnet.profiling.picks import Picks, Settings
from gprnet.profiling.profile import Profile
from gprnet.profiling.streaming import Stream
from gprnet.radargram import Radargram
from gprnet.simulation.sets import concatenate
from gprnet.support.threads import map_rows

BLOCK_SAMPLES = 1 << 21
# In independent scans: what a block sees of its neighbours.
_MARGIN_SCANS = 16


def load(name_or_dir: str | Path, device: str = "cpu") -> "Profiler":
    """Load a shipped checkpoint by name, or a folder that `gprnet train` wrote."""
    model = Model.load(name_or_dir)
    model.network.to(device).freeze()
    return Profiler(model)


@contextmanager
def _a_core_for_each_block(several: bool) -> Iterator[None]:
    """Whole blocks side by side keep the cores busier than torch does inside each small layer."""
    if not several:
        yield
        return
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class Profiler:
    def __init__(self, model: Model) -> None:
        self.model = model

    def predict(
        self,
        line: Radargram | Sequence[Radargram],
        season: str | None = None,
        *,
        time_zero_ns: float | None = None,
        boreholes: str | Path | None = None,
        borehole_unit: str | None = None,
        crs: str | None = None,
        tracker: bool = True,
        feedback: bool = True,
        consistency: bool = True,
    ) -> Profile:
        """Profile a line; for a checkpoint of several frequencies, one line of each."""
        settings = Settings(season, time_zero_ns, tracker, feedback, consistency)
        lines = by_band(self.model, line)
        intake, line_pass = prepare(self.model, lines, settings)
        lines = common_positions(lines)
        top, holes, notes = lines[-1], list[Hole](), list[str]()
        if boreholes is not None:
            wavelength_m = self.model.card.survey.top.wavelength_m
            holes, notes = read_holes(Path(boreholes), top, wavelength_m, borehole_unit, crs)
        margin = round(_MARGIN_SCANS / line_pass.weight)
        step = max(BLOCK_SAMPLES // max(top.samples, self.model.card.survey.samples), 4 * margin)
        if top.traces > step:
            # An even number of equal blocks, so that two cores finish together.
            step = math.ceil(top.traces / (2 * math.ceil(top.traces / (2 * step))))

        def profile_block(rows: slice) -> Picks:
            first = max(0, rows.start - margin)
            block = intake.condition([each.data[first : rows.stop + margin] for each in lines])
            return line_pass(block)[rows.start - first : rows.stop - first]

        with _a_core_for_each_block(top.traces > step):
            picks = concatenate(map_rows(profile_block, top.traces, step))
        profile = assemble(self.model, top, picks, intake, settings, holes)
        profile.warnings[:0] = [*(text for each in lines for text in each.warnings), *notes]
        profile.record["inputs"] = [fingerprint(each) for each in lines]
        profile.record["input_sha256"] = profile.record["inputs"][-1]["sha256"]
        profile.record["settings"]["boreholes"] = boreholes and str(boreholes)
        if (seen_ns := penetration_time_ns(top, profile.time_zero_ns)) is not None:
            profile.record["penetration_time_ns"] = round(seen_ns, 3)
            profile.record["penetration_depth_m"] = round(depth_at(profile, seen_ns), 3)
        return profile

    def stream(
        self, sample_interval_ns: float, season: str | None = None, lag: int = 32, **facts: Any
    ) -> Stream:
        """A predictor for scans as they are recorded. `facts` are more `Radargram` fields."""
        return Stream(
            self.model, Settings(season), lag, {"sample_interval_ns": sample_interval_ns, **facts}
        )
