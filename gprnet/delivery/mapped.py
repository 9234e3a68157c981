"""An interpretation with its map, where there can be one."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gprnet.errors import GprnetError
from gprnet.interpretation.interpret import Interpretation
from gprnet.support.threads import StageProgress

if TYPE_CHECKING:
    from gprnet.survey import SurveyMap


@dataclass(frozen=True)
class MapOptions:
    """How a survey is mapped and presented.

    Attributes:
        feet: Whether the report, figures and drawings are in feet. Tables stay in metres.
        dem: A GeoTIFF of the terrain, whose heights replace the lines' own.
        outline: A GeoJSON or GeoPackage file. Only the ground within its polygons counts.
        crs: The map's projected coordinate system. By default it is the UTM zone.
        title: Of the report. By default it is the name of the folder.
    """

    feet: bool = False
    dem: str | Path | None = None
    outline: str | Path | None = None
    crs: str | None = None
    title: str | None = None


class MappedSurvey(NamedTuple):
    """All that a report shows. Without a `map`, `no_map` says why there is none."""

    interpretation: Interpretation
    options: MapOptions
    title: str
    map: "SurveyMap | None"
    no_map: str = ""


def map_with_options(
    interpretation: Interpretation,
    options: MapOptions | None,
    folder: Path,
    progress: StageProgress,
) -> MappedSurvey:
    """Map an interpretation. Unset options are the survey's, and a faulty one is an error."""
    overrides = {name: value for name, value in asdict(options or MapOptions()).items() if value}
    options = MapOptions(**dict(interpretation.survey.map_settings) | overrides)
    title = options.title or folder.resolve().name
    try:
        from gprnet.survey.mapping import map_interpretation

        survey_map = map_interpretation(
            interpretation, options.crs, None, progress, options.outline, options.dem
        )
    except GprnetError as error:
        if options.dem or options.outline or options.crs:
            raise
        return MappedSurvey(interpretation, options, title, None, str(error))
    # The map's lines have the terrain's heights, which the lines' own files must show too.
    lines = {
        **interpretation.lines,
        **{line.stem: line.solved for line in survey_map.drawing.lines},
    }
    return MappedSurvey(replace(interpretation, lines=lines), options, title, survey_map)
