"""The page's form for the ground: a site as rows of layers, and where its interfaces can lie."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gprnet.io.site_file import StackedLayer, common_materials
from gprnet.plotting.colours import horizon_colours, horizon_label
from gprnet.site import Site
from gprnet.support.config import validate
from gprnet.support.units import LIGHT_M_NS

# A clicked horizon may elsewhere lie so many times as shallow, and as deep.
CLICKED_REACH = 0.4, 2.0


def site_state(site: Site) -> dict[str, Any]:
    """`layers` are those of its deepest pattern. `bands` are in two-way time after time zero."""
    bands: dict[str, list[float]] = {}
    for pattern, names in zip(site.patterns, site.horizons, strict=True):
        reach_ns = 2 * np.array(site.radar.height_m or (0, 0)) / LIGHT_M_NS
        for layer, name in zip(pattern.layers, names, strict=False):
            index = np.sqrt(site.material(layer).permittivity)
            reach_ns = reach_ns + 2 * np.array(layer.thickness_m) * index / LIGHT_M_NS
            earliest, latest = bands.get(name, reach_ns)
            bands[name] = [min(earliest, reach_ns[0]), max(latest, reach_ns[1])]
    deepest = max(site.patterns, key=lambda own: own.interfaces).layers
    inks = horizon_colours(site.horizons)
    stacks = [[own.material for own in pattern.layers] for pattern in site.patterns]
    whole = [own.material for own in deepest]
    return {
        "layers": [
            own.model_dump()
            | {
                "permittivity": site.material(own).permittivity,
                "may_lack": whole[:k] + whole[k + 1 :] in stacks,
            }
            for k, own in enumerate(deepest)
        ],
        "bands": [
            [horizon_label(name, site.materials), inks[name], *own] for name, own in bands.items()
        ],
        "seasons": sorted({own.season for own in site.patterns if own.season}),
    }


def changed_site(site: Site, layers: Sequence[StackedLayer]) -> Site | None:
    """Return the site with the form's new names and ranges, and with all else as it was.

    There is none if the form holds another stack of layers.
    """
    shown = [StackedLayer(**layer) for layer in site_state(site)["layers"]]
    pairs = [*zip(shown, layers, strict=False)]
    names = {name: name for name in site.materials} | {a.material: b.material for a, b in pairs}
    ranges = {old.material: new.permittivity for old, new in pairs}
    is_same_stack = len(shown) == len(layers) and all(
        (old.may_lack, names[old.material], ranges[old.material])
        == (new.may_lack, new.material, new.permittivity)
        and new.permittivity
        and (old.material == new.material or old.thickness_m == new.thickness_m)
        and (old.material == new.material or new.material not in site.materials)
        for old, new in pairs
    )
    if not is_same_stack or len(set(names.values())) < len(names):
        return None
    content = site.model_dump()
    for name, permittivity in ranges.items():
        content["materials"][name]["permittivity"] = permittivity
    content["materials"] = {names[name]: known for name, known in content["materials"].items()}
    for pattern in content["patterns"]:
        was = " over ".join(layer["material"] for layer in pattern["layers"])
        for k, layer in enumerate(pattern["layers"]):
            for old, new in (pair for pair in pairs if pair[0].material == layer["material"]):
                if old.thickness_m and layer["thickness_m"] == old.thickness_m:
                    layer["thickness_m"] = new.thickness_m
                if k and layer["top"] == old.top != new.top:
                    layer["top"] = new.top
            layer["material"] = names.get(layer["material"], layer["material"])
        if pattern["name"] == was:
            pattern["name"] = " over ".join(layer["material"] for layer in pattern["layers"])
    return validate(Site, content)


def clicked_layers(name: str, material: str, since_zero_ns: float) -> list[dict[str, Any]]:
    """The stack that one click implies: a common `material`, down to a horizon of that `name`."""
    known = common_materials()
    index = np.sqrt(known.get(material, known["any ground"])["permittivity"])
    thickness_m = since_zero_ns * LIGHT_M_NS / 2 / index[::-1] * CLICKED_REACH
    above = {"material": material, "thickness_m": [float(f"{own:.2g}") for own in thickness_m]}
    return [above, {"material": f"below {name}", "permittivity": [1, 81], "top": name}]
