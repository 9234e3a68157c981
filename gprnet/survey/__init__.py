"""Maps and volumes from a folder of profiles. This package needs the `survey` extra."""

from importlib.util import find_spec

from gprnet.errors import GprnetError

if _missing := [
    name for name in ("ezdxf", "pyogrio", "rasterio", "shapely", "sklearn") if not find_spec(name)
]:
    raise GprnetError(
        f"maps need the survey extra, as {', '.join(_missing)} cannot be found; "
        'run pip install ".[survey]" in gprnet\'s folder'
    )

from gprnet.survey.mapping import map_survey
from gprnet.survey.result import SurveyMap

__all__ = ["SurveyMap", "map_survey"]
