"""Reading and writing chainages, such as 12+440, K12+440 and the US station 124+40.

A style is the form of zero, such as "0+000", "K0+000" or "0+00 ft".
"""

import re
from typing import NamedTuple

from gprnet.errors import GprnetError
from gprnet.support.text import fold_name
from gprnet.support.units import length_unit_m

METRIC_STYLE = "0+000"
_STATION = re.compile(r"(?:([A-Za-z]{1,3})\.?\s*)?(\d+)\s*\+\s*(\d+)([.,]\d+)?\s*([A-Za-z]*)")


class Station(NamedTuple):
    """A chainage as a number in a unit, with its style, and a note if the unit was guessed."""

    number: str
    unit: str
    style: str
    note: str


def parse_station(text: str, unit: str = "") -> Station | None:
    """Return a chainage that is written with a plus sign, or None for any other text.

    `unit` is that of the digits after the sign, if it is known.

    >>> parse_station("K12+440.5")[:3], parse_station("Sta 124+40")[:3]
    (('12440.5', 'm', 'K0+000'), ('12440', 'ft', '0+00 ft'))
    """
    if not (match := _STATION.fullmatch(text.strip())):
        return None
    prefix, whole, part, decimals, own_unit = (group or "" for group in match.groups())
    unit = next((name for name in (own_unit, unit) if name and length_unit_m(name) != 1000), "")
    is_km = "k" in prefix.casefold()
    if len(part) not in (2, 3) or (len(part) == 2 and is_km and not unit):
        raise GprnetError(
            f"the chainage '{text}' is ambiguous; write kilometres and three digits of metres, as "
            "in 12+040, or a US station, as in 12+40 ft"
        )
    note = (
        "a chainage with two digits after its + is read as a US station, in feet; else write "
        "three digits, or give its unit as m"
    ) * (len(part) == 2 and not unit and prefix.casefold() != "sta")
    unit = unit or ("m" if len(part) == 3 else "ft")
    style = prefix * (is_km and prefix.isupper()) + "0+" + "0" * len(part)
    style += f" {unit}" * (length_unit_m(unit) != 1)
    return Station(whole + part + decimals.replace(",", "."), unit, style, note)


def style_unit_m(style: str) -> float:
    """Return the length in metres of the unit in which a style counts."""
    return length_unit_m(style.partition(" ")[2]) or 1.0


def format_chainage(chainage_m: float, style: str, decimals: int = 2) -> str:
    """Write a chainage in a style, without trailing zeros.

    >>> format_chainage(12440.5, "K0+000"), format_chainage(3791.712, "0+00 ft")
    ('K12+440.5', '124+40')
    """
    prefix, digits = style.partition(" ")[0].split("0+")
    whole, _, fraction = f"{abs(chainage_m) / style_unit_m(style):.{decimals}f}".partition(".")
    whole, sign = whole.zfill(len(digits) + 1), "-" * bool(chainage_m < 0 and int(whole + fraction))
    tail = f".{fraction}".rstrip("0").rstrip(".")
    return f"{sign}{prefix}{whole[: -len(digits)]}+{whole[-len(digits) :]}{tail}"


def fold_lane(name: str) -> str:
    """Return a lane's name in a form that its other spellings share.

    >>> {fold_lane(name) for name in ("Lane 1", "L1", "1")}
    {'1'}
    """
    return re.sub(r"^l(ane)?\s*(?=\d)|\s*\blane\b\s*", "", fold_name(name))
