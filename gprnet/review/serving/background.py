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
from gprnet.review.plan import map_state, survey_plan
from gprnet.support.amounts import Units
from gprnet.support.threads import StageProgress

# Clicks come in bursts, so the solution waits for a pause of this length.
PAUSE_SECONDS = 0.5
# The folder is searched for changed files at most so often.
LOOK_SECONDS = 2.0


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
        facts = {"name": self.name, "running": self.running, "error": self.error}
        return facts | dict(zip(("stage", "done", "total"), self._progress, strict=True))

    def stop(self, wait: bool = False) -> None:
        """It ends at its next step, so that no file is left half written."""
        self.stopped = True
        if wait:
            self._thread.join()

    def _tell(self, stage: str, done: int, total: int) -> None:
        if self.stopped:
            raise CancelledError
        self._progress = stage, done, total

    def _run(self, work: Callable[[StageProgress], Any]) -> None:
        try:
            work(self._tell)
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
        self.editor, self.plan = editor, {"tracks": survey_plan(editor.survey)}
        self._task: Task | None = None
        self._attempted, self._mapped, self._looked, self._fault = -1, -1, 0.0, ""

    def follow(self, look: bool = False) -> None:
        """Start solving if the survey has changed. With `look`, changes on disk count too."""
        if self._task and self._task.running and not self._task.stopped:
            return
        if look and time.monotonic() - self._looked > LOOK_SECONDS:
            self._looked, self._fault = time.monotonic(), ""
            try:
                self.editor.refresh()
            except (GprnetError, OSError) as error:
                self._fault = str(error)
        # A revision that has failed is not tried again and again.
        if self.editor.survey.revision != self._attempted:
            self._attempted, self._task = self.editor.survey.revision, Task("Solving", self._solve)

    def stop(self, wait: bool = False) -> None:
        """Leave the cores to other work, until `follow` is called."""
        if self._task and (self._task.running or self._task.error):
            self._task.stop(wait)
            self._attempted = -1

    @property
    def status(self) -> dict[str, Any]:
        task = self._task
        error = self._fault or (task.error if task and not task.stopped else "")
        behind = self.editor.names if self.editor.is_behind and not error else []
        return {
            "behind": behind,
            "mapping": bool(task and task.running),
            "map": self._mapped,
            "error": error,
        }

    def _solve(self, progress: StageProgress) -> None:
        time.sleep(PAUSE_SECONDS * self.editor.is_behind)
        progress("solving", 0, 1)
        solved = self.editor.update(progress)
        try:
            mapped = map_with_options(solved, None, self.editor.path, progress)
            plan = mapped.map and map_state(mapped.map, Units(mapped.options.feet))
            fault = mapped.no_map
        except GprnetError as error:
            plan, fault = None, str(error)
        progress("mapping", 1, 1)
        self.plan = plan or {"tracks": survey_plan(solved.survey), "warnings": [f"No map: {fault}"]}
        self._mapped = solved.survey.revision
