"""Turns a user's corrected lines into training labels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError
from gprnet.interpretation.inputs import LineInputs
from gprnet.interpretation.tracked import find_horizons
from gprnet.processing.scaled_site import scale_site
from gprnet.profiling.profiler import load
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.simulation.sections.response import SectionTruth
from gprnet.site import Site
from gprnet.support.files import read_json
from gprnet.support.packing import digest
from gprnet.support.units import Array
from gprnet.tracking.horizons import UNKNOWN, Horizons
from gprnet.training.section.lines import PERIOD_NS, WAVELENGTH_M, CorrectedLine, LabelledLine

# Below this probability, an unedited row may be one that the user never checked.
MIN_CONFIDENCE = 0.8


def load_picked_lines(
    site: Site,
    lines: Sequence[Radargram],
    tables: Sequence[Path],
    encoding: str | None = None,
    columns: str | None = None,
) -> list[LineInputs]:
    """Preprocess the lines, and load their picks and the edits saved beside the pick tables."""
    if not lines or len(tables) not in (1, len(lines)):
        raise GprnetError("give --picks once for each --like line, or one table with a line column")
    profiler, picked, digests = load(site=site), [], set()
    for number, line in enumerate(lines):
        table = tables[number % len(tables)]
        record = table.with_name(table.name.removesuffix(".picks.csv") + ".json")
        edits = read_json(record).get("edits", {})
        if edits.get("added_interfaces"):
            raise GprnetError(f"{table}: picks an added interface; add its layer to the site file")
        options = {name: edits[name] for name in ("patterns", "time_zero_ns") if name in edits}
        inputs = profiler.load_inputs(
            line, Settings(picks=table, encoding=encoding, columns=columns), **options
        )
        if not inputs.picks:
            raise GprnetError(f"{table}: has no pick on {line.name}")
        if (key := _edits_digest(inputs)) in digests and len(tables) == 1:
            raise GprnetError(f"{table}: needs a line column, to say which line each pick is on")
        digests.add(key)
        picked.append(inputs)
    return picked


def make_corrected_line(inputs: LineInputs) -> CorrectedLine:
    """Turn a picked line into training data, labelled with the horizons that `predict` finds.

    Uncertain traces are left unlabelled.
    """
    return CorrectedLine(_label_line(inputs), inputs.calibration.stack, _edits_digest(inputs))


def _edits_digest(inputs: LineInputs) -> str:
    """Return a hash of the user's edits to a line: its picks, patterns and time zero."""
    assert inputs.picks
    return digest(inputs.picks.signature, inputs.patterns, inputs.settings.time_zero_ns)


def _reliable_traces(horizons: Horizons) -> Array:
    """Return a mask of the traces whose horizons are certain enough to train on.

    These have a pick, or a high probability for their deepest interface or for having none.
    """
    deepest = (horizons.shown * np.arange(1, horizons.shown.shape[1] + 1)).argmax(1)
    confidence = horizons.probability[np.arange(len(deepest)), deepest]
    confidence = np.where(horizons.shown.any(1), confidence, horizons.none_probability)
    return (horizons.status != UNKNOWN) & ((confidence > MIN_CONFIDENCE) | horizons.picked.any(1))


def _label_line(inputs: LineInputs) -> LabelledLine:
    """Track a line's horizons as its labels, and rescale it to the simulator's period.

    Picks give no labels for velocity or depth.
    """
    calibration, line, settings = inputs.calibration, inputs.line, inputs.settings
    horizons = find_horizons(inputs)
    horizons = horizons.shift_times(-horizons.lobe_ns)
    period_ns, scale = calibration.top_band.period_ns, WAVELENGTH_M / calibration.wavelength_m
    stated_ns = line.time_zero_ns if settings.time_zero_ns is None else settings.time_zero_ns
    rescaled = Radargram(
        line.data,
        line.sample_interval_ns / period_ns * PERIOD_NS,
        line.trace_spacing_m and line.trace_spacing_m * scale,
        1000 / PERIOD_NS,
        stated_ns and stated_ns / period_ns * PERIOD_NS,
        calibration.stated_offset_m and calibration.stated_offset_m * scale,
    )
    time = (horizons.time_ns - horizons.emission_ns[:, None]) / period_ns
    unknown = np.full(time.shape, np.nan)
    truth = SectionTruth(
        pattern=np.where(_reliable_traces(horizons), horizons.pattern, -2),
        height=horizons.air_ns / period_ns / 2,
        time=np.where(horizons.shown, time, np.nan),
        depth=unknown,
        refractive_index=unknown,
        strength=unknown,
    )
    site = scale_site(calibration.site, period_ns)
    return LabelledLine(
        rescaled, site, truth, horizons.shown, horizons.emission_ns / period_ns, False
    )
