"""A folder of results under review."""

from collections.abc import Callable
from pathlib import Path

from gprnet.delivery.mapped import MapOptions, map_with_options
from gprnet.delivery.report import report_html, write_report
from gprnet.errors import GprnetError
from gprnet.review.doubt import UncertainStretch
from gprnet.review.editor import SurveyEditor
from gprnet.review.line import LineReview
from gprnet.review.serving.server import serve
from gprnet.review.serving.session import ReviewSession
from gprnet.site import Site, load_site
from gprnet.support.threads import StageProgress, no_progress


class Review:
    """The survey that `predict` wrote into a folder.

    Args:
        folder: That folder.
        together: Whether to solve its lines together from now on, so that any pick teaches all.

    Attributes:
        in_background: Has no effect. The page solves in the background by itself.
    """

    def __init__(self, folder: str | Path, together: bool = False) -> None:
        self.folder, self.in_background = Path(folder), False
        self.editor, self._lines = SurveyEditor.open(folder, to_edit=True), dict[str, LineReview]()
        if together:
            self.editor.solve_together()

    @property
    def stems(self) -> list[str]:
        """The lines' names."""
        return sorted(self.editor.line_names)

    def line(self, stem: str) -> LineReview:
        """Open a line.

        Args:
            stem: One of `stems`.
        """
        if stem not in [line.name for line in self.editor.survey.lines.values()]:
            raise GprnetError(f"{self.folder}: has no line '{stem}'")
        if stem not in self._lines:
            self._lines[stem] = LineReview(self.editor, stem)
        return self._lines[stem]

    def doubts(self) -> list[tuple[str, UncertainStretch]]:
        """The stretches of all lines where a click would settle most, with their lines' stems.

        A click also teaches, so the largest doubt of the survey is where it helps all lines most.
        """
        return self.editor.uncertain_stretches()

    @property
    def behind(self) -> list[str]:
        """The lines whose files have yet to follow the last correction."""
        return self.stems if self.editor.has_stale_exports else []

    def load_holes(
        self, path: str | Path, unit: str | None = None, crs: str | None = None
    ) -> list[str]:
        """Add a table's holes to the survey, in place of those that it brought before.

        Args:
            path: The table, as for `predict --boreholes`.
            unit: That of its lengths, where it names none.
            crs: The coordinate system of its `x` and `y`.

        Returns:
            Warnings about the table.
        """
        return self.editor.load_holes(Path(path), unit, crs)

    def set_site(self, site: str | Path | Site) -> list[str]:
        """Give all lines another site. Picks and holes stay on their horizons.

        Args:
            site: A site, its file or a shipped name.

        Returns:
            A note for each horizon that was taken to be renamed.
        """
        self.editor.refresh()
        survey, notes = self.editor.with_site(site if isinstance(site, Site) else load_site(site))
        self.editor.save(survey)
        return notes

    def remove_line(self, stem: str) -> None:
        """Take a line out of the survey. Its radar file is not touched, and `undo` brings it back.

        Args:
            stem: Its name.
        """
        self.editor.remove_line(stem)

    def undo(self) -> None:
        """Take back the survey's last edit, on whichever line it was."""
        self.editor.refresh()
        self.editor.undo(None)

    def flush(self) -> None:
        """Learn from the picks, and bring every table and figure up to date."""
        self.editor.update()

    def report(
        self,
        path: str | Path | None = None,
        options: MapOptions | None = None,
        progress: StageProgress = no_progress,
    ) -> str:
        """One self-contained HTML page: volumes, map, holes, crossings, method, and each line.

        Args:
            path: Where to write it, if anywhere.
            options: Feet, heights, an outline, a coordinate system and a title.
            progress: Is given each stage's name, how much of it is done, and its size.
        """
        mapped = map_with_options(self.editor.update(progress), options, self.editor.path, progress)
        text = report_html(mapped, progress)
        if path:
            write_report(text, path)
        return text

    def serve(self, port: int = 0, ready: Callable[[str], object] = print) -> None:
        """Serve the page on the loopback address, until interrupted.

        Args:
            port: Zero takes any free one.
            ready: Is given the page's address, with its token.
        """
        serve(ReviewSession(self.editor), port, ready)
