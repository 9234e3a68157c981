"""The survey as an immutable value, from which all results are computed."""

from functools import lru_cache
from itertools import count, islice
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from gprnet.compositing.positions import common_positions
from gprnet.depths.soundings import Sounding
from gprnet.errors import GprnetError
from gprnet.io.path_geometry import earth_points_m
from gprnet.plotting.view import DEFAULT_VIEW, SectionView
from gprnet.processing.scaled_site import unconstrained_site
from gprnet.radargram import Radargram
from gprnet.settings import Settings
from gprnet.site import MAX_LAYERS, THICKNESSES_M, Layer, Pattern, Site, Span
from gprnet.store.recordings import (
    FrozenModel,
    RadarFile,
    StoredBlob,
    StoredPath,
    from_header,
    read_bands,
)
from gprnet.support.config import FormatVersion, valid_range
from gprnet.support.files import natural_sort_key
from gprnet.support.packing import Blob
from gprnet.support.units import LIGHT_M_NS, Array
from gprnet.tracking.evidence import fill_gaps

# The fields of `Settings` that lines must share to be solved together.
GROUP_OPTIONS = (
    *("season", "time_zero_ns", "tracker", "feedback", "consistency"),
    *("migrated", "diffractions", "teach", "together"),
)
# An added layer's minimum thickness, as a fraction of the thickest that fits the time window.
_MIN_THICKNESS_FRACTION = 0.02


class InterfaceRef(NamedTuple):
    """A reference to the interface that a pick or a borehole depth lies on.

    Attributes:
        horizon: The horizon's id, or None if the user gave a number that fits several horizons.
        number: The interface's number from the top, from 1, or None if it depends on the pattern.
        named: Whether the user gave the horizon's name.
    """

    horizon: int | None
    number: int | None
    named: bool = False


class Pick(NamedTuple):
    """An interface's record time at a trace, or None if absent. `source` is its table, if any."""

    trace: int
    interface: InterfaceRef
    time_ns: float | None
    source: str = ""


class PatternStretch(FrozenModel):
    """The name of the pattern under the traces from `first` to `last`, inclusive."""

    first: int = Field(ge=0)
    last: int = Field(ge=0)
    pattern: str


class Corrections(FrozenModel):
    """The user's corrections of one line.

    Attributes:
        patterns: The stretches whose pattern is known. Where they overlap, the later one applies.
        time_zero_ns: The record time at which the pulse was emitted.
        permittivity: The (low, high) ranges that replace the site's, by material.
        added_interfaces: The number of interfaces added below the site's deepest.
    """

    picks: tuple[Pick, ...] = ()
    patterns: tuple[PatternStretch, ...] = ()
    time_zero_ns: float | None = Field(default=None, allow_inf_nan=False)
    permittivity: dict[str, Annotated[Span, valid_range(1, 100)]] = Field(default_factory=dict)
    added_interfaces: int = Field(default=0, ge=0, lt=MAX_LAYERS)


class Borehole(FrozenModel):
    """The known depths of interfaces at one place.

    Attributes:
        place: The longitude and latitude if `geographic`, or else x and y in metres.
        line: The id of the only line that uses the hole, if the user named one.
        trace: The position on that line, if the user gave a trace or a distance.
        away_m: The distance from that trace.
        chainage_m: The chainage, if that placed the hole. It overrules `trace`.
        source: The table that the hole was imported from, if any.
        row: A digest of its rows in that table, which later corrections do not change.
    """

    depths_m: tuple[tuple[InterfaceRef, float], ...]
    place: tuple[float, float] | None = None
    geographic: bool = False
    line: int | None = None
    trace: int | None = None
    away_m: float = Field(default=0.0, ge=0)
    source: str = ""
    row: str = ""
    chainage_m: float | None = None


class Group(FrozenModel):
    """How lines are solved. Lines with equal groups are solved jointly if `together` is set.

    Attributes:
        id: Distinguishes groups that are otherwise equal.
        checkpoint: The name of a shipped checkpoint, or else the last part of `checkpoint_path`.
        checkpoint_digest: The hash of its card and pick model when it was chosen, if known.
        weights_sha256: The hash of its weights at that time.
        options: The values of the `GROUP_OPTIONS`.
        plate: The recording of a metal plate, from `pack_plate`.
    """

    id: str = ""
    checkpoint: str
    checkpoint_path: StoredPath | None = None
    checkpoint_digest: str = ""
    weights_sha256: str = ""
    site: Site | None = None
    permittivity: Span | None = None
    options: dict[str, Any]
    soundings: tuple[Sounding, ...] = ()
    plate: StoredBlob | None = None

    @property
    def settings(self) -> Settings:
        """The prediction settings that the group's lines share."""
        return Settings(**self.options)

    @property
    def together(self) -> bool:
        """Whether the lines are solved jointly."""
        return bool(self.options.get("together"))

    @property
    def checkpoint_name(self) -> str:
        """The checkpoint's path or shipped name, as `--checkpoint` takes it."""
        return str(self.checkpoint_path or self.checkpoint)


class TableImport(FrozenModel):
    """The record of a table's import into a line: its digest, warnings and the columns used."""

    digest: str
    warnings: tuple[str, ...] = ()
    usage: dict[str, Any] | None = None


class SurveyLine(FrozenModel):
    """One line of a survey.

    Attributes:
        name: The stem of its exported files.
        recordings: One radar file for each band, the highest frequency last.
        merged: Whether the bands are composited before a model runs on them.
        header: The metadata and positions of the radargram whose traces the results refer to.
        wavelength_m: The radar's wavelength in air.
        reading: The options of `gprnet.read`.
        given: The other options of the run that added the line, kept for STEM.json.
        set_aside: The corrections of earlier recordings, by their `content_hash`.
        imports: The tables that were imported, by kind and path.
        imported_result: A record and a table that were made elsewhere. They replace the
            networks and the tracker until the line is corrected or predicted again.
        missing: Whether a radar file could not be found.
        in_memory: The model's input radargrams, if they are not read from files.
    """

    id: int
    name: str = Field(pattern=r"^[^/\\]+$")
    group: Group
    recordings: tuple[RadarFile, ...]
    merged: bool = False
    header: StoredBlob
    wavelength_m: float
    reading: dict[str, Any] = Field(default_factory=dict)
    given: dict[str, Any] = Field(default_factory=dict)
    figure: bool = False
    corrections: Corrections = Corrections()
    set_aside: dict[str, Corrections] = Field(default_factory=dict)
    imports: dict[str, TableImport] = Field(default_factory=dict)
    imported_result: StoredBlob | None = None
    missing: bool = False
    in_memory: tuple[Any, ...] = Field(default=(), exclude=True)

    @property
    def files_are_unchanged(self) -> bool:
        """Whether every band's radar file is still the one that was read."""
        return all(band.is_unchanged for band in self.recordings)

    @property
    def radargram(self) -> Radargram:
        """The radargram that the results refer to. A file's samples are read on first use."""
        if self.in_memory:
            return common_positions([*self.in_memory])[-1]
        path = self.recordings[-1].path
        return from_header(self.header, path, lambda: common_positions(self.bands())[-1].data)

    def bands(self) -> list[Radargram]:
        """Return the model's input radargrams, from memory or from the radar files."""
        return [*self.in_memory] or read_bands(self.recordings, self.reading, self.merged)

    @property
    def content_hash(self) -> str:
        """The files' hashes and channels, which change when the line is recorded again."""
        return " ".join(f"{band.sha256}/{band.channel}" for band in self.recordings)

    @property
    def site(self) -> Site:
        """The group's site, plus any interfaces that the user added to this line.

        If the group has no site, this is a generic one, of which only the names are exact.
        """
        window_ns = self.radargram.window_ns
        period_ns = min(self.wavelength_m / LIGHT_M_NS, window_ns / 4)
        site = self.group.site or unconstrained_site(min(window_ns, 100 * period_ns), period_ns)
        return with_added_interfaces(site, self.corrections.added_interfaces, window_ns)

    @property
    def places_m(self) -> Array | None:
        """The 3-D position of each trace, (traces, 3), or None if the line has no coordinates."""
        return _places_m(self.header)

    @property
    def traces(self) -> int:
        """The number of traces."""
        return self.header.content["shape"][0]


class RemovedLine(FrozenModel):
    """A removed line and the holes removed with it, kept in case the line is added again."""

    line: SurveyLine
    holes: dict[str, Borehole]


class MapSettings(FrozenModel):
    """The options for maps and deliveries that the user chose on the page."""

    feet: bool = False
    dem: StoredPath | None = None
    outline: StoredPath | None = None
    crs: str | None = None
    title: str | None = None
    every_m: float | None = None
    design: str | None = None
    section: SectionView = DEFAULT_VIEW


class Anchor(NamedTuple):
    """A point of a discovered horizon: its line's id, a trace and a record time."""

    line: int
    trace: int
    time_ns: float


class KeptHorizon(FrozenModel):
    """A discovered horizon that the user has kept or `hidden`. `id` is its key in `horizons`.

    Discovered horizons are computed again at will, so the `anchors` say which ones are meant.
    """

    id: int
    hidden: bool = False
    anchors: tuple[Anchor, ...] = ()


class Survey(FrozenModel):
    """Everything that the user supplied. An edit returns a new survey.

    Attributes:
        revision: The number of changes that have been stored.
        lines: The lines by id. `removed` has the same keys, and `holes` is keyed by name.
        horizons: Each horizon's name, by an id that survives renaming and reordering.
        kept: The user's horizons on the lines without a site, from the top down.
        hole_rows: The table and the line id of each `Borehole.row` that has been imported.
    """

    format_version: FormatVersion = 1
    revision: int = 0
    lines: dict[int, SurveyLine] = Field(default_factory=dict)
    horizons: dict[int, str] = Field(default_factory=dict)
    kept: tuple[KeptHorizon, ...] = ()
    holes: dict[str, Borehole] = Field(default_factory=dict)
    hole_rows: dict[str, tuple[str, int | None]] = Field(default_factory=dict)
    removed: dict[int, RemovedLine] = Field(default_factory=dict)
    map_settings: MapSettings = MapSettings()

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        """Raise an error if a pick or a hole refers to a horizon or line that does not exist."""
        picks = (pick for line in self.lines.values() for pick in line.corrections.picks)
        horizon_ids = {pick.interface.horizon for pick in picks}
        horizon_ids |= {ref.horizon for hole in self.holes.values() for ref, _ in hole.depths_m}
        horizon_ids |= {horizon.id for horizon in self.kept}
        line_ids = {hole.line for hole in self.holes.values()}
        if horizon_ids - {None, *self.horizons} or line_ids - {None, *self.lines}:
            raise ValueError("a pick or a hole refers to a horizon or line that does not exist")
        return self

    @property
    def ordered_lines(self) -> list[SurveyLine]:
        """The lines sorted by name, so that no result depends on the order they were added in."""
        return sorted(
            self.lines.values(), key=lambda line: (natural_sort_key(line.name), line.name)
        )

    def line(self, name: str) -> SurveyLine:
        """Return the line of that name, or raise an error if there is none."""
        for line in self.lines.values():
            if line.name == name:
                return line
        raise GprnetError(f"the survey has no line '{name}'")

    def has_same_inputs(self, other: "Survey") -> bool:
        """Return whether two surveys have the same lines, horizons and holes, at any revision."""
        inputs = "lines", "horizons", "kept", "holes"
        return all(getattr(self, name) == getattr(other, name) for name in inputs)

    def site_of(self, line: SurveyLine) -> Site:
        """Return the site that numbers a line's picks: its own, or one of the kept horizons."""
        site = line.site
        if line.group.site or not self.kept:
            return site
        names = [self.horizons[horizon.id] for horizon in self.kept if not horizon.hidden]
        extra = max(len(names) - site.max_interfaces, 0)
        site = with_added_interfaces(site, extra, line.radargram.window_ns)
        used = {self.horizons[horizon.id].casefold() for horizon in self.kept}
        generic = (f"layer {number}" for number in count(2))
        spare = (name for name in generic if name not in used)
        tops = [None, *names, *islice(spare, site.max_interfaces - len(names))]

        def named(pattern: Pattern) -> Pattern:
            pairs = zip(pattern.layers, tops, strict=False)
            layers = tuple(layer.model_copy(update={"top": top}) for layer, top in pairs)
            return pattern.model_copy(update={"layers": layers})

        return site.model_copy(update={"patterns": tuple(map(named, site.patterns))})

    def solved_with(self, line: SurveyLine) -> list[SurveyLine]:
        """Return the lines that are solved jointly with a line, including the line itself."""
        if not line.group.together:
            return [line]
        return [other for other in self.ordered_lines if other.group == line.group]

    def with_line(self, line: SurveyLine, **changes: Any) -> "Survey":
        """Return the survey with `line` stored under its id, with the fields in `changes` set."""
        lines = self.lines | {line.id: line.model_copy(update=changes)}
        return self.model_copy(update={"lines": lines})


@lru_cache(maxsize=4096)
def _places_m(header: Blob) -> Array | None:
    """Return the traces' 3-D positions with gaps filled, or None if a header has no coordinates."""
    radargram = from_header(header, None)
    if radargram.latitude is not None and radargram.longitude is not None:
        places_m = earth_points_m(radargram.latitude, radargram.longitude)
    elif radargram.x_m is not None and radargram.y_m is not None:
        places_m = np.c_[radargram.x_m, radargram.y_m, 0 * radargram.x_m]
    else:
        return None
    known = np.asarray(np.isfinite(places_m).all(1))
    return np.transpose([fill_gaps(axis, known) for axis in places_m.T]) if known.any() else None


def with_added_interfaces(site: Site, extra: int, window_ns: float) -> Site:
    """Return the site extended by `extra` interfaces below its deepest one.

    Each comes as a new pattern: the deepest so far plus one layer. The recording's time window,
    `window_ns`, limits the thickness of the layer above the new interface.
    """
    for _ in range(extra):
        deepest = max(site.patterns, key=lambda pattern: pattern.interfaces)
        if len(deepest.layers) == MAX_LAYERS:
            raise GprnetError(f"a pattern has at most {MAX_LAYERS} layers")
        *upper, last = deepest.layers
        material, name = site.material(last), f"below interface {len(deepest.layers)}"
        max_depth_m = window_ns * LIGHT_M_NS / (2 * material.permittivity[0] ** 0.5)
        thickest_m = min(max_depth_m, THICKNESSES_M[1])
        thickness_m = max(_MIN_THICKNESS_FRACTION * thickest_m, THICKNESSES_M[0]), thickest_m
        layers = (
            *upper,
            Layer(material=last.material, thickness_m=thickness_m),
            Layer(material=name),
        )
        added = Pattern(name=f"{deepest.name}, and one more", season=deepest.season, layers=layers)
        site = site.model_copy(
            update={
                "materials": site.materials | {name: material},
                "patterns": (*site.patterns, added),
            }
        )
    return site
