"""A long line goes in overlapping blocks, so that memory stays bounded."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from gprnet.models.loading import Model
from gprnet.models.section import SectionModel
from gprnet.profiling.stage1_intake import Intake, scan_weight
from gprnet.profiling.stage2_section_evidence import TILE_COLUMNS, tile_step
from gprnet.radargram import Radargram
from gprnet.support.threads import map_rows, torch_threads

Result = TypeVar("Result")
BLOCK_SAMPLES = 1 << 21
# In independent scans: what a block sees of its neighbours, for a one-trace network.
MARGIN_SCANS = 48
_MARGIN_TILES = 1.5


class Span(NamedTuple):
    """A block answers for the traces in `rows`, and sees those in `around`."""

    rows: slice
    around: slice

    @property
    def inner(self) -> slice:
        return slice(self.rows.start - self.around.start, self.rows.stop - self.around.start)


def plan_blocks(model: Model, intake: Intake, line: Radargram) -> list[Span]:
    traces, unit, samples = line.traces, 1, max(line.samples, intake.grid.samples)
    if isinstance(model, SectionModel):
        # Blocks begin on a pair of tiles, so that each column meets the same tiles in any block.
        unit = 2 * tile_step(intake) * intake.stack
        margin = unit * math.ceil(_MARGIN_TILES * TILE_COLUMNS * intake.stack / unit)
        answers = len(intake.site.patterns) * intake.site.most_interfaces
        samples = max(samples, intake.grid.samples * answers // (4 * intake.stack))
    else:
        margin = round(MARGIN_SCANS / scan_weight(intake))
    step = max(BLOCK_SAMPLES // samples, 4 * margin)
    if traces > step:
        # An even number of equal blocks, so that two cores finish together.
        step = unit * math.ceil(traces / (2 * math.ceil(traces / (2 * step))) / unit)
    return [
        Span(
            slice(i, min(i + step, traces)),
            slice(max(i - margin, 0), min(i + step + margin, traces)),
        )
        for i in range(0, traces, step)
    ]


def map_blocks(work: Callable[[Span], Result], spans: list[Span]) -> list[Result]:
    """Whole blocks side by side keep the cores busier than torch does inside each small layer."""
    if len(spans) == 1:
        return [work(spans[0])]
    with torch_threads(1):
        return map_rows(lambda rows: work(spans[rows.start]), len(spans), 1)
