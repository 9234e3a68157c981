"""The page's Ground form, which shows and edits a site as a stack of layers."""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from gprnet.errors import GprnetError
from gprnet.interpretation.discovered.selection import proposed_site
from gprnet.io.site_file import stacked_site
from gprnet.plotting.colours import horizon_colours, horizon_label
from gprnet.review.editor import SurveyEditor
from gprnet.review.radar_folder import RadarFolder, option_files
from gprnet.review.site_edits import pattern_stack, with_edited_stack
from gprnet.site import MAX_WINDOW_PERIODS, Site, load_site
from gprnet.support.files import shipped_path
from gprnet.support.units import LIGHT_M_NS

SAVED_SITE, PROPOSED_SITE = "as saved", "from the horizons"


class SiteForm:
    """The sites that the form offers for a survey, and those that it builds from typed layers."""

    def __init__(self, editor: SurveyEditor, radar: RadarFolder | None) -> None:
        self.editor, self.radar, self.home = editor, radar, radar.folder if radar else editor.path

    @property
    def saved(self) -> Site | None:
        """The site of the first line that has one, or else the radar folder's, or None."""
        sites = (line.group.site for line in self.editor.survey.ordered_lines)
        return next(filter(None, sites), self.radar and self.radar.site) or None

    @property
    def proposed(self) -> Site | None:
        """The site that describes the main discovered horizons, if there are any."""
        lines = self.editor.interpretation.lines if self.editor.interpretation else {}
        return proposed_site([line.profile for line in lines.values()])

    @property
    def choices(self) -> list[str]:
        """The names of the sites on offer: the saved one, local files and shipped ones."""
        names = sorted(path.stem for path in shipped_path("datasets/sites").glob("*.toml"))
        own = [SAVED_SITE] * bool(self.saved) + [PROPOSED_SITE] * bool(self.proposed)
        return [*own, *option_files(self.home)["site"], *names]

    def site(
        self, name: str | None, layers: Sequence[Any] | None, pattern: str | None = None
    ) -> Site | Path:
        """Return the site, or the site file, that the form describes.

        With both a `name` and `layers`, the layers replace those of that site's `pattern`.
        """
        if name is None:
            return self._stacked_site(layers or [])
        if name not in self.choices:
            raise GprnetError(f"there is no site '{name}' to choose")
        is_file = name.lower().endswith(".toml")
        path = self.home / name if is_file else shipped_path("datasets/sites") / f"{name}.toml"
        saved = self.proposed if name == PROPOSED_SITE else {SAVED_SITE: self.saved}.get(name)
        if not layers:
            return saved or path
        site = saved or load_site(path)
        if not (edited := [option for option in site.patterns if option.name == pattern]):
            raise GprnetError(f"the site has no pattern '{pattern}'; choose the site again")
        # The form has no field for the window, so the layers may be as deep as the lines reach.
        reach_ns = (self.radar or self.editor.survey.ordered_lines[0].radargram).window_ns
        limit_ns = 1000 * MAX_WINDOW_PERIODS // max(site.radar.frequency_mhz)
        window_ns = max(site.radar.window_ns, min(reach_ns, limit_ns))
        radar = site.radar.model_copy(update={"window_ns": window_ns})
        return with_edited_stack(site.model_copy(update={"radar": radar}), edited[0], layers)

    def _stacked_site(self, layers: Sequence[Any]) -> Site:
        """Return a new site of these layers, for the radar that recorded the lines."""
        if self.radar:
            return self.radar.stacked_site(layers)
        saved = self.saved
        radar = (saved or self.editor.survey.ordered_lines[0].site).radar
        title = saved.name if saved else self.home.name
        site = stacked_site(layers, max(radar.frequency_mhz), radar.window_ns, title)
        return site.model_copy(update={"radar": radar})


def site_state(site: Site, season: str | None) -> dict[str, Any]:
    """Return a site as JSON values for the form: a season's patterns, and the deepest one's layers.

    `bands` has each horizon's label, colour, and range of two-way time in ns after time zero.
    """
    seasons = sorted({pattern.season for pattern in site.patterns if pattern.season})
    # The form may still hold a season of the site that was chosen before.
    is_known = (season or "").casefold() in map(str.casefold, seasons)
    in_season = site.in_season(season if is_known else None)
    patterns, bands = [*compress(site.patterns, in_season)], dict[str, list[float]]()
    for pattern, names in zip(patterns, compress(site.horizons, in_season), strict=True):
        span_ns = 2 * np.array(site.radar.height_m or (0, 0)) / LIGHT_M_NS
        for layer, name in zip(pattern.layers, names, strict=False):
            refractive_index = np.sqrt(site.material(layer).permittivity)
            span_ns = span_ns + 2 * np.array(layer.thickness_m) * refractive_index / LIGHT_M_NS
            earliest, latest = bands.get(name, span_ns)
            bands[name] = [min(earliest, span_ns[0]), max(latest, span_ns[1])]
    deepest = max(patterns, key=lambda pattern: pattern.interfaces)
    inks = horizon_colours(site.horizons)
    return {
        "layers": [layer.model_dump() for layer in pattern_stack(site, deepest)],
        "pattern": deepest.name,
        "patterns": [pattern.name for pattern in patterns],
        "bands": [
            [horizon_label(name, site.materials), inks[name], *span] for name, span in bands.items()
        ],
        "seasons": seasons,
    }
