"""The compositing methods by name, and the function that runs them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from gprnet.compositing import baselines, em
from gprnet.compositing.alignment import Bands, common_grid
from gprnet.errors import GprnetError, suggestion
from gprnet.processing.traces import resample
from gprnet.radargram import Radargram
from gprnet.support.units import Array

# A method gives its terms, (bands, traces, samples), in blocks of traces. Their sum is the composite.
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
        method: A key of `METHODS`. The default is the expectation maximization of Tilley et al.
            (2017), with weights that vary with time.
        spacing_m: The result's trace spacing in metres. By default it keeps the highest band's
            positions.
        height_m: The antennas' height in metres, so that the ground bounce is treated as part of
            the direct waves.
        direct_ns: When the direct waves end, in ns after time zero. By default it is measured.
        use_coordinates: Whether a line is moved or reversed where its coordinates contradict its
            distances. If not, that only gives a warning.

    Returns:
        A line that starts at time zero. Its frequency is the geometric mean of the bands'. Its
        warnings say which lines were moved, and what is in doubt.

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
    if method not in METHODS:
        raise GprnetError(f"there is no method '{method}'; {suggestion(method, METHODS)}")
    if len(lines) < 2:
        raise GprnetError(
            f"{lines[0].name if lines else 'composite'}: needs a second line or channel"
        )
    if not (0 <= height_m < _MAX_HEIGHT_M and 0 <= (direct_ns or 0) < _MAX_DIRECT_NS):
        raise GprnetError("the height and the direct waves' end cannot be negative or this large")
    bands = common_grid(list(lines), spacing_m, height_m, direct_ns, use_coordinates)
    data, done = np.empty((bands.template.traces, bands.samples - bands.zero), np.float32), 0
    for terms in METHODS[method](bands):
        data[done : done + terms.shape[1]] = terms[..., bands.zero :].sum(0)
        done += terms.shape[1]
    return _as_line(bands, data, 0.0)


def composite_in_record_time(lines: Sequence[Radargram]) -> list[Radargram]:
    """Merge lines of several frequencies into the network's two inputs: [composite, mean].

    Both keep the direct waves and the time zero of the line with the highest frequency.
    """
    bands = common_grid(list(lines))
    # The network finds time zero and the antennas' height from the direct waves, so those of the
    # highest band are added back.
    echoes = bands.echoes()[-1]
    direct = (bands.data[-1] - echoes) / (np.abs(echoes).max() + 1e-30)
    start = bands.zero - bands.record_zero_ns / bands.interval_ns
    merged = (
        resample(data + direct, start, 1, int(data.shape[1] - start))
        for data in em.mixture_and_mean(bands)
    )
    template = bands.template
    return [
        replace(_as_line(bands, data, bands.record_zero_ns), path=template.path) for data in merged
    ]


def _as_line(bands: Bands, data: Array, time_zero_ns: float) -> Radargram:
    """Wrap composited data in a `Radargram` with the bands' positions and sample interval."""
    return replace(
        bands.template,
        data=data,
        sample_interval_ns=bands.interval_ns,
        time_zero_ns=time_zero_ns,
        frequency_mhz=float(1000 / bands.interval_ns / np.exp(np.log(bands.periods).mean())),
        format="simulated" if bands.template.format == "simulated" else "composite",
        path=None,
        channel=0,
        channels=1,
    )
