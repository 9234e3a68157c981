"""The result of a prediction, with its figure and its files."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gprnet.interpretation.layers import Layers
from gprnet.interpretation.sketching import sketch
from gprnet.io.csv_writer import write_csv
from gprnet.io.geojson import write_interfaces
from gprnet.plotting.easel import Easel, this_process
from gprnet.support.files import read_json, write_bytes, write_json
from gprnet.support.units import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FORMAT_VERSION = 1
TABLE_ENDING, PICKS_ENDING, LESSON_ENDING = ".layers.csv", ".picks.csv", ".lesson.safetensors"
_OPTIONAL_FILES = (".geojson", ".png")
_CHUNK_SAMPLES = 1 << 23


class Profile(Layers):
    """Named layers and their depths under each trace of a line.

    Attributes:
        line: The one that was read; of several bands, the highest or their composite.
        site: Whose patterns these are.
        pattern: Each trace's, as an index into the site's; -1 where unknown.
        pattern_probability: That it is the right one.
        status: Each trace's, as an index into ok, corrected, interpolated, unknown and picked.
        time_ns: Two-way times after `time_zero_ns`, (traces, interfaces); NaN where none is given.
        depth_m: Vertical depths below the surface, likewise.
        depth_low_m: The upper ends of their 90 % intervals.
        depth_high_m: The lower ends.
        interface_probability: That an interface lies within a period of its time.
        no_interface_probability: That none shows under a trace.
        picked: Which times, or absences, the user gave.
        permittivity: That of the layer above each interface, as used for its depth.
        echo_amplitude: Each echo's signed strength, over its trace's peak.
        holes: The boreholes that lie on the line.
        record: What STEM.json holds.
    """

    def plot(self) -> "Figure":
        """The radargram with its interfaces, a depth section, and a strip of patterns."""
        from gprnet.plotting.profile import profile_figure

        return profile_figure(sketch(self))

    def _repr_png_(self) -> bytes:
        return this_process(sketch(self))()

    def save(self, folder: str | Path, stem: str, figure: bool = True) -> None:
        """Write STEM.layers.csv, STEM.json and, with positions, STEM.geojson.

        What the line's own picks have taught goes in STEM.lesson.safetensors.

        Args:
            folder: Where they go. It is made if need be.
            stem: The start of each file's name.
            figure: Whether to draw STEM.png too.
        """
        folder, record = Path(folder), self.record
        if earlier := read_json(record_path := folder / f"{stem}.json"):
            # A user's corrections outlive any result that was made without them.
            record = {"edits": earlier["edits"]} | record if "edits" in earlier else record
            # An earlier record must not vouch for a half-replaced result, nor its files outlive it.
            listed = earlier.get("files", _OPTIONAL_FILES)
            write_json(record_path, record | {"files": listed, "unfinished": True})
            for suffix in {*_OPTIONAL_FILES} & {*listed}:
                (folder / f"{stem}{suffix}").unlink(missing_ok=True)
        writers = file_writers(self, this_process if figure else None)
        for ending, write in writers.items():
            write(folder / f"{stem}{ending}")
        write_json(record_path, record | {"files": [*writers]})


def file_writers(profile: Profile, renderer: Easel | None) -> dict[str, Callable[[Path], None]]:
    """Return what writes each file but the record, by its ending. The figure needs an easel."""
    line = profile.line

    def chunks() -> Iterator[dict[str, Array]]:
        return map(profile.columns, line.blocks(_CHUNK_SAMPLES))

    writers: dict[str, Callable[[Path], None]] = {
        TABLE_ENDING: lambda path: write_csv(path, chunks())
    }
    if line.latitude is not None and line.longitude is not None:
        writers[".geojson"] = lambda path: write_interfaces(path, chunks())
    if profile._lesson_file:
        writers[LESSON_ENDING] = lambda path: write_bytes(path, profile._lesson_file)
    if renderer:
        writers[".png"] = lambda path: write_bytes(path, renderer(sketch(profile))())
    return writers
