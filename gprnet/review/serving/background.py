"""Background threads for the page's long work, which report progress and can be stopped."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from gprnet.delivery.mapping import map_with_options
from gprnet.errors import GprnetError
from gprnet.review.editor import SurveyEditor
from gprnet.review.plan_view import map_state, plan_state
from gprnet.support.formatting import Units
from gprnet.support.threads import StageProgress

# Clicks come in bursts, so solving starts only after a pause of this length.
DEBOUNCE_S = 0.5
# The minimum time between two scans of the folder for changed files.
RESCAN_INTERVAL_S = 2.0


class Task:
    """Runs `work` at once in a new thread, under a `name` that is shown to the user.

    `work` is passed a progress callback, which raises `CancelledError` once the task is stopped.
    `error` says why the work did not finish, and is empty otherwise.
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
        """The task's name, progress and error, as JSON values for the page."""
        state = {"name": self.name, "running": self.running, "error": self.error}
        return state | dict(zip(("stage", "done", "total"), self._progress, strict=True))

    def stop(self, wait: bool = False) -> None:
        """Stop the task at its next progress report, so that no file is left half written.

        With `wait`, block until its thread has ended.
        """
        self.stopped = True
        if wait:
            self._thread.join()

    def _report_progress(self, stage: str, done: int, total: int) -> None:
        """Record the work's progress, or raise `CancelledError` if the task was stopped."""
        if self.stopped:
            raise CancelledError
        self._progress = stage, done, total

    def _run(self, work: Callable[[StageProgress], Any]) -> None:
        """Call `work` in the task's thread, and keep any failure as a message in `error`."""
        try:
            work(self._report_progress)
        except CancelledError:
            self.error = f"{self.name} was stopped."
        except (GprnetError, OSError, MemoryError) as error:
            self.error = str(error) or "out of memory"
        except Exception as error:
            # If it were not reported, a bug in gprnet would look like success.
            logging.getLogger(__name__).exception(self.name)
            self.error = f"{self.name} failed: {error!r}"


class BackgroundSolver:
    """Keeps the exports and the page's map, `map_data`, at the survey's latest revision."""

    def __init__(self, editor: SurveyEditor) -> None:
        self.editor, self.map_data = editor, plan_state(editor.survey)
        self._task: Task | None = None
        self._tried_rev, self._map_rev, self._scan_time, self._error = -1, -1, 0.0, ""

    def solve_if_changed(self, rescan: bool = False) -> None:
        """Start solving if the survey has changed. With `rescan`, check the files on disk too."""
        if self._task and self._task.running and not self._task.stopped:
            return
        if rescan and time.monotonic() - self._scan_time > RESCAN_INTERVAL_S:
            self._scan_time, self._error = time.monotonic(), ""
            try:
                self.editor.refresh()
            except (GprnetError, OSError) as error:
                self._error = str(error)
        # Each revision is tried once, so that a failing one is not retried forever.
        if self.editor.survey.revision != self._tried_rev:
            self._tried_rev, self._task = self.editor.survey.revision, Task("Solving", self._solve)

    def stop(self, wait: bool = False) -> None:
        """Stop solving until the next `solve_if_changed`. With `wait`, block until it ends."""
        if self._task and (self._task.running or self._task.error):
            self._task.stop(wait)
            self._tried_rev = -1

    @property
    def status(self) -> dict[str, Any]:
        """The stale lines, whether a solve is running, the map's revision and any error."""
        task = self._task
        error = self._error or (task.error if task and not task.stopped else "")
        stale_lines = self.editor.line_names if self.editor.has_stale_exports and not error else []
        return {
            "behind": stale_lines,
            "mapping": bool(task and task.running),
            "map": self._map_rev,
            "error": error,
        }

    def _solve(self, progress: StageProgress) -> None:
        """Solve and export the survey, and then update `map_data`."""
        time.sleep(DEBOUNCE_S * self.editor.has_stale_exports)
        progress("solving", 0, 1)
        result = self.editor.update(progress)
        try:
            mapped = map_with_options(result, None, self.editor.path, progress)
            map_data = mapped.map and map_state(
                mapped.map, result.survey, Units(mapped.options.feet)
            )
            reason = mapped.no_map_reason
        except GprnetError as error:
            map_data, reason = None, str(error)
        progress("mapping", 1, 1)
        self.map_data = map_data or plan_state(result.survey) | {"warnings": [f"No map: {reason}"]}
        self._map_rev = result.survey.revision
