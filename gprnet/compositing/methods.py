"""The compositing methods by name, and the one function that runs them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gprnet.compositing import earlier, em
from gprnet.compositing.alignment import Bands, common_grid
from gprnet.errors import GprnetError, suggestion
from gprnet.processing.traces import resample
from gprnet.radargram import Radargram
from gprnet.support.units import Array

METHODS: dict[str, Callable[[Bands], Array]] = {
    "em-time": em.em_time,
    "em": em.em,
    "dougherty": earlier.dougherty,
    "booth-scaled": earlier.booth_scaled,
    "booth-peak": earlier.booth_peak,
    "dfae": earlier.dfae,
    "osw": earlier.osw,
    "ramp-linear": earlier.bancroft,
    "ramp-butterworth": partial(earlier.bancroft, butterworth=True),
    "aee": partial(earlier.bancroft, equalize=True),
}
# Values beyond these are in another unit.
_MAX_HEIGHT_M, _MAX_DIRECT_NS = 1e4, 1e7


def composite(
    lines: Sequence[Radargram],
    method: str = "em-time",
    *,
    spacing_m: float | None = None,
    height_m: float = 0.0,
    direct_ns: float | None = None,
) -> Radargram:
    """One line, starting at time zero, from lines of different frequencies over the same ground.

    Args:
        lines: Two or more, in any order.
        method: One of `METHODS`. The default is Tilley et al.'s (2017) EM, varying with time.
        spacing_m: An even step for the result; by default it has the highest band's positions.
        height_m: The antennas' height, so that the ground bounce goes with the direct waves.
        direct_ns: When the direct waves end, after time zero; by default it is measured.
    """
    if method not in METHODS:
        raise GprnetError(f"there is no method '{method}'; {suggestion(method, METHODS)}")
    if len(lines) < 2:
        raise GprnetError(
            f"{lines[0].name if lines else 'composite'}: needs a second line or channel"
        )
    if not (0 <= height_m < _MAX_HEIGHT_M and 0 <= (direct_ns or 0) < _MAX_DIRECT_NS):
        raise GprnetError("the height and the direct waves' end cannot be negative")
    bands = common_grid(list(lines), spacing_m, height_m, direct_ns)
    return _as_line(bands, METHODS[method](bands)[:, bands.zero :], 0.0)


def in_record_time(lines: Sequence[Radargram]) -> list[Radargram]:
    """The bands' mixture and their mean, for the general network's two branches.

    Both lie on the highest band's own time axis.
    """
    bands = common_grid(list(lines))
    # The network reads time zero and the antennas' height from the direct waves, so the highest
    # band's go back in.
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
