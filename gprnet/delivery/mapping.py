"""Map options, and the mapping of an interpretation for a report."""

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
    """Options for mapping and presenting a survey.

    Attributes:
        feet: Whether the report, figures and drawings are in feet. The lines' tables then have
            columns in feet as well as metres.
        dem: A GeoTIFF terrain model, whose heights replace those of the lines.
        outline: A GeoJSON or GeoPackage file. Only the ground within its polygons is mapped.
        crs: The map's projected coordinate system. The default is the lines' UTM zone.
        title: The report's title. The default is the name of the results folder.
        every_m: The length of the intervals in the table of thickness by chainage, in metres.
        design: The layers' design thicknesses, such as "asphalt=150mm; base=8in".

    Examples:
        >>> MapOptions(feet=True, crs="EPSG:32606", title="Dune").title
        'Dune'
    """

    feet: bool = False
    dem: str | Path | None = None
    outline: str | Path | None = None
    crs: str | None = None
    title: str | None = None
    every_m: float | None = None
    design: str | None = None


class MappedSurvey(NamedTuple):
    """Everything that a report shows. If `map` is None, `no_map_reason` says why."""

    interpretation: Interpretation
    options: MapOptions
    title: str
    map: "SurveyMap | None"
    no_map_reason: str = ""


def map_with_options(
    interpretation: Interpretation,
    options: MapOptions | None,
    folder: Path,
    progress: StageProgress,
) -> MappedSurvey:
    """Map a solved survey for its report. Options that are not set take their saved values.

    If no map can be made, the result says why, but with a DEM, an outline or a coordinate system
    the error is raised instead. The name of `folder` is the default title.
    """
    overrides = {name: value for name, value in asdict(options or MapOptions()).items() if value}
    saved = interpretation.survey.map_settings.model_dump(exclude={"section"})
    options = MapOptions(**saved | overrides)
    title = options.title or folder.resolve().name
    try:
        from gprnet.survey.mapping import map_interpretation

        result = map_interpretation(
            interpretation, options.crs, None, progress, options.outline, options.dem
        )
    except GprnetError as error:
        if options.dem or options.outline or options.crs:
            raise
        return MappedSurvey(interpretation, options, title, None, str(error))
    # The map's lines have the terrain's heights, which the lines' own files must show too.
    lines = {**interpretation.lines, **{line.stem: line.solved for line in result.drawing.lines}}
    return MappedSurvey(replace(interpretation, lines=lines), options, title, result)
