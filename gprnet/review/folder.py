"""Reviewing and correcting the survey in a result folder."""

from collections.abc import Callable
from pathlib import Path

from gprnet.delivery.mapping import MapOptions, map_with_options
from gprnet.delivery.report import report_html, write_report
from gprnet.delivery.thickness import ThicknessReport
from gprnet.errors import GprnetError
from gprnet.review.editor import SurveyEditor
from gprnet.review.line import LineReview
from gprnet.review.serving.server import serve
from gprnet.review.serving.session import ReviewSession
from gprnet.review.uncertainty import UncertainStretch
from gprnet.site import Site, load_site
from gprnet.support.threads import StageProgress, no_progress


class Review:
    """The survey that `predict` wrote into a folder, opened for checking and correcting.

    It needs a finished prediction; `docs/review.md` ends with a tested example.

    Args:
        folder: The result folder. `GprnetError` is raised if it holds no results.
        together: Whether to solve the lines jointly from now on, so that any pick teaches all.

    Attributes:
        in_background: Has no effect. The page always solves in the background.
    """

    def __init__(self, folder: str | Path, together: bool = False) -> None:
        self.folder, self.in_background = Path(folder), False
        self.editor, self._lines = SurveyEditor.open(folder, to_edit=True), dict[str, LineReview]()
        if together:
            self.editor.solve_together()

    @property
    def stems(self) -> list[str]:
        """The sorted names of the lines that can be opened."""
        return sorted(self.editor.line_names)

    def line(self, stem: str) -> LineReview:
        """Open a line for checking and correcting.

        Args:
            stem: The line's name, one of `stems`. Any other name raises `GprnetError`.
        """
        if stem not in [line.name for line in self.editor.survey.lines.values()]:
            raise GprnetError(f"{self.folder}: has no line '{stem}'")
        if stem not in self._lines:
            self._lines[stem] = LineReview(self.editor, stem)
        return self._lines[stem]

    def uncertain_stretches(self) -> list[tuple[str, UncertainStretch]]:
        """Return (line name, stretch) for up to 50 uncertain stretches, the worst first.

        Pins also train the pick model, so one in the first stretch helps the whole survey most.
        """
        return self.editor.uncertain_stretches()

    @property
    def stale_lines(self) -> list[str]:
        """The names of the lines whose exported files do not yet show the last correction."""
        return self.stems if self.editor.has_stale_exports else []

    def load_holes(
        self, path: str | Path, unit: str | None = None, crs: str | None = None
    ) -> list[str]:
        """Import a table of boreholes, replacing those that the same table gave before.

        Args:
            path: The table, in the format of `predict --boreholes`.
            unit: The unit of its lengths, where the table names none.
            crs: The coordinate system of its `x` and `y` columns.

        Returns:
            The warnings about the table.
        """
        return self.editor.load_holes(Path(path), unit, crs)

    def set_site(self, site: str | Path | Site) -> list[str]:
        """Give all lines another site. Picks and holes stay on their horizons.

        Args:
            site: A `Site`, the path of a site file, or the name of a shipped site.

        Returns:
            A note for each horizon that was treated as renamed.
        """
        self.editor.refresh()
        survey, notes = self.editor.with_ground(site if isinstance(site, Site) else load_site(site))
        self.editor.save(survey)
        return notes

    def remove_line(self, stem: str) -> None:
        """Remove a line from the survey. Its radar file is not touched, and `undo` restores it.

        Args:
            stem: The line's name. The survey's only line cannot be removed.
        """
        self.editor.remove_line(stem)

    def undo(self) -> None:
        """Undo the survey's last edit, on whichever line it was made."""
        self.editor.refresh()
        self.editor.undo(None)

    def flush(self) -> None:
        """Learn from the picks, solve the survey, and update every table and figure."""
        self.editor.update()

    def report(
        self,
        path: str | Path | None = None,
        options: MapOptions | None = None,
        progress: StageProgress = no_progress,
    ) -> str:
        """Return the report as self-contained HTML: volumes, map, holes, crossings, method, lines.

        Args:
            path: A file to write the report to as well.
            options: The units, terrain model, outline, coordinate system and title.
            progress: Called with each stage's name, its finished steps and its total steps.
        """
        mapped = map_with_options(self.editor.update(progress), options, self.editor.path, progress)
        text = report_html(mapped, ThicknessReport.for_survey(mapped, progress), progress)
        if path:
            write_report(text, path)
        return text

    def serve(self, port: int = 0, ready: Callable[[str], object] = print) -> None:
        """Serve the review page on the loopback address, until interrupted.

        Args:
            port: The TCP port, or 0 for any free one.
            ready: Called with the page's address, which includes its access token.
        """
        serve(ReviewSession(self.editor), port, ready)
