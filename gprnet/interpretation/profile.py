"""The result of a prediction, with its figure and its files."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gprnet.interpretation.layers import Layers
from gprnet.interpretation.views.decimation import decimate_profile
from gprnet.io.csv_writer import write_csv
from gprnet.io.geojson import write_interfaces
from gprnet.plotting.renderer import FigureRenderer, render_locally
from gprnet.support.files import read_json
from gprnet.support.formatting import METRES, Units
from gprnet.support.units import Array, with_feet
from gprnet.support.writing import write_bytes, write_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RESULT_FORMAT_VERSION = 1
TABLE_ENDING, PICKS_ENDING, LESSON_ENDING = ".layers.csv", ".picks.csv", ".lesson.safetensors"
_OPTIONAL_FILES = (".geojson", ".png")
_CHUNK_SAMPLES = 1 << 23


class Profile(Layers):
    """The layers found under each trace of a line, with their times and depths.

    `Profiler.predict` returns one. Arrays are (traces,) or (traces, interfaces), with NaN where
    there is no result.

    Attributes:
        line: The radargram. With several bands, it is the highest band or their composite.
        site: The site that defines the patterns.
        pattern: Each trace's index into `site.patterns`, or -1 where the pattern is unknown.
        pattern_probability: The probability that a trace's pattern is right.
        status: Each trace's index into (ok, corrected, interpolated, unknown, picked).
        time_ns: Each interface's two-way time after `time_zero_ns`.
        depth_m: Each interface's vertical depth below the surface.
        depth_low_m: The shallow end of each depth's 90 % interval.
        depth_high_m: The deep end of that interval.
        interface_probability: The probability that an interface is within a period of `time_ns`.
        no_interface_probability: The probability that no interface shows under a trace.
        picked: Whether the user picked each interface's time or marked it absent.
        permittivity: The relative permittivity used for the layer above each interface.
        echo_amplitude: Each echo's signed amplitude, as a fraction of its trace's peak.
        thickness_m: The thickness of the layer above each interface, if its top is shown too.
        thickness_low_m: The low end of each thickness's 90 % interval.
        thickness_high_m: The high end of that interval.
        apparent_dip_deg: Each interface's dip along the line, positive where it descends towards
            later traces. It is from the horizontal if relief is drawn, and else from the surface.
        holes: The boreholes that lie on the line.
        record: The contents of STEM.json.

    Examples:
        >>> from gprnet.profiling.example import example_profile
        >>> profile = example_profile()
        >>> profile.site.patterns[profile.pattern[8]].name, profile.depth_m.shape
        ('peat over mineral soil', (16, 1))
    """

    def plot(self) -> "Figure":
        """Return a figure of the radargram with its interfaces, a depth section and patterns.

        Examples:
            >>> from gprnet.profiling.example import example_profile
            >>> figure = example_profile().plot()  # then figure.savefig("profile.png")
        """
        from gprnet.plotting.profile import profile_figure

        return profile_figure(decimate_profile(self))

    def _repr_png_(self) -> bytes:
        """Return the profile's figure as PNG bytes, for Jupyter to display."""
        return render_locally(decimate_profile(self))()

    def save(self, folder: str | Path, stem: str, figure: bool = True) -> None:
        """Write STEM.layers.csv, STEM.json and, with latitude and longitude, STEM.geojson.

        A lesson taught by the line's own picks is written to STEM.lesson.safetensors. An earlier
        result of the same stem is replaced, but the user's edits in its STEM.json are kept.

        Args:
            folder: The output folder, which is created if necessary.
            stem: The start of each file's name.
            figure: Whether to draw STEM.png too.

        Examples:
            >>> from tempfile import TemporaryDirectory
            >>> from gprnet.profiling.example import example_profile
            >>> with TemporaryDirectory() as folder:
            ...     example_profile().save(folder, "bog", figure=False)
            ...     sorted(path.name for path in Path(folder).iterdir())
            ['bog.json', 'bog.layers.csv']
        """
        folder, record = Path(folder), self.record
        if earlier := read_json(record_path := folder / f"{stem}.json"):
            # Keep the user's corrections, even if this result was made without them.
            record = {"edits": earlier["edits"]} | record if "edits" in earlier else record
            # Mark the result as unfinished until all files are replaced, and delete stale ones.
            listed = earlier.get("files", _OPTIONAL_FILES)
            write_json(record_path, record | {"files": listed, "unfinished": True})
            for suffix in {*_OPTIONAL_FILES} & {*listed}:
                (folder / f"{stem}{suffix}").unlink(missing_ok=True)
        writers = file_writers(self, render_locally if figure else None)
        for ending, write in writers.items():
            write(folder / f"{stem}{ending}")
        write_json(record_path, record | {"files": [*writers]})


def file_writers(
    profile: Profile, renderer: FigureRenderer | None, units: Units = METRES
) -> dict[str, Callable[[Path], None]]:
    """Return a function that writes each of a profile's output files, by file ending.

    STEM.json is not included, and the PNG is included only if there is a `renderer`. If
    `units` are feet, the tables gain columns in feet.
    """
    line = profile.line

    def chunks() -> Iterator[dict[str, Array]]:
        blocks = map(profile.columns, line.blocks(_CHUNK_SAMPLES))
        return map(with_feet, blocks) if units.feet else blocks

    writers: dict[str, Callable[[Path], None]] = {
        TABLE_ENDING: lambda path: write_csv(path, chunks())
    }
    if line.latitude is not None and line.longitude is not None:
        writers[".geojson"] = lambda path: write_interfaces(path, chunks())
    if profile._lesson_file:
        writers[LESSON_ENDING] = lambda path: write_bytes(path, profile._lesson_file)
    if renderer:
        writers[".png"] = lambda path: write_bytes(path, renderer(decimate_profile(profile))())
    return writers
