"""Recognizing a column's role and unit from its heading."""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from gprnet.support.text import without_accents
from gprnet.support.units import length_unit_m

# For each role, spellings that identify it; and after the bar, spellings that only suggest it.
_SPELLINGS = {
    "distance": "distance dist chainage startchainage startstation distanz abstand "
    "| position pos station sta",
    "depth": "depth tiefe profondeur profundidad |",
    "interface": "interface |",
    "horizon": "horizon |",
    "trace": "trace scan |",
    "latitude": "latitude lat |",
    "longitude": "longitude lon long lng |",
    "elevation": "elevation elev ele altitude alt topography topo masl amsl asl hohe hoehe "
    "orthoheight orthometricheight | z height h rl msl",
    "x": "x easting eastings rechtswert | east e",
    "y": "y northing northings hochwert | north n",
    "name": "name hole borehole well bohrung sondage sondeo "
    "| id bh bhid boring probe core pit point locationid locaid",
    "record_time": "recordtime |",
    "time": "twt twtt traveltime | time t",
    "sample": "sample |",
    "line": "line | profile transect file filename",
    "lane": "| lane wheelpath",
    "direction": "| direction",
    "mark": "| mark marker fiducial",
    "unit": "unit units |",
    "channel": "| channel chan ch",
    "transmitter_x": "transmitterx txx xtx sourcex |",
    "transmitter_y": "transmittery txy ytx sourcey |",
    "receiver_x": "receiverx rxx xrx |",
    "receiver_y": "receivery rxy yrx |",
}
_ROLE_BY_WORD = {
    spelling: (role, not guess)
    for role, groups in _SPELLINGS.items()
    for guess, group in enumerate(groups.split("|"))
    for spelling in group.split()
}
TIME_UNITS_NS = {"ps": 1e-3, "ns": 1.0, "us": 1e3}
# Words before and after a role that do not change its meaning, as in "GPS latitude deg".
_PREFIXES = ("gps", "gnss", "utm", "point", "coord", "surface", "ground")
_SUFFIX = re.compile(
    r"id|name|no|nr|num|number|index|deg|degrees?|dd|decimal|coord(inate)?s?|utm|gps|wgs|nad|navd"
    r"|etrs|egm|a?[sm]?sl|amsl|[aslnew]|above|sea|level"
)
# These roles may appear anywhere in a heading, as in "Peat depth" or "zGPR:Trace".
_ANYWHERE_ROLES = (
    "depth",
    "trace",
    "line",
    "elevation",
    "interface",
    "latitude",
    "longitude",
    "distance",
)
# With such a word, a heading is about something else: "Depth drilled", "Elevation error".
_EXCLUDING_WORD = re.compile(
    r"err(or)?|acc(uracy)?|std|sd|stdev|dev|sigma|rms|[hvp]?dop|uncertainty|precision|probability"
    r"|low|high|min|max|mean|count|offset|off|diff(erence)?|correction|separation|undulation|geoid"
    r"|antenna|instrument|rod|pole|agl|relative|takeoff|home|ref|start|end|nearest|near|feature"
    r"|drilled|drill|drilling|total|final|bore|casing|sample|eoh|refusal|length|spacing|type"
    r"|from|to|units?|speed|direction|source|quality|datum|ratio|time"
)
# These roles occur only in tables of boreholes.
LOG_ROLES = "depth_from", "depth_to", "thickness", "lithology", "ground"
ROLES = (*(role for role in _SPELLINGS if role != "sample"), *LOG_ROLES)


class MatchConfidence(IntEnum):
    """How clearly a heading names its role: among other words, by a vague spelling, or exactly."""

    WEAK = 0
    LIKELY = 1
    CERTAIN = 2


class Heading(NamedTuple):
    """A parsed column heading. `ellipsoidal` marks a height above the ellipsoid, not sea level."""

    role: str
    unit: str
    confidence: MatchConfidence
    ellipsoidal: bool = False


def parse_heading(cell: str) -> Heading | None:
    """Return the role and unit that a heading names, or None if gprnet has no use for it.

    >>> parse_heading("Elevation (m a.s.l.)")[:2], parse_heading("UTM_E")[:2], parse_heading("N/S")
    (('elevation', 'm'), ('x', ''), None)
    >>> parse_heading("Peat depth (cm)")[:2], parse_heading("Depth drilled (m)")
    (('depth', 'cm'), None)
    """
    words = heading_words(cell)
    ellipsoidal = [w for w in words if w.startswith("ellips") or w in ("hae", "ell")]
    if ellipsoidal and not is_qualified(set(words) - {"antenna"}):
        return Heading("elevation", heading_unit(cell), MatchConfidence.WEAK, True)
    while len(words) > 1 and words[0] in _PREFIXES:
        words.pop(0)
    for count in (2, 1):
        if "".join(words[:count]) not in _ROLE_BY_WORD:
            continue
        (role, certain), rest = _ROLE_BY_WORD["".join(words[:count])], words[count:]
        if not certain and len(words[0]) == 1 and rest and len(rest[0]) == 1 and rest[0] != "m":
            return None
        rest = ["m" if word == "masl" else word for word in rest or words[:1] * (words == ["masl"])]
        units = [word for word in rest if _is_unit(word)]
        others = [word for word in rest if word not in units and not _SUFFIX.fullmatch(word)]
        # "Elevation error (m)" is not an elevation, but any word in brackets is read as a unit.
        if any(word in heading_words(re.split(r"[(\[]", cell)[0]) for word in others):
            break
        unit = (units or others or [""])[-1]
        return Heading(role, unit, MatchConfidence.CERTAIN if certain else MatchConfidence.LIKELY)
    return _weak_match(words, heading_unit(cell))


def _weak_match(words: list[str], unit: str) -> Heading | None:
    """Return a weak match for a heading whose role is among other words, as in "Peat depth".

    The result is None if the words name no single role, or qualify it, as "Depth drilled" does.
    """
    roles = [_ROLE_BY_WORD[w][0] for w in words if w in _ROLE_BY_WORD and _ROLE_BY_WORD[w][1]]
    role = next((role for role in _ANYWHERE_ROLES if role in roles), None)
    # "Depth to bedrock" is a depth, but "Distance to line" is not a distance along the line.
    allowed = {"to"} if role == "depth" and words[-1] != "to" else set()
    if not role or is_qualified(set(words) - allowed):
        return None
    if role != "depth" and len(set(roles)) > 1:
        return None
    # "Hole depth" is where the drilling stopped.
    if (
        role == "depth"
        and "name" in roles
        and {*words} <= {"hole", "borehole", "depth", "of", unit}
    ):
        return None
    return Heading(role, unit, MatchConfidence.WEAK)


def heading_words(cell: str) -> list[str]:
    """Return a heading's words in lower case, with a unit split from its datum, as in "mbgl"."""
    text = without_accents(re.sub("[µμ]", "u", cell))
    text = re.sub(r"([a-z])([A-Z])", r"\1 \2", text).lower()
    text = re.sub(r"(?<![a-z])(m|cm|ft)(bg[ls]|a?od)\b", r"\1 \2", text)
    text = re.sub(r"[(\[]['\u2032][)\]]", "(ft)", text)
    return re.findall(r"[a-z]+", re.sub(r"\bft[ _]?us\b|\bus[ _]ft\b", "usft", text))


def is_qualified(words: Iterable[str]) -> bool:
    """Return whether one of a heading's words makes it about something else, as "error" does."""
    return any(map(_EXCLUDING_WORD.fullmatch, words))


def _is_unit(word: str) -> bool:
    """Return whether a word is a known unit of length or time."""
    return bool(length_unit_m(word)) or word in TIME_UNITS_NS


def heading_unit(cell: str) -> str:
    """Return the last known unit after a heading's first word, or "" if there is none."""
    words = heading_words(cell.lower())
    return next((word for word in words[:0:-1] if _is_unit(word)), "")
