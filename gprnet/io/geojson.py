"""Interfaces as GeoJSON points, for QGIS."""

import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gprnet.support.units import Array
from gprnet.support.writing import atomic_path


def write_interfaces(path: Path, chunks: Iterable[dict[str, Array]]) -> None:
    """Write a GeoJSON point for each row of a layer table that has a depth and a position.

    Each chunk holds the table's columns for some rows. A row becomes its point's properties.
    """
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "format_version": 1, "features": [')
        separator = "\n"
        for columns in chunks:
            keep = np.isfinite(columns["depth_m"] + columns["latitude"] + columns["longitude"])
            for values in zip(*(column[keep].tolist() for column in columns.values()), strict=True):
                row = {name: v if v == v else None for name, v in zip(columns, values, strict=True)}
                row["interface"] = int(row["interface"] or 0)
                point = {
                    "type": "Point",
                    "coordinates": [row.pop("longitude"), row.pop("latitude")],
                }
                file.write(
                    separator
                    + json.dumps({"type": "Feature", "geometry": point, "properties": row})
                )
                separator = ",\n"
        file.write("\n]}\n")
