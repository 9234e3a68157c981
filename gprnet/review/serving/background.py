"""Long work behind the page. It tells how far it is, and can be stopped."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from gprnet.delivery.mapped import map_with_options
from gprnet.errors import GprnetError
from gprnet.review.editor import SurveyEditor
from gprnet.review.plan import map_state, survey_tracks
from gprnet.support.amounts import Units
from gprnet.support.threads import StageProgress

# Clicks come in bursts, so the solution waits for a pause of this length.
DEBOUNCE_S = 0.5
# The folder is searched for changed files at most so often.
RESCAN_INTERVAL_S = 2.0


class Task:
    """Starts at once, in a thread of its own.

    Args:
        name: For the user.
        work: Is given what to tell of its progress, which raises once the task is stopped.

    Attributes:
        error: Why the work did not come to its end.
    """

    def __init__(self, name: str, work: Callable[[StageProgress], Any]) -> None:
        self.name, self.error, self.stopped = name, "", False
        self._progress = "starting", 0, 1
        self._thread = threading.Thread(target=self._run, args=[work], daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def state(self) -> dict[str, Any]:
        state = {"name": self.name, "running": self.running, "error": self.error}
        return state | dict(zip(("stage", "done", "total"), self._progress, strict=True))

    def stop(self, wait: bool = False) -> None:
        """It ends at its next step, so that no file is left half written."""
        self.stopped = True
        if wait:
            self._thread.join()

    def _report_progress(self, stage: str, done: int, total: int) -> None:
        if self.stopped:
            raise CancelledError
        self._progress = stage, done, total

    def _run(self, work: Callable[[StageProgress], Any]) -> None:
        try:
            work(self._report_progress)
        except CancelledError:
            self.error = f"{self.name} was stopped."
        except (GprnetError, OSError, MemoryError) as error:
            self.error = str(error) or "out of memory"
        except Exception as error:
            # Unsaid, a fault of our own would look like success.
            logging.getLogger(__name__).exception(self.name)
            self.error = f"{self.name} failed: {error!r}"


class BackgroundSolver:
    """Keeps the exports and the page's map at the survey's latest revision.

    Attributes:
        plan: What the page's map shows.
    """

    def __init__(self, editor: SurveyEditor) -> None:
        self.editor, self.map_data = editor, {"tracks": survey_tracks(editor.survey)}
        self._task: Task | None = None
        self._tried_revision, self._map_revision, self._last_scan_s, self._scan_error = (
            -1,
            -1,
            0.0,
            "",
        )

    def solve_if_changed(self, rescan: bool = False) -> None:
        """Start solving if the survey has changed. With `look`, changes on disk count too."""
        if self._task and self._task.running and not self._task.stopped:
            return
        if rescan and time.monotonic() - self._last_scan_s > RESCAN_INTERVAL_S:
            self._last_scan_s, self._scan_error = time.monotonic(), ""
            try:
                self.editor.refresh()
            except (GprnetError, OSError) as error:
                self._scan_error = str(error)
        # A revision that has failed is not tried again and again.
        if self.editor.survey.revision != self._tried_revision:
            self._tried_revision, self._task = (
                self.editor.survey.revision,
                Task("Solving", self._solve),
            )

    def stop(self, wait: bool = False) -> None:
        """Leave the cores to other work, until `follow` is called."""
        if self._task and (self._task.running or self._task.error):
            self._task.stop(wait)
            self._tried_revision = -1

    @property
    def status(self) -> dict[str, Any]:
        task = self._task
        error = self._scan_error or (task.error if task and not task.stopped else "")
        stale_lines = self.editor.line_names if self.editor.has_stale_exports and not error else []
        return {
            "behind": stale_lines,
            "mapping": bool(task and task.running),
            "map": self._map_revision,
            "error": error,
        }

    def _solve(self, progress: StageProgress) -> None:
        time.sleep(DEBOUNCE_S * self.editor.has_stale_exports)
        progress("solving", 0, 1)
        result = self.editor.update(progress)
        try:
            mapped = map_with_options(result, None, self.editor.path, progress)
            map_data = mapped.map and map_state(mapped.map, Units(mapped.options.feet))
            reason = mapped.no_map
        except GprnetError as error:
            map_data, reason = None, str(error)
        progress("mapping", 1, 1)
        self.map_data = map_data or {
            "tracks": survey_tracks(result.survey),
            "warnings": [f"No map: {reason}"],
        }
        self._map_revision = result.survey.revision
