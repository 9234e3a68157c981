"""From a folder of radar files to results, as the page does it."""

from collections.abc import Callable, Sequence
from pathlib import Path

from gprnet.errors import GprnetError
from gprnet.results.folder import ResultFolder
from gprnet.review.editor import SurveyEditor
from gprnet.review.folder import Review
from gprnet.review.raw import RadarFolder
from gprnet.review.serving.server import serve
from gprnet.review.serving.session import ReviewSession
from gprnet.support.threads import StageProgress, no_progress


class Project(RadarFolder):
    """A folder of radar files as one survey. Nothing is ever written to those files.

    Args:
        folder: Holds the files. If it has none, its subfolders are searched.
        out: The folder for the site and the results. By default `out/NAME`, for the folder's name,
            with a number if another folder's results are there.
        checkpoint: As for `gprnet.load`.
        reading: The options of `gprnet.read`.

    Attributes:
        stems: The lines' names.
        unread: Why each of the other radar files is left out, by its name.
        choices: What `predict` was last given: `track`, `grid` and `season`.
        warnings: What that run had to say of the whole survey.
    """

    def results(self) -> Review | None:
        """Those of the last `predict` that came to its end, if any has."""
        return Review(self.out) if ResultFolder(self.out, read_only=True).survey.lines else None

    def predict(
        self,
        track: str | Path | None = None,
        grid: Sequence[str] = (),
        season: str | None = None,
        progress: StageProgress = no_progress,
    ) -> Review:
        """Find the layers of all lines, as `predict --together` does. Corrections are kept.

        Args:
            track: A table or GPX file of positions, in or relative to the folder.
            grid: For lines that were laid out with tapes: the words of each `--grid`.
            season: Rules out the site's patterns of other seasons.
            progress: Is given each stage's name, how much of it is done, and its size.
        """
        if not self.site:
            raise GprnetError("describe the ground first: choose a site, or stack its layers")
        self.find_layers(ResultFolder(self.out), self.site_path, track, grid, season, progress)
        return Review(self.out)

    def serve(self, port: int = 0, ready: Callable[[str], object] = print) -> None:
        """Serve the page on the loopback address, until interrupted.

        Args:
            port: Zero takes any free one.
            ready: Is given the page's address, with its token.
        """
        serve(ReviewSession(SurveyEditor(self.out), self), port, ready)
