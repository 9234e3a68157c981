"""The result of a prediction, with its figure and its files."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gprnet.io.csv_writer import write_csv
from gprnet.io.geojson import write_interfaces
from gprnet.profiling.layers import Layers
from gprnet.support.files import write_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FORMAT_VERSION = 1
_OPTIONAL_FILES = (".geojson", ".png")


class Profile(Layers):
    """Named layers and their depths under each trace of a line."""

    def plot(self) -> "Figure":
        """The radargram with its interfaces, a depth section, and a strip of patterns."""
        from gprnet.profiling.figure import profile_figure

        return profile_figure(self)

    def save(self, folder: str | Path, stem: str, figure: bool = True) -> None:
        """Write STEM.layers.csv, STEM.png, STEM.json and, with positions, STEM.geojson."""
        from gprnet.plotting.style import save

        folder, line, record = Path(folder), self.line, self.record
        record_path, placed = folder / f"{stem}.json", line.latitude is not None
        files = [
            ".layers.csv",
            *[".geojson"] * (placed and line.longitude is not None),
            *[".png"] * figure,
        ]
        if record_path.is_file():
            # An earlier record must not vouch for a half-replaced result, nor its files outlive it.
            earlier = read_record(record_path)
            # A user's corrections outlive any result that was made without them.
            record = {"edits": earlier["edits"]} | record if "edits" in earlier else record
            listed = earlier.get("files", _OPTIONAL_FILES)
            write_json(record_path, record | {"job": None, "files": listed, "unfinished": True})
            for suffix in {*_OPTIONAL_FILES} & {*listed}:
                (folder / f"{stem}{suffix}").unlink(missing_ok=True)
        write_csv(folder / f"{stem}.layers.csv", map(self._columns, line.blocks(1 << 23)))
        if ".geojson" in files:
            write_interfaces(folder / f"{stem}.geojson", map(self._columns, line.blocks(1 << 23)))
        if figure:
            save(self.plot(), folder / f"{stem}.png")
        # Last, so that its presence means the line is done.
        write_json(record_path, record | {"files": files})


def read_record(path: Path) -> dict[str, Any]:
    """A line's STEM.json; empty if there is none, or it is damaged."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}
