"""The exported files of each line. They format an interpretation, and compute nothing."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gprnet.interpretation.discovered.selection import proposed_site
from gprnet.interpretation.interpret import Interpretation
from gprnet.interpretation.profile import LESSON_ENDING, PICKS_ENDING, TABLE_ENDING, file_writers
from gprnet.io.csv_writer import write_csv
from gprnet.io.site_file import write_site
from gprnet.plotting.renderer import FigureRenderer
from gprnet.store.survey import Survey, SurveyLine
from gprnet.store.tables import picks_table
from gprnet.support.packing import digest
from gprnet.support.writing import write_bytes, write_json
from gprnet.teaching.lesson_file import LESSON_FILE

PROPOSED_SITE_FILE = "proposed-site.toml"
EARLIER_PICKS_ENDING = ".earlier-picks.csv"
LINE_ENDINGS = (
    TABLE_ENDING,
    PICKS_ENDING,
    LESSON_ENDING,
    EARLIER_PICKS_ENDING,
    ".json",
    ".geojson",
    ".png",
)


class ExportFile(NamedTuple):
    """A file to export: the digest of its data, and a function that writes it to a path."""

    digest: str
    write: Callable[[Path], None]


def picks_file(survey: Survey, line: SurveyLine) -> ExportFile:
    """Return the digest and the writer of a line's table of picks, STEM.picks.csv."""
    table = picks_table(survey, line, line.corrections.picks)
    rows = {name: values.tolist() for name, values in table.items()}
    return ExportFile(digest(rows), lambda path: write_csv(path, [table]))


def line_files(
    interpretation: Interpretation, name: str, renderer: FigureRenderer | None, survey_id: str = ""
) -> dict[str, ExportFile]:
    """Return the digest and the writer of each of a line's result files, by file name.

    STEM.picks.csv is not among them, nor is the figure if `renderer` is None. `survey_id` is
    written into STEM.json.
    """
    survey, profile = interpretation.survey, interpretation.lines[name].profile
    line = survey.line(name)
    arrays = [value for value in vars(profile).values() if isinstance(value, np.ndarray)]
    data_digest = digest(profile.record, line.header.sha256, arrays)
    writers = file_writers(profile, renderer)
    if old_picks := [old.picks for old in line.set_aside.values() if old.picks]:
        writers[EARLIER_PICKS_ENDING] = partial(
            write_csv, chunks=[picks_table(survey, line, old_picks[-1])]
        )
    record = profile.record | {"files": [*writers], "revision": survey.revision}
    record |= {"survey_id": survey_id} if survey_id else {}
    files = {ending: ExportFile(data_digest, write) for ending, write in writers.items()}
    files[".json"] = ExportFile(digest(record), partial(write_json, content=record))
    return {name + ending: file for ending, file in files.items()}


def pick_model_files(interpretation: Interpretation) -> dict[str, ExportFile]:
    """Return the files that hold the pick models of jointly solved lines, by file name.

    The first model is lesson.safetensors, and each further one is named after its first line.
    """
    files, seen = dict[str, ExportFile](), set[bytes]()
    for name, line in interpretation.lines.items():
        model = line.lesson_file
        if model and model not in seen and interpretation.survey.line(name).group.together:
            seen.add(model)
            file = ExportFile(
                digest(np.frombuffer(model, np.uint8)), partial(write_bytes, content=model)
            )
            files[name + LESSON_ENDING if files else LESSON_FILE] = file
    return files


def proposed_site_files(interpretation: Interpretation) -> dict[str, ExportFile]:
    """Return the file of the site that is proposed from discovered horizons, if there are any."""
    site = proposed_site([line.profile for line in interpretation.lines.values()])
    if not site:
        return {}
    return {PROPOSED_SITE_FILE: ExportFile(digest(site.model_dump()), partial(write_site, site))}


def line_name_of(file_name: str) -> str | None:
    """Return the name of the line that an exported file belongs to, or None."""
    stems = (file_name.removesuffix(end) for end in LINE_ENDINGS if file_name.endswith(end))
    return next(stems, None)
