"""Colours of materials and horizons, which are the same in all figures and files of a site."""

import re
from collections.abc import Iterable
from itertools import count

# Okabe and Ito's palette, which is safe for colour-blind readers.
COLOURS = ["#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#F0E442", "#0072B2", "#D55E00", "#8C6D31"]
# Conventional geological colours, by a word in the material's name. The first match is used.
_COLOUR_BY_KEYWORD = {
    "water": "#6FA8DC",
    "snow": "#DDEEFF",
    "ice|permafrost|frozen|cover": "#B5E0EA",
    "peat": "#A9805B",
    "asphalt": "#8A8A96",
    "concrete|built": "#B9C2D9",
    "clay|subgrade": "#9DBB8F",
    "silt": "#C9CE96",
    "saturated|wet": "#86BDB4",
    "sand": "#EDD78E",
    "gravel|base|fill": "#E8B36E",
    "rock|bedrock|bed|granite|limestone|shale|backing": "#D9A0A0",
    "soil|sediment|ground": "#C7A98A",
}
_SPARES = ("#C5A3D1", "#F2B89B", "#A8D5A2", "#E6D3A3", "#9FB7CE", "#E3A6C3", "#BFD36F", "#D0B48C")


def material_colours(materials: Iterable[str]) -> dict[str, str]:
    """Return a colour for each lower-case material name, distinct while colours last.

    Pass all of the site's materials, in the site's order.

    >>> material_colours(["Peat", "till"])
    {'peat': '#A9805B', 'till': '#C5A3D1'}
    """
    colours: dict[str, str] = {}
    for number, name in enumerate(map(str.casefold, materials)):
        words = re.split(r"[\W_]+", name)
        matches = [rgb for key, rgb in _COLOUR_BY_KEYWORD.items() if {*key.split("|")} & {*words}]
        unused = (rgb for rgb in (*matches, *_SPARES) if rgb not in colours.values())
        colours[name] = next(unused, _SPARES[number % len(_SPARES)])
    return colours


def horizon_colours(horizons: Iterable[Iterable[str]]) -> dict[str, str]:
    """Return a colour for each horizon name, given every pattern's names from the top down.

    H1, H2 and so on have the same colours on every line, and the others avoid those if they can.

    >>> horizon_colours([["base", "H1"]])
    {'base': '#56B4E9', 'H1': '#E69F00'}
    """
    names = dict.fromkeys(name for pattern in horizons for name in pattern)
    ranks = {name: int(name[1:]) - 1 for name in names if re.fullmatch(r"H[0-9]{1,9}", name)}
    spare = (number for number in count() if number not in ranks.values())
    return {
        name: COLOURS[(ranks[name] if name in ranks else next(spare)) % len(COLOURS)]
        for name in names
    }


def horizon_label(name: str, materials: Iterable[str]) -> str:
    """Return a horizon's display name, which is "top of X" if it is named for material X."""
    return f"top of {name}" if name in materials else name
