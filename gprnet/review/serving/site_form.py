"""The page's Ground form, which shows and edits a site as a stack of layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gprnet.io.site_file import StackedLayer, common_materials
from gprnet.plotting.colours import horizon_colours, horizon_label
from gprnet.site import Site
from gprnet.support.config import validate
from gprnet.support.units import LIGHT_M_NS

# Elsewhere, a clicked horizon may lie between these multiples of its depth at the click.
CLICK_DEPTH_FACTORS = 0.4, 2.0


def site_state(site: Site) -> dict[str, Any]:
    """Return a site as JSON values for the form: its deepest pattern's layers, and its seasons.

    `bands` has each horizon's label, colour, and range of two-way time in ns after time zero.
    """
    bands: dict[str, list[float]] = {}
    for pattern, names in zip(site.patterns, site.horizons, strict=True):
        span_ns = 2 * np.array(site.radar.height_m or (0, 0)) / LIGHT_M_NS
        for layer, name in zip(pattern.layers, names, strict=False):
            refractive_index = np.sqrt(site.material(layer).permittivity)
            span_ns = span_ns + 2 * np.array(layer.thickness_m) * refractive_index / LIGHT_M_NS
            earliest, latest = bands.get(name, span_ns)
            bands[name] = [min(earliest, span_ns[0]), max(latest, span_ns[1])]
    deepest = max(site.patterns, key=lambda pattern: pattern.interfaces).layers
    inks = horizon_colours(site.horizons)
    stacks = [[layer.material for layer in pattern.layers] for pattern in site.patterns]
    full_stack = [layer.material for layer in deepest]
    return {
        "layers": [
            layer.model_dump()
            | {
                "permittivity": site.material(layer).permittivity,
                "may_lack": full_stack[:k] + full_stack[k + 1 :] in stacks,
            }
            for k, layer in enumerate(deepest)
        ],
        "bands": [
            [horizon_label(name, site.materials), inks[name], *span] for name, span in bands.items()
        ],
        "seasons": sorted({pattern.season for pattern in site.patterns if pattern.season}),
    }


def site_with_form_edits(site: Site, layers: Sequence[StackedLayer]) -> Site | None:
    """Return the site with the form's names and ranges, and everything else unchanged.

    Return None if the form describes a different stack of layers.
    """
    old_layers = [StackedLayer(**layer) for layer in site_state(site)["layers"]]
    pairs = [*zip(old_layers, layers, strict=False)]
    names = {name: name for name in site.materials} | {a.material: b.material for a, b in pairs}
    ranges = {old.material: new.permittivity for old, new in pairs}
    is_same_stack = len(old_layers) == len(layers) and all(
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
    content["materials"] = {names[name]: entry for name, entry in content["materials"].items()}
    for pattern in content["patterns"]:
        default_name = " over ".join(layer["material"] for layer in pattern["layers"])
        for k, layer in enumerate(pattern["layers"]):
            for old, new in (pair for pair in pairs if pair[0].material == layer["material"]):
                if old.thickness_m and layer["thickness_m"] == old.thickness_m:
                    layer["thickness_m"] = new.thickness_m
                if k and layer["top"] == old.top != new.top:
                    layer["top"] = new.top
            layer["material"] = names.get(layer["material"], layer["material"])
        if pattern["name"] == default_name:
            pattern["name"] = " over ".join(layer["material"] for layer in pattern["layers"])
    return validate(Site, content)


def layers_from_click(name: str, material: str, since_zero_ns: float) -> list[dict[str, Any]]:
    """Return the two layers of a site in which a clicked echo is the only horizon, `name`.

    The upper layer is `material`, with a range of thickness around the depth that the click's
    two-way time after time zero, `since_zero_ns`, implies. The lower layer may be any material.
    """
    materials = common_materials()
    index = np.sqrt(materials.get(material, materials["any ground"])["permittivity"])
    thickness_m = since_zero_ns * LIGHT_M_NS / 2 / index[::-1] * CLICK_DEPTH_FACTORS
    above = {"material": material, "thickness_m": [float(f"{bound:.2g}") for bound in thickness_m]}
    return [above, {"material": f"below {name}", "permittivity": [1, 81], "top": name}]
