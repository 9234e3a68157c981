"""GPS side files (DZG, GPS, GP2, COR), and positions for every trace from their sparse fixes."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from operator import xor
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import GprnetError
from gprnet.radargram import Radargram
from gprnet.support.text import number, read_text
from gprnet.support.units import Array, length_unit_m

# Trace from 0, latitude, longitude, elevation. None stands for a record that is no fix.
Fix = tuple[float, float, float, float]
Parser = Callable[[str], Iterator[Fix | None]]

_SENTENCE = re.compile(r"\$(G[A-Z](GGA|RMC),[^*\"$]*)(?:\*([0-9A-Fa-f]{2}))?")
_TRACE_LABEL = re.compile(
    r"\s*(?:\$GSSIS,\s*(\d{1,9})|trace\s*#\s*(\d{1,9})|(\d{1,9})\s*,)", re.IGNORECASE
)
_DEGREES = r"(\d+(?::\d+)*(?:\.\d+)?)[\s;]*"
_COR_RECORD = re.compile(
    rf"\s*(\d{{1,9}})[\s;].*\d[\s;]+(?:[AP]M\s+)?{_DEGREES}([NS])[\s;]+{_DEGREES}([EW])"
    r"(?:[\s;]+(-?\d+(?:\.\d+)?)[\s;]*([A-Z]*))?",
    re.IGNORECASE,
)


def _fix(
    trace: int, latitude: float, north: str, longitude: float, east: str, elevation_m: float
) -> Fix | None:
    north, east = north.strip().upper(), east.strip().upper()
    if not (latitude <= 90 and longitude <= 180 and north in ("N", "S") and east in ("E", "W")):
        return None
    if latitude == longitude == 0:
        return None
    return trace, latitude * (-1) ** (north == "S"), longitude * (-1) ** (east == "W"), elevation_m


def _metres(value: str, unit: str) -> float:
    length = number(value)
    return np.nan if length is None else length * (length_unit_m(unit) or 1)


def _degrees_and_minutes(text: str) -> float:
    value = number(text)
    return (
        np.nan
        if value is None or value < 0 or value % 100 >= 60
        else value // 100 + value % 100 / 60
    )


def nmea_fixes(text: str) -> Iterator[Fix | None]:
    """Each sentence belongs to the trace named last: from 0 in a DZG file, from 1 in the others."""
    trace, sentences = None, []
    for line in text.split("\n"):
        if label := _TRACE_LABEL.match(line):
            trace = int(label[1]) if label[1] else int(label[2] or label[3]) - 1
        elif line.lstrip().upper().startswith(("$GSSIS", "TRACE")):
            trace = None
        if (match := _SENTENCE.search(line)) and trace is not None:
            sound = not match[3] or reduce(xor, match[1].encode()) == int(match[3], 16)
            sentences.append((trace, match[2], [*match[1].split(","), *[""] * 12], sound))
    # Some exporters rewrite sentences without mending their checksums.
    checked = 2 * sum(sound for *_, sound in sentences) > len(sentences)
    for trace, kind, fields, sound in sentences:
        if kind == "GGA":
            valid, place, elevation_m = number(fields[6]), fields[2:6], _metres(*fields[9:11])
        else:
            valid, place, elevation_m = fields[2] == "A", fields[3:7], np.nan
        latitude, longitude = _degrees_and_minutes(place[0]), _degrees_and_minutes(place[2])
        usable = valid and (sound or not checked)
        yield _fix(trace, latitude, place[1], longitude, place[3], elevation_m) if usable else None


def cor_fixes(text: str) -> Iterator[Fix | None]:
    def degrees(text: str) -> float:
        return sum(float(part) / 60**i for i, part in enumerate(text.split(":")[:3]))

    for line in filter(str.strip, text.split("\n")):
        # Commas are decimal marks only where something else parts the columns.
        parted = len(re.split(r"[\s;]+", line)) > 6 and ", " not in line
        m = _COR_RECORD.match(line.replace(",", "." if parted else "\t")[:300])
        yield m and _fix(
            int(m[1]) - 1, degrees(m[2]), m[3], degrees(m[4]), m[5], _metres(m[6] or "", m[7] or "")
        )


def with_fixes(line: Radargram, path: Path | None, parse: Parser) -> Radargram:
    """The line with the positions in an optional side file. Damage costs only a warning."""
    if path is None:
        return line
    try:
        records = list(parse(read_text(path)))
    except GprnetError as error:
        return line.warn(f"{error}; the line has no positions")
    fixes = np.array([fix for fix in records if fix])
    if not len(fixes):
        return line.warn(f"{path.name} holds no valid fix, so the line has no positions")
    if len(fixes) < len(records):
        line = line.warn(
            f"{path.name}: {len(records) - len(fixes)} of {len(records)} records are no fix "
            "and are left out"
        )
    return with_positions(line, np.arange(line.traces), *fixes.T)


def interpolate(at: Array, known_at: Array, values: Array) -> Array:
    """Linear, continued past each end for up to two of the usual gaps; NaN further out."""
    known = np.isfinite(values) & np.isfinite(known_at)
    known_at, first = np.unique(known_at[known], return_index=True)
    values = values[known][first]
    if len(values) < 2:
        return np.where(np.isin(at, known_at), values.sum(), np.nan)
    reach = 2 * np.median(np.diff(known_at))
    slopes = np.diff(values) / np.diff(known_at)
    ends_at = np.r_[known_at[0] - reach, known_at, known_at[-1] + reach]
    ends = np.r_[values[0] - reach * slopes[0], values, values[-1] + reach * slopes[-1]]
    return np.interp(at, ends_at, ends, left=np.nan, right=np.nan)


def path_length_m(latitude: Array, longitude: Array) -> Array:
    """Distance along a path, from its first known point. Unknown points add nothing."""
    from pyproj import Geod

    known = np.isfinite(latitude + longitude)
    steps_m = np.zeros(len(latitude))
    if known.sum() > 1:
        steps_m[np.flatnonzero(known)[1:]] = Geod(ellps="WGS84").line_lengths(
            longitude[known], latitude[known]
        )
    return steps_m.cumsum()


def with_positions(
    line: Radargram,
    at: Array,
    known_at: Array,
    latitude: Array,
    longitude: Array,
    elevation_m: Array,
) -> Radargram:
    """Positions known at some places, interpolated to the traces, which lie `at` such places."""
    longitude = longitude.copy()
    longitude[np.isfinite(longitude)] = np.unwrap(longitude[np.isfinite(longitude)], period=360)
    found: dict[str, Any] = {
        name: interpolate(at, known_at, values)
        for name, values in (
            ("latitude", latitude),
            ("longitude", longitude),
            ("elevation_m", elevation_m),
        )
        if np.isfinite(values).any()
    }
    if "longitude" in found:
        found["longitude"] -= 360 * np.round(found["longitude"] / 360)
        found["latitude"] = found["latitude"].clip(-90, 90)
        if line.distance_m is None:
            distance_m = path_length_m(found["latitude"], found["longitude"])
            found["distance_m"] = distance_m if distance_m[-1] > 0 else None
    missing = int(np.isnan(found.get("latitude", found.get("elevation_m", 0))).sum())
    line = replace(line, **found)
    return (
        line.warn(f"{missing} traces lie beyond the known positions and have none")
        if missing
        else line
    )


def gga_sentence(latitude: float, longitude: float, elevation_m: float) -> str:
    def angle(degrees: float, digits: int, letters: str) -> str:
        whole, minutes = divmod(round(abs(degrees) * 60, 7), 60)
        return f"{whole:0{digits}.0f}{minutes:010.7f},{letters[bool(degrees < 0)]}"

    height = f"{elevation_m:.3f}" if np.isfinite(elevation_m) else ""
    body = f"GPGGA,,{angle(latitude, 2, 'NS')},{angle(longitude, 3, 'EW')},1,,,{height},M,,M,,"
    return f"${body}*{reduce(xor, body.encode()):02X}"
