"""The compositing methods by name, and the function that runs them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gprnet.compositing import baselines, em
from gprnet.compositing.alignment import Bands, common_grid
from gprnet.compositing.positions import band_label
from gprnet.errors import GprnetError, suggestion
from gprnet.processing.spectrum import period_ns
from gprnet.processing.steps import required_distances
from gprnet.processing.traces import resample
from gprnet.radargram import Radargram
from gprnet.support.units import Array

# A method gives its terms, (bands, traces, samples), in blocks of traces. They sum to the result.
Method = Callable[[Bands], Iterable[Array]]


def _in_one_block(terms: Callable[..., Array], **options: bool) -> Method:
    """Return a method that works on the whole line at once."""
    return lambda bands: [terms(bands, **options)]


METHODS: dict[str, Method] = {
    "em-time": em.em_time,
    "em": em.em,
    "sum": _in_one_block(baselines.plain_sum),
    "dougherty": _in_one_block(baselines.dougherty),
    "booth-scaled": _in_one_block(baselines.booth_scaled),
    "booth-peak": _in_one_block(baselines.booth_peak),
    "dfae": _in_one_block(baselines.dfae),
    "osw": _in_one_block(baselines.osw),
    "ramp-linear": _in_one_block(baselines.bancroft),
    "ramp-butterworth": _in_one_block(baselines.bancroft, butterworth=True),
    "aee": _in_one_block(baselines.bancroft, equalize=True),
}
# Larger values must be in another unit.
_MAX_HEIGHT_M, _MAX_DIRECT_NS = 1e4, 1e7
_FIGURE_TRACES = 600


class Composite(NamedTuple):
    """A composite `line` and its `bands`.

    `sampled_terms`, (bands, rows, samples), is what each band adds to the line's traces `rows`.
    """

    line: Radargram
    bands: Bands
    rows: Array
    sampled_terms: Array


def composite(
    lines: Sequence[Radargram],
    method: str = "em-time",
    *,
    spacing_m: float | None = None,
    height_m: float = 0.0,
    direct_ns: float | None = None,
    use_coordinates: bool = True,
) -> Radargram:
    """Merge lines of different frequencies over the same ground into one line.

    The lines are aligned on their direct waves and resampled onto common positions and times. The
    result is a weighted sum over the bands k, y(x, t) = Σ w_k(x, t) s_k(x, t), where the method
    sets the weights w and any filtering of the bands s.

    Args:
        lines: Two or more lines, in any order.
        method: A key of `METHODS`. The default keeps every band's coherent echoes, with weights
            from expectation maximization. "em" is the method of Tilley et al. (2017).
        spacing_m: The result's trace spacing in metres. By default it keeps the highest band's
            positions.
        height_m: The antennas' height in metres, so that the ground bounce is treated as part of
            the direct waves.
        direct_ns: When the direct waves end, in ns after time zero. By default it is measured.
        use_coordinates: Whether a line is moved or reversed where its coordinates contradict its
            distances. If not, that only gives a warning.

    Returns:
        A line that starts at time zero. Its frequency is the geometric mean of the bands'. Its
        `history` names the method and the inputs, and its warnings say what is in doubt.

    Raises:
        GprnetError: If the method is unknown, a value is out of range, or the lines are fewer than
            two, too large, dead, only partly migrated, or not over the same ground.

    Examples:
        >>> from gprnet.simulation.pulses import ricker
        >>> time_ns = np.arange(0, 120, 0.25)
        >>> def flat_line(mhz):  # a direct wave at 20 ns, and an echo 50 ns later
        ...     trace = ricker(time_ns - 20, mhz) + 0.2 * ricker(time_ns - 70, mhz)
        ...     return Radargram(np.tile(trace, (4, 1)), 0.25, frequency_mhz=mhz)
        >>> merged = composite([flat_line(100), flat_line(400)])
        >>> merged.traces, round(merged.frequency_mhz)
        (4, 200)
        >>> round(float(merged.time_ns[np.abs(merged.data[0]).argmax()]))
        50
    """
    return merge(lines, method, spacing_m, height_m, direct_ns, use_coordinates).line


def check_method(method: str) -> None:
    """Raise an error if there is no method of this name."""
    if method not in METHODS:
        raise GprnetError(f"there is no method '{method}'; {suggestion(method, METHODS)}")


def merge(
    lines: Sequence[Radargram],
    method: str,
    spacing_m: float | None,
    height_m: float,
    direct_ns: float | None,
    use_coordinates: bool,
) -> Composite:
    """Do the work of `composite`, and keep what a figure of it needs."""
    check_method(method)
    if not all(isinstance(line, Radargram) for line in lines):
        raise GprnetError("composite takes lines, not files; read each with gprnet.read")
    if len(lines) < 2:
        raise GprnetError(
            f"{lines[0].name if lines else 'composite'}: needs a second line or channel"
        )
    if not (0 <= height_m < _MAX_HEIGHT_M and 0 <= (direct_ns or 0) < _MAX_DIRECT_NS):
        raise GprnetError("the height and the direct waves' end cannot be negative or this large")
    bands = common_grid(list(lines), spacing_m, height_m, direct_ns, use_coordinates)
    options = [f"traces {spacing_m:g} m apart"] if spacing_m else []
    options += [f"antennas {height_m:g} m high"] if height_m else []
    if not use_coordinates and all(line.distance_m is not None for line in lines):
        by_band = sorted(lines, key=period_ns, reverse=True)
        starts = (f"{required_distances(line)[0]:g}" for line in by_band)
        options.append(f"first traces at {', '.join(starts)} m")
    data = np.empty((bands.template.traces, bands.samples - bands.zero), np.float32)
    rows, sampled_terms, start = bands.template.spread_indices(_FIGURE_TRACES), [], 0
    for block in METHODS[method](bands):
        terms, stop = block[..., bands.zero :], start + block.shape[1]
        data[start:stop] = terms.sum(0)
        sampled_terms.append(terms[:, rows[(rows >= start) & (rows < stop)] - start])
        start = stop
    line = replace(_as_line(bands, data, 0.0), history=_history(bands, method, options))
    return Composite(line, bands, rows, np.concatenate(sampled_terms, 1))


def _history(bands: Bands, method: str, options: list[str]) -> str:
    """Return how a composite was made: its method, inputs and options, and any warnings."""
    ends_ns = (bands.direct_end - bands.zero).clip(0) * bands.interval_ns
    parts = [
        f"Composite by {method} of {', '.join(map(band_label, bands.lines))}",
        *options,
        f"direct waves end at {', '.join(f'{end_ns:.3g}' for end_ns in ends_ns)} ns",
        *(f"warning: {text}" for text in bands.template.warnings),
    ]
    return "; ".join(parts)


def composite_in_record_time(lines: Sequence[Radargram]) -> list[Radargram]:
    """Merge lines of several frequencies into the inputs of the trace and section branches.

    Both keep the direct waves and the time zero of the line with the highest frequency.
    """
    bands = common_grid(list(lines))
    start = bands.zero - bands.record_zero_ns / bands.interval_ns
    matched, samples = em.MatchedBands.measure(bands), int(bands.samples - start)
    merged = np.empty((2, bands.template.traces, samples), np.float32)
    for rows in bands.blocks():
        # The network finds time zero and the antennas' height from the direct waves, so those of
        # the highest band are added back.
        direct = bands.direct_waves(-1, bands.band_traces(-1, rows))
        for out, terms in zip(merged, (matched.scan_terms, matched.terms), strict=True):
            out[rows] = resample(terms(rows).sum(0) + direct, start, 1, samples)
    path = bands.template.path
    return [replace(_as_line(bands, data, bands.record_zero_ns), path=path) for data in merged]


def _as_line(bands: Bands, data: Array, time_zero_ns: float) -> Radargram:
    """Wrap composited data in a `Radargram` with the bands' positions and sample interval."""
    return replace(
        bands.template,
        data=data,
        sample_interval_ns=bands.interval_ns,
        time_zero_ns=time_zero_ns,
        frequency_mhz=float(np.exp(np.log(bands.frequencies_mhz).mean())),
        format="simulated" if bands.template.format == "simulated" else "composite",
        path=None,
        channel=0,
        channels=1,
    )
