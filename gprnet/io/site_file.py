"""Building a site from a stack of layers, and writing site files."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import Field

from gprnet.errors import GprnetError, suggestion
from gprnet.site import MAX_LAYERS, THICKNESSES_M, Site, Span
from gprnet.support.config import ConfigModel, read_toml, valid_range, validate
from gprnet.support.files import shipped_path
from gprnet.support.units import MAX_PERMITTIVITY
from gprnet.support.writing import atomic_path


class StackedLayer(ConfigModel):
    """One layer of the stack that `stacked_site` turns into a site.

    Attributes:
        material: A name. One from `common_materials` supplies default ranges.
        permittivity: A range that replaces the common material's.
        thickness_m: A range. The last layer has none.
        top: The name of the horizon above the layer.
        may_lack: Whether the layer may be absent or, for the last layer, too deep to see.
    """

    material: str = Field(min_length=1)
    permittivity: Annotated[Span, valid_range(1, MAX_PERMITTIVITY)] | None = None
    thickness_m: Annotated[Span, valid_range(0, THICKNESSES_M[1])] | None = None
    top: str | None = None
    may_lack: bool = False


@cache
def common_materials() -> dict[str, dict[str, Any]]:
    """Return the shipped materials by name: `permittivity`, `conductivity_ms_m` and `source`."""
    table = read_toml(shipped_path("datasets") / "materials.toml")
    return {
        name: entry | {"source": table["sources"][entry["source"]]}
        for name, entry in table["materials"].items()
    }


def stacked_site(
    layers: Sequence[StackedLayer | dict[str, Any]],
    frequency_mhz: float,
    window_ns: float,
    name: str = "site",
) -> Site:
    """Build a site with one pattern for the whole stack, and one without each optional layer.

    `layers` run from the top down. `window_ns` is how long the radar records after time zero.

    Examples:
        >>> stack = [{"material": "peat", "thickness_m": [1, 5]}, {"material": "clay"}]
        >>> stacked_site(stack, 100, 300).patterns[0].name
        'peat over clay'
    """
    if not 2 <= len(layers) <= MAX_LAYERS:
        raise GprnetError(f"a stack has 2 to {MAX_LAYERS} layers, counting the ground at its base")
    stack, materials = [validate(StackedLayer, layer) for layer in layers], dict[str, Any]()
    for layer in stack:
        if materials.setdefault(layer.material, ranges := _material_ranges(layer)) != ranges:
            raise GprnetError(f"'{layer.material}' has two ranges of permittivity; rename a layer")
        if layer is not stack[-1] and not layer.thickness_m:
            raise GprnetError(f"'{layer.material}' needs a thickness; only the last layer has none")
    stacks = [
        stack,
        *([other for other in stack if other is not layer] for layer in stack if layer.may_lack),
    ]
    patterns = {
        " over ".join(layer.material for layer in kept): _layer_rows(kept) for kept in stacks
    }
    content = {
        "name": name,
        "radar": {"frequency_mhz": frequency_mhz, "window_ns": window_ns},
        "materials": materials,
        "patterns": [{"name": title, "layers": rows} for title, rows in patterns.items()],
    }
    return validate(Site, content)


def _material_ranges(layer: StackedLayer) -> dict[str, Any]:
    """Return a layer's permittivity and conductivity ranges, by default from its material name."""
    common = common_materials().get(layer.material.casefold().replace("_", " "), {})
    if not (permittivity := layer.permittivity or common.get("permittivity")):
        advice = suggestion(layer.material, common_materials())
        raise GprnetError(
            f"'{layer.material}' needs a range of permittivity, or a common name; {advice}"
        )
    return {
        "permittivity": [*permittivity],
        "conductivity_ms_m": common.get("conductivity_ms_m", [0, 0]),
    }


def _layer_rows(stack: list[StackedLayer]) -> list[dict[str, Any]]:
    """Return a stack as the `layers` entries of a site's pattern."""
    return [
        {
            "material": layer.material,
            "thickness_m": None if layer is stack[-1] else layer.thickness_m,
            "top": None if layer is stack[0] else layer.top or None,
        }
        for layer in stack
    ]


def write_site(site: Site, path: str | Path) -> None:
    """Write a site as a TOML file that `load_site` can read, atomically."""
    content = site.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
    content = {"format_version": site.format_version, "name": site.name} | content
    # A range is easier to edit on one line.
    text = re.sub(
        r"\[\n((?: +[-+.\de]+,\n){1,2})\]",
        lambda ends: f"[{' '.join(ends[1].split())[:-1]}]",
        tomli_w.dumps(content),
    )
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
