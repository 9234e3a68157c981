"""The result of a prediction, with its figure and its files."""

from pathlib import Path
from typing import TYPE_CHECKING

from gprnet.io.geojson import write_interfaces
from gprnet.io.tables import write_csv
from gprnet.profiling.layers import Layers
from gprnet.support.files import write_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FORMAT_VERSION = 1


class Profile(Layers):
    """Named layers and their depths under each trace of a line."""

    def plot(self) -> "Figure":
        """The radargram with its interfaces, a depth section, and a strip of patterns."""
        from gprnet.profiling.figure import profile_figure

        return profile_figure(self)

    def save(self, folder: str | Path, stem: str, figure: bool = True) -> None:
        """Write STEM.layers.csv, STEM.png, STEM.json and, with positions, STEM.geojson."""
        from gprnet.plotting.style import save

        folder = Path(folder)
        # An earlier record must not vouch for a half-replaced result.
        if (folder / f"{stem}.json").is_file():
            write_json(
                folder / f"{stem}.json", {"inputs": self.record["inputs"], "unfinished": True}
            )
        write_csv(folder / f"{stem}.layers.csv", map(self._columns, self.line.blocks(1 << 23)))
        if self.line.latitude is not None and self.line.longitude is not None:
            write_interfaces(
                folder / f"{stem}.geojson", map(self._columns, self.line.blocks(1 << 23))
            )
        if figure:
            save(self.plot(), folder / f"{stem}.png")
        # Last, so that its presence means the line is done.
        write_json(folder / f"{stem}.json", self.record)
