"""GPS side files: DZG, GPS, GP2, COR and US Radar's."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np

from gprnet.errors import GprnetError
from gprnet.io.binary import Options
from gprnet.io.positions import MAX_EXTEND_GAPS, Fixes, clean_fixes, with_positions
from gprnet.io.tables.reading import split_rows
from gprnet.radargram import Radargram
from gprnet.support.text import parse_number, read_text
from gprnet.support.units import length_unit_m

# (trace from 0, latitude, longitude, elevation in m). A parser yields None for an invalid record.
Fix = tuple[float, float, float, float]
Parser = Callable[[str], Iterator[Fix | None]]

# Below this fraction of the walking pace, the operator is standing still.
STANDING_FRACTION = 0.25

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
# A GPS log may count this fraction more traces than the line has, from the logger's rounding.
MISCOUNT_FRACTION = 0.02
WALKING_QUANTILE = 0.9
# Stops count as pauses only if they add up to about the number of excess traces.
MIN_PAUSE_RATIO = 0.75
MAX_PAUSE_RATIO = 1.25
# Typical height errors by GGA fix quality: standalone, differential, RTK fixed and RTK float.
HEIGHT_ERRORS_M = {"1": 3.0, "2": 1.5, "4": 0.03, "5": 0.4}
# Indices into the fields of an NMEA sentence.
_GGA_LAT_LON, _GGA_QUALITY, _GGA_HEIGHT, _RMC_LAT_LON = slice(2, 6), 6, slice(9, 11), slice(3, 7)
# GGA codes for a dead-reckoned, manual or simulated position; RMC has letters in its mode field.
_UNMEASURED, _RMC_MODE = (6, 7, 8), 12
# A COR record has more than this many fields, within this many characters.
_COR_FIELDS, _COR_CHARACTERS = 6, 300


def _to_fix(
    trace: int,
    latitude: float,
    north_south: str,
    longitude: float,
    east_west: str,
    elevation_m: float,
) -> Fix | None:
    """Return (trace, latitude, longitude, elevation), signed by the hemisphere letters.

    The result is None if the position is invalid or is (0, 0).
    """
    north_south, east_west = north_south.strip().upper(), east_west.strip().upper()
    if not (
        latitude <= 90
        and longitude <= 180
        and north_south in ("N", "S")
        and east_west in ("E", "W")
    ):
        return None
    if latitude == longitude == 0:
        return None
    return (
        trace,
        latitude * (-1) ** (north_south == "S"),
        longitude * (-1) ** (east_west == "W"),
        elevation_m,
    )


def _to_metres(value: str, unit: str) -> float:
    """Parse a length and its unit's name into metres. Invalid text gives NaN."""
    length = parse_number(value)
    return np.nan if length is None else length * (length_unit_m(unit) or 1)


def nmea_degrees(text: str) -> float:
    """Convert an NMEA angle, dddmm.mmmm, to degrees. Invalid text gives NaN."""
    value = parse_number(text)
    return (
        np.nan
        if value is None or value < 0 or value % 100 >= 60
        else value // 100 + value % 100 / 60
    )


def nmea_fixes(text: str) -> Iterator[Fix | None]:
    """Yield a GPS fix for each GGA or RMC sentence of a DZG, GPS or GP2 file's text.

    A fix is (trace, latitude, longitude, elevation in m). An invalid sentence gives None.
    """
    trace, sentences = None, []
    for line in text.split("\n"):
        # A sentence belongs to the last trace label, which counts from 0 in DZG and else from 1.
        if label := _TRACE_LABEL.match(line):
            trace = int(label[1]) if label[1] else int(label[2] or label[3]) - 1
        elif line.lstrip().upper().startswith(("$GSSIS", "TRACE")):
            trace = None
        if (match := _SENTENCE.search(line)) and trace is not None:
            intact = not match[3] or reduce(xor, match[1].encode()) == int(match[3], 16)
            sentences.append(
                (trace, match[2], [*match[1].split(","), *[""] * (_RMC_MODE + 1)], intact)
            )
    # Some exporters rewrite sentences without updating their checksums.
    use_checksums = 2 * sum(intact for *_, intact in sentences) > len(sentences)
    for trace, kind, fields, intact in sentences:
        if kind == "GGA":
            valid = parse_number(fields[_GGA_QUALITY]) not in (None, 0, *_UNMEASURED)
            texts = fields[_GGA_LAT_LON]
            elevation_m = _to_metres(*fields[_GGA_HEIGHT])
        else:
            valid = fields[2] == "A" and fields[_RMC_MODE] not in ("E", "M", "S", "N")
            texts = fields[_RMC_LAT_LON]
            elevation_m = np.nan
        latitude, longitude = nmea_degrees(texts[0]), nmea_degrees(texts[2])
        usable = valid and (intact or not use_checksums)
        yield (
            _to_fix(trace, latitude, texts[1], longitude, texts[3], elevation_m) if usable else None
        )


def cor_fixes(text: str) -> Iterator[Fix | None]:
    """Yield a GPS fix for each record of a MALÅ or ImpulseRadar COR file's text.

    A fix is (trace, latitude, longitude, elevation in m). An invalid record gives None.
    """

    def degrees(text: str) -> float:
        """Convert an angle written as degrees[:minutes[:seconds]] to decimal degrees."""
        return sum(float(part) / 60**i for i, part in enumerate(text.split(":")[:3]))

    for line in filter(str.strip, text.split("\n")):
        # Commas are decimal marks only where something else separates the columns.
        is_spaced = len(re.split(r"[\s;]+", line)) > _COR_FIELDS and ", " not in line
        m = _COR_RECORD.match(line.replace(",", "." if is_spaced else "\t")[:_COR_CHARACTERS])
        yield m and _to_fix(
            int(m[1]) - 1,
            degrees(m[2]),
            m[3],
            degrees(m[4]),
            m[5],
            _to_metres(m[6] or "", m[7] or ""),
        )


def us_radar_fixes(text: str) -> Iterator[Fix | None]:
    """Yield a GPS fix for each row of a US Radar GPS file's text, or None if the row is invalid.

    A row begins with a count, the trace from 1, signed latitude and longitude, and the height in m.
    """
    # The first line holds a single number.
    for cells in (cells for _, cells in split_rows(text) if any(cells[1:])):
        trace, north, east, height_m = np.array(
            [*map(parse_number, (cells + [""] * 3)[1:5])], float
        )
        letters = "S" if north < 0 else "N", "W" if east < 0 else "E"
        fix = _to_fix(trace - 1, abs(north), letters[0], abs(east), letters[1], height_m)
        yield fix if trace >= 0 else None


def with_gps_file(
    line: Radargram, path: Path | None, parse: Parser, options: Options, by_wheel: bool = True
) -> Radargram:
    """Return the line with positions from a GPS side file, if any. Damage gives only a warning.

    `parse` turns the file's text into fixes. `by_wheel` is whether a survey wheel measured the
    line's distances; if not, the GPS may replace them.
    """
    if path is None:
        return line
    try:
        records = list(parse(text := read_text(path)))
    except GprnetError as error:
        return line.warn(f"{error}; the line has no positions")
    valid = np.array([fix for fix in records if fix], float)
    if not len(valid):
        return line.warn(f"{path.name} holds no valid fix, so the line has no positions")
    if len(valid) < len(records):
        line = line.warn(
            f"{path.name}: {len(records) - len(valid)} of {len(records)} records have no valid fix "
            "and are left out"
        )
    trace, latitude, longitude, elevation_m = valid.T
    line, fixes = _remove_pauses(line, Fixes(trace, longitude, latitude, elevation_m), path)
    line = with_positions(line, fixes, f"the GPS in {path.name}", options.distance_source(by_wheel))
    return replace(line, elevation_error_m=_height_error_m(text))


def _height_error_m(text: str) -> float:
    """Return the median height error that an NMEA log's fix qualities imply, or 0 if unknown."""
    rows = (match[1].split(",") for match in _SENTENCE.finditer(text) if match[2] == "GGA")
    kinds = (row[_GGA_QUALITY : _GGA_QUALITY + 2] for row in rows if len(row) > _GGA_QUALITY + 1)
    # A sentence with no satellites was written by a program, so its quality means nothing.
    errors_m = [
        HEIGHT_ERRORS_M.get(kind.strip()) for kind, satellites in kinds if parse_number(satellites)
    ]
    return float(np.median([*filter(None, errors_m)] or [0]))


def _remove_pauses(line: Radargram, fixes: Fixes, path: Path) -> tuple[Radargram, Fixes]:
    """Return the line and its fixes, renumbered to skip the times when recording was paused.

    A GSSI DZG file keeps counting traces during a pause. The line gets a warning whenever the GPS
    log counts clearly more traces than it has.
    """
    clean = clean_fixes(fixes)[0]
    gaps, excess = np.diff(clean.at), clean.at[-1] - (line.traces - 1)
    if not len(gaps) or excess <= max(
        MAX_EXTEND_GAPS * np.median(gaps), MISCOUNT_FRACTION * line.traces
    ):
        return line, fixes
    problem = f"{path.name} counts {clean.at[-1] + 1:.0f} traces, but the line has {line.traces}"
    pace = np.diff(clean.path_distance_m()) / gaps
    standing = gaps * (pace < STANDING_FRACTION * np.quantile(pace, WALKING_QUANTILE))
    if (
        path.suffix.lower() != ".dzg"
        or not MIN_PAUSE_RATIO * excess < standing.sum() < MAX_PAUSE_RATIO * excess
    ):
        return line.warn(f"{problem}; if it was paused, later positions are out of step"), fixes
    at = clean.at - np.r_[0, standing.cumsum()] * min(excess / standing.sum(), 1)
    return line.warn(f"{problem}; its stops are removed as pauses"), replace(clean, at=at)


def gga_sentence(latitude: float, longitude: float, elevation_m: float, seconds: float = 0) -> str:
    """Format a position and a time of day in seconds as an NMEA GGA sentence with its checksum."""

    def format_angle(degrees: float, digits: int, letters: str) -> str:
        """Format an angle for NMEA, with `digits` for the degrees and a letter for its sign."""
        whole, minutes = divmod(round(abs(degrees) * 60, 7), 60)
        return f"{whole:0{digits}.0f}{minutes:010.7f},{letters[bool(degrees < 0)]}"

    height = f"{elevation_m:.3f}" if np.isfinite(elevation_m) else ""
    clock = f"{seconds // 3600 % 24:02.0f}{seconds // 60 % 60:02.0f}{seconds % 60:05.2f}"
    place = f"{format_angle(latitude, 2, 'NS')},{format_angle(longitude, 3, 'EW')}"
    body = f"GPGGA,{clock},{place},1,00,0.0,{height},M,0.0,M,,"
    return f"${body}*{reduce(xor, body.encode()):02X}"
