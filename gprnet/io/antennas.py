"""Antenna frequencies, from the antenna's name or else estimated from the data."""

import re
from dataclasses import replace

from gprnet.io.binary import FREQUENCIES_MHZ, Options, within
from gprnet.processing.spectrum import centre_frequency_mhz
from gprnet.radargram import Radargram
from gprnet.support.units import MAX_RADAR_MHZ, MIN_RADAR_MHZ

_GSSI_MODELS_MHZ = {
    "3207": 100,
    "5106": 200,
    "50270": 270,
    "50300": 300,
    "5103": 400,
    "50400": 400,
    "3101": 900,
    "5100": 1500,
    "51600": 1600,
    "42000": 2000,
    "62000": 2000,
    "52600": 2600,
}
_NUMBERS = r"(\d+(?:[.,]\d+)?)(?:\s*/\s*(\d+(?:[.,]\d+)?))?"
# Names such as 1.5/1.6 GHz mean one antenna.
_ONE_BAND_RATIO = 1.2
# A number without a unit is a frequency only if it is low and round; else it is a model number.
_MAX_UNITLESS_MHZ, _ROUND_MHZ = 3000, 5


def named_frequencies_mhz(name: str) -> list[float]:
    """Return the frequencies in an antenna's name: none, one, or two for a dual antenna.

    >>> list(map(named_frequencies_mhz, ["2.6GHZ", "1.5/1.6GHz", "5106", "300/800D", "none"]))
    [[2600.0], [1550.0], [200.0], [300.0, 800.0], []]
    """
    name = name.split("#")[0].upper()
    match = re.search(_NUMBERS + r"\s*([MG])HZ", name) or re.search(_NUMBERS + "()", name)
    if not match:
        return []
    if not match[3] and match[1] in _GSSI_MODELS_MHZ:
        return [float(_GSSI_MODELS_MHZ[match[1]])]
    scale = 1000 if match[3] == "G" else 1
    values = [scale * float(text.replace(",", ".")) for text in match.groups()[:2] if text]
    if not all(
        MIN_RADAR_MHZ <= mhz <= MAX_RADAR_MHZ
        and (match[3] or (mhz <= _MAX_UNITLESS_MHZ and mhz % _ROUND_MHZ == 0))
        for mhz in values
    ):
        return []
    return [sum(values) / len(values)] if max(values) < _ONE_BAND_RATIO * min(values) else values


def with_frequency(line: Radargram, antenna_name: str, options: Options) -> Radargram:
    """Return the line with `frequency_mhz` from the user, the antenna's name, or else the data."""
    listed = named_frequencies_mhz(antenna_name)
    if options.frequency_mhz or len(listed) == 1:
        return replace(line, frequency_mhz=options.frequency_mhz or listed[0])
    measured = centre_frequency_mhz(line)
    if measured is None or not within(measured, *FREQUENCIES_MHZ):
        return line.warn(
            f"antenna '{antenna_name}' and the data give no single frequency; give --frequency-mhz"
        )
    best_mhz = min(
        listed,
        key=lambda mhz: max(mhz / measured, measured / mhz),
        default=float(f"{measured:.3g}"),
    )
    return replace(line, frequency_mhz=best_mhz).warn(
        f"antenna '{antenna_name}' gives no single frequency; {best_mhz:g} MHz is estimated from "
        "the data (--frequency-mhz replaces it)"
    )
