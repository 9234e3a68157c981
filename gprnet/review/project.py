"""Going from a folder of radar files to results, as the page does."""

from collections.abc import Callable, Sequence
from pathlib import Path

from gprnet.results.folder import ResultFolder
from gprnet.review.editor import SurveyEditor
from gprnet.review.folder import Review
from gprnet.review.radar_folder import RadarFolder
from gprnet.review.serving.server import serve
from gprnet.review.serving.session import ReviewSession
from gprnet.support.threads import StageProgress, no_progress


class Project(RadarFolder):
    """A folder of radar files, treated as one survey. The radar files are never changed.

    Args:
        folder: The folder of radar files. If it has none, its subfolders are searched.
        out: The folder for the site and the results. The default is `out/NAME`, after the radar
            folder, with a number added if that holds another folder's results.
        checkpoint: A shipped checkpoint's name or a checkpoint's path, as for `gprnet.load`.
        reading: The options of `gprnet.read`.

    Attributes:
        stems: The lines' names.
        unread: The reason why each of the other radar files is left out, by file name.
        other_files: The names of the remaining files and subfolders, which are not read.
        choices: The `track`, `grid` and `season` of the last `predict`.
        warnings: That run's warnings about the whole survey.

    Examples:
        `docs/review.md` continues such an example with `predict` and corrections.

        >>> import tempfile, numpy as np, gprnet
        >>> wave = np.tile(np.sin(np.arange(128) * 0.6), (8, 1))
        >>> layers = [{"material": "peat", "thickness_m": [1, 5]}, {"material": "clay"}]
        >>> with tempfile.TemporaryDirectory() as root:
        ...     _ = gprnet.write(gprnet.Radargram(wave, sample_interval_ns=1), f"{root}/bog/a.nc")
        ...     project = Project(f"{root}/bog", out=f"{root}/out")
        ...     project.set_site(project.stacked_site(layers))
        ...     project.stems, project.line("a").traces, project.site.patterns[0].name
        (['a'], 8, 'peat over clay')
    """

    def results(self) -> Review | None:
        """Return the results of the last `predict` that finished, or None if there are none."""
        return Review(self.out) if ResultFolder(self.out, read_only=True).survey.lines else None

    def predict(
        self,
        track: str | Path | None = None,
        grid: Sequence[str] = (),
        season: str | None = None,
        progress: StageProgress = no_progress,
    ) -> Review:
        """Find the layers of all lines, as `predict --together` does, and return them for review.

        If no site is set, the horizons are discovered. Earlier corrections are kept. `GprnetError`
        is raised if no line is solved.

        Args:
            track: A table or GPX file of positions. A relative path starts at the radar folder.
            grid: For lines that were laid out with tapes, the text of each `--grid` option.
            season: The survey's season, which rules out the site's patterns of other seasons.
            progress: Called with each stage's name, its finished steps and its total steps.
        """
        site = self.site_path if self.site else None
        self.find_layers(ResultFolder(self.out), site, track, grid, season, progress)
        return Review(self.out)

    def serve(self, port: int = 0, ready: Callable[[str], object] = print) -> None:
        """Serve the review page on the loopback address, until interrupted.

        Args:
            port: The TCP port, or 0 for any free one.
            ready: Called with the page's address, which includes its access token.
        """
        serve(ReviewSession(SurveyEditor(self.out), self), port, ready)
