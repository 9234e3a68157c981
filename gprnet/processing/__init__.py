"""Signal processing. The exported steps each take a `Radargram` and return a new one."""

from gprnet.processing.steps import (
    agc,
    align_time_zero,
    band_pass,
    dewow,
    even_spacing,
    gain,
    remove_background,
    stack,
)

__all__ = [
    "agc",
    "align_time_zero",
    "band_pass",
    "dewow",
    "even_spacing",
    "gain",
    "remove_background",
    "stack",
]
