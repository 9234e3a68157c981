"""Recognizing the headings that only tables of boreholes have, such as "Top" or "Lithology"."""

from collections.abc import Mapping

from gprnet.io.tables.headings import (
    Heading,
    MatchConfidence,
    heading_unit,
    heading_words,
    is_qualified,
    parse_heading,
)
from gprnet.support.text import word_set

# For each end of a layer, words that identify it, and words that need the other end beside them.
_ENDS = {
    "depth_from": (word_set("from von desde fra fran van"), word_set("top upper start de da toit")),
    "depth_to": (
        word_set("to bis hasta til till tot"),
        word_set("base bottom bot lower end a mur"),
    ),
}
_DEPTH = word_set("depth tiefe teufe profondeur profundidad")
_BELOW_GROUND = word_set("bgl bgs below u gok")
_FILLER = word_set("of the layer stratum interval ground surface level") | _DEPTH | _BELOW_GROUND
_ELEVATION = word_set("elevation elev altitude hohe cote rl aod od ahd asl masl amsl msl nhn nap")
_GROUND = word_set("ground surface collar gl gok terrain level z")
_BURIED = word_set("top base bottom bed bedrock rock rockhead interface horizon")
_THICKNESS = word_set("thickness thick thk machtigkeit dicke epaisseur espesor spessore dikte")
_LITHOLOGY = word_set(
    "lithology litho lith lithologie litologia material materiau soil sediment geology bodenart "
    "boden stratum strata stratigraphy"
)
_DESCRIPTION = word_set(
    "description desc descripcion beschreibung layer schicht formation facies uscs"
)
_KIND = word_set("type name code class unit main primary rock geological")


def is_elevation(cell: str) -> bool:
    """Return whether a heading says that its column holds elevations rather than depths.

    >>> [is_elevation(cell) for cell in ("Base (m AOD)", "Top level", "Depth below ground level")]
    [True, True, False]
    """
    words = {*heading_words(cell)}
    is_level = "level" in words and words & _BURIED and not words & (_DEPTH | _BELOW_GROUND)
    return bool(words & _ELEVATION or is_level)


def parse_log_heading(cell: str) -> Heading | None:
    """Return the role and unit that a heading would have in a borehole log, or None.

    >>> [parse_log_heading(cell)[:2] for cell in ("Depth to top (ft)", "To (mbgl)", "Soil type")]
    [('depth_from', 'ft'), ('depth_to', 'm'), ('lithology', '')]
    """
    unit = heading_unit(cell)
    words = {*heading_words(cell)} - {unit}
    certain, likely = MatchConfidence.CERTAIN, MatchConfidence.LIKELY
    if words & _THICKNESS:
        is_other = is_qualified(words) or "design" in words
        return None if is_other else Heading("thickness", unit, certain)
    if words <= _LITHOLOGY | _DESCRIPTION | _KIND and not unit:
        if words & _LITHOLOGY:
            return Heading("lithology", "", likely if words & _DESCRIPTION else certain)
        if words & (_DESCRIPTION | {"rock", "geological"}):
            return Heading("lithology", "", MatchConfidence.WEAK)
    core = words - _FILLER - _ELEVATION
    for role, (plain, vague) in _ENDS.items():
        if core and core <= plain:
            return Heading(role, unit, certain)
        if core & vague and core <= vague | {"to"}:
            return Heading(role, unit, likely)
    if words <= _GROUND | _ELEVATION and words - {"level"}:
        return Heading("ground", unit, certain if words & (_GROUND - {"z"}) else likely)
    if is_elevation(cell) and words & (_BURIED | _DEPTH):
        return Heading("depth", unit, MatchConfidence.WEAK)
    return None


def log_headings(cells: list[str], named: Mapping[int, str]) -> list[Heading | None]:
    """Parse the header of a borehole table, keeping only the most direct account of its depths.

    A log's tops and bases come first, then a column of depths, and then thicknesses. Elevations
    count only where there are no depths. `named` holds the roles that the user gave, by column.
    """
    plain, log = [*map(parse_heading, cells)], [*map(parse_log_heading, cells)]

    def roles(headings: list[Heading | None], with_elevations: bool = False) -> set[str]:
        """Return the roles of some headings, with the user's in place of those guessed."""
        return {*named.values()} | {
            heading.role
            for at, heading in enumerate(headings)
            if heading and at not in named and (with_elevations or not is_elevation(cells[at]))
        }

    has_depth, ends = "depth" in roles(plain), roles(log) & _ENDS.keys()
    use_elevations = not (has_depth or ends) or any(is_elevation(cells[at]) for at in named)
    ends = roles(log, use_elevations) & _ENDS.keys()
    is_explicit = "depth" in named.values() or (
        has_depth and roles(plain) & {"interface", "horizon"}
    )
    is_log = not is_explicit and bool(
        len(ends) == len(_ENDS)
        or {*named.values()} & ends
        or (ends and not has_depth and not use_elevations and "lithology" in roles(log))
    )
    is_thickness_given = "thickness" in named.values()

    def choose(cell: str, general: Heading | None, special: Heading | None) -> Heading | None:
        """Return a cell's meaning, given those that it has in general and in a log."""
        if not special:
            is_outranked = is_log or (is_thickness_given and not is_explicit)
            return None if general and general.role == "depth" and is_outranked else general
        if special.role == "lithology":
            return special
        if special.role == "thickness":
            return None if ("depth_to" in ends if is_log else has_depth) else special
        if special.role == "ground":
            return special if use_elevations else None
        if is_elevation(cell):
            return (
                special._replace(role=special.role if is_log else "depth")
                if use_elevations
                else None
            )
        # A lone "Depth to base" is an interface's depth, and a lone "To" is refused with advice.
        is_plain = special.confidence == MatchConfidence.CERTAIN and not has_depth
        return special if is_log or is_plain else general

    return [*map(choose, cells, plain, log)]
