"""Importing tables that name discovered horizons, which are then kept."""

from collections.abc import Sequence

from gprnet.errors import GprnetError, UnknownHorizon, suggestion
from gprnet.interpretation.discovered.selection import kept_order
from gprnet.interpretation.interpret import interpret
from gprnet.results.folder import ResultFolder
from gprnet.settings import Settings
from gprnet.store.kept import keep_horizon
from gprnet.store.survey import Survey
from gprnet.store.tables import import_tables
from gprnet.support.text import fold_name


def import_and_keep(
    folder: ResultFolder, survey: Survey, line_ids: Sequence[int], settings: Settings
) -> tuple[Survey, list[str]]:
    """Call `import_tables`, after keeping each discovered horizon that a table names.

    The names are those of the folder's last results, since new lines can change their numbers.
    """
    solved = None
    while True:
        try:
            return import_tables(survey, line_ids, settings, folder.path)
        except GprnetError as error:
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            if not isinstance(cause, UnknownHorizon) or survey.lines[line_ids[0]].group.site:
                raise
            solved = solved or interpret(
                folder.survey if folder.survey.lines else survey, folder.cache
            )
            shown = {fold_name(own.name): own for own in solved.horizons if not own.hidden}
            horizon, kept = shown.get(fold_name(cause.name)), survey.kept
            if not shown or (horizon and horizon.name in (survey.horizons[h.id] for h in kept)):
                raise
            if not horizon:
                advice = suggestion(cause.name, [own.name for own in shown.values()])
                text = f"no line shows a horizon '{cause.name}'; {advice}"
                raise GprnetError(str(error).replace(str(cause), text)) from error
        order = kept_order(survey, [horizon.name], [line.profile for line in solved.lines.values()])
        survey = keep_horizon(survey, horizon.name, horizon.anchors, order)
