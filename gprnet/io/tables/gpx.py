"""GPX tracks, as hand-held receivers and phones write them."""

from pathlib import Path

import gpxpy
import numpy as np
from gpxpy.gpx import GPXException

from gprnet.errors import GprnetError
from gprnet.io.positions import Fixes, check_degrees
from gprnet.io.tables.line_names import match_line_names
from gprnet.support.text import read_text


def read_gpx(path: Path, line_path: Path | None) -> tuple[Fixes, bool]:
    """Return a GPX file's fixes, and whether their `at` is a time in seconds or just an index.

    It reads the only track or route, or the one named after the line, or else the waypoints.
    """
    try:
        file = gpxpy.parse(read_text(path).strip())
    except (GPXException, ValueError, OverflowError) as error:
        raise GprnetError(f"is not a GPX file, or is damaged ({error})") from error
    paths: list[tuple[str, list]] = [
        (track.name or "", [point for part in track.segments for point in part.points])
        for track in file.tracks
    ]
    paths = [pair for pair in paths if pair[1]] or [(r.name or "", r.points) for r in file.routes]
    if len(paths) > 1:
        matches = match_line_names([name for name, _ in paths], line_path)
        if sum(matches) != 1:
            raise GprnetError(f"holds {len(paths)} tracks; name one after the line, or keep one")
        paths = [paths[matches.index(True)]]
    points = paths[0][1] if paths else file.waypoints
    values = [
        (p.time.timestamp() if p.time else None, p.longitude, p.latitude, p.elevation)
        for p in points
    ]
    seconds, east, north, elevation_m = np.array(values, float).reshape(-1, 4).T
    is_timed = len(points) > 1 and bool((np.diff(seconds) >= 0).all() and seconds[-1] > seconds[0])
    at = seconds if is_timed else np.arange(len(points), dtype=float)
    return check_degrees(Fixes(at, east, north, elevation_m)), is_timed
